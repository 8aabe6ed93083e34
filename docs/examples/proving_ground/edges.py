"""The edges of an atom in a solid: atomic strength, with structure that the fit does not know."""

from pathlib import Path

import numpy as np
from donors import DONORS, LEAD, STEP, Donor, shape
from exspy.material import elements
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq
from spectra import Floats

import hyperspy_bethe as hb

#: The rms violation of the sum rule over the spliced stretch.
VIOLATION = 0.025
#: The rms error of the cross section at twice the onset energy.
SHAPE_ERROR = 0.1

_MAJOR = {"K": ("K",), "L": ("L3", "L2", "L23"), "M": ("M5", "M4", "M45")}
_MEMBERS = {
    "K of B, C": "Li_K B_K C_K",
    "K of N": "N_K",
    "K of O, F": "O_K F_K",
    "K of Mg to P": "Mg_K Al_K Si_K P_K",
    "L of Al to S": "Al_L Si_L P_L S_L",
    "L of Ca to V": "K_L Ca_L Sc_L Ti_L V_L",
    "L of Cr to Fe": "Cr_L Mn_L Fe_L",
    "L of Co, Ni": "Co_L Ni_L",
    "L of Cu": "Cu_L",
    "L of Sr to Mo": "Sr_L Y_L Zr_L Nb_L Mo_L",
    "M of Ba to Dy": "Ba_M La_M Ce_M Gd_M Dy_M",
    "M of Hf to W": "Hf_M Ta_M W_M",
    "delayed": "Zn_L Ga_L Ge_L As_L Sr_M Y_M Zr_M Nb_M Mo_M Ru_M In_M Sn_M Sb_M",
}
KINDS = {edge: kind for kind, members in _MEMBERS.items() for edge in members.split()}


def shells(element: str) -> dict[str, dict[str, float]]:
    """The tabulated onsets, as in ``{"Ti_L": {"L3": 456, ...}, ...}``."""
    found: dict[str, dict[str, float]] = {}
    table = elements[element].Atomic_properties.Binding_energies.as_dictionary()
    for name, entry in sorted(table.items()):
        if name.endswith("a"):  # A second entry for the same subshell.
            continue
        subshells = found.setdefault(f"{element}_{name[0]}", {})
        subshells[name.replace(",", "")] = entry["onset_energy (eV)"]
    return found


def major_onsets(edge: str) -> dict[str, float]:
    """The onsets of a shell's strong subshells: K, L2,3 or M4,5."""
    element, letter = edge.split("_")
    return {n: e for n, e in shells(element)[edge].items() if n in _MAJOR.get(letter, ())}


def sum_rule_weight(energy: Floats, optics: dict[str, float]) -> Floats:
    """Oscillator strength per cross section, up to a constant, in the dipole approximation."""
    kinetic = optics["beam_energy"]
    characteristic = energy / (kinetic * (kinetic + 1022) / (kinetic + 511))
    aperture = max(optics["collection_angle"], optics["convergence_angle"])
    return energy / np.log1p((aperture / characteristic) ** 2)


def solid_edge(
    edge: str,
    energy: Floats,
    optics: dict[str, float],
    folder: Path,
    rng: np.random.Generator,
    donor: Donor | None = None,
) -> Floats:
    """A whole shell's cross section in barn/eV, on an even grid of positive energies.

    Its structure is that of the `donor`, or else of a random one of its kind.
    """
    element = edge.split("_")[0]
    onsets = shells(element)[edge]
    weight = sum_rule_weight(energy, optics)
    strengths = {
        name: weight * hb.cross_section(f"{element}_{name}", energy, **optics)
        for name, onset in onsets.items()
        if onset < energy[-1]
    }
    step = energy[1] - energy[0]
    major = {n: e for n, e in major_onsets(edge).items() if n in strengths and edge in KINDS}
    strength = np.zeros_like(energy)
    for name in strengths:
        if name not in major:
            strength += gaussian_filter1d(strengths[name], 4 / step, mode="nearest")
    if major:
        parts = [(onset, strengths[name]) for name, onset in major.items()]
        strength += _structured(KINDS[edge], parts, energy, folder, rng, donor)
    onset = min(onsets.values())
    octaves = np.log2(energy / onset).clip(0, 3)
    slope, bend = rng.normal(0, [SHAPE_ERROR, SHAPE_ERROR / 5])
    strength *= np.exp(slope * octaves + bend * octaves * (octaves - 1))
    chemical_shift = rng.uniform(-2, 5)
    return np.interp(energy - chemical_shift, energy, strength) / weight


