"""What a result says of the shapes of its edges."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._checks import check_choice
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, computed
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._description.fine_structure import Cells, cells_of
from hyperspy_bethe._description.sums import Sums, smoothing
from hyperspy_bethe._description.white_lines import lines_of, probe_places
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic, warn
from hyperspy_bethe._io.signals import as_map, as_spectra, with_window_end
from hyperspy_bethe._spec.records import covariance_index

from . import chemistry, estimates, integrals, line_valence, phases
from .base import Estimate, Maps
from .chemistry import Quantity
from .refits import joined


class Phases(NamedTuple):
    """A map of `labels`, -1 where the element is not detected, and each phase's mean `edges`."""

    labels: Any
    edges: Any

    def plot(self) -> Any:
        """Draw where each phase is, beside its edge, and return the matplotlib figure."""
        from hyperspy_bethe._ui.plotting import plot_phases

        return plot_phases(self)


class EdgeMeasures(Maps):
    """The methods of a result that look at fine structure."""

    def fine_structure(
        self, name: str, kind: str = "additive", errors: bool = False, smooth: bool | None = None
    ) -> Any:
        """A spectrum per pixel, free of plural scattering, with one channel per hat.

        Past ``metadata.Bethe.window_end``, which a line marks, the edge is that of the free atom.
        If the coefficients were not kept, the pixels are fitted again.

        Parameters
        ----------
        name
            An element or an edge.
        kind
            ``"additive"`` is what the solid adds to the atomic edge, and ``"edge"`` is their sum,
            to the end of the fitted range; both are in units of abundance times barn/eV.
            ``"multiplicative"`` is that sum over the atomic edge, and NaN where the latter is zero.
        errors
            Whether to return an :class:`Estimate`, with the noise of each channel. Neighbours share
            their noise, so take that of a sum from :meth:`edge_integral`.
        smooth
            Whether to blur it to the resolution of the data, and more from 30 eV on. Otherwise the
            width of the zero-loss peak stays out of it, and it rings. By default only an
            ``"edge"`` is blurred, so that the other kinds obey the sum rule exactly.
        """
        check_choice("kind", kind, ("additive", "multiplicative", "edge"))
        check_choice("errors", errors, (True, False))
        (edge, cells), resolution = self._cells(name), self._settings.resolution
        if smooth is None:
            smooth = kind == "edge" and resolution is not None
        check_choice("smooth", smooth, (True, False))
        if parse_name(name).element in self._settings.standards:
            resolution = 0.0  # Near the onset it is made of standards, which do not ring.
        size = cells.atomic.size if kind == "edge" else cells.size
        blur = smoothing(cells, resolution or 0.0, size) if smooth and cells.hats.stop else None
        units = "Factor on the atomic edge" if kind == "multiplicative" else "Abundance × barn/eV"
        title = f"{edge} edge" if kind == "edge" else f"{edge} fine structure"
        if errors:
            rows = np.eye(size) if blur is None else blur
            rows = np.column_stack([-(kind != "edge") * rows @ cells.atomic[:size], rows])
            records = self._with_sums(Sums(edge, list(rows[: cells.size, None])), "Its error")
        else:
            records = self._detailed(cells.hats.stop > 0)
        values, hats = records["values"], records["hats" if cells.hats.stop else "values"]
        data = cells.whole(values, hats) if kind == "edge" else cells.additive(values, hats)
        data = data if blur is None else _blurred(data, blur)
        scale: Any = 1.0
        if kind == "multiplicative":
            atomic = values[..., cells.place, None] * cells.atomic[:size]
            scale = 1 / np.where(atomic > 0, atomic, np.nan)
            data = 1 + data * scale
        value = self._spectra(data, cells, title, units)
        if not errors:
            return value
        noise = records["covariance"][..., covariance_index(cells.place, cells.place), None]
        variances = [records["probes"], noise * cells.atomic[cells.size : size] ** 2]
        error = np.sqrt(np.concatenate(variances, axis=-1).clip(0)) * scale
        return Estimate(value, self._spectra(error, cells, f"{title}, standard error", units))

    def edge_integral(
        self,
        name: str,
        window: tuple[float, float],
        over: tuple[float, float] | None = None,
        systematic: bool = False,
    ) -> Estimate:
        """The integral of an edge, free of plural scattering, in barn per atom.

        The pixels are fitted again for its noise. A window's ends are only as sharp as the data's
        resolution, so put them where the edge is level.

        Parameters
        ----------
        name
            An element or an edge.
        window
            Its first and last energy in eV, on the signal's axis.
        over
            A second window, to divide by its integral in place of the abundance.
        systematic
            As in :meth:`ratio`. Those errors are the abundance's, and so drop out with `over`.
        """
        edge, cells = self._cells(name)
        sums = integrals.integral_sums(edge, cells, window, over)
        title = f"{edge}, " + " over ".join(
            "{:g} to {:g} eV".format(*w) for w in (window, over) if w is not None
        )
        function = partial(
            integrals.quotient,
            cells=cells,
            rows=sums.groups[0],
            systematic=self._systematic(systematic),
        )
        detailed = self._with(self._with_sums(sums, "An integral's error"))
        return detailed._estimate(function, title, "barn" * (over is None))

    def valence(self, name: str, systematic: bool = False) -> Estimate:
        """The mean valence of an element's atoms, from its standards.

        Without standards it is a rough one from the white lines, for Mn, Fe and Ce in compounds.

        Its error is that of the noise. With `systematic` it also holds what the standards leave
        unexplained and the uncertainty of their normalisation, or the roughness of the curve that
        stands in for them. Where the element is absent the valence is NaN, or noise with a large
        error, so mask the map by the abundance.
        """
        element = parse_name(name).element
        if element in self._settings.standards:
            return self._state(chemistry.valence(self._description, name), systematic)
        check_choice("systematic", systematic, (True, False))
        curve = line_valence.curve_for(self._settings, self._edge(name))
        edge, cells = self._cells(name)
        own = self._settings.edges[edge]
        heights = line_valence.Heights.of(edge, lines_of(edge, own, cells), own.position or 0.0)
        records = self._with_sums(heights.sums, "A valence without standards")
        if not is_lazy(records):
            warn(*line_valence.curve_warnings(edge, records, heights, curve))
        function = partial(
            line_valence.valence, heights=heights, curve=curve, systematic=systematic
        )
        return self._with(records)._estimate(function, f"{element} valence", "")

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

    def phases(self, name: str, count: int) -> Phases:
        """Group the pixels into `count` phases by an edge's fine structure per atom, with k-means.

        The edges are in barn/eV per atom. The coefficients of this edge must fit in memory. There
        is a warning if the groups differ by drift alone, or by noise while the spectra are at hand.
        """
        edge, cells = self._cells(name)
        abundance, error = estimates.scaled(self.compute()._records, cells.place, 1)
        detailed = self._with(self._detailed(cells.hats.stop > 0))

        def additive(of: str) -> AnyArray:
            return np.asarray(detailed.fine_structure(of).data).reshape((*abundance.shape, -1))

        def shapes(of: str, hats: AnyArray) -> AnyArray:
            own = self._cells(of)[1]
            amounts = self._records["values"][..., own.place]
            means = [hats[m].sum(axis=0) / amounts[m].sum() for m in members]
            return np.array(means) + own.atomic[: own.size]

        labels = phases.cluster(hats := additive(edge), abundance, error, count)
        members = [labels == label for label in range(labels.max() + 1)]
        edges, others = shapes(edge, hats), []
        for other in {*self._settings.hat_counts} - {edge}:
            value, noise = estimates.scaled(self._records, self._find(other)[0], 1)
            if all(np.median((value - 3 * noise)[m]) > 0 for m in members):
                others.append((shapes(other, additive(other)), self._cells(other)[1].step))
        by_noise = self._noise_warnings(edge, edges, members)
        warn(*by_noise or phases.drift_warnings(edge, (edges, cells.step), others))
        axes = [{"name": "phase", "size": len(edges)}]
        return Phases(
            as_map(labels, self._axes, f"Phases from {edge}", "Phase"),
            self._spectra(
                edges, cells, f"{edge} edge of each phase", "Cross section (barn/eV)", axes
            ),
        )

    def _noise_warnings(
        self, edge: str, edges: AnyArray, members: list[AnyArray]
    ) -> list[Diagnostic]:
        """Warn if the `members` of two phases, which have these `edges`, differ by noise alone."""
        if self._source is None or len(edges) < 2:
            return []
        cells, scores = self._cells(edge)[1], []
        pairs = [
            np.array([np.r_[0, own], np.eye(own.size + 1)[0]]) for own in phases.contrasts(edges)
        ]
        records = computed(self._with_sums(Sums(edge, pairs), ""), Run())
        for k, rows in enumerate(pairs):
            own = records[members[0] | members[k + 1]]
            own["probes"][:, :3] = own["probes"][:, 3 * k : 3 * k + 3]
            scores.append(integrals.quotient(own, cells, rows))
        return phases.noise_warnings(edge, scores, cells.size)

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

    def _with_sums(self, sums: Sums, what: str) -> AnyArray:
        """Fit the pixels again, and return records with their hats and the noise of these sums."""
        if sums.edge not in self._settings.hat_counts:
            raise ValueError(f"{sums.edge} shows no edge in these spectra, so it has no structure.")
        if self._source is None:
            raise ValueError(
                f"{what} needs the spectra, which a saved result does not hold. Ask for it before "
                "saving, or fit the spectra again."
            )
        return joined(self._records, self._source.details(self._records, sums))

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
        detailed = self._with(self._detailed(needed, needed))
        return detailed._estimate(function, quantity.title, quantity.units)

    def _spectra(
        self, data: AnyArray, cells: Cells, title: str, quantity: str, axes: Any = None
    ) -> Any:
        """Return `data` as HyperSpy spectra, with one channel for each of the `cells`."""
        first = cells.start + cells.step / 2
        signal = as_spectra(data, axes or self._axes, first, cells.step, title, quantity)
        return with_window_end(signal, float(cells.bounds[cells.size]))


def _blurred(data: AnyArray, blur: Floats) -> AnyArray:
    """Return `data @ blur.T`, with the same digits in any chunks."""
    if is_lazy(data):
        return data.rechunk({-1: -1}).map_blocks(_blurred, blur=blur, meta=data._meta)
    return (csr_array(blur) @ data.reshape(-1, len(blur)).T).T.reshape(data.shape)
