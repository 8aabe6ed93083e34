"""What a result of several ranges needs to fit its pixels again."""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, computed
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._description.calibrated_shapes import CalibratedShapes
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._detector.ranges.sampled import Range
from hyperspy_bethe._solver.curves import fitted_curves
from hyperspy_bethe._survey.survey import Whole

from .map_fit import fit_map
from .refitting import Source, check_same


@dataclass(frozen=True, eq=False)
class RangesSource:
    """There is one of the `sources` for each of the whole's parts."""

    whole: Whole
    sources: list[Source]

    def details(self, records: AnyArray) -> AnyArray:
        fits = [fit_map(own.detailed_job, own.pixels) for own in self.sources]
        again = self.whole.combination.of(fits)
        if is_lazy(records) or any(is_lazy(own.pixels.counts) for own in self.sources):
            return again
        again = computed(again, Run())
        check_same(again, records)
        return again

    def calibrated_shapes(self) -> CalibratedShapes | None:
        return CalibratedShapes.of_all([source.calibrated_shapes() for source in self.sources])

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        with one_blas_thread():
            fits = [
                fitted_curves(s.assembly, s.job, s.pixels.at(index).loaded()) for s in self.sources
            ]
        if not is_lazy(records):
            pairs = zip(fits, self.whole.combination.slopes, strict=True)
            values = sum(record["values"] @ slopes for (_, record), slopes in pairs)
            check_same({"values": values}, records[index])
        return [
            _unfitted(panel, index, records.shape)
            if isinstance(panel, Range)
            else fits[self.whole.parts.index(panel)][0]
            for panel in self.whole.panels
        ]


def _unfitted(own: Range, index: tuple[int, ...], shape: tuple[int, ...]) -> Curves:
    """A low loss may be one spectrum for the whole map."""
    counts = own.spectra.counts[index] if own.spectra.shape == shape else own.mean
    return Curves.unfitted(own.grid.energy, np.asarray(counts))
