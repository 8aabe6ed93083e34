"""Pass the sample of a map through its screens, before anything is averaged."""

from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.low_loss.peak import zero_loss_width
from hyperspy_bethe._detector.screen.channels import ceilings
from hyperspy_bethe._detector.screen.gaps import without_padding_zeros
from hyperspy_bethe._detector.screen.learning import learn_screen, preferably_untouched
from hyperspy_bethe._detector.screen.screen import Screen, Screened
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.design import without_padding
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.records import Flag

from .sample import not_empty, read_patches, subset_of

#: A low loss is averaged like any other if its repair moves less than this share of its counts.
_SLIGHT_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class SoundSample:
    """The sound pixels of a sample, repaired, and the screens that found them so.

    Every other pixel of the map is judged by the same screens.
    """

    patches: list[Pixels]
    screen: Screen | None
    #: There is none for a low loss that was screened when it was corrected.
    low_loss_screen: Screen | None
    diagnostics: tuple[Diagnostic, ...]
    low_loss_diagnostics: tuple[Diagnostic, ...]


def sound_sample(spectra: Spectra, pixels: Pixels) -> SoundSample:
    """Read the sample of these `pixels` of the spectra, and keep what is sound of it."""
    patches, given, grid = read_patches(pixels), spectra.low_loss, spectra.grid
    count = sum(len(own.counts) for own in patches)
    width, low_loss_screen, of_low_loss = None, None, []
    if given and not given.corrected:
        own = Grid(-given.zero * grid.dispersion, grid.dispersion, given.counts.shape[-1])
        rows = _low_losses(spectra, patches)
        width = _line_width(spectra, rows)
        low_loss_screen = learn_screen(rows, own, width, is_low_loss=True)
    if low_loss_screen and given and given.per_pixel:
        found = [(own, low_loss_screen(without_padding(own.low_loss))) for own in patches]
        patches = _for_averaging([_with_repaired_low_loss(*pair) for pair in found])
        if lost := int(_garbled(found).sum()):
            of_low_loss.append(
                Code.LOW_LOSS_MISSING(
                    f"In {_share(lost, count)} the low loss shows no beam, or is garbled. They "
                    "are not fitted, and have the status NO_LOW_LOSS.",
                    share_of_pixels=lost / count,
                )
            )
    if given:
        width = _line_width(spectra, _low_losses(spectra, patches))
    subset, lost, of_core = subset_of(patches), 0, []
    screen = learn_screen(subset.counts, grid, width, subset.variance)
    if screen:
        found = [(own, screen(own.counts, own.variance)) for own in patches]
        lost = int(_garbled(found).sum())
        patches = _for_averaging([_unpadded(own, s, screen) for own, s in found])
        tops = ceilings([own.counts for own in patches], screen.sigma_at, screen.electron)
        screen = replace(screen, ceilings=tops)
    if lost:
        of_core.append(
            Code.PIXELS_GARBLED(
                f"In {_share(lost, count)} the spectrum is garbled: it has another noise than the "
                "detector gives the others, or a shape that no specimen can. They are not fitted, "
                "and have the status GARBLED. If they were recorded or scaled differently, fit "
                "them apart.",
                share_of_pixels=lost / count,
            )
        )
    return SoundSample(patches, screen, low_loss_screen, tuple(of_core), tuple(of_low_loss))


def _with_repaired_low_loss(patch: Pixels, found: Screened) -> tuple[Pixels, Screened]:
    """Return the patch as repaired, and its verdict without flags for slight repairs."""
    rows = np.flatnonzero(found.flags)
    repaired, recorded = found.counts[rows], without_padding(patch.low_loss)[rows]
    slight = np.abs(repaired - recorded).sum(axis=1) < _SLIGHT_SHARE * repaired.sum(axis=1)
    found.flags[rows[slight]] = 0
    return patch._replace(low_loss=found.counts), found


def _unpadded(patch: Pixels, found: Screened, screen: Screen) -> tuple[Pixels, Screened]:
    """Return the patch as repaired, and its verdict with a flag on spectra that end in padding.

    What all pixels lack at their ends is left out later.
    """
    common = (screen.mean != 0) & np.isfinite(screen.mean)
    suspects = np.flatnonzero((found.counts[:, [0, -1]] == 0).any(axis=1) & common.any())
    rows = np.asarray(found.counts[suspects], float)
    if suspects.size:
        missing = without_padding_zeros(rows, found.odd[suspects], common, screen.electron)[1]
        found.flags[suspects[missing > screen.shapes.widest]] |= np.uint8(Flag.MISSING_CHANNELS)
    return patch._replace(counts=found.counts), found


def _for_averaging(judged: list[tuple[Pixels, Screened]]) -> list[Pixels]:
    """Return the patches without their garbled pixels, and if possible without repaired ones."""
    kept, flags = ~_garbled(judged), np.concatenate([found.flags for _, found in judged])
    kept[kept.copy()] = preferably_untouched(flags[kept] != np.bitwise_and.reduce(flags[kept]))
    each = np.split(kept, np.cumsum([len(own.counts) for own, _ in judged])[:-1])
    pairs = zip(judged, each, strict=True)
    return not_empty([p if own.all() else p.at(own) for (p, _), own in pairs if own.any()])


def _garbled(judged: list[tuple[Pixels, Screened]]) -> Bools:
    return np.concatenate([found.garbled for _, found in judged])


def _share(lost: int, count: int) -> str:
    return f"{lost} of the {count} pixels that were surveyed"


def _low_losses(spectra: Spectra, patches: list[Pixels]) -> Floats:
    assert spectra.low_loss
    if spectra.low_loss.per_pixel:
        return np.asarray(without_padding(subset_of(patches).low_loss), float)
    return np.asarray(spectra.low_loss.counts[None])


def _line_width(spectra: Spectra, low_losses: Floats) -> float | None:
    """Return the width in channels of the sharpest possible line, if that is known.

    A low loss of another dispersion says nothing of it.
    """
    if spectra.low_loss and spectra.low_loss.resampled:
        return None
    lifted = low_losses - np.quantile(low_losses, 0.05, axis=1, keepdims=True)
    return zero_loss_width(lifted, spectra.grid.dispersion)
