"""Spectrum images of known valence, made of measured edges. They share no code with the fit."""

import os
from pathlib import Path

import hyperspy.api as hs
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

import hyperspy_bethe as hb

MICROSCOPE = {"beam_energy": 200, "convergence_angle": 20, "collection_angle": 40}
EDGES = {"Mn": ("Mn_L", 640), "Ce": ("Ce_M", 883), "Cu": ("Cu_L", 931)}
FILES = {
    "Mn": {2: "Mn2.csv", 3: "Mn3.csv", 4: "Mn4.csv"},
    "Ce": {3: "Ce3.hspy", 4: "Ce4.hspy"},
    "Cu": {0: "Cu0.dm4", 1: "Cu1.dm4", 2: "Cu2.dm4"},
}
FINE = 0.025
FWHM = 2.3548


def folder():
    return Path(os.environ["HYPERSPY_BETHE_DATA"])


def measured(element):
    """By valence, the energies and values of the reference data's standards."""
    found = {}
    for valence, name in FILES[element].items():
        path = folder() / "standards" / name
        if path.suffix == ".csv":
            table = np.loadtxt(path, delimiter=",", skiprows=1)
            found[valence] = tuple(table[np.argsort(table[:, 0], kind="stable")].T)
        else:
            signal = hs.load(path)
            kept = slice(0, np.flatnonzero(signal.data)[-1] - 3)
            found[valence] = signal.axes_manager[-1].axis[kept], signal.data[kept].astype(float)
    return found


def made_up():
    """Three edges like those of manganese, for use without the reference data."""
    energy, found = np.arange(625, 675, 0.1), {}
    lines = {
        2: [(640.3, 0.6, 5.0), (642.0, 0.9, 2.0), (652.0, 1.5, 1.9)],
        3: [(641.0, 0.9, 2.4), (642.5, 1.3, 4.8), (653.0, 1.5, 3.0)],
        4: [(641.0, 0.5, 1.2), (643.6, 1.4, 6.6), (654.0, 1.5, 4.0)],
    }
    for valence, own in lines.items():
        peaks = sum(
            area / width * np.exp(-0.5 * ((energy - at) / width) ** 2) for at, width, area in own
        )
        steps = (2 + np.tanh(energy - own[1][0]) * 2 + 1 + np.tanh(energy - own[2][0])) / 6
        found[valence] = energy, 0.4 * peaks + 0.45 * steps
    return found


def atomic(edge, energy):
    return hb.cross_section(edge, energy, **MICROSCOPE)


def per_atom(element, valence, standard, energy):
    """In barn/eV: a standard that is scaled to the atomic continuum, and continued by it.

    The reference data's Mn has no continuum. Its lines get the atom's area for each formal hole.
    """
    (own, values), (edge, onset) = standard, EDGES[element]
    shape = np.interp(energy, own, values - values[own < own[0] + 1.5].mean(), left=0)
    shape[energy < onset - 12] = 0
    sigma, last = atomic(edge, energy), (energy > own[-1] - 4) & (energy < own[-1])
    if shape[last].mean() > 0.03 * shape.max():
        shape *= sigma[last].mean() / shape[last].mean()
    else:
        steps = (2 + 2 * np.tanh(energy - 639 - valence) + 1 + np.tanh(energy - 650 - valence)) / 6
        steps *= sigma[last].mean()
        within = energy < own[-1]
        lines = np.sum((sigma - steps)[within]) * (3 + valence) / 5
        shape = steps + shape * lines / shape[within].sum()
    return np.where(energy < own[-1], shape, sigma)


def low_losses(energy, thickness, width):
    """Each adds up to 1: a Gaussian peak, and a Poisson number of plasmons."""
    peak = np.exp(-0.5 * (energy * FWHM / width) ** 2)
    loss = energy - energy[0]
    plasmon = loss / ((loss**2 - 24**2) ** 2 + (14 * loss) ** 2)
    size = 4 * energy.size
    once = np.fft.rfft(plasmon / plasmon.sum(), size)
    every = np.exp(thickness[..., None] * (once - 1)) * np.fft.rfft(peak / peak.sum(), size)
    return np.fft.irfft(every, size)[..., : energy.size].clip(0)


