"""Write a map as a TIFF file whose calibration ImageJ and HyperSpy can both read."""

import io
import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from hyperspy_bethe._arrays import AnyArray

#: ImageJ's names for the axes, by how many there are.
_LAYOUTS = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TZCYX"}
#: Units of length, in Unicode's normal form KC, which has one mu and one angstrom sign.
_MICRON, _ANGSTROM = "\N{GREEK SMALL LETTER MU}m", "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}"
_NANOMETRES = {"m": 1e9, "mm": 1e6, _MICRON: 1e3, "um": 1e3, "nm": 1.0, _ANGSTROM: 0.1, "pm": 1e-3}
_SPELLED = {_MICRON: "micron", _ANGSTROM: "angstrom"}
#: TIFF holds a scale as a fraction of two whole numbers, which is exact enough between these.
_SMALLEST, _LARGEST = 1e-3, 1e6
#: DigitalMicrograph's tags for the x axis. Those for y and z follow each.
_UNIT_TAG, _OFFSET_TAG, _SCALE_TAG = 65003, 65006, 65009


class _Axis(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0
    units: str = ""

    def converted(self, factor: float, units: str) -> "_Axis":
        return _Axis(self.scale * factor, self.offset * factor, units)


def check_axes(axes: Sequence[Mapping[str, Any]]) -> None:
    """Refuse more navigation axes than a TIFF file can have."""
    if len(axes) > max(_LAYOUTS):
        raise ValueError(
            f"This result has {len(axes)} navigation axes, and TIFF holds {max(_LAYOUTS)}. Export "
            "it as CSV, or save it as .hspy."
        )


def save_map(path: Path, values: AnyArray, axes: Sequence[Mapping[str, Any]]) -> None:
    """Write values that have these navigation axes.

    TIFF holds only images, so a line scan becomes one row, and one spectrum one pixel. A scale must
    be positive, so the image is mirrored along an axis that descends.
    """
    # ImageJ has no double precision.
    image = np.atleast_2d(values.astype(np.float32 if values.dtype.kind == "f" else np.uint8))
    calibrated = [_calibrated(axis) for axis in axes[::-1]] or [_Axis()]
    for k, (scale, offset, units) in enumerate(calibrated):
        if scale < 0:
            image = np.flip(image, -1 - k)
            calibrated[k] = _Axis(-scale, offset + scale * (image.shape[-1 - k] - 1), units)
    if len(calibrated) == 1:
        calibrated.append(calibrated[0]._replace(offset=0.0))
    x, y = _in_one_unit(*calibrated[:2])
    known = [x, y, *(calibrated[2:] if image.ndim == 3 else ())]
    file = io.BytesIO()  # On a full disk NumPy would fail, and not say why.
    tifffile.imwrite(
        file,
        image,
        imagej=True,
        resolution=(1 / x.scale, 1 / y.scale),
        metadata={"axes": _LAYOUTS[image.ndim], **_for_imagej(known)},
        extratags=list(_for_gatan(known)),
    )
    path.write_bytes(file.getbuffer())


def _for_imagej(axes: list[_Axis]) -> dict[str, Any]:
    """Return the units of x, y and perhaps z, and the step of z, under ImageJ's names."""
    units = [axis.units for axis in axes]
    # HyperSpy takes the word for a micron as the unit of both axes.
    words = _SPELLED if units[0] == units[1] else {}
    described: dict[str, Any] = {
        key: words.get(own) or _in_ascii(own or "pixel")
        for key, own in zip(("unit", "yunit", "zunit"), units, strict=False)
        if any(units) and (key == "unit" or own != units[0])
    }
    return described | ({"spacing": axes[2].scale} if axes[2:] else {})


def _for_gatan(axes: list[_Axis]) -> Iterator[tuple[int, str, int, Any, bool]]:
    """Yield the calibration as the tags of DigitalMicrograph, which HyperSpy reads."""
    for k, (scale, offset, units) in enumerate(axes):
        units = units.replace(_MICRON[0], "\N{MICRO SIGN}")
        encoding = "latin-1" if max(map(ord, units), default=0) < 256 else "utf-8"
        yield _UNIT_TAG + k, "s", 0, units.encode(encoding, "replace"), True
        yield _OFFSET_TAG + k, "d", 1, offset, True
        yield _SCALE_TAG + k, "d", 1, scale, True


def _calibrated(axis: Mapping[str, Any]) -> _Axis:
    """Return an axis's calibration. One that is uneven, or has no step, counts pixels."""
    scale, offset = axis.get("scale", 0.0), axis.get("offset", 0.0)
    if not (scale and math.isfinite(scale) and math.isfinite(offset)):
        return _Axis()
    return _Axis(scale, offset, unicodedata.normalize("NFKC", axis.get("units") or "").strip())


def _in_one_unit(x: _Axis, y: _Axis) -> tuple[_Axis, _Axis]:
    """Return the axes of an image in units in which TIFF can hold their scales.

    Lengths that differ in unit, or need another, become nm. Other units get a power of ten.
    """

    def fits(axis: _Axis) -> bool:
        return _SMALLEST <= axis.scale <= _LARGEST

    def with_power(axis: _Axis) -> _Axis:
        power = math.floor(math.log10(axis.scale))
        return axis.converted(10.0**-power, f"1e{power} {axis.units}".strip())

    if {x.units, y.units} <= _NANOMETRES.keys() and not (
        x.units == y.units and fits(x) and fits(y)
    ):
        x, y = (axis.converted(_NANOMETRES[axis.units], "nm") for axis in (x, y))
    return x if fits(x) else with_power(x), y if fits(y) else with_power(y)


def _in_ascii(units: str) -> str:
    """Spell a unit as ImageJ does, which writes other characters by their numbers."""
    return "".join(
        c if c.isascii() and c.isprintable() and c != "=" else f"\\u{ord(c):04X}" for c in units
    )
