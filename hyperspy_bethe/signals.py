"""The signal type ``EELS_Bethe``: an eXSpy spectrum whose model is the constrained one."""

from typing import TYPE_CHECKING, Any

from exspy.signals import EELSSpectrum, LazyEELSSpectrum

if TYPE_CHECKING:
    from hyperspy_bethe._hyperspy.model import BetheModel

__all__ = ["EELSBetheSpectrum", "LazyEELSBetheSpectrum"]


class EELSBetheSpectrum(EELSSpectrum):
    """An EELS spectrum or map. It differs from eXSpy's only in :meth:`create_model`."""

    _signal_type = "EELS_Bethe"
    _alias_signal_types: tuple[str, ...] = ()

    def create_model(
        self,
        low_loss: Any = None,
        auto_background: bool = True,
        auto_add_edges: bool = True,
        GOS: str = "atomic",
        gos_file_path: Any = None,
        dictionary: dict[str, Any] | None = None,
        *,
        elements: Any = None,
        beam_energy: float | None = None,
        convergence_angle: float | None = None,
        collection_angle: float | None = None,
        method: str = "constrained",
        background: str = "local",
        bound_states: bool = True,
        fine_structure_width: Any = "auto",
        fine_structure_step: Any = "auto",
        onsets: Any = "auto",
        energy_range: tuple[float | None, float | None] | None = None,
        references: Any = None,
        standards: Any = None,
        standard_shift: Any = "auto",
        calibration: Any = None,
        navigation_mask: Any = None,
        signal_mask: Any = None,
        dark_offset: bool | str = "auto",
        follow_drift: bool = True,
        deconvolved: bool | None = None,
        gain: float | None = None,
        correlation: Any = None,
        loss_function: str = "ls",
        exposure_ratio: float | None = None,
        denoise: bool | str = False,
        show_progressbar: bool | None = None,
        num_workers: int | None = None,
    ) -> "BetheModel":
        """Create a linear model with fine structure held to the Bethe sum rule.

        The other parameters are those of :func:`hyperspy_bethe.quantify`, but for the conventional
        method, which has no model. `navigation_mask`, `show_progressbar` and `num_workers` become
        the defaults of ``multifit``.

        Parameters
        ----------
        auto_background
            Whether to add the background.
        auto_add_edges
            Whether to add the edges of the elements.
        dictionary
            A stored model to restore.
        """

        from hyperspy_bethe._api.standards import checked_calibration, standard_sets
        from hyperspy_bethe._chunks.compute import checked_run
        from hyperspy_bethe._data.options import Options
        from hyperspy_bethe._hyperspy.creation import is_bethe_model, new_model, restored_model

        if dictionary is not None:
            if not is_bethe_model(dictionary):
                return super().create_model(dictionary=dictionary)
            return restored_model(self, dictionary)
        options = Options(
            elements=elements,
            beam_energy=beam_energy,
            convergence_angle=convergence_angle,
            collection_angle=collection_angle,
            method=method,
            background=background,
            GOS=GOS,
            gos_file_path=gos_file_path,
            bound_states=bound_states,
            fine_structure_width=fine_structure_width,
            fine_structure_step=fine_structure_step,
            onsets=onsets,
            energy_range=energy_range,
            references=references,
            standard_shift=standard_shift,
            navigation_mask=navigation_mask,
            signal_mask=signal_mask,
            dark_offset=dark_offset,
            follow_drift=follow_drift,
            deconvolved=deconvolved,
            gain=gain,
            correlation=correlation,
            loss_function=loss_function,
            exposure_ratio=exposure_ratio,
            denoise=denoise,
            standards=standard_sets(standards),
            calibration=checked_calibration(calibration),
        )
        run = checked_run(show_progressbar, num_workers)
        return new_model(self, low_loss, options, run, auto_background, auto_add_edges)


class LazyEELSBetheSpectrum(EELSBetheSpectrum, LazyEELSSpectrum):
    """The lazy form of :class:`EELSBetheSpectrum`."""
