"""Every real core-loss file whose contents are listed, with the elements that have an edge in it.

The lists are those of the files' descriptions, some of which are model-labelled. Low losses, the
readers' test files and the cerium references, whose axis is wrong, are left out.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from specimen import optics
from spectra import as_signal, load


class Listed(NamedTuple):
    """`options` are the other arguments of `hb.identify`. The `optional` elements are faint or
    uncertain by the file's description, and count neither way."""

    name: str
    core_loss: Any
    options: dict[str, Any]
    elements: frozenset[str]
    optional: frozenset[str] = frozenset()


_ROUND_ROBIN = optics(300, 0.2, 4.12)
#: File, elements, low loss and conditions.
_SPECTRA = [
    ("round_robin/BN/core_loss.dm3", "B N", "round_robin/BN/low_loss.msa", _ROUND_ROBIN),
    ("round_robin/TiO2/core_loss.dm3", "Ti O", "round_robin/TiO2/low_loss.msa", _ROUND_ROBIN),
    ("round_robin/SrTiO3/core_loss.dm3", "Ti O", "round_robin/SrTiO3/low_loss.msa", _ROUND_ROBIN),
    ("other/LSMO_STO_linescan.hspy", "Ti O Mn La", "other/LSMO_STO_linescan_low_loss.hspy", {}),
    ("other/CuZn_EELS_mapping_tutorial.hspy", "Cu Zn", None, {}),
    (
        "other/Mn_oxide_core_loss.msa",
        "O Mn",
        "other/Mn_oxide_low_loss.msa",
        optics(300, 24.6, 13.6),
    ),
    ("other/titanate_map.dm3", "Ti O Mn La", None, {}),
    ("field/SiOx.dm4", "O Si", "field/SiOx_low_loss.dm4", {}),
    ("field/TiNiSn.dm3", "Ti Ni Sn", "field/TiNiSn_low_loss.dm3", {}),
    ("field/FeCrO.dm3", "O Cr Fe", "field/FeCrO_low_loss.dm3", {}),
    ("field/NMC.dm3", "O Mn Co Ni", None, optics(300, 20, 40)),
    ("field/NMC.dm3", "O Mn Co Ni", "field/NMC_low_loss.dm3", {}),
    ("field/Cr2O3.msa", "O Cr", None, optics(197, 0.1, 5.9)),
    ("field/FeOx_cubes.hspy", "O Fe", None, {}),
    ("field/ice.msa", "O", "field/ice_low_loss.msa", {}),
    ("field/La2NiO4.msa", "O La Ni", None, optics(200, 16, 34)),
    ("field/Ta2O5.msa", "O Ta", None, optics(200, 18.3, 36.8)),
    ("field/BN_thin.csv", "B N", None, {}),
    ("field/BN_thick.csv", "B N", None, {}),
    ("field/perovskite_direct_detector.csv", "Ti O Mn La", None, {}),
    ("field/Si_L_map.dm3", "Si", None, {}),
    ("eelsdb/DspecnOA4UQ.msa", "B N", None, {}),
    ("eelsdb/DspecInywnN.msa", "B N", None, {}),
]
#: Short spectra of one edge, many with their background removed.
_EDGES = {
    "Al": "eelsdb/Dspec.132290.1.msa eelsdb/Dspec.133789.1.msa eelsdb/Dspec.136233.1.msa "
    "eelsdb/Dspec.39707.1.msa eelsdb/Dspec.42170.1.msa eelsdb/Dspec.556981.1.msa "
    "eelsdb/Dspec.92906.1.msa eelsdb/Dspec.97999.1.msa eelsdb/DspecBJYfzX.msa "
    "eelsdb/DspecFSVKWt.msa eelsdb/Dspeci8DC1G.msa",
    "Al Ga?": "eelsdb/DspecXesGW1.msa",
    "B": "eelsdb/Dspec.36571.1.msa eelsdb/DspecKamqLX.msa",
    "C": "eelsdb/Dspec.36618.1.msa standards/amorphous_C.hspy",
    "N": "eelsdb/Dspec.530614.1.msa eelsdb/Dspec7vKq06.msa eelsdb/Dspecw23xH4.msa",
    "O": "eelsdb/APL_article_interface_oxygen2.msa eelsdb/DspechVaibn.msa",
    "Si": "eelsdb/Dspec.56658.1.msa",
    "Ti": "measured/Ti_L.dm3",
    "V": "measured/V_L.dm3",
    "Mn": "eelsdb/DspecrAr6wi.msa standards/Mn2.csv standards/Mn3.csv standards/Mn4.csv "
    "standards/LSMO_Mn3.3.msa standards/LSMO_Mn2.3.msa",
    "Fe": "eelsdb/Dspec39Hoz0_converted.msa",
    "Ni": "measured/Ni_L.dm3",
    "Cu": "standards/Cu0.dm4 standards/Cu1.dm4 standards/Cu2.dm4 measured/Cu_L.dm3",
    "La": "eelsdb/DspecIGraCJ.msa",
    "Ce": "standards/Ce3.hspy standards/Ce4.hspy",
}


def whole_spectra(folder: Path) -> Iterator[Listed]:
    for file, elements, low_loss, conditions in _SPECTRA:
        low = {"low_loss": load(folder / low_loss)} if low_loss else {}
        yield _listed(file, load(folder / file), conditions | low, elements)


def single_edges(folder: Path) -> Iterator[Listed]:
    for elements, files in _EDGES.items():
        for file in files.split():
            yield _listed(file, _even(folder / file), {}, elements)


def _listed(file: str, signal: Any, options: dict[str, Any], elements: str) -> Listed:
    optional = {name[:-1] for name in elements.split() if name.endswith("?")}
    sure = {name for name in elements.split() if not name.endswith("?")}
    return Listed(file, signal, options, frozenset(sure), frozenset(optional))


def _even(path: Path) -> Any:
    """On an even axis in eV."""
    if path.suffix == ".csv":
        energy, counts = np.genfromtxt(path, delimiter=",", unpack=True)[:2]
    else:
        signal = load(path)
        energy = signal.axes_manager[-1].axis
        counts = signal.data.reshape(-1, energy.size).mean(axis=0)
    order = np.argsort(energy)[: np.isfinite(energy).sum()]
    even = np.linspace(energy[order[0]], energy[order[-1]], order.size)
    return as_signal(np.interp(even, energy[order], counts[order]), even[0], even[1] - even[0])