def signal(energy, counts):
    axes = [{"size": n, "name": "yx"[k - counts.ndim + 1], "units": "nm", "scale": 0.5}
            for k, n in enumerate(counts.shape[:-1])]  # fmt: skip
    axes.append(
        {"size": energy.size, "offset": energy[0], "scale": energy[1] - energy[0], "units": "eV"}
    )
    made = hs.signals.Signal1D(counts, axes=axes)
    made.set_signal_type("EELS_Bethe")
    made.set_microscope_parameters(**MICROSCOPE)
    return made


def specimen(
    element,
    standards,
    fractions,
    thickness=0.3,
    dispersion=0.25,
    width=0.9,
    dose=2e8,
    seed=0,
    moved=0.0,
    density=400.0,
):
    """The core loss and the low loss of an oxide with `density` atoms/nm² of the element at a
    t/lambda of 0.3, and twice as many of oxygen.

    `fractions` has one value for each standard along its last axis. The element's edge is `moved`
    by that many eV. With a `seed` of None there is no noise.
    """
    fractions = np.asarray(fractions, float)
    thickness = np.broadcast_to(thickness, fractions.shape[:-1])
    onset, each = EDGES[element][1], round(dispersion / FINE)
    first = 450 if element == "Mn" else onset - 130
    energy = np.arange(first, onset + 180, dispersion)
    loss = np.arange(-round(10 / dispersion), round(130 / dispersion)) * dispersion
    wide = energy[0] - loss[-1] + dispersion * np.arange(energy.size + loss.size - 1)
    fine = (wide[:, None] + FINE * (np.arange(each) - (each - 1) / 2)).ravel()
    edges = [per_atom(element, v, standard, fine - moved) for v, standard in standards.items()]
    edges = np.reshape(edges, (len(edges), -1, each)).mean(axis=-1)
    oxygen = 2 * atomic("O_K", wide) * (element == "Mn")
    height = atomic(EDGES[element][0], onset + 50.0)
    background = 3 * height * (wide / onset) ** -3.1
    single = fractions @ edges + oxygen + background
    single *= 1e-10 * density * dispersion * thickness[..., None] / 0.3
    low = low_losses(loss, thickness, width)
    core, low = dose * fftconvolve(single, low, "valid", axes=-1), dose / 20 * low
    if seed is not None:
        random = np.random.default_rng(seed)
        core, low = random.poisson(core).astype(float), random.poisson(low).astype(float)
    return signal(energy, core), signal(loss, low)


def as_given(standard, shift=0.0, blur=0.0, scale=1.0, background=0.0, plasmons=0.0):
    """A standard as a user might have it. `blur` is a full width in eV, `background` a share of
    its height, and `plasmons` a t/lambda."""
    own, values = standard
    energy = np.arange(own[0], own[-1], 0.05)
    values = np.interp(energy, own, values)
    level = values[:30].mean()
    if plasmons:
        low = low_losses(energy - energy[0], np.array(plasmons), 1e-3)
        values = level + fftconvolve(values - level, low / low[0])[: energy.size]
    if blur:
        values = gaussian_filter1d(values, blur / FWHM / 0.05, mode="nearest")
    values = values + background * np.ptp(values) * (energy / energy[0]) ** -3.0
    return signal(energy + shift, scale * values)


def ramp(count, shape):
    """Fractions that go from the first standard to the last along x, and never lack one."""
    along = np.linspace(0, 1, shape[-1])[:, None]
    weights = np.exp(-0.5 * ((along - np.linspace(0, 1, count)) * (count - 0.5) * 1.2) ** 2) + 0.12
    return np.broadcast_to(weights / weights.sum(axis=1, keepdims=True), (*shape, count))
