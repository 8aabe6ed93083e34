"""Averages over regions of a map."""

from typing import Any

import numpy as np
from quadprog import solve_qp
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from hyperspy_bethe._arrays import AnyArray, Bools, Ints
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._spec.records import Status, as_plain, blank, square
from hyperspy_bethe._spec.shared_errors import SharedErrors, positive_part

#: Tied amounts have a singular covariance.
_RIDGE = 1e-9
NO_LINEAR_VALUES = (
    "This was fitted by version 0.2 or earlier, which kept only bounded values. Fit it again for "
    "bounded=False."
)


def checked_labels(given: Any, shape: tuple[int, ...]) -> Ints:
    """Return a user's map of labels, an array or a signal, as integers of the given shape."""
    labels = np.asarray(given.data if hasattr(given, "axes_manager") else given)
    if labels.shape != shape:
        raise ValueError(
            f"labels has shape {labels.shape}, but the map has {shape}, ordered (y, x)."
        )
    if labels.dtype.kind not in "biu":
        raise TypeError(f"labels must be whole numbers, or True and False, not {labels.dtype}.")
    if not np.any(labels >= 0):
        raise ValueError("No pixel has a label: negative ones are left out.")
    return labels.astype(np.int64)


def averaged(records: AnyArray, labels: Ints, description: Description) -> tuple[Ints, AnyArray]:
    """Return the labels in use, and for each a record of the mean of its fitted pixels.

    That is the mean of their linear values, with the bounds at zero applied once. The pixels' noise
    is taken as independent, but for what they inherit from the discrepancy. Denoised pixels give
    the mean of their plain fits, which has no bias.
    """
    found, names = np.unique(labels[labels >= 0]), records.dtype.names
    shared = description.shared if "loadings" in names else None
    used = (labels >= 0) & (records["status"] == Status.FITTED)
    members = np.searchsorted(found, labels[used])
    counts = np.bincount(members, minlength=found.size)
    shares = csr_array(
        (1 / counts[members], (members, np.arange(members.size))), (found.size, members.size)
    )

    means = np.zeros(found.size, records.dtype)
    for name in {*names} - {"status", "flags"}:
        values = shares @ records[name][used].astype(float)
        means[name] = values if records.dtype[name].base.kind == "f" else values.round()
    each = 1 / np.maximum(counts, 1)[:, None]
    several = counts > (0 if "plain" in names else 1)  # No denoised pixel stands for itself.
    for name in {"covariance", "linear_covariance"} & {*names}:
        means[name] *= each
    make_details_linear(means, counts, several)
    if shared:
        means["covariance"][several] -= (
            each * (shares @ shared.noise_of(records["loadings"][used]))
        )[several]
    linear = np.zeros_like(several)
    if "linear_covariance" in names:
        linear = several & np.isfinite(means["linear_covariance"]).all(axis=1)
        means["covariance"][linear] = means["linear_covariance"][linear]
    if shared:
        loadings = means["loadings"][several]
        least = shared.least_noise_of(loadings)
        total = means["covariance"][several] + shared.noise_of(loadings)
        rest = positive_part(square(np.nan_to_num(total - least)))
        means["covariance"][several] = least + rest[:, *np.tril_indices(rest.shape[-1])]
    if "lifts" in names:
        # A quantity has a bound at zero unless a pixel shows that it has none.
        bounded = ~np.any(records["values"][records["status"] == Status.FITTED] < 0, axis=0)
        _bound_once(means, linear, np.arange(bounded.size), bounded)
        # Earlier releases recorded the lifts of standards alone.
        for fit in description.settings.standards.values():
            places = np.array([description.settings.quantities.index(q) for q in fit.quantities])
            _bound_once(means, several & ~linear, places, np.ones(places.size, bool))
    np.bitwise_or.at(means["flags"], members, records["flags"][used])
    blank(means, counts == 0, Status.NO_DATA)
    return found, as_plain(means)


