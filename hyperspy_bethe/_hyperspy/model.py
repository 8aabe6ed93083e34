"""The HyperSpy model."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict, astuple, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import hyperspy.api as hs
import numpy as np
from hyperspy.misc.model_tools import CurrentModelValues, ModelStatistics
from hyperspy.misc.utils import display
from hyperspy.models.model1d import Model1D
from scipy.optimize import OptimizeResult

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._checks import check_choice
from hyperspy_bethe._chunks.compute import Run, checked_run
from hyperspy_bethe._data import masks
from hyperspy_bethe._data.low_loss import LowLoss
from hyperspy_bethe._data.options import LOSS_FUNCTIONS, METHODS, Options
from hyperspy_bethe._data.spectra import Spectra, checked_spectra, with_low_loss
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._detector.drift.correction import DriftCorrector
from hyperspy_bethe._detector.drift.detection import with_drift
from hyperspy_bethe._detector.low_loss.sources import with_corrected_low_loss
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._io.axes import energy_grid
from hyperspy_bethe._io.versions import FORMAT
from hyperspy_bethe._io.writing import origins
from hyperspy_bethe._results.layout import aligned
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.edge import Window
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.standards import StandardsFit
from hyperspy_bethe._survey.edges.shells import is_minor
from hyperspy_bethe._survey.edges.windows import room
from hyperspy_bethe._survey.findings import Findings

from .base import Editable, Value, current_index, placeholder_maps, printable
from .discrepancy import BetheDiscrepancy
from .edge import BetheEdge
from .evaluation import as_fitted, current_curves, model_data
from .fitting import fit_all, fit_pixel, recall_hats
from .held import remember_values, spread_typed_values
from .inherited import InheritedCalls
from .outcome import result_of
from .parameter_files import add_discrepancy, take_discrepancy
from .preparation import Preparer
from .standards import BetheStandards, settle_windows
from .stored_findings import stored_findings
from .table import OTHER_OPTIMIZER, OUTDATED, is_current, is_left_over
from .upstream import Component, EELSCLEdge, Parameter
from .views import CORRECTING, Slicer, low_loss_as_it_is, low_loss_view, signal_view

#: What HyperSpy's `multifit` takes after the mask.
_MULTIFIT_ORDER = ("fetch_only_fixed", "autosave", "autosave_every")


def check_has_model(method: str) -> None:
    """Raise unless `method` is one that has a model of the whole spectrum."""
    check_choice("method", method, METHODS)
    if method == "conventional":
        raise ValueError(
            "The conventional method has no model of the whole spectrum. Use "
            "hyperspy_bethe.quantify(..., method='conventional')."
        )


class BetheModel(Editable, InheritedCalls):
    """A linear EELS model, fitted under the Bethe sum rule. Made by ``create_model``.

    It is an eXSpy ``EELSModel``, and only what differs is described here. The solver always honours
    a parameter's ``bmin`` and ``bmax``.
    """

    def __init__(self, signal: Any, findings: Findings, run: Run) -> None:
        self._owner, self._findings, self._run = signal, findings, run
        self._inputs, self._fitted_as = origins(signal), ""
        self._microscope_at_creation = self._metadata_microscope()
        self._grid = energy_grid(signal, "the signal")[0]
        #: Called whenever what the model shows has changed.
        self._redrawers: list[Callable[[], None]] = []
        #: The parameters' values when they were last fetched from the maps.
        self._fetched: dict[Parameter, Value] = {}
        #: What the last survey was asked for, and the channels that it chose. They are not stored.
        self._asked: tuple[Options, Bools] | None = None
        #: The low loss as it was given, before it was corrected.
        self._given_low_loss: Any = None
        with low_loss_as_it_is():
            super().__init__(
                signal_view(signal),
                auto_background=False,
                auto_add_edges=False,
                GOS=findings.options.GOS,
            )
        self._findings = findings
        self._preparer = Preparer(self)
        self._skip: Bools | None = None
        self.inav, self.isig = Slicer(self, True), Slicer(self, False)
        self._table = np.zeros((*self.chisq.data.shape, 1))
        #: How many channels each pixel's fit used, or 0 if it was not ours.
        self._channels = np.zeros(self.chisq.data.shape, int)
        self._stamps = np.zeros(self.chisq.data.shape, np.int64)
        per_pixel = ("_table", "_channels", "_stamps", "_skip")
        self._whitelist.update(dict.fromkeys(("_bethe", *per_pixel)))
        self._slicing_whitelist.update(dict.fromkeys(per_pixel, "inav"))
        self._slicing_order = ("low_loss",)

    @property
    def _bethe(self) -> str:
        """The JSON of what a stored model needs besides its components and arrays."""
        findings = self._preparer.findings_to_store.as_json()
        return json.dumps({"format": FORMAT, "findings": findings, "fitted_as": self._fitted_as})

    @_bethe.setter
    def _bethe(self, text: str) -> None:
        stored = json.loads(text)
        self._findings, self._fitted_as = stored_findings(stored), stored["fitted_as"]

    @property
    def _table(self) -> Floats:
        """Each pixel's record as a row of plain numbers; see the module `table`."""
        return self._own_table

    @_table.setter
    def _table(self, values: AnyArray) -> None:
        self._own_table = np.array(values, order="C").reshape((*self.chisq.data.shape, -1))

    @property
    def _channels(self) -> Ints:
        return self._own_channels

    @_channels.setter
    def _channels(self, values: AnyArray) -> None:
        self._own_channels = np.array(values)

    @property
    def _stamps(self) -> Ints:
        """A hash of the fixed values that each pixel was fitted with; see `held.stamps`."""
        return self._own_stamps

    @_stamps.setter
    def _stamps(self, values: AnyArray) -> None:
        self._own_stamps = np.array(values)

    @property
    def _standards(self) -> list[StandardsFit]:
        """The fits of the sets of standards whose components are still in the model."""
        left = {c._owner for c in self if isinstance(c, BetheStandards)}
        return [fit for fit in self._findings.standards.values() if fit.edge in left]

    @property
    def method(self) -> str:
        """``"constrained"``, ``"unconstrained"`` or ``"excluded"``. Setting it sets every edge."""
        return self._findings.options.method

    @method.setter
    def method(self, value: str) -> None:
        check_has_model(value)
        if value == "excluded" and self._standards:
            raise ValueError(
                "A model with standards fits its windows, so it cannot leave them out."
            )
        other_windows = (value == "excluded") != (self.method == "excluded")
        self._findings = self._findings.with_options(method=value)
        for edge in self._bethe_edges:
            if other_windows:
                edge._swap_with_spare()
            edge.sum_rule = value != "unconstrained"
            edge.fine_structure_active = value != "excluded"

    @property
    def low_loss(self) -> Any:
        """One spectrum, one per pixel, or None. It is corrected when it is set."""
        return self._low_loss

    @low_loss.setter
    def low_loss(self, value: Any) -> None:
        findings = replace(self._findings, own_low_loss=False, joint_ratio=None)
        findings, checked = replace(findings, low_loss_diagnostics=()), None
        if value is None or CORRECTING.get():
            findings = replace(findings, low_loss_noise=None)
        onsets = dict(findings.onsets) if findings.options.follow_drift else {}
        if value is not None or (onsets and CORRECTING.get()):
            spectra = with_low_loss(checked_spectra(self.signal, False), self.signal, value)
            if CORRECTING.get():
                found = with_corrected_low_loss(spectra, self._skip, findings.options)
                if onsets:  # How much drift there is to follow depends on the low loss.
                    states = [onsets.pop(fit.edge) for fit in self._standards]
                    found = replace(found, channels=self._channel_switches)
                    found = with_drift(
                        found, list(onsets.values()), np.ones_like(found.live), states
                    )
                    findings = replace(findings, drift=found.drift)
                spectra = found.spectra
                findings = replace(findings, low_loss_diagnostics=found.low_loss_diagnostics)
            checked = spectra.low_loss
        self._findings, self._given_low_loss = findings, value
        self._use_low_loss(value, checked)
        warn(*findings.low_loss_diagnostics)

    def _use_low_loss(self, value: Any, checked: LowLoss | None) -> None:
        """Set the low loss without correcting it, and mark any fit as outdated.

        `checked` is the checked and corrected form of the signal `value`, or None for no low loss.
        """
        self._low_loss, self._convolution_axis, self._convolved = None, None, False
        self._slicing_whitelist.pop("low_loss", None)
        self._fitted_as = self._fitted_as and OUTDATED
        if checked is not None:
            self._low_loss = low_loss_view(value, checked, self._grid.dispersion)
            self._inputs += origins(value)
            if self._low_loss.data.ndim > 1:
                self._slicing_whitelist["low_loss"] = "inav"
            own = energy_grid(self._low_loss, "low_loss")[0]
            self._convolution_axis = self._grid.extended(own.size, own.zero)
            self._convolved = True
        self.update_plot()

    @property
    def _signal_to_convolve(self) -> Any:
        """A stand-in for the low loss, from which eXSpy gets the current pixel's.

        eXSpy would look for the current pixel even in a low loss that has only one.
        """
        return SimpleNamespace(
            _get_current_data=lambda axes=None, **_: self._low_loss_at(
                (axes or self.axes_manager).indices
            )
        )

    def _low_loss_at(self, indices: tuple[int, ...] | None) -> Floats:
        """Return the low loss to convolve with at HyperSpy's `indices`; [1] if there is none."""
        if not self.convolved:
            return np.ones(1)
        data, noise = self.low_loss.data, self._findings.low_loss_noise
        if indices and data.ndim > 1:
            data = as_fitted(self._drift_corrector, noise, np.asarray(data[indices[::-1]]))
        elif noise:  # It is one pixel of a map that was fitted.
            data = as_fitted(None, noise, np.asarray(data))
        return np.nan_to_num(np.asarray(data, float).ravel(), posinf=0, neginf=0)

    def _spectra(self) -> Spectra:
        """Return the signal and low loss as checked spectra. Raise if the energy axis changed."""
        if energy_grid(self._owner, "the signal")[0] != self._grid:
            raise ValueError(
                "The signal's energy axis has changed since the model was made. Call "
                "create_model again."
            )
        low_loss = self._low_loss if self.convolved else None
        spectra = checked_spectra(self.signal, self._findings.options.loss_function == "ls")
        return with_low_loss(spectra, self.signal, low_loss)

    @property
    def _drift_corrector(self) -> DriftCorrector | None:
        """What aligns the spectra that the components describe, or None if none are moved."""
        drift = self._findings.drift
        return DriftCorrector(drift, self._grid.energy) if drift and drift.moves else None

    def _get_current_data(
        self,
        onlyactive: bool = False,
        component_list: Any = None,
        binned: bool | None = None,
        ignore_channel_switches: bool = False,
    ) -> Floats:
        """Return the model of the current pixel, with the drift of its recorded spectrum.

        HyperSpy draws and fits it beside that spectrum, so the two must be on one axis.
        """
        drift_corrector = self._drift_corrector
        whole = ignore_channel_switches or drift_corrector is not None
        counts: Floats = super()._get_current_data(onlyactive, component_list, binned, whole)
        if drift_corrector:
            pixel = self._spectra().pixels().at(current_index(self)).loaded()
            counts = drift_corrector.as_recorded(counts, pixel)
            counts = counts if ignore_channel_switches else counts[self._channel_switches]
        return counts

    def _frame(self) -> Frame:
        """Return the energy grid, with the length and the zero channel of the low loss."""
        if not self.convolved:
            return Frame(self._grid, 1, 0)
        own = energy_grid(self._low_loss, "low_loss")[0]
        return Frame(self._grid, own.size, own.zero)

    def _current_findings(self) -> Findings:
        """Return the survey's findings, with the cross sections that the edges have now."""
        for first in self._bethe_edges:
            theory = {"GOS": first.GOS, "bound_states": first._bound_states}
            return self._findings.with_options(**theory, **asdict(first._edge.microscope))
        return self._findings

    def _windows(self) -> list[Window]:
        """Return the windows of the edges that are on, and have their fine structure on."""
        on = [
            e
            for e in self
            if isinstance(e, BetheEdge) and (e.active_is_multidimensional or e.active)
        ]
        return [window for edge in on if (window := edge._window)]

    def _room(self, edge: BetheEdge) -> float:
        others = [e._edge for e in self._bethe_edges if e.active]
        others = [
            other
            for other in others
            if other.width > 0 or not (is_minor(other) or other.element in self._findings.unseen)
        ]
        return max(room(edge._edge, others, self.axis.axis[-1] + self.axis.scale / 2), 0.0)

    def append(self, component: Component) -> None:
        """Add a component. An edge takes the model's microscope values."""
        if isinstance(component, BetheDiscrepancy) and any(
            type(c) is type(component) for c in self
        ):
            raise ValueError("The model has a discrepancy already.")
        if isinstance(component, BetheEdge):
            if component not in self and any(
                (e.element, e.subshell[0]) == (component.element, component.subshell[0])
                for e in self._bethe_edges
            ):
                raise ValueError(
                    f"The model has {component.element}_{component.subshell[0]} already."
                )
            component._attach(self._grid, keep_map=not self.signal._lazy)
        if isinstance(component, EELSCLEdge) and not getattr(component, "_curves", None):
            microscope = self._findings.options.microscope(self.signal.metadata)
            beam_energy, convergence, collection = astuple(microscope)
            component.model = self  # Whose calibration applies to it.
            component.set_microscope_parameters(
                beam_energy, convergence, collection, self.axis.scale
            )
            component.model = None
            if isinstance(component, BetheEdge):
                self._give_usual_window(component)
            else:
                component._set_fine_structure_coeff()
                warn(
                    Code.EDGE_NOT_COUNTED(
                        f"{component.name} is fitted, but left out of get_result and its atomic "
                        "percent. Append hyperspy_bethe.components.BetheEdge instead to have it "
                        "counted.",
                        component.name,
                    )
                )
        component._whitelist.setdefault("convolved", None)
        Model1D.append(self, component)
        self._classify_components()

    def _give_usual_window(self, edge: BetheEdge) -> None:
        """Give an edge that was made by hand the step of the others, and the model's method."""
        edge.fine_structure_step = next((e.fine_structure_step for e in self._bethe_edges), 1.0)
        edge._by_hand -= {"fine_structure_step"}
        if self.method == "excluded":
            edge._swap_with_spare()
            edge.fine_structure_active = False
        edge.sum_rule = edge.sum_rule and self.method != "unconstrained"
        edge._resize()

    def _classify_components(self) -> None:
        self.edges = sorted(
            (c for c in self if isinstance(c, EELSCLEdge)), key=lambda e: e.onset_energy.value
        )
        self._background_components = [c for c in self if c.isbackground and c not in self.edges]
        self.update_plot()

    def fit(self, optimizer: str = "bethe", loss_function: str | None = None, **kwargs: Any) -> Any:
        """Fit the current pixel.

        Parameters
        ----------
        optimizer
            ``"bethe"``, or one of HyperSpy's, which can fit non-linear parameters but knows nothing
            of the constraints.
        loss_function
            ``"ls"`` or ``"ML-poisson"``. It stays the model's choice from then on.
        **kwargs
            For HyperSpy's optimizers.
        """
        # hyperspyUI's menu passes False, the state of its check mark.
        if optimizer and optimizer != "bethe":
            self._check_other_optimizer(optimizer)
            info = super().fit(optimizer=optimizer, loss_function=loss_function or "ls", **kwargs)
            self._fitted_as = OTHER_OPTIMIZER
            return info
        return_info, print_info = kwargs.pop("return_info", True), kwargs.pop("print_info", False)
        self._before_fit(loss_function, kwargs)
        status = fit_pixel(self)
        if status:
            warn(
                Code.PIXEL_NOT_FITTED(
                    f"This pixel could not be fitted ({status.name}), and holds NaN.",
                    status=status.name,
                    indices=self.axes_manager.indices,
                )
            )
        self._set_p0()
        self.fit_output = OptimizeResult(
            x=np.array(self.p0), success=not status, status=int(status), message=status.name
        )
        if print_info:
            print(self.fit_output)
        self.update_plot(render_figure=True)
        self.events.fitted.trigger(self)
        return self.fit_output if return_info else None

    def multifit(
        self,
        mask: Any = None,
        *args: Any,
        show_progressbar: bool | None = None,
        optimizer: str = "bethe",
        loss_function: str | None = None,
        num_workers: int | None = None,
        keep_fine_structure: bool | str | os.PathLike[str] | None = None,
        denoise: bool | str | None = None,
        **kwargs: Any,
    ) -> None:
        """Fit every pixel, chunk by chunk on all cores.

        Parameters
        ----------
        mask
            True for the pixels to leave as they are.
        show_progressbar, num_workers
            As in :func:`quantify`.
        optimizer, loss_function, *args, **kwargs
            As in :meth:`fit`.
        keep_fine_structure
            Whether ``fine_structure_coeff`` has a map, or a folder in which to keep that map on
            disk. By default it has one unless the signal is lazy; without one, a pixel's
            coefficients are fitted again when they are needed. Denoised ones always have one.
        denoise
            As in :func:`quantify`. It stays the model's choice from then on. :meth:`fit` sees one
            pixel, and so never denoises.
        """
        kept = optimizer == "bethe" and self._findings.options.denoise
        wanted = kept if denoise is None else denoise
        if wanted and (optimizer != "bethe" or keep_fine_structure is False):
            raise ValueError(
                "denoise takes optimizer='bethe', and keeps the fine structure, since no pixel's "
                "can be fitted again alone. To keep it on disk, give keep_fine_structure a folder."
            )
        if optimizer != "bethe":
            kwargs |= {"optimizer": optimizer, "loss_function": loss_function or "ls"}
            shown = checked_run(show_progressbar, None).show_progressbar
            super().multifit(mask, *args, show_progressbar=shown, **kwargs)
            return
        kwargs |= dict(zip(_MULTIFIT_ORDER, args, strict=False))
        if len(args) > len(_MULTIFIT_ORDER) or kwargs.pop("print_info", False):
            raise TypeError(
                "multifit fits all pixels at once, so it has no print_info for each. Its arguments "
                "from show_progressbar on are given by name."
            )
        kwargs.pop("return_info", None)
        mask = None if mask is False else mask  # From hyperspyUI's menu.
        if kwargs.pop("autosave", False):
            warn(
                Code.AUTOSAVE_IGNORED(
                    "autosave is ignored. For a fit that can resume, use quantify(store=...)."
                )
            )
        self._before_fit(loss_function, kwargs)
        skip = (
            self._skip
            if mask is None
            else masks.navigation_mask(mask, self._channels.shape, self.axis.size, "mask")
        )
        run = checked_run(
            self._run.show_progressbar if show_progressbar is None else show_progressbar,
            self._run.num_workers if num_workers is None else num_workers,
        )
        keep = (
            Path(keep_fine_structure)
            if isinstance(keep_fine_structure, str | os.PathLike)
            else keep_fine_structure
        )
        if wanted and keep is None:
            keep = any(e.fine_structure_coeff.map is None for e in self._bethe_edges) or None
        self._findings = self._findings.with_options(denoise=wanted)
        spread_typed_values(self)
        fit_all(self, skip, keep, run)
        self.update_plot(render_figure=True)
        self.events.fitted.trigger(self)

    def _before_fit(self, loss_function: str | None, others: dict[str, Any]) -> None:
        """Check a fit's arguments, and bring the signal's view and the windows up to date."""
        self._take_fit_arguments(others)
        if loss_function is not None:
            check_choice("loss_function", loss_function, LOSS_FUNCTIONS)
            self._findings = self._findings.with_options(loss_function=loss_function)
        if self._bethe_edges and self._metadata_microscope() != self._microscope_at_creation:
            warn(
                Code.MICROSCOPE_CHANGED(
                    "The signal's microscope values have changed, but the model keeps those it was "
                    "made with. Call create_model again to use the new ones."
                )
            )
        if self.signal is not self._owner and self._spectra():
            fresh = signal_view(self._owner)
            self.signal.data, self.signal.metadata.Signal = fresh.data, fresh.metadata.Signal
        self.resolve_fine_structure()
        self._check_edges()
        settle_windows(self)

    def _metadata_microscope(self) -> list[Any]:
        paths = ("beam_energy", "convergence_angle", "Detector.EELS.collection_angle")
        return [self._owner.metadata.get_item(f"Acquisition_instrument.TEM.{p}") for p in paths]

    def _calculate_chisq(self) -> None:
        """Calculate chi-squared as HyperSpy does, and mark our own fit as outdated.

        HyperSpy calls this after its own fits, and after slicing in energy.
        """
        super()._calculate_chisq()
        self._channels[current_index(self)] = 0
        self._fitted_as = OUTDATED

    @property
    def red_chisq(self) -> Any:
        """Chi-squared over the channels used less `dof`, which allows for the constraints."""
        reduced = super().red_chisq
        freedom = self._channels - self.dof.data
        reduced.data = np.where(
            self._channels > 0, self.chisq.data / np.maximum(freedom, 1), reduced.data
        )
        return reduced

    def fetch_stored_values(self, only_fixed: bool = False, update_on_resume: bool = True) -> None:
        """Fetch the current pixel's values from the maps."""
        super().fetch_stored_values(only_fixed, update_on_resume)
        if not only_fixed and self._fitted_as:
            recall_hats(self)
        self._fetched = remember_values(self)
        self._tell_watchers()

    def get_result(self) -> Result:
        """The fit as :func:`quantify` gives it. Pixels not yet fitted hold NaN."""
        return result_of(self)

    def _current_result(self) -> Result | None:
        """Return the current pixel's result, or None unless it was fitted with this set-up."""
        result = result_of(self, only_current=True) if is_current(self) else None
        return None if result is None or result.status.data.any() else result

    def as_signal(
        self,
        component_list: Any = None,
        out_of_range_to_nan: bool = True,
        show_progressbar: bool | None = None,
        out: Any = None,
        lazy_output: bool | None = None,
        chunks: Any = "auto",
        block_size_limit: int | None = None,
        **kwargs: Any,
    ) -> Any:
        """The model in every pixel, in the data's units; NaN in pixels that were not fitted."""
        components = (
            list(self) if component_list is None else list(map(self._get_component, component_list))
        )
        lazy = self.signal._lazy if lazy_output is None else lazy_output
        data = model_data(self, components, lazy).reshape(self.signal.data.shape)
        if lazy and (chunks != "auto" or block_size_limit):
            # As in HyperSpy, `chunks` may leave out the energy axis.
            whole = isinstance(chunks, tuple) and len(chunks) == data.ndim - 1
            data = data.rechunk((*chunks, -1) if whole else chunks, None, block_size_limit)
        if out_of_range_to_nan:
            data = data + np.where(self._channel_switches, 0, np.nan)
        if out is not None:
            out.data = data
            return None
        title = f"{self.signal.metadata.General.title} from fitted model"
        metadata = {
            "General": {"title": title},
            "Signal": {"signal_type": self.signal._signal_type},
        }
        known = self.signal.metadata.as_dictionary()
        metadata |= {
            key: known[key] for key in ("Acquisition_instrument", "Sample") if key in known
        }
        kind = hs.signals.LazySignal1D if lazy else hs.signals.Signal1D
        signal = kind(data, axes=self.axes_manager._get_axes_dicts(), metadata=metadata)
        signal.set_signal_type("EELS_Bethe")
        return signal

    def _curves(self) -> Curves:
        curves = current_curves(self)
        return Curves.unfitted(curves.energy, curves.data) if is_left_over(self) else curves

    def plot_fit(self) -> Any:
        """Draw the current pixel's fit in parts, with residuals. It follows the navigator."""
        from hyperspy_bethe._ui.plotting import plot_model_fit

        return plot_model_fit(self)

    def update_plot(
        self, render_figure: bool = False, update_ylimits: bool = False, **kwargs: Any
    ) -> None:
        """Redraw the open plots."""
        super().update_plot(render_figure, update_ylimits, **kwargs)
        self._tell_watchers()

    def _tell_watchers(self) -> None:
        for redraw in list(self._redrawers):
            redraw()

    def quantify(self) -> None:
        """Print the current pixel's intensities, with errors and composition once it is fitted."""
        if result := self._current_result():
            print(aligned(result._summary().composition))
            return
        print(
            aligned(
                [
                    ["Edge", "Intensity"],
                    *([e.name, f"{e.intensity.value:.5g}"] for e in self._active_edges),
                ]
            )
        )

    def print_current_values(
        self, only_free: bool = False, only_active: bool = False, component_list: Any = None
    ) -> None:
        """Print the parameters, a vector one as its root mean square."""
        components = self if component_list is None else map(self._get_component, component_list)
        display(CurrentModelValues(self, only_free, only_active, list(map(printable, components))))

    def print_model_statistics(self, thresholds: Any = None, component_list: Any = None) -> None:
        """Print statistics of the scalar parameters' maps."""
        components = self if component_list is None else map(self._get_component, component_list)
        display(ModelStatistics(self, thresholds, list(map(printable, components))))

    def save_parameters2file(self, filename: str) -> None:
        """Save the parameters' maps, but for coefficients that have none."""
        with placeholder_maps(self):
            super().save_parameters2file(filename)
        add_discrepancy(self, filename)

    def load_parameters_from_file(self, filename: str) -> None:
        """Load the maps that :meth:`save_parameters2file` wrote."""
        self._fitted_as = self._fitted_as and OUTDATED
        take_discrepancy(self, filename)
        with placeholder_maps(self):
            super().load_parameters_from_file(filename)

    def store(self, name: str | None = None) -> None:
        """Store the model in the signal that it was created from."""
        self._owner.models._save(name, self.as_dictionary())

    def save(self, file_name: Any, name: str | None = None, **kwargs: Any) -> None:
        """Store the model, and save its signal."""
        self.store(name)
        self._owner.save(file_name, **kwargs)
