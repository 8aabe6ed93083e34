"""Seeded maps at low doses, made without the fit's model.

Each element brings its own background and the structure of a real edge, and every pixel has its own
plural scattering.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from donors import Donor
from edges import major_onsets, solid_edge
from patterns import PATTERNS, Pattern
from scattering import ATOMS_PER_PATH, single_scattering
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from specimen import optics
from spectra import Floats, as_signal

OPTICS = optics(200, 20, 40)
#: The least and the most mean counts in a channel.
DOSES = 0.3, 30.0
#: Each half has every pattern at this many doses. The even seeds are for development.
DOSES_EACH = 3
SEEDS = range(2 * DOSES_EACH * len(PATTERNS))
#: By state of manganese, its real edge and its chemical shift in eV.
STATES = {
    "Mn": (Donor("standards/LSMO_Mn3.3.msa", 646, 30, splitting=11), 0.0),
    "Mn2": (Donor("standards/LSMO_Mn2.3.msa", 652, 28, splitting=11), -1.5),
}


@dataclass(frozen=True)
class Map:
    """`truth` is by element, on a scale of its own. `options` are for `hb.quantify`."""

    kind: str
    dose: float
    core_loss: Any
    options: dict[str, Any]
    truth: dict[str, Floats]


def seeded_map(seed: int, folder: Path, side: int = 64) -> Map:
    """`folder` holds the real edges."""
    rng = np.random.default_rng([seed, 1])
    turn, kind = divmod(seed // 2, len(PATTERNS))
    dose = DOSES[0] * (DOSES[1] / DOSES[0]) ** ((turn + rng.random()) / DOSES_EACH)
    name = list(PATTERNS)[kind]
    return recorded(name, PATTERNS[name](side, rng), dose, folder, seed)


def recorded(
    kind: str, pattern: Pattern, dose: float, folder: Path, seed: int, low_loss: str = ""
) -> Map:
    """Record a pattern with `dose` electrons in the mean channel.

    Unless `low_loss` says which, a third of the maps each have one per pixel, one, or none. A third
    are blurred and amplified by the detector.
    """
    rng, physics, noise = np.random.default_rng([seed, 2]).spawn(3)
    step = float(rng.choice([0.5, 0.5, 1.0]))
    names = [name for name in pattern if name != "Sr"]
    onsets = [_onset(name.rstrip("2")) for name in names]
    first, last = round((min(onsets) - rng.uniform(50, 110)) / step), max(onsets) + 150
    size = round(last / step) - first
    energy = step * np.arange(1, first + size + 200)
    amounts = np.stack(list(pattern.values()), axis=-1)
    drawn = str(rng.choice(["per pixel", "one", "none"]))
    low_loss = low_loss or drawn
    total = amounts.sum(axis=-1)
    # One low loss, or none, would not do where the thickness varies much.
    low_loss = "per pixel" if total.std() > 0.35 * total.mean() and low_loss == "one" else low_loss
    thickness = rng.uniform(0.3, 0.7) * (0.4 if low_loss == "none" else 1)
    amounts = amounts * thickness / total.mean()
    singles = _singles(list(pattern), energy, folder, physics)

    length, lead = fft.next_fast_len(2 * energy.size, real=True), round(20 / step)
    width = rng.uniform(1.6, 3) * step
    peak = np.exp(-4 * np.log(2) * ((np.arange(length) - lead) * step / width) ** 2)
    losses = fft.rfft(np.pad(singles, ((0, 0), (1, 0))), length) - 1
    beam = fft.irfft(fft.rfft(peak / peak.sum()) * np.exp(amounts @ losses), length).clip(0)
    core, low = beam[..., lead + first : lead + first + size], beam[..., : round(200 / step)]
    gain = rng.choice([1, 1, rng.uniform(2, 10)])

    def detected(expected: Floats) -> Floats:
        counts = noise.poisson(expected).astype(np.float32)
        return counts if gain == 1 else gain * gaussian_filter1d(counts, 0.6, mode="nearest")

    options: dict[str, Any] = OPTICS | {"show_progressbar": False}
    if low_loss != "none":
        low = low * 1e6 if low_loss == "per pixel" else low.reshape(-1, low.shape[-1]).sum(0) * 1e5
        options["low_loss"] = as_signal(detected(low), -lead * step, step)
    truth: dict[str, Floats] = {}
    for name in names:
        truth[name.rstrip("2")] = truth.get(name.rstrip("2"), 0) + pattern[name]
    signal = as_signal(detected(core * dose / core.mean()), first * step, step)
    return Map(kind, dose, signal, options | {"elements": list(truth)}, truth)


def _onset(element: str) -> float:
    return min(major_onsets(f"{element}_{'K' if element in 'CO' else 'L'}").values())


def _singles(names: list[str], energy: Floats, folder: Path, rng: np.random.Generator) -> Floats:
    """The probability of each loss in one mean free path of each element, or state."""
    step, seed, singles = energy[1] - energy[0], rng.integers(2**32), []
    for name in names:
        element = name.rstrip("2")
        own = np.random.default_rng([seed, *element.encode()])
        single, cores = single_scattering({element: 1}, energy, 1, OPTICS, folder, own)
        if name in STATES:
            donor, shift = STATES[name]
            edge = solid_edge("Mn_L", energy, OPTICS, folder, own, donor) * ATOMS_PER_PATH * step
            single = single - cores["Mn_L"] + np.interp(energy - shift, energy, edge)
        singles.append(single / single.sum())
    return np.array(singles)
