"""The edge component."""

import json
from dataclasses import asdict, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._data.calibration import theory
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._physics.cross_section import Curve, FilePath, shell_curves
from hyperspy_bethe._physics.edges import named_subshells
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._spec.edge import LEAD, WINDOW_WIDTH, Edge, LeadRule, Window, check_hat_count
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import HATS, INTENSITY, FineStructure, Shell
from hyperspy_bethe._survey.edges.calibration import calibration_warnings, scaled_curves
from hyperspy_bethe._survey.edges.windows import automatic_width
from hyperspy_bethe._survey.findings import Findings

from .base import BetheComponent, Coefficients
from .upstream import Component, EELSCLEdge

_PARAMETERS = [INTENSITY, HATS, "effective_angle", "onset_energy"]


class _Layout(NamedTuple):
    """The settings of an edge's window, which mean the same as the fields of `Edge`."""

    lead: float = LEAD
    width: float = WINDOW_WIDTH
    step: float = 1.0
    sum_rule: bool = True
    covered: float | None = None


class _Spare(NamedTuple):
    """The window to change to when the method changes from "excluded" to another, or back."""

    width: float
    step: float


def _without_spline(usual: float, cure: str) -> property:
    """Return an attribute of eXSpy's spline, which can only have its `usual` value."""

    def check(edge: "BetheEdge", value: float) -> None:
        if value != usual:
            raise ValueError(f"{edge.name} has top-hats in place of eXSpy's spline. {cure}.")

    return property(lambda edge: usual, check)


