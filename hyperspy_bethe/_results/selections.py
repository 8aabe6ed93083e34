"""Which pixels belong to each region: by labels, ROIs, Voronoi cells, or along a line.

A selection is a sparse matrix of weights, as [region, pixel], with the axes of the regions.
"""

from typing import Any, NamedTuple

import numpy as np
from hyperspy.roi import BaseROI, Line2DROI
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._io.signals import as_map

Axes = list[dict[str, Any]]
#: A line's share of a pixel is counted on this many points along each side of it.
_SUBPIXELS = 5


class Selection(NamedTuple):
    weights: csr_array
    axes: Axes


def coordinates(axis: dict[str, Any]) -> Floats:
    """Return the position of each pixel along an axis."""
    if "axis" in axis:
        return np.asarray(axis["axis"], float)
    return axis.get("offset", 0.0) + axis.get("scale", 1.0) * np.arange(axis["size"])


def selected(given: Any, shape: tuple[int, ...], axes: Axes) -> Selection:
    """Return the selection for what a user gave to `Result.average`."""
    if given is None:
        return Selection(of_labels(np.zeros(shape, np.int64)).weights, [])
    if isinstance(given, BaseROI):
        return Selection(_of_roi(given, shape, axes), [])
    if isinstance(given, list | tuple) and given and isinstance(given[0], BaseROI):
        weights = vstack([_of_roi(roi, shape, axes) for roi in given], "csr")
        return Selection(weights, [_region_axis(np.arange(len(given)))])
    labels = np.asarray(given.data if hasattr(given, "axes_manager") else given)
    if labels.shape != shape:
        raise ValueError(
            f"labels has shape {labels.shape}, but the map has {shape}, ordered (y, x)."
        )
    if labels.dtype.kind not in "biu":
        raise TypeError(f"labels must be whole numbers, or True and False, not {labels.dtype}.")
    if not np.any(labels >= 0):
        raise ValueError("No pixel has a label: negative ones are left out.")
    return of_labels(labels.astype(np.int64))


def of_labels(labels: Ints) -> Selection:
    """Return a region for each label that is not negative."""
    pixels = np.flatnonzero(labels >= 0)
    found, members = np.unique(labels.ravel()[pixels], return_inverse=True)
    weights = csr_array((np.ones(pixels.size), (members, pixels)), (found.size, labels.size))
    return Selection(weights, [_region_axis(found)])


def _region_axis(labels: Ints) -> dict[str, Any]:
    if labels[-1] - labels[0] == labels.size - 1:
        return {"name": "region", "size": labels.size, "offset": float(labels[0]), "scale": 1.0}
    return {"name": "region", "axis": labels.tolist()}


def _of_roi(roi: Any, shape: tuple[int, ...], axes: Axes) -> csr_array:
    """Return one row with the pixels that HyperSpy cuts out with this ROI."""
    if not isinstance(roi, BaseROI):
        raise TypeError(f"A list of regions holds only ROIs, not {type(roi).__name__}.")
    if isinstance(roi, Line2DROI):
        return csr_array(along_line(roi, None, None, axes).weights.sum(axis=0)[None])
    if roi.ndim > len(axes):
        raise ValueError(f"{roi} needs {roi.ndim} navigation axes, and this has {len(axes)}.")
    places = as_map(np.arange(np.prod(shape), dtype=float).reshape(shape), axes, "", "")
    try:
        cut = np.ma.filled(
            roi(places, axes=places.axes_manager.signal_axes[: roi.ndim]).data, np.nan
        )
    except (IndexError, ValueError):
        cut = np.zeros(0)
    pixels = cut[np.isfinite(cut)].astype(np.int64)
    if not pixels.size:
        raise ValueError(f"{roi} holds no pixel. {_extent(axes)}")
    return csr_array((np.ones(pixels.size), (0 * pixels, pixels)), (1, places.data.size))


def _extent(axes: Axes) -> str:
    spans = (
        f"{name} = {min(own):g} to {max(own):g}"
        for name, own in zip("xy", map(coordinates, axes[::-1]), strict=False)
    )
    return f"The map spans {' and '.join(spans)}, in the units of the axes, not in pixels."