def make_details_linear(means: AnyArray, counts: Ints, linear: Bools) -> None:
    """Turn the means of the hats and probes of `counts` pixels into those of their mean, in place.

    The hats of the `linear` ones lose their lifts, as the values do.
    """
    names = means.dtype.names
    if "hat_lifts" in names:
        means["hats"][linear] -= means["hat_lifts"][linear]
        means["hat_lifts"][linear] = 0
    if "probes" in names:
        own = means["plain_probes" if "plain_probes" in names else "probes"]
        means["probes"] = own / np.maximum(counts, 1)[:, None]


def _bound_once(means: AnyArray, regions: Bools, places: Ints, bounded: Bools) -> None:
    """Give the values at these `places` what a fit of each region's summed spectrum would.

    In each pixel a bound at zero keeps the noise that adds to a value, and drops the noise that
    takes from it. So the pixels' bounds are undone, and applied to the mean where `bounded`.
    """
    for region in np.flatnonzero(regions):
        mean = means[region]
        values = free = mean["values"][places] - mean["lifts"][places]
        if np.any(bounded & (free < 0)):
            covariance = positive_part(square(mean["covariance"]))[np.ix_(places, places)]
            errors = np.sqrt(np.diag(covariance).clip(0))
            own = np.flatnonzero(bounded & (errors > 0))
            if own.size:
                unit, sizes = np.eye(own.size), errors[own]
                correlation = covariance[np.ix_(own, own)] / np.outer(sizes, sizes) + _RIDGE * unit
                pushes = solve_qp(correlation, -free[own] / sizes, unit, np.zeros(own.size))[0]
                values = free + covariance[:, own] @ (pushes / sizes)
                values[own[pushes > _RIDGE]] = 0
            values = np.where(bounded, values.clip(0), values)
        mean["values"][places], mean["lifts"][places] = values, values - free


def without_bounds(records: AnyArray, shared: SharedErrors | None) -> AnyArray:
    """Return the records with their linear values, and the covariance of those."""
    if np.isnan(records["linear_covariance"][records["status"] == Status.FITTED]).any():
        raise ValueError(NO_LINEAR_VALUES)
    new = records.copy()
    new["values"], new["lifts"] = records["values"] - records["lifts"], 0
    new["covariance"] = records["linear_covariance"]
    if shared and "loadings" in records.dtype.names:
        new["covariance"] = shared.with_inherited(new["covariance"], records["loadings"])
    return new


def voronoi_labels(positions: Any, axes: list[dict[str, Any]], border: bool) -> Ints:
    """Return for each pixel the index of the nearest (x, y) position.

    Unless `border` is set, cells that the border of the map cuts are labelled -1.
    """
    if len(axes) != 2:
        raise ValueError(f"Voronoi cells need a map with two navigation axes, not {len(axes)}.")
    points = np.asarray(positions, float)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points) or not np.isfinite(points).all():
        raise ValueError(
            f"positions must be finite (x, y) pairs, one per row, not of shape {points.shape}."
        )
    y, x = (
        a["axis"] if "axis" in a else a["offset"] + a["scale"] * np.arange(a["size"]) for a in axes
    )
    low, high = np.array([(min(x), min(y)), (max(x), max(y))])
    # Columns just outside the map rightly shape the cells along its border.
    margin = (high - low) / 4
    near = np.all((points >= low - margin) & (points <= high + margin), axis=1)
    if near.mean() < 0.5:
        raise ValueError(
            f"Most positions lie outside the map, which spans x = {min(x):g} to {max(x):g} and y = "
            f"{min(y):g} to {max(y):g}. Give them as (x, y) in the units of the axes, not in "
            "pixels."
        )
    labels = KDTree(points).query(np.stack(np.meshgrid(x, y), axis=-1))[1]
    if not border:
        labels[np.isin(labels, np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = -1
        if labels.max() < 0:
            raise ValueError(
                "Every cell touches the border of the map. Pass border=True to keep them."
            )
    return labels.astype(np.int64)
