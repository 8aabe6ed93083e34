"""Factors on the cross sections, as measured on a known compound."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Floats

_KIND, _FORMAT = "hyperspy_bethe calibration", 1


@dataclass(frozen=True, repr=False)
class Calibration:
    """What a known compound says of the cross sections. Made by :meth:`Result.calibration`.

    Pass it to :func:`quantify` as `calibration`. It fixes only how the edges compare, so their
    weighted mean stays that of the theory.

    Attributes
    ----------
    compound : str
    factors : dict
        By edge, the measured cross section over the calculated one.
    beam_energy, convergence_angle, collection_angle : float
        Those at which it was measured.
    """

    compound: str
    factors: Mapping[str, float]
    #: The covariance of the factors' logarithms.
    covariance: tuple[tuple[float, ...], ...]
    beam_energy: float
    convergence_angle: float
    collection_angle: float
    #: What else the factors depend on: arguments of `quantify`, the windows' widths, and whether
    #: the fit took the edges' shapes as calibrated, under the key "firm".
    options: Mapping[str, Any]

    def __repr__(self) -> str:
        first, variances = next(iter(self.factors)), np.array(self.covariance)
        against = np.sqrt((np.diag(variances) + variances[0, 0] - 2 * variances[0]).clip(0))
        lines = [
            f"  {edge}: {factor:.4f} times the cross section"
            + (f", to {100 * error:.1f} % against {first}" if edge != first else "")
            for (edge, factor), error in zip(self.factors.items(), against, strict=True)
        ]
        return "\n".join([f"Calibration on {self.compound} at {self._conditions()}", *lines])

    def save(self, filename: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a ``.json`` file, which :func:`load` opens and `calibration` takes by name."""
        from hyperspy_bethe._io.writing import replacing

        with replacing(calibration_path(filename), overwrite) as draft:
            stored = {"kind": _KIND, "format": _FORMAT, **asdict(self)}
            stored["edges"] = list(self.factors)  # The order of the covariance's rows.
            draft.write_text(json.dumps(stored, indent=2) + "\n", encoding="utf-8")

    @property
    def _edges_with_calibrated_shapes(self) -> list[str]:
        """The edges whose shapes a fit with this calibration may trust more."""
        return list(self.factors) if self.options.get("firm") else []

    def _conditions(self) -> str:
        return (
            f"{self.beam_energy:g} keV, convergence {self.convergence_angle:g} mrad, "
            f"collection {self.collection_angle:g} mrad"
        )

    def _covariance_of(self, edges: list[str]) -> Floats:
        """Return the covariance of the factors' logarithms, with zeros for edges that it lacks."""
        chosen = np.equal.outer(np.array(edges, object), np.array(list(self.factors), object)) * 1.0
        return chosen @ np.array(self.covariance) @ chosen.T


def calibration_path(filename: str | os.PathLike[str]) -> Path:
    """Return the path to save a calibration to. It adds ``.json``, and refuses other suffixes."""
    path = Path(filename).expanduser()
    if path.suffix.lower() not in ("", ".json"):
        raise ValueError(f"A calibration is saved as .json, not {path.suffix}.")
    return path if path.suffix else path.with_suffix(".json")


def calibration_from(stored: Mapping[str, Any]) -> Calibration:
    """Build a calibration from saved data, and check its factors and their covariance."""
    values = {field.name: stored[field.name] for field in fields(Calibration)}
    factors = {str(edge): _number(factor) for edge, factor in values["factors"].items()}
    covariance = np.array([[_number(x) for x in row] for row in values["covariance"]])
    if len(factors) < 2 or min(factors.values()) <= 0:
        raise ValueError("it needs two or more positive factors")
    if covariance.shape != (len(factors),) * 2 or np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise ValueError("its covariance is not one of its factors")
    options = dict(values["options"])
    if "windows" in options:
        options["windows"] = {edge: _number(width) for edge, width in options["windows"].items()}
    angles = ("beam_energy", "convergence_angle", "collection_angle")
    return Calibration(
        compound=str(values["compound"]),
        factors=factors,
        covariance=tuple(map(tuple, covariance.tolist())),
        options=options,
        **{name: _number(values[name]) for name in angles},
    )


def _number(value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, int | float) and np.isfinite(value)):
        raise ValueError(f"{value!r} is not a number")
    return float(value)


def read_calibration(path: Path) -> Calibration:
    """Open a calibration file, or raise an error that says what is wrong with it."""
    path = path if path.suffix or path.exists() else path.with_suffix(".json")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        stored = json.loads(path.read_bytes())
        is_calibration = stored["kind"] == _KIND
    except (KeyError, TypeError, ValueError):
        is_calibration = False
    if not is_calibration:
        raise ValueError(f"{path} is not a calibration that hyperspy_bethe saved, or is damaged.")
    if stored.get("format") != _FORMAT:
        raise ValueError(f"{path} has the format {stored.get('format')!r}. Upgrade hyperspy_bethe.")
    try:
        # An editor may have sorted the factors, which to JSON have no order.
        factors = stored["factors"]
        return calibration_from(
            stored | {"factors": {edge: factors[edge] for edge in stored.get("edges", factors)}}
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is a calibration that has been damaged ({error}).") from None


def theory(GOS: str, bound_states: bool | None) -> dict[str, Any]:
    """Return the options that decide the cross sections, as a calibration records them."""
    return {"GOS": GOS, "bound_states": bool(bound_states) and GOS != "hydrogenic"}


def calibrated_options(options: Any, background: str) -> dict[str, Any]:
    """Return those of a fit's options that the factors of a calibration depend on."""
    background = "global" if options.method == "conventional" else background
    fit = {"method": options.method, "background": background}
    return theory(options.GOS, options.bound_states) | fit