def along_line(start: Any, stop: Any, width: float | None, axes: Axes) -> Selection:
    """Return a region for each pixel's length along a line, as wide as the line.

    A pixel counts in each by the share of its area that lies there.
    """
    if isinstance(start, Line2DROI) and stop is None:
        width = (start.linewidth or None) if width is None else width
        start, stop = (start.x1, start.y1), (start.x2, start.y2)
    if len(axes) != 2 or any("axis" in own for own in axes):
        raise ValueError(
            "A profile needs a map with two evenly spaced navigation axes. A line scan is a "
            "profile already: call plot()."
        )
    units = [own if isinstance(own := axis.get("units"), str) else "" for axis in axes]
    if units[0] != units[1]:
        raise ValueError(
            f"A distance needs x and y in one unit, not {units[1]!r} and {units[0]!r}."
        )
    ends = _checked_ends(start, stop, axes)[:, ::-1]
    sides = np.array([abs(axis.get("scale", 1.0)) for axis in axes])
    length, step = float(np.linalg.norm(ends[1] - ends[0])), float(sides.min())
    if width is not None:
        check_positive("width", width)
    # A narrower line could slip between the points on which it is counted.
    half, count = max(width or 0, sides.max()) / 2, int(length / step + 1e-6) + 1
    ahead = (ends[1] - ends[0]) / length
    turn = np.array([ahead, [-ahead[1], ahead[0]]]).T
    centres = np.stack(np.meshgrid(*map(coordinates, axes), indexing="ij"), -1).reshape(-1, 2)
    centres = (centres - ends[0]) @ turn
    near = np.flatnonzero(np.abs(centres[:, 1]) < half + sides.max())
    offsets = (np.indices((_SUBPIXELS,) * 2).reshape(2, -1).T + 0.5) / _SUBPIXELS - 0.5
    along, across = np.moveaxis(centres[near, None] + offsets * sides @ turn, -1, 0)
    bins = np.floor(along / step + 0.5 + 1e-9).astype(np.int64)
    inside = (np.abs(across + 1e-9 * step) < half) & (bins >= 0) & (bins < count)
    pixels = np.broadcast_to(near[:, None], bins.shape)[inside]
    weights = csr_array((np.ones(pixels.size), (bins[inside], pixels)), (count, len(centres)))
    axis = {"name": "distance", "size": count, "offset": 0.0, "scale": step}
    return Selection(weights, [axis | ({"units": units[0]} if units[0] else {})])


def _checked_ends(start: Any, stop: Any, axes: Axes) -> Floats:
    """Return the two (x, y) of a line, which must lie in the map, to within a pixel."""
    try:
        ends = np.array([start, stop], float)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if ends.shape != (2, 2) or not np.isfinite(ends).all() or np.all(ends[0] == ends[1]):
        raise ValueError(
            f"A profile runs between two different (x, y), or along a Line2DROI, not from "
            f"{start!r} to {stop!r}."
        )
    for axis, own in zip(axes[::-1], ends.T, strict=True):
        places, side = coordinates(axis), abs(axis.get("scale", 1.0)) * (1 + 1e-6)
        if own.min() < places.min() - side or own.max() > places.max() + side:
            raise ValueError(f"The line from {start} to {stop} leaves the map. {_extent(axes)}")
    return ends


def voronoi_labels(positions: Any, axes: Axes, border: bool) -> Ints:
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
    y, x = map(coordinates, axes)
    low, high = np.array([(min(x), min(y)), (max(x), max(y))])
    # Columns just outside the map rightly shape the cells along its border.
    margin = (high - low) / 4
    near = np.all((points >= low - margin) & (points <= high + margin), axis=1)
    if near.mean() < 0.5:
        raise ValueError(f"Most positions lie outside the map. {_extent(axes)}")
    labels = KDTree(points).query(np.stack(np.meshgrid(x, y), axis=-1))[1]
    if not border:
        labels[np.isin(labels, np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = -1
        if labels.max() < 0:
            raise ValueError(
                "Every cell touches the border of the map. Pass border=True to keep them."
            )
    return labels.astype(np.int64)
