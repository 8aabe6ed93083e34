"""What a spectrometer and its detector do to a spectrum."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from spectra import Floats

DETECTORS = ("counting", "CCD", "serial")


def channels(energy: Floats, beam: Floats, centres: Floats) -> Floats:
    """The share of the beam that falls into each channel."""
    half = (centres[1] - centres[0]) / 2
    borders = np.r_[centres - half, centres[-1] + half]
    return np.diff(np.interp(borders, energy + (energy[1] - energy[0]) / 2, np.cumsum(beam)))


def with_faults(
    spectrum: Floats, detector: str, rng: np.random.Generator
) -> tuple[Floats, dict[str, str]]:
    """The spectrum with a random choice of faults, and which they are."""
    along = np.linspace(0, 1, spectrum.size)
    stray, bow, roll_off, pattern = rng.random(4) < [0.35, 0.35, 0.3, 0.5]
    # A serial detector has one cell, and so no pattern.
    pattern &= detector != "serial"
    if stray:
        light = np.ones_like(along)
        for height, centre, width in rng.uniform([0.2, 0, 0.05], [1, 1, 0.25], (2, 3)):
            light += height * np.exp(-(((along - centre) / width) ** 2) / 2)
        spectrum = spectrum + rng.uniform(0.02, 0.2) * spectrum.min() * light
    if bow:
        depth, periods, phase = rng.uniform([0.01, 0.4, 0], [0.05, 1, 2 * np.pi])
        spectrum = spectrum * (1 + depth * np.cos(2 * np.pi * periods * along + phase))
    ends = str(rng.choice(["start", "end", "both"])) if roll_off else "none"
    for end, distance in [("start", along), ("end", 1 - along)]:
        if ends in (end, "both"):
            depth, reach = rng.uniform([0.1, 0.005], [0.6, 0.025])
            spectrum = spectrum * (1 - depth * np.exp(-((distance / reach) ** 2)))
    if pattern:
        spectrum = spectrum * rng.normal(1, rng.uniform(0.001, 0.004), spectrum.size)
    present = {"stray light": stray, "bowed response": bow, "gain pattern": pattern}
    return spectrum, {k: "yes" if v else "no" for k, v in present.items()} | {"roll-off": ends}


def record(
    core_loss: Floats, low_loss: Floats, detector: str, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The counts of both spectra, from the electrons that are expected in each channel."""
    if detector == "counting":
        return rng.poisson(core_loss).astype(float), rng.poisson(low_loss).astype(float)
    if detector == "CCD":
        gain, blur, dark_noise = rng.uniform([1.5, 0.5, 1], [15, 1.2, 6])

        def read(electrons: Floats) -> Floats:
            light = gaussian_filter1d(rng.poisson(electrons).astype(float), blur, mode="nearest")
            return gain * (light + rng.normal(0, dark_noise, light.size))

        return read(core_loss), read(low_loss)
    dwell = np.ones_like(core_loss)
    for place in rng.uniform(0.2, 0.8, rng.integers(1, 3)):
        dwell[int(place * dwell.size) :] *= rng.choice([2, 4, 5])
    dwell /= dwell.mean()
    dark = rng.uniform(0.002, 0.03) * core_loss.min()
    return rng.poisson((core_loss + dark) * dwell) / dwell, rng.poisson(low_loss).astype(float)
