"""The elements that a model's editor proposes."""

from hyperspy_bethe._api.identify import identify
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._results.identification import Identification


class Proposal:
    """The elements that are identified in a model's signal, whose edges the user can add."""

    def __init__(self, model: BetheModel) -> None:
        self._model = model
        self._found: Identification | None = None

    def make(self) -> None:
        """Search the signal for elements, with the model's low loss, microscope and masks."""
        model, findings = self._model, self._model._current_findings()
        self._found = identify(
            model.signal,
            None if findings.own_low_loss else model.low_loss,
            findings.options.beam_energy,
            findings.options.convergence_angle,
            findings.options.collection_angle,
            navigation_mask=model._skip,
            signal_mask=~model._channel_switches,
            deconvolved=findings.options.deconvolved,
            show_progressbar=False,
        )

    @property
    def lacking(self) -> dict[str, float]:
        """The onsets of the edges that were found, and that the model does not have."""
        present = {edge._edge.name for edge in self._model._bethe_edges}
        found = self._found.edges.values() if self._found else ()
        return {name: at for own in found for name, at in own.items() if name not in present}

    def accept(self) -> None:
        """Add the edges that the model lacks, each at the onset where it was found."""
        findings = self._model._current_findings()
        for name, onset in self.lacking.items():
            edge = BetheEdge(
                name,
                findings.options.GOS,
                findings.options.gos_file_path,
                findings.options.bound_states,
            )
            self._model.append(edge)
            edge.onset_energy.value = onset

    def as_html(self) -> str:
        """Return what was found and which of the model's elements were not, or "" until then."""
        if self._found is None:
            return ""
        named = dict.fromkeys(edge.element for edge in self._model._bethe_edges if edge.active)
        others = ", ".join(element for element in named if element not in self._found.elements)
        return self._found._repr_html_() + f"<p>In the model, but not seen: {others}.</p>" * bool(
            others
        )
