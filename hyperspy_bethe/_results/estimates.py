"""Quantities that follow from the abundances, with errors that carry their covariance."""

from collections.abc import Sequence

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._description.systematic import Systematic
from hyperspy_bethe._spec.records import Status, covariance_index


def error_of(
    records: AnyArray, slopes: dict[int, AnyArray], systematic: Systematic | None
) -> Floats:
    """Return the standard error of a function of the abundances, to first order.

    `slopes` are its derivatives, by the index of each abundance. Without `systematic`, the error is
    the noise alone.
    """
    covariance = systematic.covariance(records) if systematic else records["covariance"]
    terms = (
        slopes[a] * slopes[b] * covariance[..., covariance_index(a, b)]
        for a in slopes
        for b in slopes
    )
    return np.sqrt(np.maximum(sum(terms), 0))


def scaled(
    records: AnyArray, index: int, factor: float, systematic: Systematic | None = None
) -> tuple[Floats, Floats]:
    """Return `factor` times the abundance at `index`, and its standard error."""
    return factor * records["values"][..., index], error_of(records, {index: factor}, systematic)


def share(
    records: AnyArray,
    index: int | Sequence[int],
    of: Sequence[int],
    factor: float,
    systematic: Systematic | None = None,
) -> tuple[Floats, Floats]:
    """Return `factor` times a sum of the abundances at `index` over that at `of`, and its error.

    Both are NaN where that sum is zero.
    """
    total = records["values"][..., list(of)].sum(axis=-1)
    total = np.where(total == 0, np.nan, total)
    above = [index] if isinstance(index, int) else list(index)
    value = records["values"][..., above].sum(axis=-1) / total
    slopes = {k: factor * ((k in above) - (k in of) * value) / total for k in (*above, *of)}
    return factor * value, error_of(records, slopes, systematic)


def reduced_chisq(records: AnyArray) -> Floats:
    """Return chi-squared per degree of freedom, or NaN where no freedom is left."""
    freedom = records["channels"] - records["parameters"]
    return records["chisq"] / np.where(freedom > 0, freedom, np.nan)


def energy_shift(records: AnyArray) -> Floats:
    """Return each pixel's drift in eV. Without any drift it is 0, or NaN if it was not fitted."""
    if "shift" in records.dtype.names:
        return records["shift"].astype(float)
    return np.where(records["status"] == 0, 0.0, np.nan)


def dose_gains(records: AnyArray, settings: Settings) -> dict[str, float]:
    """Return by element the squared error of the plain values over that of the denoised ones.

    The filter's errors are a part of the plain fit's, and what it removed is the rest.
    """
    own, gains = records[records["status"] == Status.FITTED], {}
    for element, edge in settings.elements.items():
        k = settings.quantities.index(edge)
        left = own["covariance"][:, covariance_index(k, k)].sum()
        removed = np.sum((own["plain"][:, k] - own["values"][:, k]) ** 2)
        gains[element] = float(1 + removed / left) if left > 0 else 1.0
    return gains
