"""The scattering geometry: which angles reach the spectrometer, and with what momentum."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._arrays import Floats
from .constants import HARTREE, REST_ENERGY, SPEED_OF_LIGHT

_BEAM_ENERGIES = (1.0, 5000.0)  # keV
_WIDEST_ANGLE = 500.0  # mrad
# Apertures span 0.005 to 0.15 in radians, and hardly ever so little in mrad.
_NARROWEST_COLLECTION = 0.2  # mrad
_NARROWEST_CONVERGENCE = 0.05  # mrad


@dataclass(frozen=True)
class Microscope:
    """The beam energy in keV, and the two semi-angles in mrad."""

    beam_energy: float
    convergence_angle: float
    collection_angle: float

    def __post_init__(self) -> None:
        for name in ("beam_energy", "convergence_angle", "collection_angle"):
            object.__setattr__(self, name, _finite_number(name, getattr(self, name)))
        _check_beam_energy(self.beam_energy)
        _check_angles(self.convergence_angle, self.collection_angle)

    @property
    def gamma(self) -> float:
        """The Lorentz factor of the beam."""
        return 1 + 1e3 * self.beam_energy / REST_ENERGY

    @property
    def effective_energy(self) -> float:
        """T = m v^2 / 2, in eV."""
        return REST_ENERGY * (1 - self.gamma**-2) / 2

    @property
    def transmission(self) -> float:
        """The share of the unscattered probe that enters the spectrometer: F(0)."""
        angles = self.convergence_angle, self.collection_angle
        return float(collected_fraction(np.zeros(1), *angles)[0])

    @property
    def highest_loss(self) -> float:
        """In eV. Beyond half the beam energy, the ejected electron is the faster of the two."""
        return 1e3 * self.beam_energy / 2


def _finite_number(name: str, value: float) -> float:
    unit = "keV" if name == "beam_energy" else "mrad"
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{name} is {value!r}. Give it as one finite number, in {unit}.")
    return number


def _check_beam_energy(energy: float) -> None:
    low, high = _BEAM_ENERGIES
    if low <= energy / 1e3 <= high and energy > high:
        raise ValueError(
            f"beam_energy={energy:g} looks like volts. Give it in keV: {energy / 1e3:g}."
        )
    if not low <= energy <= high:
        raise ValueError(
            f"beam_energy={energy:g} is not that of a transmission microscope. "
            f"Give it in keV, between {low:g} and {high:g}."
        )


def _check_angles(convergence: float, collection: float) -> None:
    if collection <= 0:
        raise ValueError(
            f"collection_angle={collection:g} collects nothing. "
            "Give the spectrometer's semi-angle as a positive number of mrad."
        )
    if convergence < 0:
        raise ValueError(
            f"convergence_angle={convergence:g} is negative. "
            "Give the probe's semi-angle in mrad, or 0 for a parallel beam."
        )
    if collection < _NARROWEST_COLLECTION:
        raise ValueError(
            f"collection_angle={collection:g} looks like radians. "
            f"Give both angles in mrad: {1e3 * collection:g}."
        )
    if 0 < convergence < _NARROWEST_CONVERGENCE:
        raise ValueError(
            f"convergence_angle={convergence:g} looks like radians. Give it in mrad "
            f"({1e3 * convergence:g}), or as 0 if the beam is that close to parallel."
        )
    for name, angle in (("convergence_angle", convergence), ("collection_angle", collection)):
        if angle > _WIDEST_ANGLE:
            raise ValueError(
                f"{name}={angle:g} is wider than any aperture. "
                f"Give the semi-angle in mrad, at most {_WIDEST_ANGLE:g}."
            )


def collected_fraction(theta: Floats, alpha: float, beta: float) -> Floats:
    """F(theta): the share of the probe that enters the aperture once scattered by `theta`.

    It is the overlap of two discs of radii `alpha` (convergence) and `beta` (collection), over
    the area of the first; Kohl, Ultramicroscopy 16 (1985) 265. Angles are in any one unit.
    """
    fraction = np.zeros_like(theta)
    fraction[theta <= abs(alpha - beta)] = 1.0 if alpha <= beta else (beta / alpha) ** 2
    partly = (theta > abs(alpha - beta)) & (theta < alpha + beta)
    t = theta[partly]
    for radius, other in ((alpha, beta), (beta, alpha)):
        # The lens is two circular segments, each seen under twice this angle from its centre.
        half = np.arccos(np.clip((t**2 + radius**2 - other**2) / (2 * t * radius), -1, 1))
        fraction[partly] += radius**2 * (half - np.sin(2 * half) / 2) / (np.pi * alpha**2)
    return fraction


@lru_cache(maxsize=32)
def angular_quadrature(microscope: Microscope) -> tuple[Floats, Floats]:
    """Angles (rad) and weights that integrate F(theta) g(theta) d theta for a smooth g.

    The panels halve towards zero, so one rule resolves the Lorentzian of every energy loss.
    """
    alpha, beta = 1e-3 * microscope.convergence_angle, 1e-3 * microscope.collection_angle
    widest = alpha + beta
    halvings = np.arange(math.ceil(math.log2(widest / 1e-6)))
    ends = np.unique([0.0, abs(alpha - beta), max(alpha, beta), *(widest / 2.0**halvings)])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half_widths = np.diff(ends)[:, None] / 2
    theta = (ends[:-1, None] + half_widths * (1 + nodes)).ravel()
    return theta, (half_widths * weights).ravel() * collected_fraction(theta, alpha, beta)


def characteristic_angle(energy: Floats, microscope: Microscope) -> Floats:
    """theta_E in rad, for an energy loss in eV."""
    return energy / (2 * microscope.gamma * microscope.effective_energy)


def sum_rule_weights(energy: Floats, microscope: Microscope) -> Floats:
    """The weights, in eV, under which every cross section of a shell has the same integral.

    They are E over the integral of F(theta) 2 pi theta / (theta^2 + theta_E^2), for energy
    losses E in eV: appendix C of Jannis et al. (2024).
    """
    energy = np.asarray(energy, dtype=float)
    theta, weights = angular_quadrature(microscope)
    lorentzian = 1 / (characteristic_angle(energy, microscope)[..., None] ** 2 + theta**2)
    return energy / (lorentzian @ (2 * np.pi * theta * weights))


def momentum_quadrature(
    energy: Floats, microscope: Microscope, retarded: bool = False
) -> tuple[Floats, Floats]:
    """Momentum transfers q (1/bohr) and weights that integrate F g(q) d ln(q^2).

    Both have a row for each energy loss (eV). `retarded` adds the exchange of transverse photons
    to the Coulomb force (Fano, Phys. Rev. 102, 385), which acts at angles near theta_E.
    """
    theta, weights = angular_quadrature(microscope)
    before = _wavenumber(np.array(1e3 * microscope.beam_energy))
    after = _wavenumber(1e3 * microscope.beam_energy - energy)[:, None]
    across = 4 * before * after * np.sin(theta / 2) ** 2
    q_squared = (before - after) ** 2 + across
    weights = 2 * before * after * np.sin(theta) * weights / q_squared
    if retarded:
        photon = (energy[:, None] / (HARTREE * SPEED_OF_LIGHT)) ** 2
        weights *= 1 + (1 - microscope.gamma**-2) * photon * across / (q_squared - photon) ** 2
    return np.sqrt(q_squared), weights


def _wavenumber(kinetic_energy: Floats) -> Floats:
    """In 1/bohr, for an electron of the given energy in eV."""
    energy = kinetic_energy / HARTREE
    return np.sqrt(2 * energy + (energy / SPEED_OF_LIGHT) ** 2)
