"""The composition that a model's editor shows."""

import html

import numpy as np

from hyperspy_bethe._diagnostics.record import Diagnostic, messages
from hyperspy_bethe._hyperspy import table
from hyperspy_bethe._hyperspy.base import current_box
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._results.layout import html_table
from hyperspy_bethe._results.summary import Summary
from hyperspy_bethe._spec.records import Status

from .editor import paragraph

_NOTE_ON_ERRORS = (
    "The ± beside a value is the noise. Quote the one “in all”, which holds every error."
)


class Composition:
    """The tables of composition for the current pixel and for the mean of the fitted pixels.

    They are cached until the next fit, since every change of a parameter asks for them.
    """

    def __init__(self, model: BetheModel) -> None:
        self._model = model
        #: The diagnostics that the last `as_html` has shown.
        self.shown_diagnostics: tuple[Diagnostic, ...] = ()
        self.forget()

    def forget(self) -> None:
        """Drop the cached tables and diagnostics, so that they are made again when next shown."""
        self._mean: str | None = None
        #: The diagnostics of the fit, which stay for as long as it does.
        self._diagnostics: tuple[Diagnostic, ...] = ()
        self._pixel: tuple[object, str] = (None, "")

    def as_html(self) -> str:
        """Return the tables and the fit's warnings, or a sentence on why there are no tables."""
        model, self.shown_diagnostics = self._model, ()
        if not model._fitted_as:
            return "<p>Not fitted yet.</p>"
        if not table.is_current(model):
            return "<p>The model has changed since it was fitted. Fit it again.</p>"
        try:
            if self._pixel[0] != model.axes_manager.indices:
                self._pixel = model.axes_manager.indices, _pixel_html(model)
            if self._mean is None:
                self._mean = _mean_html(model)
                self._diagnostics = model._preparer.whole_map()[1].description.settings.diagnostics
        except ValueError as error:
            return f"<p>{html.escape(str(error))}</p>"
        tables = f"<div>{self._pixel[1]}</div><div>{self._mean}</div>"
        self.shown_diagnostics = self._diagnostics
        warnings = "".join(paragraph(t, "warning") for t in messages(self._diagnostics, "warning"))
        return f'<div class="bethe-tables">{tables}</div><p>{_NOTE_ON_ERRORS}</p>{warnings}'


def _pixel_html(model: BetheModel) -> str:
    if status := Status(table.read(model, current_box(model))["status"].item()):
        why = "yet" if status == Status.SKIPPED else f"({status.name})"
        return f"<p>This pixel is not fitted {why}.</p>"
    result = model._current_result()
    assert result is not None
    heading = f"<b>This pixel</b>, reduced chi-squared {result.red_chisq.data.item():.3g}"
    return f"<p>{heading}</p>{_tables(result._summary())}"


def _tables(summary: Summary) -> str:
    return html_table(summary.composition) + html_table(summary.states)


def _mean_html(model: BetheModel) -> str:
    """Return the tables for the mean of the fitted pixels, or "" if there are fewer than two."""
    count = np.sum(table.read(model, (slice(None),))["status"] == Status.FITTED)
    if count < 2:
        return ""
    return f"<p><b>Mean of {count} fitted pixels</b></p>{_tables(model.get_result()._summary())}"