class BetheEdge(BetheComponent, EELSCLEdge):
    """One shell of an element: its atomic cross section, plus top-hats that obey the sum rule.

    Parameters
    ----------
    element_subshell
        A shell, such as ``"Ti_L"``. With a subshell, such as ``"Sr_M3"``, those below it are left
        out.
    GOS, gos_file_path, bound_states
        As in :func:`hyperspy_bethe.quantify`.
    _stored, _tables
        Private: the cross sections of a stored model.

    Attributes
    ----------
    intensity : Parameter
        The factor on the cross section in barn/eV, as in eXSpy. It is the abundance.
    onset_energy : Parameter
        In eV. It is not linear, so it stays fixed, and it is the same for all pixels.
    fine_structure_coeff : Parameter
        The height of each hat, in units of `intensity` times barn/eV.
    """

    fine_structure_coeff: Coefficients

    def __init__(
        self,
        element_subshell: str,
        GOS: str = "atomic",
        gos_file_path: FilePath | None = None,
        bound_states: bool = True,
        _stored: str = "",
        _tables: Any = None,
    ) -> None:
        # eXSpy's constructor knows only its own cross sections, and would download them.
        Component.__init__(self, _PARAMETERS, linear_parameter_list=_PARAMETERS[:2])
        self.fine_structure_coeff.__class__ = Coefficients
        name = parse_name(element_subshell)
        if not name.shell:
            raise ValueError(
                f"{element_subshell!r} names no shell. Write, for example, 'Ti_L' or 'O_K'."
            )
        self.element, self.name = name.element, name.edge
        first = named_subshells(f"{name.element}_{name.subshell or name.shell}")[0]
        self.subshell = first.name
        self.GOS, self.free_onset_energy = GOS, False
        self.fine_structure_components: frozenset[Any] = frozenset()
        self.energy_scale: float | None = None
        self._gos_file_path = None if gos_file_path is None else str(gos_file_path)
        self._bound_states = bool(bound_states) and GOS != "hydrogenic"
        self._curves: dict[str, Curve] = {}
        self._microscope: Microscope | None = None
        self._grid: Grid | None = None
        self._layout, self._lead_rule = _Layout(), LeadRule()
        self._spare = _Spare(automatic_width("excluded"), self._layout.step)
        self._structured = self._coefficients_free = True
        self._shown: Window | None = None
        #: The width in eV that the window had, while another edge's onset keeps it shorter.
        self._full_width: float | None = None
        #: Which of the window's width and step a new survey is to leave as they are.
        self._by_hand: frozenset[str] = frozenset()

        self.intensity.value, self.intensity.bmin = 0.0, 0.0
        self.onset_energy.value, self.onset_energy.units = first.onset, "eV"
        for parameter in self.parameters[1:]:
            parameter.free = False
        self._position = self.onset_energy
        self.onset_energy.events.value_changed.connect(self._onset_changed, [])
        given = {
            "element_subshell": element_subshell,
            "GOS": GOS,
            "bound_states": bool(bound_states),
        }
        given["gos_file_path"] = self._gos_file_path
        self._whitelist.update({key: ("init", value) for key, value in given.items()}, _state=None)
        if _stored:
            stored = json.loads(_stored)
            parts = np.split(
                np.asarray(_tables), np.cumsum([c[2] for c in stored["curves"]])[:-1], axis=1
            )
            curves = {
                c[0]: Curve(c[1], part[0], part[1], *c[3:])
                for c, part in zip(stored["curves"], parts, strict=True)
            }
            self._take(curves, Microscope(**stored["microscope"]))

    @classmethod
    def _from(cls, shell: Shell, findings: Findings) -> "BetheEdge":
        """Make the component for one shell of a spec, with its cross sections and its window."""
        edge = shell.edge
        name = f"{edge.element}_{edge.subshell}"
        component = cls(
            name, findings.options.GOS, findings.options.gos_file_path, edge.bound_states
        )
        component._take(edge.curves, edge.microscope)
        component.onset_energy.value = edge.onset
        component._layout = _Layout(edge.lead, edge.width, edge.step, edge.sum_rule, edge.covered)
        component._lead_rule = edge.lead_rule
        component._structured = shell.fine_structure is FineStructure.HATS
        return component

    def _adopt(self, other: "BetheEdge") -> None:
        """Take the cross sections, the onset and the window that a new survey has given `other`."""
        self._take(other._curves, cast(Microscope, other._microscope))
        self._layout = other._layout._replace(sum_rule=self.sum_rule)
        self._lead_rule, self._full_width = other._lead_rule, None
        self.onset_energy.value = other.onset_energy.value
        self._resize()

    def _set_up(self) -> tuple[Any, ...]:
        """Return all that gives the edge its shape, for `_go_back_to`."""
        shape = self._curves, self._microscope, self._state
        return *shape, self._full_width, self._by_hand, self.fine_structure_coeff.free

    def _go_back_to(self, set_up: tuple[Any, ...]) -> None:
        self._take(*set_up[:2])
        self._state, self._full_width, self._by_hand, self.fine_structure_coeff.free = set_up[2:]

    def _keep_spare(self, other: Edge) -> None:
        self._spare = _Spare(other.width, other.step)

    def _swap_with_spare(self) -> None:
        spare, self._spare = self._spare, _Spare(self._own_width, self._layout.step)
        self._change(spare.width, spare.step)
        self._full_width = None

    def _term(self) -> Shell:
        left_out = getattr(self.model, "method", None) == "excluded"
        off = FineStructure.LEFT_OUT if left_out else FineStructure.ATOMIC
        mode = FineStructure.HATS if self._structured else off
        return Shell.of(self._edge, mode, bool(self.convolved))

    def _take(self, curves: dict[str, Curve], microscope: Microscope) -> None:
        """Adopt cross sections. They are stored with the model, which then needs no GOS file."""
        self._curves, self._microscope = curves, microscope
        self.effective_angle.value = microscope.collection_angle
        index = [[name, c.onset, c.energy.size, c.per_hole] for name, c in curves.items()]
        self._whitelist["_stored"] = (
            "init",
            json.dumps({"curves": index, "microscope": asdict(microscope)}),
        )
        self._whitelist["_tables"] = (
            "init",
            np.hstack([[c.energy, c.sigma] for c in curves.values()]),
        )

    def set_microscope_parameters(
        self, E0: float, alpha: float, beta: float, energy_scale: float | None = None
    ) -> None:
        """Calculate the cross sections for a beam energy in keV and semi-angles in mrad."""
        microscope = Microscope(E0, alpha, beta)
        curves = shell_curves(
            self.element,
            self.subshell[0],
            microscope,
            self.GOS,
            self._gos_file_path,
            self._bound_states,
        )
        if self.subshell not in curves:
            raise ValueError(
                f"GOS={self.GOS!r} has no {self.element}_{self.subshell}. Name the whole shell."
            )
        findings = getattr(self.model, "_findings", None)
        name, calibration = (
            f"{self.element}_{self.subshell[0]}",
            findings and findings.options.calibration,
        )
        if calibration and name in calibration.factors:
            warn(
                *calibration_warnings(calibration, theory(self.GOS, self._bound_states), microscope)
            )
        curves = scaled_curves(curves, name, calibration)
        self._take(dict(list(curves.items())[list(curves).index(self.subshell) :]), microscope)
        self._redraw()

    def _attach(self, grid: Grid, keep_map: bool) -> None:
        """Put the edge on a model's energy grid, and say whether its coefficients have a map."""
        self._grid, self.energy_scale = grid, grid.dispersion
        self.fine_structure_coeff.kept = keep_map
        self._resize()

    @property
    def _edge(self) -> Edge:
        """The spec's `Edge` for this component, as it is set now."""
        if self._microscope is None:
            raise ValueError(f"{self.name} has no cross section yet. Append it to a model first.")
        onset = float(self.onset_energy.value)
        return Edge(
            self.element,
            self._curves,
            self._microscope,
            onset,
            *self._layout,
            bound_states=self._bound_states,
            lead_rule=self._lead_rule,
        )

    @property
    def _span(self) -> Window | None:
        """The window, whether or not its fine structure is on."""
        return self._edge.window(self._grid) if self._grid and self._curves else None

    @property
    def _window(self) -> Window | None:
        """The window, or None while its fine structure is off."""
        return self._span if self._structured else None

    @property
    def _state(self) -> str:
        """The JSON of all that sets the number of coefficients, to be restored before they are."""
        return json.dumps(
            [
                self._layout._asdict(),
                float(self.onset_energy.value),
                self._structured,
                self._coefficients_free,
                self._lead_rule,
                self._spare,
            ]
        )

    @_state.setter
    def _state(self, text: str) -> None:
        layout, onset, self._structured, self._coefficients_free, *later = json.loads(text)
        self._layout = own = _Layout(**layout)
        # Format 1 had neither, so its window stays as it is under any method.
        rule, spare = later or ([own.lead], [own.width, own.step])
        self._lead_rule, self._spare = LeadRule(*rule), _Spare(*spare)
        self.onset_energy.value = onset
        self._by_hand = frozenset({"fine_structure_width", "fine_structure_step"})  # It may be so.
        self._resize()

    @property
    def fine_structure_active(self) -> bool:
        """Whether the hats are part of the model."""
        return self._structured

    @fine_structure_active.setter
    def fine_structure_active(self, value: bool) -> None:
        if self._window:
            self._coefficients_free = self.fine_structure_coeff.free
        self._structured = bool(value)
        self.fine_structure_coeff.free = bool(self._window) and self._coefficients_free
        self._redraw()

    @property
    def fine_structure_width(self) -> float:
        """How many eV past the onset the window ends. It is kept 10 eV before the next edge."""
        return self._layout.width

    @fine_structure_width.setter
    def fine_structure_width(self, value: float) -> None:
        check_positive("fine_structure_width", value, zero=True)
        self._change(float(value), self._layout.step)
        self._spare, self._full_width = self._spare._replace(width=float(value)), None
        self._by_hand |= {"fine_structure_width"}

    @property
    def fine_structure_step(self) -> float:
        """The width of a hat in eV, which is a whole number of channels."""
        step = self._layout.step
        return self._grid.channels(step) * self._grid.dispersion if self._grid else step

    @fine_structure_step.setter
    def fine_structure_step(self, value: float) -> None:
        check_positive("fine_structure_step", value)
        self._change(self._layout.width, float(value))
        self._spare = self._spare._replace(step=float(value))
        self._by_hand |= {"fine_structure_step"}

    @property
    def fine_structure_smoothing(self) -> float:
        """eXSpy's measure of the step: coefficients per channel."""
        return (self.energy_scale or 1.0) / self.fine_structure_step

    @fine_structure_smoothing.setter
    def fine_structure_smoothing(self, value: float) -> None:
        check_positive("fine_structure_smoothing", value)
        self.fine_structure_step = (self.energy_scale or 1.0) / value

    fine_structure_spline_active = _without_spline(True, "Set fine_structure_active")
    fine_structure_spline_onset = _without_spline(0.0, "The hats start just before onset_energy")

    # Read-only, unlike eXSpy's: set_microscope_parameters changes them with the cross sections.
    E0 = property(lambda self: self._edge.microscope.beam_energy)
    convergence_angle = property(lambda self: self._edge.microscope.convergence_angle)
    collection_angle = property(lambda self: self._edge.microscope.collection_angle)

    @property
    def sum_rule(self) -> bool:
        """Whether the fit holds the fine structure to the Bethe sum rule."""
        return self._layout.sum_rule

    @sum_rule.setter
    def sum_rule(self, value: bool) -> None:
        self._layout = self._layout._replace(sum_rule=bool(value))

    def _change(self, width: float, step: float) -> None:
        """Set the window's width and step in eV. In a model, it stops short of the next edge."""
        layout = self._layout._replace(width=width, step=step)
        if step != self._layout.step:
            whole = self._grid.channels(step) * self._grid.dispersion if self._grid else step
            layout = layout._replace(lead=self._lead_rule.lead(whole))
        if self.model is not None and self._grid:
            if not self.model._suspend_auto_fine_structure_width:
                layout = layout._replace(width=min(width, self.model._room(self)))
            check_hat_count([replace(self._edge, **layout._asdict()).window(self._grid)])
        self._layout = layout
        self._resize()
        self._redraw()

    @property
    def _own_width(self) -> float:
        """The window's width in eV, had no other edge been moved into it."""
        return self._full_width or self._layout.width

    def _keep_within(self, room: float) -> None:
        """Shorten the window to `room` eV, or give it back what that took from it before."""
        full = self._own_width
        if abs(min(full, room) - self._layout.width) > 1e-6:
            self._change(min(full, room), self._layout.step)
        self._full_width = full if full > room + 1e-6 else None

    def _onset_changed(self) -> None:
        # A new value, rather than one fetched from the map, is meant for every pixel.
        stored = self.onset_energy.map
        if stored is not None and stored["is_set"].any():
            here = stored["values"][self._axes_manager.indices[::-1] or (0,)]
            if here != self.onset_energy.value:
                self.onset_energy.assign_current_value_to_all()
        self._resize()

    def _resize(self) -> None:
        """Give the coefficients the size of the window.

        They mean nothing under other hats, so they start again from zero if those have changed.
        """
        window, before, coefficients = self._span, self._shown, self.fine_structure_coeff
        self._shown = window
        if (window and (window.count, window.step)) == (before and (before.count, before.step)):
            coefficients.free = coefficients.free and bool(self._window)
            return
        if before and self._structured:
            self._coefficients_free = coefficients.free
        count = window.count if window else 1
        coefficients._number_of_elements = count
        coefficients._Parameter__value, coefficients.std = (0.0,) * count if window else 0.0, None
        coefficients._bounds = ((None, None),) * count if window else (None, None)
        coefficients.free = bool(self._window) and self._coefficients_free
        if coefficients.map is not None:
            coefficients.map = None
            coefficients._create_array()

    def _redraw(self) -> None:
        if self.model is not None:
            self.model.update_plot(render_figure=True)

    def _atomic(self, energy: Floats) -> Floats:
        """Return the atomic cross section in barn/eV at these energies, without the hats."""
        if not self._curves:
            return np.zeros(energy.shape)
        if self._grid is None:
            return np.sum([c(energy - self._edge.shift) for c in self._curves.values()], axis=0)
        windows = [] if self.model is None else self.model._windows()
        return self._edge.atomic(energy, self._grid.dispersion, windows)

    def function(self, E: ArrayLike) -> Floats:
        """`intensity` times the cross section, plus the hats, in channels centred on `E`."""
        return self.function_nd(E, [p.value for p in self.parameters])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        energy, maps = np.asarray(axis, float), self._maps(parameters_values)
        values = np.multiply.outer(maps[INTENSITY], self._atomic(energy))
        if window := self._window:
            values = values + window.spread(maps[HATS], energy)
        return values

    def grad_intensity(self, E: ArrayLike) -> Floats:
        return self._atomic(np.asarray(E, float))

    def free_fine_structure(self) -> None:
        """Let the fit find the hats."""
        self._coefficients_free = True
        self.fine_structure_coeff.free = bool(self._window)

    def txt_to_fine_structure_coeff(self, filename: str) -> None:
        """Take the heights of the hats from a file that ``fine_structure_coeff_to_txt`` wrote."""
        heights, count = np.loadtxt(filename, ndmin=1), len(self.fine_structure_coeff)
        if heights.shape != (count,):
            raise ValueError(f"{filename} has {heights.size} numbers, for {count} hats.")
        self.fine_structure_coeff.value = tuple(heights) if count > 1 else heights[0]

    def get_fine_structure_as_signal1D(self) -> Any:
        """The whole single-scattering edge of every pixel, as in eXSpy."""
        edge = f"{self.element}_{self.subshell[0]}"
        return self.model.get_result().fine_structure(edge, "edge", smooth=False)

    def as_dictionary(self, fullcopy: bool = True) -> dict[str, Any]:
        return Component.as_dictionary(self, fullcopy)
