"""The composition that a model's editor shows."""

import html
from typing import Any

import numpy as np

from .._fitting.records import Status
from .._results.estimates import reduced_chisq
from .._results.summary import html_table, summarise


class Composition:
    """It keeps the last fit's result, so that moving the navigator costs no more than a look-up."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self.forget()

    def forget(self) -> None:
        self._fit: tuple[Any, dict[str, Any], str] | None = None

    def as_html(self) -> str:
        model = self._model
        if not model._fitted_as:
            return "<p>Not fitted yet.</p>"
        if not model._fitter.is_current():
            return "<p>The model has changed since it was fitted. Fit it again.</p>"
        try:
            records, settings, mean = self._fit = self._fit or self._fetch()
        except ValueError as error:
            return f"<p>{html.escape(str(error))}</p>"
        pixel = records[tuple(slice(i, i + 1) for i in model.axes_manager.indices[::-1] or (0,))]
        if status := Status(pixel["status"].item()):
            why = "yet" if status == Status.SKIPPED else f"({status.name})"
            own = f"<p>This pixel is not fitted {why}.</p>"
        else:
            own = f"<p><b>This pixel</b>, reduced chi-squared {reduced_chisq(pixel).item():.3g}</p>"
            own += html_table(summarise(pixel, settings).composition)
        return f'<div class="bethe-tables"><div>{own}</div><div>{mean}</div></div>'

    def _fetch(self) -> tuple[Any, dict[str, Any], str]:
        result = self._model.get_result()
        records, mean = result._records, ""
        if (count := np.sum(records["status"] == Status.FITTED)) > 1:
            mean = f"<p><b>Mean of {count} fitted pixels</b></p>"
            mean += html_table(result._summary().composition)
        return records, result._settings, mean
