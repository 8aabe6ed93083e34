"""What the fit of one pixel yields, as a NumPy record."""

import math
from enum import IntEnum, IntFlag
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats


class Status(IntEnum):
    """The values of `Result.status`. A pixel that is not `FITTED` holds NaN."""

    FITTED = 0
    #: Left out by the navigation mask, or not fitted yet.
    SKIPPED = 1
    #: Nothing but zeros and NaN, or too few channels left for the unknowns or for an edge.
    NO_DATA = 2
    #: The pixel's low loss shows no beam, is garbled, or has NaN between its ends.
    NO_LOW_LOSS = 3
    #: What is left of the spectrum does not determine the unknowns.
    FAILED = 4
    #: The spectrum has another noise than the detector's, or a shape that no specimen gives.
    GARBLED = 5


class Flag(IntFlag):
    """The bits of `Result.flags`, which qualify a fitted pixel."""

    #: An abundance sits on its bound at zero.
    AT_BOUND = 1
    #: A spike was found and bridged.
    SPIKE = 2
    #: Channels in the fitted range were NaN, padding, zeroed or faulty, and were not used.
    MISSING_CHANNELS = 4
    #: The Poisson likelihood was still improving when the iterations ran out.
    NOT_CONVERGED = 8
    #: Counts in the fitted range stop at the detector's ceiling.
    SATURATED = 16
    #: Chi-squared is far above that of the map's other pixels, or far below it.
    POOR_FIT = 32
    #: The counts are no more than noise, as in vacuum or without a beam.
    EMPTY = 64
    #: The spectrum is unlike the shapes that ``denoise`` has learnt, and so has its plain fit.
    NOT_DENOISED = 128


#: The fields that a record has only if it keeps the fine structure.
DETAILS = ("hats", "hat_lifts", "probes", "plain_probes")


def record_type(
    unknowns: int,
    hats: int = 0,
    hat_errors: int = 0,
    residuals: int = 0,
    loadings: int = 0,
    shift: bool = False,
    probes: int = 0,
    lifts: bool = False,
    linear: bool = False,
    hat_lifts: int = 0,
    denoised: bool = False,
    plain_probes: int = 0,
) -> np.dtype:
    """Return the dtype of a pixel's record. An optional field of size 0 is left out.

    With `linear`, the values less their `lifts` are linear in the counts, and `linear_covariance`
    is their noise without what they inherit. Records of earlier releases are not `linear`: their
    `lifts`, if they have any, are only what the standards' bounds have added. The hats less
    their `hat_lifts` are linear too.

    In `denoised` records the lifts also hold what the filter has changed, so that the linear values
    are still those of the plain fit. `plain` and `plain_probes` are that fit's values and probes.
    """
    optional = {
        "lifts": unknowns * (lifts or linear),
        "linear_covariance": unknowns * (unknowns + 1) // 2 * linear,
        "loadings": loadings,
        "hats": hats,
        "hat_errors": hat_errors,
        "residuals": residuals,
        "probes": probes,
        "hat_lifts": hat_lifts,
        "plain": unknowns * denoised,
        "plain_probes": plain_probes,
    }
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
            *[("shift", "f4")] * shift,
            *((name, "f8", (size,)) for name, size in optional.items() if size),
        ],
        align=True,
    )


def blank(records: AnyArray, where: AnyArray, status: AnyArray) -> None:
    """Mark the records `where` as not fitted, in place: they get NaN or 0, and this `status`."""
    for name in records.dtype.names:
        records[name][where] = np.nan if records.dtype[name].base.kind == "f" else 0
    records["status"][where] = status


def covariance_index(a: AnyArray, b: AnyArray) -> AnyArray:
    """Return where entry (a, b) of a symmetric matrix lies in its packed lower triangle."""
    high, low = np.maximum(a, b), np.minimum(a, b)
    return high * (high + 1) // 2 + low


def square(triangle: Floats) -> Floats:
    """Return the symmetric matrices whose lower triangles lie along the last axis."""
    index = np.arange(math.isqrt(2 * triangle.shape[-1]))
    return triangle[..., covariance_index(index[:, None], index)]


def width_of(dtype: np.dtype, field: str) -> int:
    """Return how many numbers an optional field has, or 0 if it is not there."""
    return dtype[field].shape[0] if field in (dtype.names or ()) else 0


def switches(dtype: np.dtype) -> dict[str, Any]:
    """Return the arguments of `record_type` that only say whether a field is there."""
    fields = {
        "shift": "shift",
        "lifts": "lifts",
        "linear": "linear_covariance",
        "denoised": "plain",
    }
    return {name: field in (dtype.names or ()) for name, field in fields.items()}


def mapped(records: AnyArray, slopes: Floats, hats: int = 0) -> AnyArray:
    """Return records of `values @ slopes`, with their covariance and empty room for `hats`."""
    count, loadings = slopes.shape[1], width_of(records.dtype, "loadings")
    new = np.zeros(
        records.shape, record_type(count, hats, loadings=loadings, **switches(records.dtype))
    )
    maps = dict.fromkeys(("values", "lifts", "plain"), slopes)
    maps |= dict.fromkeys(("covariance", "linear_covariance"), triangle_map(slopes))
    for name in {*new.dtype.names} - {"hats"}:
        new[name] = records[name] @ maps[name] if name in maps else records[name]
    return new


def triangle_map(slopes: Floats) -> Floats:
    """Return the matrix that takes the covariance of values to that of `values @ slopes`.

    Both are lower triangles.
    """
    (i, j), (a, b) = (np.tril_indices(size) for size in slopes.shape)
    rows, columns = slopes[i], slopes[j]
    return rows[:, a] * columns[:, b] + (i != j)[:, None] * rows[:, b] * columns[:, a]


def with_details_of(records: AnyArray, detailed: AnyArray) -> AnyArray:
    """Return the records with the hats and the probes of `detailed` ones of the same pixels."""
    new = np.zeros(records.shape, dtype_with_details(records.dtype, detailed.dtype))
    for name in new.dtype.names:
        new[name] = (detailed if name in DETAILS else records)[name]
    return new


def dtype_with_details(dtype: np.dtype, detailed: np.dtype) -> np.dtype:
    """Return the dtype of records that have been given the hats and probes of `detailed` ones."""
    sizes: dict[str, Any] = {name: width_of(detailed, name) for name in DETAILS}
    loadings = width_of(dtype, "loadings")
    return record_type(dtype["values"].shape[0], loadings=loadings, **switches(dtype), **sizes)


def mark_bounds(records: AnyArray, found: Bools | bool = True) -> None:
    """Flag the records in which a value that the fit `found` is zero, and no others."""
    at_zero = np.any((records["values"] == 0) & found, axis=-1)
    bit = np.uint8(Flag.AT_BOUND)
    records["flags"] = np.where(at_zero, records["flags"] | bit, records["flags"] & ~bit)


def as_plain(records: AnyArray, without: tuple[str, ...] = ()) -> AnyArray:
    """Return the records without the fields and the flag of denoising, nor those of `without`."""
    dropped = {"plain", "plain_probes", *without}
    if not dropped & {*records.dtype.names}:
        return records
    sizes: dict[str, Any] = switches(records.dtype) | {"denoised": False}
    sizes |= {name: width_of(records.dtype, name) for name in {"loadings", *DETAILS} - dropped}
    new = np.zeros(records.shape, record_type(records.dtype["values"].shape[0], **sizes))
    for name in new.dtype.names:
        new[name] = records[name]
    if "plain" in records.dtype.names:
        new["flags"] &= ~np.uint8(Flag.NOT_DENOISED)
    return new
