"""Averages over regions of a map."""

from typing import Any

import numpy as np
from quadprog import solve_qp
from scipy.spatial import KDTree

from hyperspy_bethe._arrays import AnyArray, Ints
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._spec.records import Status, blank, square
from hyperspy_bethe._spec.shared_errors import positive_part

#: Tied amounts have a singular covariance.
_RIDGE = 1e-9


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

    The pixels' noise is taken as independent, but for what they inherit from the discrepancy.
    """
    found, shared = np.unique(labels[labels >= 0]), description.shared
    used = (labels >= 0) & (records["status"] == Status.FITTED)
    members = np.searchsorted(found, labels[used])
    counts = np.bincount(members, minlength=found.size)

    def mean(values: AnyArray) -> AnyArray:
        sums = np.zeros((found.size, *values.shape[1:]))
        np.add.at(sums, members, values)
        return (sums.T / np.maximum(counts, 1)).T

    means = np.zeros(found.size, records.dtype)
    for name in {*records.dtype.names} - {"status", "flags"}:
        values = mean(records[name][used])
        means[name] = values if records.dtype[name].base.kind == "f" else values.round()
    each = 1 / np.maximum(counts, 1)[:, None]
    for name in {"covariance", "probes"} & {*records.dtype.names}:
        means[name] *= each
    if shared and "loadings" in records.dtype.names:
        inherited = mean(shared.noise_of(records["loadings"][used]))
        means["covariance"] += shared.noise_of(means["loadings"]) - inherited * each
        least = shared.least_noise_of(means["loadings"])
        rest = positive_part(square(np.nan_to_num(means["covariance"] - least)))
        several = counts > 1
        means["covariance"][several] = (least + rest[:, *np.tril_indices(rest.shape[-1])])[several]
    for fit in description.settings.standards.values() if "lifts" in records.dtype.names else ():
        places = [description.settings.quantities.index(name) for name in fit.quantities]
        for region in np.flatnonzero((counts > 1) & means["lifts"][:, places].any(axis=1)):
            _bound_once(means[region], places)
    np.bitwise_or.at(means["flags"], members, records["flags"][used])
    blank(means, counts == 0, Status.NO_DATA)
    return found, means


def _bound_once(mean: AnyArray, places: list[int]) -> None:
    """Give a set of standards the amounts that a fit of the region's summed spectrum would.

    In each pixel the bounds at zero keep the noise that adds a state, and drop the noise that takes
    it away. So they are undone, and applied to the mean.
    """
    free = mean["values"][places] - mean["lifts"][places]
    covariance = square(mean["covariance"])[np.ix_(places, places)]
    errors = np.sqrt(np.diag(covariance).clip(0))
    held = errors == 0
    errors[held] = np.inf
    unit = np.eye(len(places))
    correlation = positive_part(covariance) / np.outer(errors, errors) + _RIDGE * unit
    pushes = solve_qp(correlation, -free / errors, unit, np.zeros(len(places)))[0]
    bounded = np.where(pushes > _RIDGE, 0, free + covariance @ (pushes / errors)).clip(0)
    bounded[held] = free[held]
    mean["values"][places], mean["lifts"][places] = bounded, bounded - free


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
