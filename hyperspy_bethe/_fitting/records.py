"""What the fit of one pixel yields, as a NumPy record."""

from enum import IntEnum, IntFlag

import numpy as np

from .._arrays import AnyArray, Ints


class Status(IntEnum):
    """The values of `Result.status`. A pixel that is not `FITTED` holds NaN."""

    FITTED = 0
    #: Left out by the navigation mask, or not fitted yet.
    SKIPPED = 1
    #: Nothing but zeros and NaN, or too few channels left for the unknowns or for an edge.
    NO_DATA = 2
    #: The pixel's low loss has no positive sum, or has NaN between its ends.
    NO_LOW_LOSS = 3
    #: What is left of the spectrum does not determine the unknowns.
    FAILED = 4


class Flag(IntFlag):
    """The bits of `Result.flags`, which qualify a fitted pixel."""

    #: An abundance sits on its bound at zero.
    AT_BOUND = 1
    #: A spike was found and left out.
    SPIKE = 2
    #: Channels in the fitted range were NaN or padding, and were left out.
    MISSING_CHANNELS = 4
    #: The Poisson likelihood was still improving when the iterations ran out.
    NOT_CONVERGED = 8


def record_type(unknowns: int, hats: int = 0, hat_errors: int = 0, residuals: int = 0) -> np.dtype:
    optional = {"hats": hats, "hat_errors": hat_errors, "residuals": residuals}
    return np.dtype(
        [
            ("values", "f8", (unknowns,)),
            # The lower triangle, row by row.
            ("covariance", "f8", (unknowns * (unknowns + 1) // 2,)),
            ("chisq", "f8"),
            ("thickness", "f4"),
            ("channels", "i4"),
            ("parameters", "i2"),
            ("status", "u1"),
            ("flags", "u1"),
            *((name, "f8", (size,)) for name, size in optional.items() if size),
        ],
        align=True,
    )


def blank(records: AnyArray, where: AnyArray, status: AnyArray) -> None:
    """Mark records as not fitted."""
    for name in records.dtype.names:
        records[name][where] = np.nan if records.dtype[name].base.kind == "f" else 0
    records["status"][where] = status


def covariance_index(a: AnyArray, b: AnyArray) -> AnyArray:
    high, low = np.maximum(a, b), np.minimum(a, b)
    return high * (high + 1) // 2 + low


def selected(records: AnyArray, chosen: Ints, factors: AnyArray, hats: int = 0) -> AnyArray:
    """Records of the `chosen` values, each times its factor, with empty room for `hats`."""
    new = np.zeros(records.shape, record_type(chosen.size, hats))
    for name in ("chisq", "thickness", "channels", "parameters", "status", "flags"):
        new[name] = records[name]
    a, b = np.tril_indices(chosen.size)
    factors = np.broadcast_to(factors, chosen.shape)
    new["values"] = records["values"][..., chosen] * factors
    index = covariance_index(chosen[a], chosen[b])
    new["covariance"] = records["covariance"][..., index] * (factors[a] * factors[b])
    return new
