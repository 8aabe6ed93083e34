"""What `denoise` has taken off each element, beside the fit before and after."""

from typing import Any

import numpy as np

from hyperspy_bethe._results.result import Result

from .drawing import Drawing, stacked
from .layers import Layer, flattened, layers_of
from .maps import maps_drawing
from .profiles import profiles_drawing

#: What was removed is drawn up to this many errors.
_MOST_ERRORS = 4.0


def removed_drawing(result: Result) -> Drawing:
    """Return a row for each element: the plain fit, the denoised one, and their difference.

    That is in errors of the plain fit, so noise alone is an even grain of about one. Of a series of
    maps it shows the first.
    """
    if "plain" not in result._records.dtype.names:
        raise ValueError("Nothing was removed from this result. Fit a map with denoise=True.")
    first: Any = (0,) * max(result._records.ndim - 2, 0)
    flat, axes, _ = flattened(
        Result(result._records[first], result._description, result._axes[-2:])
    )
    subtitle = "the first map" * (result._records.ndim > 2)
    rows: list[Drawing] = []
    pairs = (layers_of(own, None, result.elements) for own in (flat._as(bounded=False), flat))
    for plain, clean in zip(*pairs, strict=True):
        with np.errstate(invalid="ignore", divide="ignore"):
            scores = (plain.values - clean.values) / plain.errors
        limits = -_MOST_ERRORS, _MOST_ERRORS
        removed = Layer("Removed", clean.colour, "Errors", "", scores, 0 * scores, limits=limits)
        plain = plain._replace(name=f"{plain.name}, plain", quantity="Plain")
        title = "" if rows else result._settings.title
        if len(axes) == 1:
            rows.append(profiles_drawing([clean, plain, removed], axes[0], title))
        else:
            rows.append(
                maps_drawing([plain, clean, removed], axes, title, "" if rows else subtitle)
            )
    return stacked(*rows)
