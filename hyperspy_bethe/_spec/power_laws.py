"""The background: four power laws, and linear conditions that keep their sum convex."""

from functools import lru_cache
from itertools import pairwise
from math import comb

import numpy as np

from hyperspy_bethe._arrays import Floats

EXPONENTS = np.array([1, 7 / 3, 11 / 3, 5])

#: The fitted range is cut into this many pieces. More pieces admit more of the convex sums; what
#: four leave out is far below the noise.
_PIECES = 4


def power_laws(energy: Floats, reference: float, exponents: Floats = EXPONENTS) -> Floats:
    """Return one power law for each exponent, as rows.

    Each is 1 at the `reference` energy, and 0 at energies that are not losses.
    """
    positive = energy > 0
    ratio = np.where(positive, energy, reference) / reference
    return positive * ratio ** -exponents[:, None]


def convexity_rows(first: float, last: float, reference: float) -> Floats:
    """Return the linear conditions on the coefficients c of the power laws, as rows R.

    R c >= 0 makes their sum non-negative, descending and convex from `first` to `last` eV.

    With u = (reference / E)^(4/3), the second derivative is a positive factor times the cubic
    sum(c_j r_j (r_j + 1) u^j). On an interval a polynomial is a weighted mean of its Bernstein
    coefficients, so it is non-negative where they are. A convex function that is not rising at the
    far end descends everywhere before it, and is then non-negative if its last value is.
    """
    knots = (reference / np.geomspace(last, first, _PIECES + 1)) ** (4 / 3)
    pieces = [_bernstein(a, b)[:3] for a, b in pairwise(knots)]
    cubic = np.vstack([*pieces, knots[-1] ** np.arange(4)])
    at_end = knots[0] ** np.arange(4)
    return np.vstack([cubic * EXPONENTS * (EXPONENTS + 1), at_end * EXPONENTS, at_end])


@lru_cache(maxsize=64)
def _bernstein(a: float, b: float) -> Floats:
    """Return the matrix whose entry (k, j) is the k-th Bernstein coefficient of u^j.

    The basis is the cubic one on the interval [a, b].
    """
    return np.array(
        [
            [
                sum(comb(k, m) * comb(3 - k, j - m) * b**m * a ** (j - m) for m in range(j + 1))
                / comb(3, j)
                for j in range(4)
            ]
            for k in range(4)
        ]
    )
