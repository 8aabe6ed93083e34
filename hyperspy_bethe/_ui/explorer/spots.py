"""The part of a map that the user looks at, with its numbers and its curves."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._data.pixels import mean_spectrum
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._results import layout, regions, selections
from hyperspy_bethe._results.refits import PixelRefits
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._results.summary import unusual_pixels
from hyperspy_bethe._spec.records import Status, as_plain

Index = tuple[int, ...]
#: The fit of a larger region is first drawn from this many of its pixels.
_QUICK_PIXELS = 1000
#: Spectra that have no fit are drawn from about this many.
_UNFITTED_PIXELS = 256


@dataclass(frozen=True)
class Spot:
    """All pixels, one, or a box or a line from `start` to `stop`, in the array's order.

    A box holds both corners. A line is `width` pixels wide.
    """

    kind: Literal["all", "pixel", "box", "line"] = "all"
    start: Index = ()
    stop: Index = ()
    width: float = 1.0

    @property
    def box(self) -> tuple[slice, ...]:
        """The smallest box that holds it."""
        ends = zip(self.start, self.stop or self.start, strict=True)
        return tuple(slice(min(own), max(own) + 1) for own in ends)

    def line(self, axes: selections.Axes) -> tuple[tuple[float, ...], tuple[float, ...], float]:
        """Return the arguments of `Result.profile` for a line."""
        y, x = map(selections.coordinates, axes)
        start, stop = ((float(x[own[1]]), float(y[own[0]])) for own in (self.start, self.stop))
        return start, stop, self.width * max(abs(axis.get("scale", 1.0)) for axis in axes)

    def weights(self, result: Result) -> csr_array:
        """Return one row with the weight of each pixel."""
        if self.kind == "line":
            along = selections.along_line(*self.line(result._axes), result._axes)
            return csr_array(along.weights.sum(axis=0)[None])
        labels = np.full(result._records.shape, -1)
        labels[self.box] = 0
        return selections.of_labels(labels).weights

    @property
    def name(self) -> str:
        """Words for where it lies, with x first as in HyperSpy."""
        start, stop = (", ".join(map(str, own[::-1])) for own in (self.start, self.stop))
        return {
            "all": "the whole map",
            "pixel": f"pixel ({start})",
            "box": f"the box from ({start}) to ({stop})",
            "line": f"the line from ({start}) to ({stop})",
        }[self.kind]


def numbers_html(result: Result, spot: Spot, brief: bool = False) -> str:
    """Return a spot's composition and states. Unless `brief`, each has its caveats beside it."""
    records = result._records
    if spot.kind == "pixel" or records.size == 1:
        own = records[spot.box].ravel()
        name = "This pixel" if records.size > 1 else "This spectrum"
        if status := Status(own["status"].item()):
            why = "yet" if status == Status.SKIPPED else f"({status.name})"
            return f"<p>{name} is not fitted {why}.</p>"
        shown = Result(as_plain(own), result._description, [])  # With its denoised values.
        remarks = [f"reduced chi-squared {shown._bare().red_chisq.data.item():.3g}"]
        remarks += [*unusual_pixels(own), *["denoised"] * ("plain" in own.dtype.names)]
    else:
        weights = spot.weights(result)
        own = records.ravel()[weights.indices]
        if not (count := int(np.sum(own["status"] == Status.FITTED))):
            return f"<p>No pixel of {spot.name} is fitted.</p>"
        name = f"Mean of {count} fitted pixel{'s' * (count > 1)}"
        shown = Result(
            regions.averaged(records, weights, result._description), result._description, []
        )
        remarks = [f"in {spot.name}", *(f"{n} {text}" for text, n in unusual_pixels(own).items())]
    summary = shown._summary()
    heading = f"<p><b>{name}</b>, {html.escape(', '.join(remarks))}</p>"
    if brief:
        return heading + layout.html_table(summary.composition) + layout.html_table(summary.states)
    return heading + layout.html_numbers(summary)


def fits_of(result: Result, spot: Spot) -> Iterator[tuple[str, Sequence[Curves]]]:
    """Yield a title and the curves of a spot's fit: perhaps rough ones first, and then exact ones.

    It yields nothing if the spot has no fit.
    """
    records, source = result._records, result._source
    if spot.kind == "all":
        yield "Mean spectrum" * (records.size > 1), result._panels()
        return
    shares = regions.shares_of(spot.weights(result), records)
    if not (shares.nnz and isinstance(source, PixelRefits)):
        return
    title = spot.name[0].upper() + spot.name[1:]
    if spot.kind == "pixel":
        denoised = ", before denoising" * ("plain" in records.dtype.names)
        yield title + denoised, source.panels(spot.start, records)
        return
    whole = shares.toarray().reshape(records.shape)
    if shares.nnz > 2 * _QUICK_PIXELS and not getattr(source, "is_lazy", False):
        some = np.zeros(records.size)
        chosen = np.random.default_rng(0).choice(shares.indices, _QUICK_PIXELS, replace=False)
        some[chosen] = whole.ravel()[chosen]
        rough = source.mean_panels(some.reshape(records.shape))
        yield f"{title}, so far from {_QUICK_PIXELS} of its pixels", rough
    yield title, source.mean_panels(whole)


def data_of(spectra: Sequence[Spectra], spot: Spot) -> tuple[str, list[Curves]]:
    """Return a title, and a spot's spectra without a fit. A region's is the mean of a sample."""
    title = "Not fitted" + f": {spot.name}" * (math.prod(spectra[0].shape) > 1)
    return title, [Curves.unfitted(own.grid.energy, _sampled(own.counts, spot)) for own in spectra]


def _sampled(counts: Any, spot: Spot) -> Floats:
    counts = counts[spot.box] if spot.kind != "all" else counts
    most = round(_UNFITTED_PIXELS ** (1 / (counts.ndim - 1)))
    if is_lazy(counts):  # Pixels that lie together are in few chunks.
        some = [slice(max(size - most, 0) // 2, (size + most) // 2) for size in counts.shape[:-1]]
    else:
        some = [slice(None, None, math.ceil(size / most)) for size in counts.shape[:-1]]
    return mean_spectrum(np.asarray(counts[tuple(some)], float).reshape(-1, counts.shape[-1]))
