"""Real edges that lend their near-edge structure to the simulated ones.

Their windows and onsets are model-labelled. Plural scattering is removed where a low loss of the
same thickness is at hand; the others keep theirs, which then counts as structure.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from spectra import Floats, mean_spectrum

STEP = 0.1
#: How many eV before its onset a shape starts.
LEAD = 8.0


@dataclass(frozen=True)
class Donor:
    """All energies are in eV, on the file's own axis."""

    file: str
    onset: float
    #: How far past the onset the shape is used.
    length: float
    #: Where to fit a power law, unless the background has been removed.
    background: tuple[float, float] | None = None
    low_loss: str | None = None
    #: The distance between the lines of a doublet.
    splitting: float = 0.0
    #: The standard deviation of the Gaussian that removes its noise.
    smoothing: float = 0.2


_B4C = "eelsdb/Dspec.36108.1.msa"
_BN = "round_robin/BN/core_loss.dm3", "round_robin/BN/low_loss.msa"
_STO = "round_robin/SrTiO3/core_loss.dm3", "round_robin/SrTiO3/low_loss.msa"
_SILICA = "field/SiOx.dm4", "field/SiOx_low_loss.dm4"
_MN = "other/Mn_oxide_core_loss.msa", "other/Mn_oxide_low_loss.msa"
_LSMO = "other/LSMO_STO_linescan.hspy", "other/LSMO_STO_linescan_low_loss.hspy"
_LIGHT_L = (
    Donor("eelsdb/Dspec.132290.1.msa", 78, 42),
    Donor("eelsdb/DspecBJYfzX.msa", 73, 42),
    Donor("eelsdb/Dspec.56658.1.msa", 106, 48),
    Donor("field/Si_L_map.dm3", 99, 48, (75, 94)),
)

DONORS = {
    "K of B, C": (
        Donor("eelsdb/Dspec.36571.1.msa", 190, 70, (168, 183), _B4C),
        Donor("eelsdb/Dspec.36618.1.msa", 284, 70, (268, 279), _B4C, smoothing=0.4),
        Donor(_BN[0], 190, 80, (150, 183), _BN[1]),
    ),
    "K of N": (
        Donor("eelsdb/Dspec.530614.1.msa", 398, 65, (370, 391)),
        Donor(_BN[0], 400, 80, (350, 390), _BN[1]),
    ),
    "K of O, F": (
        Donor("eelsdb/DspechVaibn.msa", 529, 52),
        Donor(_SILICA[0], 537, 70, (470, 522), _SILICA[1]),
        Donor(_MN[0], 535, 70, (470, 526), _MN[1], smoothing=0.5),
    ),
    "K of Mg to P": (
        Donor("eelsdb/Dspec.556981.1.msa", 1561, 65, (1535, 1553), smoothing=0.4),
        Donor("eelsdb/Dspec.42170.1.msa", 1577, 80, smoothing=0.4),
        Donor(_SILICA[0], 1863, 70, (1700, 1845), _SILICA[1], smoothing=1),
    ),
    "L of Al to S": _LIGHT_L,
    "L of Ca to V": (
        Donor(_STO[0], 462, 60, (410, 452), _STO[1], 5.5),
        Donor("measured/Ti_L.dm3", 455, 70, splitting=6),
    ),
    "L of Cr to Fe": (
        Donor(_MN[0], 645, 70, (605, 635), _MN[1], 11, 0.4),
        Donor("eelsdb/Dspec39Hoz0_converted.msa", 708, 65, (685, 701), splitting=13),
    ),
    "L of Co, Ni": (
        Donor("eelsdb/Dspec39Hoz0_converted.msa", 708, 65, (685, 701), splitting=13),
        Donor("measured/Ni_L.dm3", 852, 70, splitting=17),
    ),
    "L of Cu": (
        Donor("standards/Cu1.dm4", 932, 44, splitting=20, smoothing=0.3),
        Donor("standards/Cu2.dm4", 930, 55, splitting=20, smoothing=0.3),
        Donor("measured/Cu_L.dm3", 932, 80, splitting=20),
    ),
    # One white line, for doublets so wide that each half is an edge of its own.
    "L of Sr to Mo": (
        Donor("standards/Cu2.dm4", 930, 17, smoothing=0.3),
        Donor("measured/Ni_L.dm3", 852, 15),
    ),
    "M of Ba to Dy": (
        Donor(_LSMO[0], 832, 65, (770, 820), _LSMO[1], 17),
        Donor("standards/Ce3.hspy", 881, 32, splitting=17.5),
        Donor("standards/Ce4.hspy", 883, 30, splitting=17.5),
    ),
    "M of Hf to W": (Donor("field/Ta2O5.msa", 1742, 150, (1550, 1715), None, 58, 3),),
    # No clean edge of these kinds is at hand, so they borrow the ripples of other delayed edges.
    "delayed": _LIGHT_L,
}


@cache
def shape(donor: Donor, folder: Path) -> tuple[Floats, Floats]:
    """Distances from the first steep rise in eV, and the edge there on an arbitrary scale."""
    energy, counts = mean_spectrum(folder / donor.file)
    if donor.background:
        before = (energy >= donor.background[0]) & (energy <= donor.background[1])
        line = np.polyfit(np.log(energy[before]), np.log(counts[before]), 1)
        counts = counts - np.exp(np.polyval(line, np.log(energy)))
    x = np.arange(-2 * LEAD, donor.length + LEAD, STEP)
    edge = gaussian_filter1d(np.interp(donor.onset + x, energy, counts), donor.smoothing / STEP)
    if donor.low_loss:
        edge = _single_scattering(edge, folder / donor.low_loss)
    near = np.abs(x) <= 5
    rise = x[near][np.argmax(edge[near] > 0.35 * edge[near].max())]
    distance = np.arange(-LEAD, donor.length, STEP)
    edge = np.interp(distance + rise, x, edge).clip(0)
    return distance, edge * np.interp(distance, [-LEAD, -2], [0, 1])


def _single_scattering(edge: Floats, low_loss: Path) -> Floats:
    """Undo the convolution with the inelastic part of a low loss, channel by channel."""
    energy, counts = mean_spectrum(low_loss)
    loss = np.arange(-60, edge.size) * STEP
    low = np.interp(loss + energy[counts.argmax()], energy, counts).clip(0)
    elastic = loss < 5
    kernel = np.where(elastic, 0, low)[60:] / low[elastic].sum()
    kernel[0] = 1
    return lfilter([1.0], kernel, edge)
