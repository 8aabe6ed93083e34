"""Apply a calibration to the edges of a model, and warn where it does not suit the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, replace
from typing import Any

from hyperspy_bethe._data.calibration import Calibration, calibrated_options
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.cross_section import Curve
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._spec.edge import Edge

#: Conditions are the same if they differ by less than this share, or for angles by so many mrad.
_CONDITION_TOLERANCE, _ANGLE_TOLERANCE = 0.02, 0.1
#: Windows are alike if the narrower has this share of the wider.
_MIN_WINDOW_SHARE = 0.75
#: The options that change what the factors should be.
_CROSS_SECTION_OPTIONS = ("GOS", "bound_states")


def scaled_curves(
    curves: dict[str, Curve], name: str, calibration: Calibration | None
) -> dict[str, Curve]:
    """Return the cross sections of the edge `name`, times its calibration factor if it has one."""
    factor = calibration.factors.get(name) if calibration else None
    if factor is None:
        return curves
    return {
        label: replace(curve, sigma=factor * curve.sigma, per_hole=factor * curve.per_hole)
        for label, curve in curves.items()
    }


def calibrated(
    edges: Sequence[Edge], options: Options, diagnostics: list[Diagnostic]
) -> list[Edge]:
    """Return the edges with calibrated cross sections, and warn if the calibration fits ill."""
    calibration = options.calibration
    if calibration is None:
        return list(edges)
    diagnostics += calibration_warnings(
        calibration, calibrated_options(options, options.background), edges[0].microscope
    )
    return [replace(e, curves=scaled_curves(e.curves, e.name, calibration)) for e in edges]


def calibration_warnings(
    calibration: Calibration, own: dict[str, Any], microscope: Microscope
) -> list[Diagnostic]:
    """Warn if the calibration was made with other options or at other microscope conditions.

    `own` are this fit's `calibrated_options`. Other cross sections raise a ValueError.
    """
    warnings = []
    other = {k: v for k, v in calibration.options.items() if k in own and v != own[k]}
    said = ", ".join(f"{name}={value!r}" for name, value in other.items())
    if {*other} & {*_CROSS_SECTION_OPTIONS}:
        raise ValueError(
            f"The calibration on {calibration.compound} corrects other cross sections: it was made "
            f"with {said}. Use the same here, or make it again."
        )
    if other:
        warnings.append(
            Code.CALIBRATION_OTHER_FIT(
                f"The calibration on {calibration.compound} was made with {said}, whose errors "
                "differ from this fit's. Make it again with the same settings.",
                made_with=other,
            )
        )
    if not _has_same_conditions(calibration, microscope):
        warnings.append(
            Code.CALIBRATION_OTHER_MICROSCOPE(
                f"The calibration on {calibration.compound} was made at "
                f"{calibration._conditions()}, and these spectra at another beam energy or angle: "
                f"{microscope.beam_energy:g} keV, {microscope.convergence_angle:g} and "
                f"{microscope.collection_angle:g} mrad. The error of a cross section changes with "
                "those, so the systematic error is too small. Measure the compound under these "
                "conditions.",
                **asdict(microscope),
            )
        )
    return warnings


def window_warnings(
    calibration: Calibration | None, widths: Mapping[str, float]
) -> list[Diagnostic]:
    """Warn if the windows' `widths`, in eV by edge, differ much from the calibration's.

    The model's error changes with the windows, and cancels only as far as they are alike.
    """
    theirs = calibration.options.get("windows", {}) if calibration else {}
    pairs = {edge: (theirs[edge], width) for edge, width in widths.items() if edge in theirs}
    other = {
        edge: pair for edge, pair in pairs.items() if min(pair) < _MIN_WINDOW_SHARE * max(pair)
    }
    if calibration is None or not other:
        return []
    said = (f"{edge} ({a:.0f} eV there, {b:.0f} eV here)" for edge, (a, b) in other.items())
    narrower = {edge: round(min(pair)) for edge, pair in other.items()}
    return [
        Code.CALIBRATION_OTHER_WINDOWS(
            f"The calibration on {calibration.compound} had other fine-structure windows for "
            f"{' and '.join(said)}, so less of the model's error cancels. Give both fits "
            f"fine_structure_width={narrower}, and the same energy_range.",
            widths=other,
        )
    ]


def low_loss_warnings(calibration: Calibration | None, has_low_loss: bool) -> list[Diagnostic]:
    """Warn if only one of this fit and the calibration had a low loss."""
    if calibration is None or calibration.options.get("has low loss") in (None, has_low_loss):
        return []
    return [
        Code.CALIBRATION_OTHER_LOW_LOSS(
            f"Of this fit and the calibration on {calibration.compound}, only one had a low loss. "
            "Plural scattering then acts on the other alone, and the ratios can be far off. Give "
            "a low loss to both."
        )
    ]


def unused_warnings(calibration: Calibration | None, reported: Sequence[str]) -> list[Diagnostic]:
    """Warn if the calibration holds fewer than two `reported` edges, and so corrects no ratio."""
    if calibration is None or len({*calibration.factors} & {*reported}) > 1:
        return []
    return [
        Code.CALIBRATION_UNUSED(
            f"The calibration on {calibration.compound} compares "
            f"{' and '.join(calibration.factors)}, but this fit reports {', '.join(reported)}. So "
            "it removes the error of no ratio.",
            reported=list(reported),
        )
    ]


def _has_same_conditions(calibration: Calibration, microscope: Microscope) -> bool:
    theirs = calibration.beam_energy, calibration.convergence_angle, calibration.collection_angle
    pairs = zip(theirs, astuple(microscope), strict=True)
    return all(abs(a - b) <= max(_CONDITION_TOLERANCE * a, _ANGLE_TOLERANCE) for a, b in pairs)
