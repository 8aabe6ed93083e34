"""What leaves the specimen: every loss of a compound, scattered any number of times."""

from pathlib import Path

import numpy as np
from edges import shells, solid_edge
from exspy.material import elements
from scipy import fft
from spectra import Floats

import hyperspy_bethe as hb

#: Atoms/nm^2 in one mean free path of a typical solid, times nm^2 per barn.
ATOMS_PER_PATH = 9000 * 1e-10
#: The energy at which the height of the background is set, in eV.
ANCHOR = 550.0
#: The most that the valence tail scatters at 100 eV, per eV and mean free path.
LEVEL = 1.2e-3


def single_scattering(
    atoms: dict[str, float],
    energy: Floats,
    thickness: float,
    optics: dict[str, float],
    folder: Path,
    rng: np.random.Generator,
) -> tuple[Floats, dict[str, Floats]]:
    """The probability of a loss in each step of `energy`: all of it, and each shell's part.

    It sums to `thickness`, which is t/lambda.
    """
    shares = {element: count / sum(atoms.values()) for element, count in atoms.items()}
    cores = {
        edge: share * solid_edge(edge, energy, optics, folder, rng)
        for element, share in shares.items()
        for edge, onsets in shells(element).items()
        if min(onsets.values()) < energy[-1]
    }
    tails = sum(cores.values()) + _valence_tail(shares, energy, optics, rng)
    # The plasmon takes the rest of t/lambda, and never less than a third.
    scale = thickness * min(ATOMS_PER_PATH * (energy[1] - energy[0]), 2 / 3 / tails.sum())
    total = scale * tails + (thickness - scale * tails.sum()) * _plasmon(energy, rng)
    return total, {edge: scale * core for edge, core in cores.items()}


def plural_scattering(single: Floats, step: float, width: float) -> tuple[Floats, Floats]:
    """Energies, and the share of the beam at each, by Poisson statistics.

    `single` starts at a loss of one `step`. The zero-loss peak is `width` eV wide.
    """
    size = fft.next_fast_len(3 * single.size, real=True)
    energy = (np.arange(size) - size // 2) * step
    peak = np.exp(-4 * np.log(2) * (energy / width) ** 2)
    peak += 0.03 / (1 + (energy / width) ** 2) ** 2
    losses = np.exp(fft.rfft(np.r_[0, single], size) - single.sum())
    return energy, fft.irfft(fft.rfft(peak / peak.sum()) * losses, size).clip(0)


def _plasmon(energy: Floats, rng: np.random.Generator) -> Floats:
    """A Drude peak of unit sum."""
    centre, width = rng.uniform([15, 4], [30, 20])
    peak = energy / ((energy**2 - centre**2) ** 2 + (energy * width) ** 2)
    peak /= 1 + (energy / 100) ** 2
    return peak / peak.sum()


def _valence_tail(
    shares: dict[str, float], energy: Floats, optics: dict[str, float], rng: np.random.Generator
) -> Floats:
    """Valence electrons and the shells that the table lacks, in barn/eV per atom.

    Under the O K edges of the real oxides, an atom gives roughly Z^1.5 / 50 times as much
    singly scattered background as an oxygen atom gives edge. This is what the tabulated shells
    leave of that.
    """

    def at_anchor(edge: str) -> float:
        return float(hb.cross_section(edge, [ANCHOR], **optics)[0])

    unit = at_anchor("O_K") / rng.uniform(35, 70)
    height = 0.0
    for element, share in shares.items():
        whole = unit * elements[element].General_properties.Z ** 1.5
        below = [edge for edge, onsets in shells(element).items() if min(onsets.values()) < 520]
        height += share * max(whole - sum(map(at_anchor, below)), 0.3 * whole)
    log_energy = np.log(np.hypot(energy, 20))
    low, high, phase = rng.uniform([2.2, 2.8, 0], [3.2, 4.5, 2 * np.pi])
    exponent = np.interp(log_energy, np.log([100, 3000]), [low, high])
    exponent = (exponent + 0.15 * np.sin(3 * log_energy + phase)).clip(2.2, 4.5)
    fall = np.cumsum(exponent * np.gradient(log_energy))
    at_height = np.interp(ANCHOR, energy, fall)
    tail = height * np.exp(at_height - fall)
    # Towards the plasmon the power law flattens, as it does in the real low losses.
    ceiling = LEVEL / ATOMS_PER_PATH * (100 / energy) ** 1.5
    return -np.expm1(-((energy / 25) ** 3)) / np.hypot(1 / tail, 1 / ceiling)
