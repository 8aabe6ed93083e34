"""The result of a quantification."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Ints
from hyperspy_bethe._checks import check_choice, check_positive
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, checked_run, computed
from hyperspy_bethe._data.calibration import Calibration, read_calibration
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.fine_structure import Cells, cells_of
from hyperspy_bethe._description.systematic import Systematic, upper_limit
from hyperspy_bethe._description.white_lines import probe_places
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic, warn
from hyperspy_bethe._io.signals import as_map, as_spectra
from hyperspy_bethe._io.writing import Origin, replacing
from hyperspy_bethe._spec.records import DETAILS, as_plain, mark_bounds

from . import chemistry, estimates, file, regions, summary, thickness
from .calibrating import calibration_of
from .chemistry import Quantity
from .file import FilePath
from .phases import cluster
from .refits import NO_SPECTRA, Refits, RegionsSource, joined, with_calibrated_shapes


class Estimate(NamedTuple):
    """A map of values and a map of their standard errors, as HyperSpy signals."""

    value: Any
    std: Any


class Phases(NamedTuple):
    """A map of `labels`, -1 where the element is not detected, and each phase's mean `edges`."""

    labels: Any
    edges: Any


class Result:
    """Abundances with their covariance for every pixel, and all that was chosen to get them.

    Made by :func:`quantify`, :func:`load` and :meth:`BetheModel.get_result`. Maps are calibrated
    HyperSpy signals, lazy while the result is. Where a method takes a `name`, that is an element
    (``"Ti"``), an edge (``"Ti_L"``) or the name of a reference.
    """

    def __init__(
        self,
        records: AnyArray,
        description: Description,
        axes: list[dict[str, Any]],
        source: Refits | None = None,
        inputs: tuple[Origin, ...] = (),
        run: Run | None = None,
    ) -> None:
        self._records, self._description, self._axes = records, description, axes
        self._settings = description.settings
        self._source, self._inputs, self._run = source, inputs, run

    def __repr__(self) -> str:
        return summary.as_text(self._summary())

    def _repr_html_(self) -> str:
        return summary.as_html(self._summary())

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

    def ratio(self, numerator: str, denominator: str, systematic: bool = False) -> Estimate:
        """The ratio of two abundances; NaN where the denominator is zero.

        Its error is that of the noise alone, which is the one for comparing pixels. With
        `systematic` it also holds the model's error, as measured on these spectra, and that of the
        cross sections: quote that one for a composition.
        """
        extra = self._systematic(systematic)
        (a, top), (b, bottom) = self._find(numerator), self._find(denominator)
        return self._estimate(lambda r: estimates.share(r, a, [b], 1, extra), f"{top}/{bottom}", "")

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

    def fine_structure(self, name: str, kind: str = "additive") -> Any:
        """A spectrum per pixel, free of plural scattering, with one channel per hat.

        If the coefficients were not kept, the pixels are fitted again.

        Parameters
        ----------
        name
            An element or an edge.
        kind
            ``"additive"`` is what the solid adds to the atomic edge, and ``"edge"`` is their sum,
            to the end of the fitted range; both are in units of abundance times barn/eV.
            ``"multiplicative"`` is that sum over the atomic edge, and NaN where the latter is zero.
        """
        check_choice("kind", kind, ("additive", "multiplicative", "edge"))
        edge, cells = self._cells(name)
        records = self._detailed(cells.hats.stop > 0)
        hats = records["hats"] if cells.hats.stop else records["values"]
        if kind == "edge":
            whole = cells.whole(records["values"], hats)
            return self._spectra(whole, cells, f"{edge} edge", "Abundance × barn/eV")
        additive, title = cells.additive(records["values"], hats), f"{edge} fine structure"
        if kind == "additive":
            return self._spectra(additive, cells, title, "Abundance × barn/eV")
        atomic = records["values"][..., cells.place, None] * cells.atomic[: cells.size]
        factor = 1 + additive / np.where(atomic > 0, atomic, np.nan)
        return self._spectra(factor, cells, title, "Factor on the atomic edge")

    def valence(self, name: str, systematic: bool = False) -> Estimate:
        """The mean valence of an element's atoms, from its standards.

        Its error is that of the noise. With `systematic` it also holds what the standards leave
        unexplained, and the uncertainty of their normalisation. Where the element is absent the
        valence is NaN, or noise with a large error, so mask the map by the abundance.
        """
        return self._state(chemistry.valence(self._description, name), systematic)

    def fraction(self, name: str, key: float | str, systematic: bool = False) -> Estimate:
        """The share of an element's atoms that are like its standard `key`; see :meth:`valence`."""
        return self._state(chemistry.fraction(self._description, name, key), systematic)

    def chemical_shift(self, name: str) -> Estimate:
        """The position of an edge less its tabulated onset, in eV. It needs no standards.

        The position is the centre of gravity of the first white line above the continuum, or of
        both if they touch, as up to Cr. For an edge without lines it is the energy at which it has
        half of its mean over the next 6 eV. It is counted from the zero-loss peak if there is a low
        loss, and else on the signal's own axis. Compare pixels, or two edges, unless that is exact.
        """
        quantity = chemistry.of_lines("chemical_shift", self._description, self._edge(name))
        if self._settings.aligned_by_edges:
            warn(
                Code.SHIFT_LOST_TO_ALIGNMENT(
                    "These spectra were aligned by their edges to undo drift, which also takes "
                    "out a chemical shift that the edges share. Use the difference between two "
                    "edges, or fit with follow_drift=False."
                )
            )
        return self._state(quantity)

    def white_line_ratio(self, name: str) -> Estimate:
        """The area of the L3 line over that of L2, or of M5 over M4. It needs no standards.

        The continuum is taken away as two steps, as by Pearson, Ahn and Fultz, Phys. Rev. B 47
        (1993) 8471. The edge is the fitted one, so it is free of plural scattering.
        """
        edge = self._edge(name)
        quantity = chemistry.of_lines("white_line_ratio", self._description, edge)
        if self._settings.edges[edge].plasmon:
            warn(
                Code.WHITE_LINES_LIFTED(
                    f"There is no low loss, and the continuum after the lines of {edge} is "
                    "lifted, as by plural scattering. That makes the ratio too high. Fit with "
                    "low_loss.",
                    edge,
                )
            )
        return self._state(quantity)

    def thickness(self, mean_free_path: float | None = None) -> Estimate:
        """In nm: t/lambda times the mean free path of each pixel's composition.

        That path is from Malis, Cheng and Egerton, J. Electron Microsc. Tech. 8 (1988) 193. Its
        20 % are most of the error, and are the same in every pixel.

        Parameters
        ----------
        mean_free_path
            In nm, if it is known. Its own error is then not counted.
        """
        return self._estimate(self._thickness(mean_free_path), "Thickness", "nm")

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

    def phases(self, name: str, count: int) -> Phases:
        """Group the pixels into `count` phases by an edge's fine structure per atom, with k-means.

        The edges are in barn/eV per atom. The coefficients of this edge must fit in memory.
        """
        edge, cells = self._cells(name)
        hats = np.asarray(self.compute().fine_structure(edge).data).reshape(
            (*self._records.shape, -1)
        )
        abundance, error = estimates.scaled(self._records, self._find(edge)[0], 1)
        labels = cluster(hats, abundance, error, count)
        members = [labels == label for label in range(labels.max() + 1)]
        edges = np.array([hats[m].sum(axis=0) / abundance[m].sum() for m in members])
        edges += cells.atomic[: cells.size]
        axes = [{"name": "phase", "size": len(edges)}]
        return Phases(
            as_map(labels, self._axes, f"Phases from {edge}", "Phase"),
            self._spectra(
                edges, cells, f"{edge} edge of each phase", "Cross section (barn/eV)", axes
            ),
        )

    def average(self, labels: Any = None) -> "Result":
        """The mean of the fitted pixels, as a result of its own, in which ratios are renormalised.

        It is what the fit of their summed spectrum gives, however noisy the pixels are. So
        ``denoise`` does not change it.

        Parameters
        ----------
        labels
            A map of whole numbers, for one mean per label along a navigation axis "region".
            Negative labels are left out. By default there is one mean of all pixels.
        """
        shape = self._records.shape
        own = np.zeros(shape, np.int64) if labels is None else regions.checked_labels(labels, shape)
        found, records = regions.averaged(self.compute()._records, own, self._description)
        mark_bounds(records)
        if self._source and "hat_lifts" not in records.dtype.names:
            records = as_plain(records, DETAILS)  # A model's hats are bounded, and so biased.
        axes = [] if labels is None else [_region_axis(found)]
        source = self._source and RegionsSource(self._source, self._records, own)
        return Result(records, self._description, axes, source, self._inputs)

    def average_cells(self, positions: Any, border: bool = False) -> "Result":
        """The mean of each Voronoi cell, as in :meth:`average`; the axis gives each cell's row.

        Parameters
        ----------
        positions
            One (x, y) per row, in the units of the navigation axes: one atom column per unit cell.
        border
            Whether to keep the cells that the border of the map cuts.
        """
        return self.average(regions.voronoi_labels(positions, self._axes, border))

    def compute(
        self, show_progressbar: bool | None = None, num_workers: int | None = None
    ) -> "Result":
        """Compute a lazy result in place, in one pass over the data, and return it."""
        if self._run:
            show_progressbar = (
                self._run.show_progressbar if show_progressbar is None else show_progressbar
            )
            num_workers = self._run.num_workers if num_workers is None else num_workers
        self._records = computed(self._records, checked_run(show_progressbar, num_workers))
        return self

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

    def to_csv(self, filename: FilePath, overwrite: bool = False) -> None:
        """Write a table with one row per pixel."""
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

    def plot(self, quantity: str | None = None) -> Any:
        """Draw element maps for a map, profiles for a line scan, and the fit for one spectrum.

        Parameters
        ----------
        quantity
            ``"abundance"``, ``"atomic_percent"`` or ``"areal_density"``. By default the areal
            density where it is known, and otherwise the abundance, with any valences beside it.
            Also ``"valence"``, ``"fraction"``, ``"white_line_ratio"``, ``"chemical_shift"``,
            ``"thickness"`` and ``"number_density"``. ``"removed"`` shows what ``denoise`` took off.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hyperspy_bethe._ui.plotting import plot_result

        return plot_result(self.compute(), quantity)

    def plot_fit(self, index: int | tuple[int, ...] | None = None) -> Any:
        """Draw the fit of the pixel at HyperSpy's indices (x, y), or else of the mean spectrum."""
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
        return Result(own, self._description, self._axes)

    def _summary(self) -> summary.Summary:
        return summary.summarise(self._records, self._description)

    def _curves(self, index: int | tuple[int, ...] | None = None) -> Curves:
        """Return the first of `_panels`."""
        return self._panels(index)[0]

    def _panels(self, index: int | tuple[int, ...] | None = None) -> Sequence[Curves]:
        """Return the curves of each energy range: of the pixel at (x, y), or else of the mean."""
        if index is None:
            return self._description.panels or [self._description.mean]
        if self._source is None or isinstance(self._source, RegionsSource):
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

    def _find(self, given: str, edge: bool = False) -> tuple[int, str]:
        """Return the index of a name among the records' values, and the label to show for it.

        With `edge`, the name of a reference is not accepted.
        """
        names = self._settings.quantities
        if not edge and isinstance(given, str) and given in self._settings.references:
            return names.index(given), given
        name = parse_name(given)
        found = name.edge if name.shell else self._settings.elements.get(name.element)
        if found is None or found not in self._settings.edges:
            raise ValueError(f"{given!r} was not quantified. This result has {', '.join(names)}.")
        return names.index(found), found if name.shell else name.element

    def _edge(self, name: str) -> str:
        """Return the name of the fitted edge that an element's or an edge's name means."""
        return self._settings.quantities[self._find(name, edge=True)[0]]

    def _cells(self, name: str) -> tuple[str, Cells]:
        """Return the name of the fitted edge, and the energy cells of its fine structure."""
        edge = self._edge(name)
        return edge, cells_of(self._settings, self._description.atomic, edge)

    def _detailed(self, hats: bool, probes: bool = False) -> AnyArray:
        """Return records with the fields that are asked for, fitting the pixels again if needed."""
        records = self._records
        if {*["hats"] * hats, *["probes"] * probes} <= {*records.dtype.names}:
            return records
        if self._source is None:
            raise ValueError(
                "This result has no fine structure. Fit again with keep_fine_structure=True."
            )
        return joined(records, self._source.details(records))

    def _chemistry(
        self, kinds: Sequence[str] = chemistry.KINDS, asked: bool = False
    ) -> list[tuple[Quantity, Estimate]]:
        """Return each measure of chemical state of these `kinds`, with its maps.

        Those from standards always come. Shifts and white-line ratios come if they are `asked` for,
        or if the hats are at hand.
        """
        wanted = bool({*kinds} & {*chemistry.LINE_KINDS})
        listed = chemistry.listed(
            self._description, wanted and (self._ensure_probes() or asked), asked
        )
        return [(own, self._state(own)) for own in listed if own.kind in kinds]

    def _with_calibrated_shapes(self) -> Description:
        """Return the description with what a calibration needs, which is fitted once and kept."""
        if self._source is not None:
            self._description = with_calibrated_shapes(self._description, self._source)
        return self._description

    def _ensure_probes(self) -> bool:
        """Add the probes to records that have only hats, and return whether they have probes.

        Probes are the noise of sums of hats. A model's result has its hats, but not yet those.
        """
        names = self._records.dtype.names
        if "hats" in names and "probes" not in names and probe_places(self._settings):
            with suppress(ValueError):  # The spectra are gone, and the rest is still of use.
                self._records = computed(self._detailed(True, True), Run())
        return "probes" in self._records.dtype.names

    def _state(self, quantity: Quantity, systematic: bool = False) -> Estimate:
        """Return the maps of a measure of chemical state and of its error."""
        check_choice("systematic", systematic, (True, False))
        function = quantity.whole if systematic and quantity.whole else quantity.estimate
        needed = quantity.needs_fine_structure
        if needed:
            self._ensure_probes()
        detailed = Result(self._detailed(needed, needed), self._description, self._axes)
        return detailed._estimate(function, quantity.title, quantity.units)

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

    def _thickness(self, mean_free_path: float | None) -> Callable[[AnyArray], Any]:
        """Return a function that turns records into thicknesses in nm and their errors."""
        self._need_low_loss("A thickness")
        if mean_free_path is not None:
            check_positive("mean_free_path, in nm,", mean_free_path)
        elif not self._settings.elements:
            raise ValueError("This result has no elements. Pass mean_free_path.")
        return partial(thickness.thickness, settings=self._settings, given=mean_free_path)

    def _systematic(self, wanted: bool) -> Systematic | None:
        """Return the systematic errors if `wanted`, else None. Raise if wanted but not known."""
        check_choice("systematic", wanted, (True, False))
        if wanted and self._description.systematic is None:
            raise ValueError(
                "The model's error of this result is not known. Either version 0.1 saved it, or "
                "its fit lacked the edges, the background or the counts to measure that. Fit "
                "again with the default settings."
            )
        return self._description.systematic if wanted else None

    def _need_low_loss(self, what: str) -> None:
        if self._settings.low_loss == "none":
            raise ValueError(
                f"{what} needs the low loss, and this fit had none. Fit again with low_loss."
            )

    def _map(self, function: Callable[[AnyArray], AnyArray], title: str, quantity: str = "") -> Any:
        """Return `function` of the records as a HyperSpy map, lazy if they are."""
        records = self._records
        if is_lazy(records):
            meta = function(np.empty((0,) * records.ndim, records.dtype))
            return as_map(
                records.map_blocks(function, meta=meta), self._axes, title, quantity or title
            )
        return as_map(function(records), self._axes, title, quantity or title)

    def _estimate(
        self, function: Callable[[AnyArray], Any], title: str, units: str, label: str = ""
    ) -> Estimate:
        """Return the two maps of a `function` that turns records into values and errors."""
        quantity = (label or title) + (f" ({units})" if units else "")
        return Estimate(
            self._map(lambda records: function(records)[0], title, quantity),
            self._map(lambda records: function(records)[1], f"{title}, standard error", quantity),
        )

    def _spectra(
        self, data: AnyArray, cells: Cells, title: str, quantity: str, axes: Any = None
    ) -> Any:
        """Return `data` as HyperSpy spectra, with one channel for each of the `cells`."""
        first = cells.start + cells.step / 2
        return as_spectra(data, axes or self._axes, first, cells.step, title, quantity)


def _region_axis(labels: Ints) -> dict[str, Any]:
    if labels[-1] - labels[0] == labels.size - 1:
        return {"name": "region", "size": labels.size, "offset": float(labels[0]), "scale": 1.0}
    return {"name": "region", "axis": labels.tolist()}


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
