"""eXSpy's calls that take it for granted that a fit is iterative, or has one power law.

Each either does here what it does there, or is refused with the reason.
"""

from typing import Any

from hyperspy import components1d

from hyperspy_bethe._checks import check_choice, check_positive
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn

from .base import BetheComponent
from .edge import BetheEdge
from .upstream import EELSCLEdge, EELSModel

#: These say how an iterative fit gets to the minimum, and what it does meanwhile. A direct one
#: ends at the same place, gives its errors in any case, and then redraws.
_OF_ITERATIONS = {
    "autosave_every",
    "calculate_errors",
    "fd_scheme",
    "fetch_only_fixed",
    "grad",
    "interactive_plot",
    "iterpath",
    "update_plot",
}
_LINEAR_OPTIMIZERS = ("lstsq", "ols", "nnls", "ridge", "ridge_regression")


class InheritedCalls(EELSModel):
    """The part of `BetheModel` that corrects what it inherits."""

    @property
    def _bethe_edges(self) -> list[BetheEdge]:
        return [edge for edge in self.edges if isinstance(edge, BetheEdge)]

    def _room(self, edge: BetheEdge) -> float:
        """Return the widest window in eV that the next edge and the spectrum's end leave `edge`."""
        raise NotImplementedError

    def _take_fit_arguments(self, given: dict[str, Any]) -> None:
        """Act on those arguments of eXSpy's fits that `fit` and `multifit` do not name."""
        given = {name: value for name, value in given.items() if name not in _OF_ITERATIONS}
        kind, start = given.pop("kind", "std"), given.pop("start_energy", None)
        check_choice("kind", kind, ("std", "smart"))
        if not given.pop("bounded", True):
            raise ValueError(
                "bounded=False cannot be followed, because this solver always keeps to bounds. "
                "Leave it out, and set a parameter's bmin and bmax to None to lift its own."
            )
        if given:
            raise TypeError(f"The constrained solver takes no argument {', '.join(sorted(given))}.")
        if kind == "smart":
            self._refuse_free_onsets()
        if start is not None:
            self._start_at(start)

    def _refuse_free_onsets(self) -> None:
        if names := [e.name for e in self._active_edges if getattr(e, "free_onset_energy", False)]:
            raise ValueError(
                f"smart_fit cannot fit the onset of {', '.join(names)}, which is not linear. Call "
                "disable_free_onset_energy. To fit it, call disable_fine_structure, set "
                "onset_energy.free = True, and fit with optimizer='lm'."
            )

    def _start_at(self, energy: float) -> None:
        """Leave the channels below this energy out of the fitted range."""
        check_positive("start_energy", energy, zero=True)
        first = self.axis.value2index(min(max(energy, self.axis.low_value), self.axis.high_value))
        if self._channel_switches[first:].sum() < 2:
            raise ValueError(f"There is nothing to fit from start_energy={energy:g} eV on.")
        self._channel_switches[:first] = False

    def smart_fit(self, start_energy: float | None = None, **kwargs: Any) -> Any:
        """The same as :meth:`fit`: a linear model has one minimum, and needs no starting values.

        `start_energy`, in eV, becomes the start of the fitted range, and stays that.
        """
        self._refuse_free_onsets()
        if start_energy is not None:
            self._start_at(start_energy)
        return self.fit(**kwargs)

    def disable_free_onset_energy(self, edges_list: Any = None) -> None:
        """Undo ``enable_free_onset_energy``."""
        for edge in self._listed_edges(edges_list):  # eXSpy's own enables it.
            edge.free_onset_energy = False

    def free_edges(self, edges_list: Any = None) -> None:
        """Free the edges' intensity and fine structure, but not the onset, which is not linear."""
        for edge in self._listed_edges(edges_list):
            edge.intensity.free = edge.intensity.twin is None
            edge.free_fine_structure()

    def _listed_edges(self, given: Any) -> list[EELSCLEdge]:
        """Return these edges, or those that are on."""
        edges = []
        for own in self._active_edges if given is None else map(self._get_component, given):
            if not isinstance(own, EELSCLEdge):
                raise ValueError(f"{own.name} is not an edge.")
            edges.append(own)
        return edges

    def set_all_edges_intensities_positive(self) -> None:
        """Give the intensity of each edge that is on a lower bound of zero, as it has at first."""
        for edge in self._active_edges:
            edge.intensity.bmin = max(edge.intensity.bmin or 0.0, 0.0)
        super().set_all_edges_intensities_positive()

    def unset_all_edges_intensities_positive(self) -> None:
        """Let the intensity of each edge that is on be negative."""
        super().unset_all_edges_intensities_positive()
        for edge in self._active_edges:
            edge.intensity.bmin = None

    def resolve_fine_structure(self, preedge_safe_window_width: float = 2, i1: int = 0) -> None:
        """End each window 10 eV before the next edge, or else where it was set to. Fits do this."""
        if (preedge_safe_window_width, i1) != (2, 0):
            raise ValueError(
                "Every window ends at least 10 eV before the next edge, whose own hats start "
                "there, so this takes no arguments. For a wider gap, set fine_structure_width."
            )
        self.edges.sort(key=lambda edge: edge.onset_energy.value)
        for edge in self._bethe_edges if not self._suspend_auto_fine_structure_width else ():
            if edge.active:
                edge._keep_within(self._room(edge))

    def _check_edges(self) -> None:
        """Refuse what has been set on an edge that a fit could not follow."""
        for edge in (own for own in self._bethe_edges if own.active):
            if edge.effective_angle.value != edge.collection_angle:
                raise ValueError(
                    f"The cross section of {edge.name} is made for both angles, so it has no "
                    f"effective_angle to change. Set that back to {edge.collection_angle:g}, and "
                    "give the angles to create_model."
                )
            if edge._window and edge.fine_structure_width > self._room(edge) + 1e-6:
                raise ValueError(
                    f"The window of {edge.name} is {edge.fine_structure_width:.4g} eV wide, but "
                    f"the next edge or the spectrum's end leaves it {self._room(edge):.4g} eV, and "
                    "two windows cannot share channels. Shorten it, or call "
                    "resume_auto_fine_structure_width."
                )

    def two_area_background_estimation(
        self, E1: float | None = None, E2: float | None = None, powerlaw: Any = None
    ) -> None:
        """Estimate a ``PowerLaw`` that was appended, as eXSpy does."""
        if powerlaw is None:
            found = [c for c in self.active_components if isinstance(c, components1d.PowerLaw)]
            if len(found) != 1:
                raise ValueError(
                    f"This estimates one PowerLaw component, and the model has {len(found)}. Its "
                    "own background is linear, so a fit needs no estimate of it."
                )
            (powerlaw,) = found
        super().two_area_background_estimation(E1, E2, powerlaw)

    def create_samfire(self, *args: Any, **kwargs: Any) -> None:
        """Refused, since a linear model needs no starting values."""
        raise NotImplementedError(
            "SAMFire finds starting values for each pixel, and this model is linear, so it needs "
            "none. Call multifit."
        )

    def _check_other_optimizer(self, optimizer: str) -> None:
        """Raise or warn about what one of HyperSpy's own optimizers cannot do with this model."""
        ours = [c for c in self.active_components if isinstance(c, BetheComponent)]
        if optimizer in _LINEAR_OPTIMIZERS and any(
            sum(len(p) for p in c.parameters if p.free) > 1 for c in ours
        ):
            raise ValueError(
                f"optimizer={optimizer!r} takes one free number in each of these components, and "
                "they have several. Leave optimizer out: the usual fit is linear too."
            )
        for edge in self._bethe_edges:
            if edge.active and edge._window and edge.onset_energy.free:
                raise ValueError(
                    f"The onset of {edge.name} cannot be fitted while its fine structure is on, "
                    "because its hats move in whole channels. Call disable_fine_structure first."
                )
        if any(e.active and e.sum_rule and e.fine_structure_coeff.free for e in self._bethe_edges):
            warn(
                Code.SUM_RULE_IGNORED(
                    f"optimizer={optimizer!r} ignores the sum rule. Call fix_fine_structure first.",
                    optimizer=optimizer,
                )
            )
