"""Check the exposure ratio against the data: both signals must be of one specimen.

HyperSpy's `sum` leaves the dwell time as it was, and files disagree on what theirs means.
"""

from collections.abc import Mapping

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.low_loss.peak import zero_loss_reach
from hyperspy_bethe._detector.low_loss.zero_loss import relative_thickness
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.constants import REST_ENERGY
from hyperspy_bethe._physics.edges import atomic_number
from hyperspy_bethe._physics.kinematics import Microscope

#: A thinner low loss is that of vacuum, and says nothing of the specimen.
_MIN_THICKNESS = 0.02
#: Spectra that overlap are compared in this many stretches of at least so many channels each.
_STRETCHES, _MIN_STRETCH_CHANNELS = 8, 3
#: They have one shape if their ratio keeps within this share, over this factor in energy. A dark
#: level or stray light in the low loss often prevents that.
_SHAPE_TOLERANCE, _MIN_OVERLAP_FACTOR = 0.08, 1.3
#: The two parts of a detector, and a short exposure's true length, can differ by this factor.
_RATIO_TOLERANCE = 1.7
#: The far tail of the zero-loss peak can add to the low loss's counts by this factor.
_MAX_STRAY_FACTOR = 4.0
#: Nearer than this many eV to the zero-loss peak, the core loss is seldom recorded unclipped.
_MIN_UNCLIPPED_ENERGY = 40.0
#: A plasmon's energy in eV, and the angle in mrad past which it hardly scatters.
_PLASMON_ENERGY, _CUT_OFF_ANGLE = 25.0, 20.0
#: A solid's losses per eV at the energy E, for each inelastic event, are at least this many eV²
#: over E³. It is a fifth of what the valence electrons of carbon give just before its K edge.
_MIN_BACKGROUND = 140.0
#: One t/lambda is about this many atoms/nm² of carbon at 200 keV. Heavier atoms scatter more, by
#: this power of their number, and a count can be off by this factor through no fault of the data.
_CARBON_ATOMS, _Z_EXPONENT, _MAX_ATOMS_FACTOR = 14_000.0, 0.4, 2.5
#: Elements that explain this share of the t/lambda make a specimen, whatever its background.
_MIN_EXPLAINED_SHARE = 0.04

_CURE = (
    "So the areal densities are not sound; ratios are unaffected. HyperSpy's sum() leaves the "
    "exposure as it was, so use mean(), or pass the true exposure_ratio."
)


