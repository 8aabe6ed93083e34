"""Fractions and valences, from the amounts of an element's standards."""

from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._data.standards import checked_key
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._spec.standards import StandardsFit

from .estimates import error_of


def standards_of(settings: Settings, name: str) -> tuple[str, StandardsFit]:
    """Return the element that `name` means and the fit of its standards, or raise if none."""
    element = parse_name(name).element
    if element in settings.standards:
        return element, settings.standards[element]
    if element in settings.unseen:
        raise ValueError(f"{element} shows no edge in these spectra, so it has no state.")
    raise ValueError(
        f"{element} was fitted without standards. Pass them, as in standards={{{element!r}: "
        "{2: ..., 3: ...}}, or use chemical_shift or white_line_ratio, which need none."
    )


def valence_weights(element: str, fit: StandardsFit) -> Floats:
    """Return the valence of each standard, or raise if their keys are not numbers."""
    if not fit.has_valence:
        raise ValueError(
            f"The standards of {element} have labels, {list(fit.keys)}, and so no valence. Use "
            "fraction, or give them numbers as keys."
        )
    return np.array(fit.keys, float)


def fraction_weights(element: str, fit: StandardsFit, key: Any) -> Floats:
    """Return a weight per standard: 1 for the one called `key`, and 0 for the others."""
    weights = np.array([own == checked_key(key) for own in fit.keys], float)
    if not weights.any():
        raise ValueError(f"{element} has no standard {key!r}. Its keys are {list(fit.keys)}.")
    return weights


def weighted_mean(
    records: AnyArray, settings: Settings, fit: StandardsFit, weights: Floats, systematic: bool
) -> tuple[Floats, Floats]:
    """Return the mean of the standards' `weights` over the element's atoms, and its error.

    Both are NaN where there are no such atoms. With `systematic`, the error also holds what the
    standards leave unexplained, and the uncertainty of their normalisation.
    """
    places = [settings.quantities.index(name) for name in fit.quantities]
    amounts = records["values"][..., places]
    total = amounts.sum(axis=-1)
    total = np.where(total > 0, total, np.nan)
    value = amounts @ weights / total
    slopes = (weights - value[..., None]) / total[..., None]
    variance = error_of(records, {p: slopes[..., k] for k, p in enumerate(places)}, None) ** 2
    variance = variance + weights @ np.array(fit.noise) @ weights
    if systematic:
        variance += weights @ np.array(fit.model) @ weights
        variance += np.sum((slopes * amounts * fit.scale_errors) ** 2, axis=-1)
    return value, np.sqrt(variance.clip(0))
