"""Report on named elements whose edges do not show."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._description.systematic import upper_limit
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic

#: An abundance claims to be real if it is this many times its error, and this share of all atoms.
_CLAIMED_SIGMAS, _MIN_ATOM_SHARE = 3.0, 0.01


def absence_diagnostics(
    unseen: Iterable[str],
    doubtful: Iterable[str],
    places: Mapping[str, int],
    mean: AnyArray,
    noise: Floats,
    model: Floats,
) -> list[Diagnostic]:
    """Return an upper limit for each element that does not show, or a warning if the fit
    nevertheless gives it a significant abundance.

    By element, `places` are the indices of its abundance in the `mean` record, and in the variances
    from the `noise` and from the `model`.
    """
    values = mean["values"]
    total = float(values[list(places.values())].sum())
    if not total > 0:
        return []
    notes, claimed = [], []
    for element in (e for e in (*unseen, *doubtful) if e in places):
        k = places[element]
        error = np.sqrt(max(noise[k], 0) + model[k])
        if values[k] > max(_CLAIMED_SIGMAS * np.sqrt(max(noise[k], 0)), _MIN_ATOM_SHARE * total):
            claimed.append(element)
        else:
            limit = upper_limit(values, error, k, list(places.values()))
            notes.append(_limit_note(element, float(limit)))
    return notes + _doubtful_warnings(claimed)


def _limit_note(element: str, percent: float) -> Diagnostic:
    return Code.ELEMENT_UNSEEN(
        f"{element} shows no edge in the mean spectrum. Its upper limit there is "
        f"{float(f'{percent:.2g}'):g} at. %, with 95 % confidence.",
        element,
        upper_limit=percent,
    )


def _doubtful_warnings(elements: Sequence[str]) -> list[Diagnostic]:
    return [
        Code.ELEMENT_DOUBTFUL(
            f"{element} shows no clear edge, though the spectra do not rule it out. If it is "
            "absent, its abundance is false and biases its neighbours'. Fit without it to see by "
            "how much.",
            element,
        )
        for element in elements
    ]