def _structured(
    kind: str,
    parts: list[tuple[float, Floats]],
    energy: Floats,
    folder: Path,
    rng: np.random.Generator,
    donor: Donor | None,
) -> Floats:
    """The oscillator strength of the major subshells, from each one's onset and atomic strength."""
    donor = donor or DONORS[kind][rng.integers(len(DONORS[kind]))]
    first, last = min(onset for onset, _ in parts), max(onset for onset, _ in parts)
    # A doublet that the donor has too, or that is not resolved, is spliced as one.
    if donor.splitting or last - first < 3:
        parts = [(first, np.sum([atomic for _, atomic in parts], axis=0))]
    violation = rng.normal(0, VIOLATION)
    amplitude, bond, phase = rng.uniform([0.02, 1.6, 0], [0.06, 2.8, 2 * np.pi])
    lines = last - first + 5 if donor.splitting else 0
    total = np.zeros_like(energy)
    for onset, atomic in parts:
        x = energy - onset
        distance, real = shape(donor, folder)
        if kind == "delayed":
            ripples = np.interp(x, distance, _ripples(distance, real))
            borrowed = ripples * gaussian_filter1d(atomic, 1 / (x[1] - x[0]), mode="nearest")
        else:
            # An edge falls off over a stretch that is proportional to its energy.
            real = real * ((1 + distance / donor.onset) / (1 + distance / onset)) ** 3
            distance = _with_splitting(distance, donor, last - first)
            borrowed = np.interp(x, distance, real) * energy / onset
        spliced = splice(x, atomic, borrowed, distance[-1], violation, lines)
        total += spliced * _oscillations(x, distance[-1], amplitude, bond, phase)
    lifetime = 0.05 + first / 3000
    return gaussian_filter1d(total, lifetime / (energy[1] - energy[0]), mode="nearest")


def splice(
    x: Floats, atomic: Floats, real: Floats, length: float, violation: float, lines: float = 0
) -> Floats:
    """Put `real` in place of `atomic` up to `length` eV past the onset, which is at `x` = 0.

    The two meet without a step. The borrowed shape is tilted so that the stretch holds
    1 + `violation` times the atomic strength. The first `lines` eV are scaled as one.
    """
    if x[-1] < length:
        return atomic
    inside = (x >= -LEAD) & (x <= length)
    along = x[inside].clip(0) / length
    blend = np.sin(np.pi / 2 * ((along - 0.65) / 0.35).clip(0, 1)) ** 2
    lever = np.interp(x[inside], [lines, length], [1, 0]) ** 2
    old, new = atomic[inside], real[inside]
    new = new * old[along > 0.75].sum() / new[along > 0.75].sum()

    def tilted(tilt: float) -> Floats:
        return (1 - blend) * new * np.exp(tilt * lever) + blend * old

    tilt = brentq(lambda t: tilted(t).sum() - (1 + violation) * old.sum(), -50, 50)
    spliced = atomic.copy()
    spliced[inside] = tilted(tilt)
    return spliced


def _with_splitting(distance: Floats, donor: Donor, splitting: float) -> Floats:
    """Stretch the valley between the donor's two lines until they lie `splitting` apart."""
    if not donor.splitting:
        return distance
    valley = [min(donor.splitting, splitting) / 2, donor.splitting - 1]
    return distance + np.interp(distance, valley, [0, splitting - donor.splitting])


def _ripples(distance: Floats, real: Floats) -> Floats:
    """An edge over its own trend."""
    above = distance >= 0
    trend = gaussian_filter1d(real[above], 10 / STEP, mode="reflect")
    return real / np.interp(distance, distance[above], trend)


def _oscillations(x: Floats, length: float, amplitude: float, bond: float, phase: float) -> Floats:
    """Extended fine structure from two shells of neighbours, the first `bond` angstroms away."""
    k = 0.512 * np.sqrt(x.clip(0))
    waves = np.sin(2 * k * bond + phase) + 0.5 * np.sin(3.2 * k * bond + 2 * phase)
    envelope = np.interp(x, [0.5 * length, length], [0, 1]) * np.exp(-((x / 220) ** 2))
    return 1 + amplitude * envelope * waves
