"""Gatan's DM5: the tags of a ``.dm4`` file, as the groups and attributes of an HDF5 file."""

from pathlib import Path
from typing import Any

import h5py

from .building import (
    array_of,
    energy_or,
    metadata_of,
    microscope,
    signal_of,
    tag,
    tags_of,
)
from .nion import nion_microscope

_SIGNAL_TYPES = {"EELS": "EELS", "X-ray": "EDS_TEM"}
_ANGLE = "EELS/Experimental Conditions/{} semi-angle (mrad)"


def is_dm5(file: h5py.File) -> bool:
    return "ImageList" in file


def read_dm5(path: Path, lazy: bool) -> list[Any]:
    """Return every image and spectrum but the thumbnails."""
    with h5py.File(path, "r") as file:
        images = file["ImageList"]
        thumbnails = {own.attrs.get("ImageIndex") for own in file.get("Thumbnails", {}).values()}
        wanted = [k for k in range(len(images)) if k not in thumbnails]
        return [_signal(path, images[f"[{k}]"], lazy) for k in wanted]


def _signal(path: Path, image: h5py.Group, lazy: bool) -> Any:
    original, dataset = tags_of(image), image["ImageData/Data"]
    layout, tags = original["ImageData"], original.get("ImageTags", {})
    layout.pop("Data", None)
    # DigitalMicrograph counts the axes from the fastest.
    places = [f"[{k}]" for k in reversed(range(len(layout["Dimensions"])))]
    shape = tuple(layout["Dimensions"][place] for place in places)
    axes = [_axis(tag(layout, f"Calibrations/Dimension/{place}") or {}) for place in places]
    signal_axes = energy_or(axes, _usual_signal_axes(tags, len(shape)))
    if dataset.shape == shape:
        data = array_of(dataset, lazy, signal_axes)
    else:  # The values are in the same order, whatever shape HDF5 was told.
        data = array_of(dataset, lazy, range(1, dataset.ndim)).reshape(-1).reshape(shape)
    kind = _SIGNAL_TYPES.get(str(tag(tags, "Meta Data/Signal")), "") * (len(signal_axes) == 1)
    title = str(original.get("Name") or "").strip("/") or path.stem
    return signal_of(data, axes, signal_axes, metadata_of(title, kind, _microscope(tags)), original)


def _axis(calibration: dict[str, Any]) -> dict[str, Any]:
    """Return an axis. Its origin is the channel, counted from 0, at which its value is zero."""
    scale, units = float(calibration.get("Scale", 1)), calibration.get("Units")
    offset = -float(calibration.get("Origin", 0)) * scale
    return {"offset": offset, "scale": scale, "units": units if isinstance(units, str) else ""}


def _usual_signal_axes(tags: dict[str, Any], ndim: int) -> list[int]:
    """A spectrum image is stored as a stack of images, and a line scan as rows of spectra."""
    form = str(tag(tags, "Meta Data/Format")).lower()
    if form == "spectrum image" and ndim > 2:
        return [0]
    return [-1] if form.startswith("spectrum") or ndim == 1 else [-2, -1]


def _microscope(tags: dict[str, Any]) -> dict[str, Any]:
    """Return the conditions. A file that Nion Swift exported has them under that program's tags."""
    if "Microscope Info" not in tags and "EELS" not in tags:
        return nion_microscope(tags)
    acquisition = tag(tags, "EELS/Acquisition") or {}
    seconds = acquisition.get("Integration time (s)")
    if seconds is None and "Exposure (s)" in acquisition:
        seconds = float(acquisition["Exposure (s)"]) * float(acquisition.get("Number of frames", 1))
    angles = [tag(tags, _ANGLE.format(name)) for name in ("Convergence", "Collection")]
    return microscope(tag(tags, "Microscope Info/Voltage"), angles, seconds, unit=1)
