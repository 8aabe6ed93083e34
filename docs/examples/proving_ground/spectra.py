"""Signals from files and from arrays."""

from pathlib import Path
from typing import Any

import hyperspy.api as hs
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def as_signal(counts: Floats, offset: float, dispersion: float) -> Any:
    signal = hs.signals.Signal1D(counts)
    axis = signal.axes_manager[-1]
    axis.name, axis.units, axis.offset, axis.scale = "Energy loss", "eV", offset, dispersion
    return signal


def load(path: Path) -> Any:
    """Read a file of HyperSpy's, or two bare columns of energies and counts."""
    bare = path.suffix == ".msa" and not path.read_bytes().startswith(b"#")
    if bare or path.suffix == ".csv":
        energy, counts = np.loadtxt(path, delimiter=None if bare else ",", unpack=True)
        return as_signal(counts, energy[0], np.diff(energy).mean())
    signal = hs.load(path)
    signal.change_dtype(float)
    return signal


def mean_spectrum(path: Path) -> tuple[Floats, Floats]:
    """The energies in a file, and the mean of its counts over all pixels."""
    signal = load(path)
    energy = signal.axes_manager[-1].axis
    return energy, signal.data.reshape(-1, energy.size).mean(axis=0)
