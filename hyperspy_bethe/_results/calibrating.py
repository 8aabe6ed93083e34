"""Calibrate the cross sections on the mean of a result, which is of a known compound."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._data.calibration import Calibration, calibrated_options
from hyperspy_bethe._data.elements import parse_formula, parse_name
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.systematic import model_covariance
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.records import square

#: An abundance must be this many times its noise.
_DETECTION_SIGMAS = 4.0
#: A factor that is this many of the usual errors from 1 is more likely a wrong formula or fit.
_UNLIKELY_FACTOR_SIGMAS = 3.0


def calibration_of(
    mean: AnyArray, description: Description, compound: Any
) -> tuple[Calibration, list[Diagnostic]]:
    """Return the factors on the cross sections that make `mean` match `compound`, and any warning.

    `mean` is one record. A compound fixes only the ratios of the factors, so their geometric mean,
    weighted by the precision of the cross sections, is set to 1.
    """
    settings, atoms = description.settings, _atoms(compound)
    label = "".join(f"{element}{n:g}" if n != 1 else element for element, n in atoms.items())
    edges = [settings.elements[element] for element in atoms if element in settings.elements]
    if len(edges) < 2:
        raise ValueError(
            f"A calibration compares two or more elements of {label}, but this result has "
            f"{', '.join(settings.elements) or 'none'}."
        )
    places = [settings.quantities.index(edge) for edge in edges]
    values, noise = mean["values"][places], square(mean["covariance"])[np.ix_(places, places)]
    for edge, value, variance in zip(edges, values, np.diag(noise), strict=True):
        if not value > _DETECTION_SIGMAS * math.sqrt(variance):
            raise ValueError(f"{edge} does not stand above its noise, so it cannot be calibrated.")
    if description.shared is None:
        raise ValueError("The model's error of this result is not known. Fit again by default.")
    scale, calibrated_shapes = np.outer(values, values), description.calibrated_shapes
    model = model_covariance(description.shared, mean)[np.ix_(places, places)] / scale
    if calibrated_shapes:
        own = [calibrated_shapes.edges.index(edge) for edge in edges]
        values, model = (
            values * calibrated_shapes.factors[own],
            calibrated_shapes.covariance[np.ix_(own, own)],
        )
    was_calibrated = settings.options.calibration and {*edges} <= {
        *settings.options.calibration._edges_with_calibrated_shapes
    }

    earlier = settings.options.calibration.factors if settings.options.calibration else {}
    logs = np.log(
        [v * earlier.get(e, 1) / atoms[e.split("_")[0]] for e, v in zip(edges, values, strict=True)]
    )
    theory = np.array([settings.cross_section_errors[edge] for edge in edges])
    weights = theory**-2 / np.sum(theory**-2)
    centring = np.eye(len(edges)) - weights
    logs = centring @ logs
    covariance = centring @ (noise / scale + model) @ centring.T
    usual = np.sqrt(np.diag(centring * theory**2 @ centring.T + covariance))
    warnings = [
        Code.CALIBRATION_UNLIKELY(
            f"{edge} comes out {math.exp(log):.2f} times what {label} should give, which is far "
            "more than the error of a cross section. Check the formula, and the fit.",
            edge,
            factor=math.exp(log),
        )
        for edge, log, error in zip(edges, logs, usual, strict=True)
        if abs(log) > _UNLIKELY_FACTOR_SIGMAS * error
    ]
    assert settings.options.beam_energy and settings.options.collection_angle
    calibration = Calibration(
        compound=label,
        factors=dict(zip(edges, np.exp(logs).tolist(), strict=True)),
        covariance=tuple(map(tuple, (covariance + 1 / np.sum(theory**-2)).tolist())),
        beam_energy=settings.options.beam_energy,
        convergence_angle=settings.options.convergence_angle or 0.0,
        collection_angle=settings.options.collection_angle,
        options=calibrated_options(settings.options, settings.background)
        | {
            "firm": bool(calibrated_shapes or was_calibrated),
            "has low loss": settings.low_loss != "none",
        }
        | {"windows": {edge: w for edge, w in settings.window_widths.items() if edge in edges}},
    )
    return calibration, warnings[:1]


def _atoms(compound: Any) -> dict[str, float]:
    """Return the number of atoms of each element in a formula or a dict."""
    if isinstance(compound, str):
        return parse_formula(compound)
    if not (
        isinstance(compound, Mapping)
        and all(isinstance(n, Real) and 0 < float(n) < math.inf for n in compound.values())
    ):
        raise TypeError(
            "compound is a formula such as 'TiO2', or a dict of positive numbers of atoms such as "
            f"{{'Ti': 1, 'O': 2}}, not {compound!r}."
        )
    return {parse_name(name).element: float(count) for name, count in compound.items()}
