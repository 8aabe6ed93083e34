"""The result of a quantification."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._checks import check_choice, check_positive, is_number
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, computed
from hyperspy_bethe._data.calibration import Calibration, read_calibration
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.systematic import upper_limit
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic, warn
from hyperspy_bethe._io.writing import replacing
from hyperspy_bethe._spec.records import DETAILS, as_plain

from . import (
    estimates,
    file,
    layout,
    limits,
    regions,
    selections,
    summary,
    thickness,
)
from .base import Estimate
from .calibrating import calibration_of
from .edge_measures import EdgeMeasures
from .file import FilePath
from .refits import NO_SPECTRA, PixelRefits, RegionsSource, with_calibrated_shapes


class Result(EdgeMeasures):
    """Abundances with their covariance for every pixel, and all that was chosen to get them.

    Made by :func:`quantify`, :func:`load` and :meth:`BetheModel.get_result`. Maps are calibrated
    HyperSpy signals, lazy while the result is. Where a method takes a `name`, that is an element
    (``"Ti"``), an edge (``"Ti_L"``) or the name of a reference.
    """

    def __repr__(self) -> str:
        return layout.as_text(self._summary())

    def _repr_html_(self) -> str:
        return layout.as_html(self._summary())

    @property
    def elements(self) -> list[str]:
        """The elements that were quantified, which are those that atomic percent covers."""
        return list(self._settings.elements)

    @property
    def settings(self) -> dict[str, Any]:
        """Every choice that was made, given or automatic, with the notes and warnings."""
        return self._settings.as_dict()

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The notes and warnings, each as a :class:`Diagnostic` with a stable code."""
        return self._settings.diagnostics

    @property
    def status(self) -> Any:
        """A map of :class:`Status` codes; 0 means fitted."""
        return self._map(lambda records: records["status"].copy(), "Status")

    @property
    def flags(self) -> Any:
        """A map of :class:`Flag` bits."""
        return self._map(lambda records: records["flags"].copy(), "Flags")

    @property
    def red_chisq(self) -> Any:
        """A map of chi-squared per degree of freedom, with the noise that the errors assume."""
        return self._map(estimates.reduced_chisq, "Reduced chi-squared")

    @property
    def t_over_lambda(self) -> Any:
        """A map of the thickness in inelastic mean free paths, by the log-ratio method."""
        self._need_low_loss("t/lambda")
        return self._map(lambda records: records["thickness"].astype(float), "t/lambda", "t/λ")

    @property
    def energy_shift(self) -> Any:
        """A map of each spectrum's drift in eV, from the usual place. All 0 if none was found."""
        return self._map(estimates.energy_shift, "Energy shift", "Energy shift (eV)")

    @property
    def dose_gain(self) -> dict[str, float]:
        """By element, how many times the dose ``denoise`` was worth on this map.

        It is the plain fit's squared error over the denoised one's. The latter is taken from the
        error bars, which are cautious, so the true gain is usually larger.
        """
        if "plain" not in self._records.dtype.names:
            raise ValueError("This result was not denoised. Fit a map with denoise=True.")
        return estimates.dose_gains(self.compute()._records, self._settings)

    def abundance(self, name: str, bounded: bool = True) -> Estimate:
        """The factor on the cross section in barn/eV, which is eXSpy's ``intensity``.

        No pixel is below zero, so the mean of noisy pixels is too high. With ``bounded=False`` a
        pixel is linear in its counts and may be negative: such maps are safe to average, to smooth
        and to take profiles of. :meth:`average` does that by itself. They are never denoised.
        """
        index, label = self._find(name)
        return self._as(bounded)._estimate(
            lambda r: estimates.scaled(r, index, 1), f"{label} abundance", "arb. units"
        )

    def at_bound(self, name: str) -> Any:
        """A map that is True where the abundance sits on its bound at zero."""
        index, label = self._find(name)
        return self._map(lambda records: records["values"][..., index] == 0, f"{label} at zero")

    def ratio(
        self,
        numerator: str | Sequence[str],
        denominator: str | Sequence[str],
        systematic: bool = False,
    ) -> Estimate:
        """The ratio of two abundances, or of sums of those that are listed; NaN where it has none.

        Its error is that of the noise alone, which is the one for comparing pixels. With
        `systematic` it also holds the model's error, as measured on these spectra, and that of the
        cross sections: quote that one for a composition.
        """
        extra = self._systematic(systematic)
        (a, top), (b, bottom) = self._sum_of(numerator), self._sum_of(denominator)
        return self._estimate(lambda r: estimates.share(r, a, b, 1, extra), f"{top}/{bottom}", "")

    def _sum_of(self, given: str | Sequence[str]) -> tuple[list[int], str]:
        """Return the places of one name or of several among the values, and their label."""
        names: Any = given if isinstance(given, list | tuple | set) else [given]
        found = dict(map(self._find, names))
        if not 0 < len(found) == len(names):
            raise ValueError(f"A sum takes one name or more, each of them once, not {given!r}.")
        label = "+".join(found.values())
        return list(found), f"({label})" if len(found) > 1 else label

    def atomic_percent(self, name: str, systematic: bool = False) -> Estimate:
        """An element's share of the atoms of all `elements`; see :meth:`ratio` on `systematic`."""
        extra = self._systematic(systematic)
        index, label = self._find(name, edge=True)
        elements, counted = self._counted_with(index)
        title = f"{label} among {', '.join(elements)}"
        return self._estimate(
            lambda r: estimates.share(r, index, counted, 100, extra), title, "at. %", label
        )

    def upper_limit(self, name: str) -> Any:
        """A map of the most that an element can be, in at. %, with 95 % confidence.

        It allows for the noise, and for all that could hide under the background and under the fine
        structure of other edges. For the limit of a region, ask :meth:`average`'s result.
        """
        extra = self._systematic(True)
        index, label = self._find(name, edge=True)
        counted = self._counted_with(index)[1]
        return self._map(
            lambda r: upper_limit(
                r["values"], estimates.error_of(r, {index: 1}, extra), index, counted
            ),
            f"Upper limit of {label}",
            "at. %",
        )

    def detection_limit(self, name: str) -> Any:
        """A map of the least at. % of an element that the plain fit would find, 9 times in 10.

        Found means that it comes out at over twice its error, if it is named. An element that was
        not fitted, or does not show, is fitted now as if it did. For the limit in a region, which
        is far lower than in a pixel, ask :meth:`average`'s result.
        """
        return self._limit(name, limits.detection_limit, "Detection limit of", "at. %")

    def dose_needed(self, name: str, limit: float) -> Any:
        """A map of the factor on the dose that makes an element's detection limit `limit` at. %.

        It is infinite where what could hide under the background is more than that by itself.
        """
        if not (is_number(limit) and 0 < limit < 100):
            raise ValueError(f"limit must be between 0 and 100 at. %, not {limit!r}.")
        function = partial(limits.dose_needed, percent=limit)
        return self._limit(name, function, f"Dose for {limit:g} at. % of", "Factor on the dose")

    def _limit(self, name: str, function: Callable[..., AnyArray], title: str, units: str) -> Any:
        """Return the map of one of the functions in `limits`, from a fit that has this element."""
        wanted, fit = parse_name(name), self
        if wanted.element not in self._settings.elements or wanted.element in self._settings.unseen:
            if not (found := self._source and self._source.with_element(name)):
                raise ValueError(
                    f"The limit of {name} takes a fit that gives it fine structure, which a loaded "
                    "result or a model's cannot make. Ask the result of quantify, or put it among "
                    "the elements and give its onset."
                )
            records = found[0] if is_lazy(self._records) else computed(found[0], Run())
            fit = Result(records, found[1], self._axes)
            if wanted.element not in fit.elements:
                first, last = self._settings.energy_range
                raise ValueError(f"{name} has no edge between {first:.0f} and {last:.0f} eV.")
        extra, (index, label) = fit._systematic(True), fit._find(name, edge=True)
        assert extra
        counted = fit._counted_with(index)[1]
        return fit._map(
            lambda r: function(r, index, counted, extra.shared), f"{title} {label}", units
        )

    def _counted_with(self, index: int) -> tuple[list[str], list[int]]:
        """Return the elements, and the places of their abundances with `index` for its own."""
        edge = self._settings.quantities[index]
        edges = {**self._settings.elements, edge.split("_")[0]: edge}
        return list(edges), [self._find(other)[0] for other in edges.values()]

    def areal_density(
        self,
        name: str,
        exposure_ratio: float | None = None,
        systematic: bool = False,
        bounded: bool = True,
    ) -> Estimate:
        """Atoms per square nanometre.

        Parameters
        ----------
        name
            An element or an edge.
        exposure_ratio
            The exposure of the core loss over that of the low loss. By default the one given to the
            fit, or else that of the two signals' metadata.
        systematic
            As in :meth:`ratio`.
        bounded
            As in :meth:`abundance`.
        """
        extra = self._systematic(systematic)
        index, label = self._find(name, edge=True)
        factor = self._per_area(exposure_ratio)
        title = f"{label} areal density"
        return self._as(bounded)._estimate(
            lambda r: estimates.scaled(r, index, factor, extra), title, "atoms/nm²"
        )

    def thickness(
        self, mean_free_path: float | None = None, density: float | None = None
    ) -> Estimate:
        """In nm: t/lambda times the mean free path of each pixel's composition.

        That path is from Malis, Cheng and Egerton, J. Electron Microsc. Tech. 8 (1988) 193. Its
        20 % are most of the error, and are the same in every pixel.

        Parameters
        ----------
        mean_free_path
            In nm, if it is known. Its own error is then not counted.
        density
            In g/cm³. The path is then Iakoubovskii's, as eXSpy has it, which can differ from the
            other by a quarter.
        """
        return self._estimate(self._thickness(mean_free_path, density), "Thickness", "nm")

    def number_density(
        self, name: str, exposure_ratio: float | None = None, mean_free_path: float | None = None
    ) -> Estimate:
        """Atoms per cubic nanometre: :meth:`areal_density` over :meth:`thickness`.

        Its error holds every one that is known of the two.
        """
        index, label = self._find(name, edge=True)
        factor, thick = self._per_area(exposure_ratio), self._thickness(mean_free_path)
        extra = self._description.systematic
        return self._estimate(
            lambda r: thickness.per_volume(r, index, factor, thick(r), extra),
            f"{label} number density",
            "atoms/nm³",
        )

    def calibration(self, compound: str | Mapping[str, float]) -> Calibration:
        """What the mean of this result says of the cross sections, if it is of a known compound.

        Parameters
        ----------
        compound
            A formula such as ``"TiO2"``, or a dict such as ``{"Ti": 1, "O": 2}``.
        """
        made, warnings = calibration_of(
            self.average()._records[0], self._with_calibrated_shapes(), compound
        )
        warn(*warnings)
        return made

    def average(self, labels: Any = None) -> "Result":
        """The mean of the fitted pixels, as a result of its own, in which ratios are renormalised.

        It is what the fit of their summed spectrum gives, however noisy the pixels are. So
        ``denoise`` does not change it.

        Parameters
        ----------
        labels
            A HyperSpy ROI, for the mean within it. A list of ROIs, or a map of whole numbers, gives
            a mean for each along a navigation axis "region". Negative labels are left out, and a
            mask gives the means of False and of True. By default there is one mean of all pixels.
        """
        return self._means(selections.selected(labels, self._records.shape, self._axes))

    def profile(self, start: Any, stop: Any = None, width: float | None = None) -> "Result":
        """The means along a line across the map, as in :meth:`average`, on an axis of distance.

        They lie one pixel apart. On an oblique line, neighbours share some pixels and their noise.

        Parameters
        ----------
        start, stop
            Each an (x, y) in the units of the navigation axes. Or a ``Line2DROI`` alone.
        width
            In the same units. It is one pixel at least, and by default the ROI's.
        """
        return self._means(selections.along_line(start, stop, width, self._axes))

    def _means(self, selection: selections.Selection) -> "Result":
        if "hat_lifts" not in self.compute()._records.dtype.names:
            self._ensure_probes()  # A model's hats get their lifts with those.
        pixels, source = self._records, self._source
        shares = regions.shares_of(selection.weights, pixels)
        if isinstance(source, RegionsSource):  # Regions may share pixels, and so their noise.
            pixels, shares, source = source.records, shares @ source.shares, source.source
        records, refits = regions.averaged(pixels, shares, self._description), None
        if isinstance(source, PixelRefits):
            refits = RegionsSource(source, pixels, shares)
            if "hat_lifts" not in records.dtype.names:
                records = as_plain(records, DETAILS)  # A model's hats are bounded, and so biased.
        return Result(records, self._description, selection.axes, refits, self._inputs)

    def average_cells(self, positions: Any, border: bool = False) -> "Result":
        """The mean of each Voronoi cell, as in :meth:`average`; the axis gives each cell's row.

        Parameters
        ----------
        positions
            One (x, y) per row, in the units of the navigation axes: one atom column per unit cell.
        border
            Whether to keep the cells that the border of the map cuts.
        """
        return self.average(selections.voronoi_labels(positions, self._axes, border))

    def save(self, filename: FilePath, overwrite: bool = False) -> None:
        """Write a ``.hspy`` or ``.zspy`` file, which :func:`load` and plain HyperSpy can open.

        A lazy result is computed. An existing file is replaced only with `overwrite`, and never if
        it is an input of the fit.
        """
        path = result_path(filename)
        with replacing(path, overwrite, self._inputs) as draft:
            # Coefficients may not fit in memory, but only zarr can be written from any worker.
            if not ("hats" in self._records.dtype.names and path.suffix == ".zspy"):
                self.compute()
            self._ensure_probes()
            file.write(draft, self._records, self._with_calibrated_shapes(), self._axes)

    def table(self) -> list[dict[str, Any]]:
        """A dict for each pixel or region, x running fastest, with its place and its numbers.

        A key that ends in ``_std`` is the noise. Quote the one that ends in ``_std_systematic``.
        """
        from .export import table_of

        return table_of(self.compute())

    def to_csv(self, filename: FilePath, overwrite: bool = False) -> None:
        """Write :meth:`table` to a file."""
        from .export import write_csv

        write_csv(self.compute(), Path(filename), overwrite)

    def to_tiff(self, folder: FilePath, overwrite: bool = False) -> list[Path]:
        """Write each map and its error as a calibrated TIFF in a folder, and list the files."""
        from .export import write_tiff

        return write_tiff(self.compute(), Path(folder), overwrite)

    def to_html(self, filename: FilePath, overwrite: bool = False) -> None:
        """Write a self-contained report: composition, maps, mean fit, warnings and settings."""
        from hyperspy_bethe._ui.report import write_report

        write_report(self.compute(), Path(filename), overwrite)

    def plot(self, quantity: Any = None) -> Any:
        """Draw element maps for a map, profiles for a line scan, and the fit for one spectrum.

        Parameters
        ----------
        quantity
            ``"abundance"``, ``"atomic_percent"`` or ``"areal_density"``. By default the areal
            density where it is known, and otherwise the abundance, with any valences beside it.
            Also ``"valence"``, ``"fraction"``, ``"white_line_ratio"``, ``"chemical_shift"``,
            ``"thickness"`` and ``"number_density"``. ``"removed"`` shows what ``denoise`` took off.
            Or what this result has given, such as a ratio or an integral, or a list of those.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hyperspy_bethe._ui.plotting import plot_result

        return plot_result(self.compute(), quantity)

    def plot_fit(self, index: int | tuple[int, ...] | None = None) -> Any:
        """Draw the fit of the pixel at HyperSpy's indices (x, y), or else of the mean spectrum.

        Of regions or a profile, `index` counts those, and the fit is that of one's mean spectrum.
        """
        from hyperspy_bethe._ui.plotting import plot_fit

        return plot_fit(self._panels(index), self._settings)

    def plot_overlay(self, elements: Sequence[str] | None = None) -> Any:
        """Draw up to three elements in one colour image; by default the first three."""
        from hyperspy_bethe._ui.plotting import plot_overlay

        return plot_overlay(self.compute(), elements)

    def plot_ternary(self, elements: Sequence[str] | None = None) -> Any:
        """Draw each pixel, or region, in the triangle of three elements."""
        from hyperspy_bethe._ui.plotting import plot_ternary

        return plot_ternary(self.compute(), elements)

    def _as(self, bounded: bool) -> "Result":
        """Return this result, or unless `bounded` one with the pixels' linear values."""
        check_choice("bounded", bounded, (True, False))
        if bounded:
            return self
        records = self._records
        if "linear_covariance" not in records.dtype.names:
            raise ValueError(regions.NO_LINEAR_VALUES)
        linear = partial(regions.without_bounds, shared=self._description.shared)
        own = (
            records.map_blocks(linear, meta=records._meta) if is_lazy(records) else linear(records)
        )
        return self._with(own)

    def _summary(self) -> summary.Summary:
        return summary.summarise(self._records, self._description, self._axes)

    def _panels(self, index: int | tuple[int, ...] | None = None) -> Sequence[Curves]:
        """Return the curves of each energy range: of the pixel at (x, y), or else of the mean."""
        if index is None and isinstance(self._source, RegionsSource) and self._records.size == 1:
            index = 0
        if index is None:
            return self._description.panels or [self._description.mean]
        if self._source is None:
            raise ValueError(NO_SPECTRA)
        indices, shape = np.atleast_1d(index)[::-1], np.array(self._records.shape)
        if (
            indices.shape != shape.shape
            or indices.dtype.kind not in "iu"
            or np.any((indices >= shape) | (indices < -shape))
        ):
            raise ValueError(
                f"index {index} is not a pixel of the navigation shape {self._records.shape[::-1]}."
            )
        return self._source.panels(tuple(map(int, indices)), self._records)

    def _with_calibrated_shapes(self) -> Description:
        """Return the description with what a calibration needs, which is fitted once and kept."""
        if self._source is not None:
            self._description = with_calibrated_shapes(self._description, self._source)
        return self._description

    def _per_area(self, exposure_ratio: float | None) -> float:
        """Return the factor from abundances to atoms per square nanometre."""
        self._need_low_loss("An areal density")
        ratio = self._settings.exposure_ratio if exposure_ratio is None else exposure_ratio
        if ratio is None:
            raise ValueError(
                "The exposure ratio is unknown: the metadata do not give both signals' dwell "
                "times. Pass exposure_ratio, the exposure of the core loss over that of the low "
                "loss."
            )
        check_positive("exposure_ratio", ratio)
        if exposure_ratio is None and self._settings.exposure_contradicted:
            warn(
                Code.AREAL_DENSITY_UNSOUND(
                    "This areal density is not sound: the data contradict the exposure ratio. See "
                    "the result's warnings, and pass the true exposure_ratio."
                )
            )
        return 1e10 / ratio

    def _thickness(
        self, mean_free_path: float | None, density: float | None = None
    ) -> Callable[[AnyArray], Any]:
        """Return a function that turns records into thicknesses in nm and their errors."""
        self._need_low_loss("A thickness")
        if density is not None:
            check_positive("density, in g/cm³,", density)
            if mean_free_path is not None:
                raise ValueError(
                    "Give either mean_free_path or density, which is there to find it."
                )
        elif mean_free_path is not None:
            check_positive("mean_free_path, in nm,", mean_free_path)
        elif not self._settings.elements:
            raise ValueError("This result has no elements. Pass mean_free_path.")
        return partial(
            thickness.thickness, settings=self._settings, given=mean_free_path, density=density
        )


def result_path(filename: FilePath) -> Path:
    """Return the path to save a result at, as .hspy if it has no suffix. Raise for a wrong one."""
    path = Path(filename).expanduser()
    path = path if path.suffix else path.with_suffix(".hspy")
    if path.suffix not in file.SUFFIXES:
        raise ValueError(
            f"A result is saved as .hspy or .zspy, not {path.suffix}. For other programs, export "
            "it as CSV or TIFF."
        )
    return path


def load(filename: FilePath, lazy: bool = False) -> Any:
    """Open a saved :class:`Result`, a finished store, or a saved :class:`Calibration`.

    Parameters
    ----------
    filename
        A ``.hspy`` or ``.zspy`` file, or for a calibration ``.json``.
    lazy
        Whether to leave the maps on disk until they are computed.
    """
    path = Path(filename).expanduser()
    if path.suffix.lower() == ".json":
        return read_calibration(path)
    return Result(*file.read(path, lazy), inputs=(path.absolute(),) if lazy else ())
