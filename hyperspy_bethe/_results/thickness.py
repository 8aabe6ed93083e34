"""Thicknesses in nm, and atoms per volume."""

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._description.systematic import Systematic
from hyperspy_bethe._physics.edges import atomic_number
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._physics.mean_free_path import ERROR, iakoubovskii, mean_free_path

from .estimates import error_of, scaled

#: The log-ratio method's own relative error, from where the zero-loss peak is taken to end.
_LOG_RATIO_ERROR = 0.05


def thickness(
    records: AnyArray, settings: Settings, given: float | None, density: float | None = None
) -> tuple[Floats, Floats]:
    """Return the thickness in nm, and its standard error.

    `given` is a mean free path in nm, to use in place of the one from the composition. With a
    `density` in g/cm³ it comes from that.
    """
    relative = records["thickness"].astype(float)
    if given is not None:
        return given * relative, given * np.abs(relative) * _LOG_RATIO_ERROR
    assert settings.options.beam_energy and settings.options.collection_angle
    angles = settings.options.convergence_angle or 0.0, settings.options.collection_angle
    microscope = Microscope(settings.options.beam_energy, *angles)
    if density is not None:
        value = relative * iakoubovskii(density, microscope)
        return value, np.abs(value) * np.hypot(ERROR, _LOG_RATIO_ERROR)
    numbers = [atomic_number(element) for element in settings.elements]
    places = [settings.quantities.index(edge) for edge in settings.elements.values()]
    atoms = records["values"][..., places].clip(0)
    total = atoms.sum(axis=-1, keepdims=True)
    # Vacuum has no composition, and needs none.
    shares = np.where(total == 0, 1 / len(places), atoms / np.where(total == 0, 1, total))
    path, step = mean_free_path(shares, numbers, microscope), 1e-6
    slopes = {
        place: (mean_free_path(shares + step * unit, numbers, microscope) / path - 1)
        / (step * np.where(total == 0, np.inf, total)[..., 0])
        for place, unit in zip(places, np.eye(len(places)), strict=True)
    }
    # No composition moves the mean free path by more than this.
    of_composition = np.minimum(error_of(records, slopes, None), 0.5)
    value = relative * path
    return value, np.abs(value) * np.sqrt(ERROR**2 + _LOG_RATIO_ERROR**2 + of_composition**2)


def per_volume(
    records: AnyArray,
    index: int,
    factor: float,
    thick: tuple[Floats, Floats],
    systematic: Systematic | None,
) -> tuple[Floats, Floats]:
    """Return the atoms per nm³ of the abundance at `index`, and their error.

    `factor` turns an abundance into atoms per nm², and `thick` is the thickness in nm with its
    error. The result is NaN where there is no thickness.
    """
    (atoms, error), depth = scaled(records, index, factor, systematic), thick[0]
    depth = np.where(depth > 0, depth, np.nan)
    return atoms / depth, np.hypot(error, atoms * thick[1] / depth) / depth
