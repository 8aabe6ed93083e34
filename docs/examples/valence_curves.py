"""Measure the curves that give a valence without standards, and try them on other real edges.

It reads the reference data from the folder that HYPERSPY_BETHE_DATA names. The curves go into
hyperspy_bethe/_physics/valence_curves.py.
"""

import warnings

import mixtures
import numpy as np
from scipy.ndimage import gaussian_filter1d

import hyperspy_bethe as hb
from hyperspy_bethe._description.fine_structure import Cells
from hyperspy_bethe._description.white_lines import Lines
from hyperspy_bethe._results.line_valence import line_rows, splitting

#: By element: the continuum's share under its first line, and that line's reach in eV.
EDGES = {"Mn": (2 / 3, 5.0), "Fe": (2 / 3, 5.0), "Ce": (3 / 5, 7.5)}
#: The standards are blurred to this usual resolution, and put on this grid, in eV.
RESOLUTION, STEP = 1.0, 0.1
#: Edges that the curves do not come from: the file, its low loss, the pixels and their valence.
OTHERS = {
    "LSMO, reduced": ("Mn", "standards/LSMO_Mn2.3.msa", None, None, 2.3),
    "LSMO": ("Mn", "standards/LSMO_Mn3.3.msa", None, None, 3.3),
    "LSMO, another laboratory": ("Mn", "eelsdb/DspecrAr6wi.msa", None, None, 3.3),
    "LSMO, line scan": (
        "Mn Ti O La",
        "other/LSMO_STO_linescan.hspy",
        "other/LSMO_STO_linescan_low_loss.hspy",
        np.arange(10) >= 5,
        3.3,
    ),
    "NMC cathode": ("Mn O Co Ni", "field/NMC.dm3", "field/NMC_low_loss.dm3", None, 4),
    "Haematite": ("Fe", "eelsdb/Dspec39Hoz0_converted.msa", None, None, 3),
    "FeO and Fe3O4": ("Fe O", "field/FeOx_cubes.hspy", None, None, 2.33),
}


def standards(element):
    if element != "Fe":
        return mixtures.measured(element)
    folder = mixtures.folder() / "standards"
    return {own: tuple(np.loadtxt(folder / f"Fe{own}.txt").T) for own in (2, 2.67, 3)}


def ratio(element, standard):
    """The second line over the first, as the fit measures it. The continuum is continued level."""
    (own, values), (share, reach) = standard, EDGES[element]
    values = values - values[own < own[0] + 2].mean()
    energy = np.arange(own[0] - 10, own[-1] + 30, STEP)
    shape = np.interp(energy, own, values, 0, values[own > own[-1] - 2].mean())
    shape = gaussian_filter1d(shape, RESOLUTION / mixtures.FWHM / STEP)
    cells = Cells(energy[0] - STEP / 2, STEP, energy.size, shape, 0, slice(0), 0, 1, {})
    first = energy[np.argmax(shape > 0.5 * shape.max())]
    position = Lines(cells, splitting(element), share, reach, False).locate(shape, first)
    rows = line_rows(element, cells, position)
    top, bottom = rows @ shape[: rows.shape[1]]
    return top / bottom


def curves():
    """By element, the straight line through its standards: the ratios at its ends."""
    found = {}
    for element in EDGES:
        measured = {key: ratio(element, own) for key, own in standards(element).items()}
        line = np.polyfit(list(measured), list(measured.values()), 1)
        found[element] = np.polyval(line, [min(measured), max(measured)])
    return found


def others():
    """Yield each other edge's name, its nominal valence, and the one found with its whole error."""
    for name, (elements, file, low_loss, pixels, nominal) in OTHERS.items():
        folder = mixtures.folder()
        recording = hb.read(folder / file, folder / low_loss if low_loss else True, resample=True)
        known = recording.core_loss.metadata.has_item("Acquisition_instrument.TEM.beam_energy")
        options = {} if known and name.startswith(("LSMO, line", "FeO")) else mixtures.MICROSCOPE
        result = hb.quantify(recording, elements, show_progressbar=False, **options)
        mean = result.average(None if pixels is None else pixels - 1)
        found = mean.valence(elements.split()[0], systematic=True)
        yield name, nominal, *(signal.data.item() for signal in found)


def main():
    warnings.simplefilter("ignore")
    for element, found in curves().items():
        print(element, found.round(3))
    for name, nominal, value, error in others():
        print(f"| {name} | {nominal} | {value:.2f} ± {error:.2f} |")


if __name__ == "__main__":
    main()
