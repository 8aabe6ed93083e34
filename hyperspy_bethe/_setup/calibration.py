"""Apply a calibration to the edges of a plan."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any

from .._inputs.calibration import Calibration
from .._inputs.options import Options
from .._inputs.remarks import Remarks
from .._physics.cross_section import Curve
from .._physics.kinematics import Microscope
from .._spec.placed_edge import Edge

#: Conditions are the same if they differ by less than this share, or for angles by so many mrad.
_SAME, _SAME_ANGLE = 0.02, 0.1
#: The options that change what the factors should be.
_THEORY = ("GOS", "bound_states")
_FIT = ("method", "background")


def calibrated_options(source: Any) -> dict[str, Any]:
    """Of a fit's options or its settings."""
    found = {name: getattr(source, name) for name in (*_THEORY, *_FIT)}
    found["bound_states"] = bool(found["bound_states"]) and found["GOS"] != "hydrogenic"
    return found | ({"background": "global"} if found["method"] == "conventional" else {})


def scaled_curves(
    curves: dict[str, Curve], name: str, calibration: Calibration | None
) -> dict[str, Curve]:
    """Of the edge that has this name."""
    factor = calibration.factors.get(name) if calibration else None
    if factor is None:
        return curves
    return {
        label: replace(curve, sigma=factor * curve.sigma, per_hole=factor * curve.per_hole)
        for label, curve in curves.items()
    }


def calibrated(edges: Sequence[Edge], options: Options, remarks: Remarks) -> list[Edge]:
    calibration = options.calibration
    if calibration is None:
        return list(edges)
    own = calibrated_options(options)
    other = {k: v for k, v in calibration.options.items() if k in own and v != own[k]}
    said = ", ".join(f"{name}={value!r}" for name, value in other.items())
    if {*other} & {*_THEORY}:
        raise ValueError(
            f"The calibration on {calibration.compound} corrects other cross sections: it was made "
            f"with {said}. Use the same here, or make it again."
        )
    if other:
        remarks.warnings.append(
            f"The calibration on {calibration.compound} was made with {said}, whose errors differ "
            "from this fit's. Make it again with the same settings."
        )
    if not _is_same(calibration, edges[0].microscope):
        remarks.warnings.append(
            f"The calibration on {calibration.compound} was made at {calibration._conditions()}, "
            "and these spectra at another beam energy or angle: {:g} keV, {:g} and {:g} mrad. The "
            "error of a cross section changes with those, so the systematic error is too small. "
            "Measure the compound under these conditions.".format(*astuple(edges[0].microscope))
        )
    return [replace(e, curves=scaled_curves(e.curves, e.name, calibration)) for e in edges]


def low_loss_warnings(calibration: Calibration | None, has_low_loss: bool) -> list[str]:
    if calibration is None or calibration.options.get("has low loss") in (None, has_low_loss):
        return []
    return [
        f"Of this fit and the calibration on {calibration.compound}, only one had a low loss. "
        "Plural scattering then acts on the other alone, and the ratios can be far off. Give a low "
        "loss to both."
    ]


def unused_warnings(calibration: Calibration | None, reported: Sequence[str]) -> list[str]:
    if calibration is None or len({*calibration.factors} & {*reported}) > 1:
        return []
    return [
        f"The calibration on {calibration.compound} compares {' and '.join(calibration.factors)}, "
        f"but this fit reports {', '.join(reported)}. So it removes the error of no ratio."
    ]


def _is_same(calibration: Calibration, microscope: Microscope) -> bool:
    theirs = calibration.beam_energy, calibration.convergence_angle, calibration.collection_angle
    pairs = zip(theirs, astuple(microscope), strict=True)
    return all(abs(a - b) <= max(_SAME * a, _SAME_ANGLE) for a, b in pairs)
