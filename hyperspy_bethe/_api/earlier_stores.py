"""Deal with a store of an earlier release, whose fit this release would not repeat.

An unfinished one is started again, and a finished one keeps its numbers. Either must be of the same
data. Only a finished one's settings can be compared: until then a store has just their digest.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._chunks.compute import Run
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._io.stores import manifest_of
from hyperspy_bethe._io.versions import FORMAT
from hyperspy_bethe._readout.identity import segment_stores
from hyperspy_bethe._readout.map_fit import PlainBlocks
from hyperspy_bethe._readout.readout import Readout
from hyperspy_bethe._readout.store import is_of_these_pixels, other_store_error
from hyperspy_bethe._results import file
from hyperspy_bethe._spec.model_spec import digest_of

#: For each option that is automatic by default, the part of the settings that it decides.
_SETTINGS_BY_OPTION: dict[str, Callable[[Settings], object]] = {
    "fine_structure_width": lambda s: {n: edge.width for n, edge in s.edges.items()},
    "fine_structure_step": lambda s: {n: edge.step for n, edge in s.edges.items()},
    "onsets": lambda s: {n: edge.onset for n, edge in s.edges.items()},
    "background_window": lambda s: {n: edge.background_window for n, edge in s.edges.items()},
    "integration_window": lambda s: {n: edge.window for n, edge in s.edges.items()},
    "energy_range": lambda s: s.energy_range,
    "signal_mask": lambda s: s.masked_ranges,
    "standard_shift": lambda s: {element: fit.shift for element, fit in s.standards.items()},
    "dark_offset": lambda s: s.dark_offset is None,
    "gain": lambda s: s.noise.gain,
    "correlation": lambda s: s.noise.correlation,
    "exposure_ratio": lambda s: s.exposure_ratio,
    "background": lambda s: s.background,
    "follow_drift": lambda s: s.options.follow_drift,
    "deconvolved": lambda s: bool(s.options.deconvolved),
}


def is_of_earlier_release(store: Path) -> bool:
    """Return whether an earlier release made the store. Its records lack the linear values."""
    manifest = manifest_of(store)
    return bool(manifest) and manifest.get("format", 1) < FORMAT


def restart(store: Path, readout: Readout, run: Run) -> Diagnostic:
    """Move an unfinished store aside, and return a warning that says where it went.

    A store of other data is refused, and stays where it is.
    """
    folders = segment_stores(store, readout)
    # The store of several ranges has no chunks of its own.
    if (folders == [store]) != bool(manifest_of(store)["chunks"]):
        raise other_store_error(store, "data")
    _check_same_data(store, readout, run, every_segment=False)
    names = (store.with_stem(f"{store.stem}-old{k or ''}") for k in count())
    aside = store.rename(next(name for name in names if not name.exists()))
    return Code.STORE_RESTARTED(
        f"{store.name} was begun by an earlier release, whose pixels cannot be mixed with this "
        f"one's, so the fit was started again. What it held is now {aside.name}, which you can "
        "delete.",
        store.name,
        moved_to=aside.name,
    )


def finished_store(store: Path, readout: Readout, options: Options, run: Run) -> file.Contents:
    """Open an earlier release's finished store, and add a warning that the fit is that release's.

    A store of other data or other settings is refused.
    """
    records, description, axes = file.read(store, lazy=True)
    stored, present = description.settings, readout.survey.description.settings
    if _request_digest(stored, options) != _request_digest(present, options):
        raise other_store_error(store, "settings")
    _check_same_data(store, readout, run, every_segment=True)
    warning = Code.STORE_OF_EARLIER_RELEASE(
        f"{store.name} was finished by version {stored.version}, and has that version's fit and "
        "automatic choices. For the present fit, name a new store.",
        store.name,
        version=stored.version,
    )
    return records, replace(description, settings=stored.with_diagnostics(warning)), axes


def _check_same_data(store: Path, readout: Readout, run: Run, every_segment: bool) -> None:
    """Raise an error unless the store was made from the pixels that are to be fitted.

    Without `every_segment`, an energy range that has no folder in the store yet is passed over.
    """
    for own, folder in zip(readout.survey.fits, segment_stores(store, readout), strict=True):
        # Version 0.1 took its checksums before any correction of the low loss.
        tried = (
            PlainBlocks(own.job, p) for p in (own.measurement.pixels, own.measurement.recorded)
        )
        must_match = every_segment or folder.exists()
        if must_match and not any(is_of_these_pixels(folder, work, run) for work in tried):
            raise other_store_error(store, "data")


def _request_digest(settings: Settings, given: Options) -> str:
    """Return a digest of the `settings` that the `given` options fix.

    Automatic choices are left out, so that the same call has the same digest in every release.
    """
    kept, usual = settings.options, Options()
    fixed: list[object] = [
        sorted(settings.elements.values()),
        settings.references,
        {element: fit.keys for element, fit in settings.standards.items()},
        kept.calibration and dict(kept.calibration.factors),
        [kept.method, kept.loss_function, kept.GOS, kept.bound_states, kept.denoise],
        [kept.beam_energy, kept.convergence_angle, kept.collection_angle],
        [settings.masked_pixels, settings.low_loss, len(settings.ranges)],
    ]
    for name, outcome in _SETTINGS_BY_OPTION.items():
        value, default = getattr(given, name), getattr(usual, name)
        if isinstance(value, Mapping):  # It fixes only the edges or elements that it names.
            named = {parse_name(key).element for key, own in value.items() if not is_auto(own)}
            every: Any = outcome(settings)
            fixed.append({n: own for n, own in every.items() if n.split("_")[0] in named})
        elif value is not default and not (isinstance(value, str) and value == default):
            fixed.append(outcome(settings))
    return digest_of(fixed)