def exposure_warnings(
    measurement: Measurement,
    fitted: Bools,
    offset: float | Floats,
    ratio: float,
    abundances: Mapping[str, float],
    microscope: Microscope,
) -> list[Diagnostic]:
    """Warn if the exposure `ratio` contradicts the data.

    The two spectra are compared where they overlap. Failing that, the areal densities and the
    background must suit the low loss's t/lambda. `offset` is what the counts hold besides
    electrons. `abundances` are by element.
    """
    grid = measurement.frame.grid
    reach = zero_loss_reach(measurement.low_losses, grid.dispersion)
    thickness = float(relative_thickness(measurement.low_loss[None], grid.dispersion, reach)[0])
    if not thickness > _MIN_THICKNESS:
        return []
    said = f"The exposure ratio of {ratio:.4g} contradicts the data:"
    counts = np.where(fitted, measurement.sample.mean - offset, np.nan)
    if not np.ndim(offset) and (seen := _ratio_in_overlap(counts, measurement)):
        if 1 / _MAX_STRAY_FACTOR < seen / ratio < _RATIO_TOLERANCE:
            return []
        return [
            Code.EXPOSURE_CONTRADICTED(
                f"{said} where the two spectra overlap, their counts give {seen:.3g}. {_CURE}",
                ratio=ratio,
                in_overlap=seen,
            )
        ]
    if measurement.hides_plasmons:
        return []
    densities = {element: 1e10 * value / ratio for element, value in abundances.items()}
    due = sum(n / _atoms_per_free_path(e, microscope) for e, n in densities.items())
    if due > _MAX_ATOMS_FACTOR * max(thickness, 5 * _MIN_THICKNESS):
        return [
            Code.EXPOSURE_CONTRADICTED(
                f"{said} it gives {sum(densities.values()):.3g} atoms/nm², which would make "
                f"t/lambda about {due:.2g}, and the low loss has {thickness:.2f}. {_CURE}",
                ratio=ratio,
                t_over_lambda=thickness,
                implied=due,
            )
        ]
    if np.ndim(offset) or due > _MIN_EXPLAINED_SHARE * thickness:
        return []
    first = np.flatnonzero(np.isfinite(counts))
    first = first[: max(first.size // 10, _MIN_STRETCH_CHANNELS)]
    energy = grid.energy[first]
    chance = counts[first] / grid.dispersion / (ratio * measurement.low_loss.sum())
    least = _MIN_BACKGROUND / energy**3 * _collected(energy, microscope) * -np.expm1(-thickness)
    if energy[0] > 2 * _MIN_UNCLIPPED_ENERGY and 0 < chance.sum() < least.sum():
        return [
            Code.EXPOSURE_CONTRADICTED(
                f"{said} the core loss's background is then far weaker than in any solid with the "
                f"low loss's t/lambda of {thickness:.2f}. {_CURE}",
                ratio=ratio,
                t_over_lambda=thickness,
            )
        ]
    return []


def _ratio_in_overlap(counts: Floats, measurement: Measurement) -> float | None:
    """Return the core loss's counts over the low loss's, where both were recorded.

    It is None if they overlap too little, or differ in shape there.
    """
    grid, low_loss = measurement.frame.grid, measurement.spectra.low_loss
    assert low_loss is not None
    places = np.rint(grid.energy / grid.dispersion).astype(int) + low_loss.zero
    # A detector may roll off at its ends.
    end = 0.96 * (low_loss.recorded or measurement.low_loss.size)
    both = np.flatnonzero(
        np.isfinite(counts) & (grid.energy > _MIN_UNCLIPPED_ENERGY) & (places < end)
    )
    both = both[both > 0.02 * grid.size]
    energy = grid.energy[both]
    if (
        both.size < _STRETCHES * _MIN_STRETCH_CHANNELS
        or energy[-1] < _MIN_OVERLAP_FACTOR * energy[0]
    ):
        return None
    stretches = np.array_split(both, _STRETCHES)
    shares = np.array([measurement.low_loss[places[s]].sum() / counts[s].sum() for s in stretches])
    usual = float(np.median(shares))
    return 1 / usual if np.all(np.abs(shares - usual) < _SHAPE_TOLERANCE * usual) else None


def _dipole_scattering(loss: Floats | float, largest: float, microscope: Microscope) -> Floats:
    """Return the relative dipole scattering within the aperture, and within `largest` mrad."""
    energy = 1e3 * microscope.beam_energy
    characteristic = 1e3 * loss / energy * (energy + REST_ENERGY) / (energy + 2 * REST_ENERGY)
    aperture = max(microscope.collection_angle, microscope.convergence_angle)
    return np.log1p((min(aperture, largest) / characteristic) ** 2)


def _collected(loss: Floats, microscope: Microscope) -> Floats:
    """Return how much of these losses the aperture collects, relative to a plasmon's."""
    return _dipole_scattering(loss, 2 * _CUT_OFF_ANGLE, microscope) / _dipole_scattering(
        _PLASMON_ENERGY, _CUT_OFF_ANGLE, microscope
    )


def _atoms_per_free_path(element: str, microscope: Microscope) -> float:
    """Return roughly how many atoms/nm² of this element make a t/lambda of 1."""
    usual = Microscope(200.0, 0.0, _CUT_OFF_ANGLE)

    def scattering(own: Microscope) -> float:
        gamma = 1 + 1e3 * own.beam_energy / REST_ENERGY
        return float(_dipole_scattering(_PLASMON_ENERGY, _CUT_OFF_ANGLE, own)) / (1 - gamma**-2)

    weight = (atomic_number(element) / 6) ** _Z_EXPONENT
    return _CARBON_ATOMS / weight * scattering(usual) / scattering(microscope)
