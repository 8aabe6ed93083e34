"""Valences, white lines and a calibration, on mixtures of real standards and on real spectra.

It reads the reference data from the folder that HYPERSPY_BETHE_DATA names.
"""

import argparse
import time
import warnings
from pathlib import Path

import hyperspy.api as hs
import matplotlib.pyplot as plt
import mixtures
import numpy as np
from _shared import panels
from PIL import Image

import hyperspy_bethe as hb

#: Electrons per pixel that give a valence to about 0.08.
DOSES = {"Mn": 6e7, "Ce": 3e6, "Cu": 2e9}
#: The zero-loss peak's width, the channels' width and the standards' blur, in eV.
RESOLUTIONS = {"broader": (0.6, 0.25, 1.2), "sharper": (1.8, 0.5, 0.0)}
ROUND_ROBIN = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}


def elements_with(element):
    return [element] + ["O"] * (element == "Mn")


def manganese():
    return {"Mn": {k: mixtures.folder() / "standards" / n for k, n in mixtures.FILES["Mn"].items()}}


def simulated():
    print("Mixtures: largest error at a high dose; median error bar and coverage at a low one")
    shape = (24, 48)
    thickness = np.linspace(0.1, 1.2, shape[0])[:, None]
    for element, dose in DOSES.items():
        edges = mixtures.measured(element)
        fractions = mixtures.ramp(len(edges), shape)
        for name, (width, dispersion, blur) in RESOLUTIONS.items():
            given = {element: {k: mixtures.as_given(e, 1.0, blur) for k, e in edges.items()}}
            found = []
            for electrons in (1e4 * dose, dose):
                core, low = mixtures.specimen(
                    element, edges, fractions, thickness, dispersion, width, electrons
                )
                result = hb.quantify(core, elements_with(element), low_loss=low, standards=given)
                value, error = result.valence(element)
                found.append((np.abs(value.data - fractions @ list(edges)), error.data))
            (clean, _), (misses, errors) = found
            print(
                f"  {element}, {name} standards: {clean.max():.3f}; {np.median(errors):.3f}, "
                f"{100 * np.mean(misses < errors):.0f} %"
            )


def real():
    print("Real spectra: valence, its whole error, misfit; L3/L2 without standards")
    names = ("standards/LSMO_Mn2.3.msa", "standards/LSMO_Mn3.3.msa", "eelsdb/DspecrAr6wi.msa")
    for name in names:
        spectrum = hb.read(mixtures.folder() / name)
        result = hb.quantify(spectrum, ["Mn"], standards=manganese(), **mixtures.MICROSCOPE)
        ratio = hb.quantify(spectrum, ["Mn"], **mixtures.MICROSCOPE).white_line_ratio("Mn")
        value, error = (signal.data.item() for signal in result.valence("Mn", systematic=True))
        misfit = result.settings["standards"]["Mn"]["misfit"]
        print(
            f"  {name}: {value:.2f} +- {error:.2f}, {100 * misfit:.0f} %; {ratio.value.data[0]:.2f}"
        )
    scan = hb.read(*sorted((mixtures.folder() / "other").glob("LSMO_STO_linescan*")))
    result = hb.quantify(scan, ["Ti", "O", "Mn", "La"], standards=manganese())
    value, error = result.valence("Mn")
    print("  Line scan, nm:", value.axes_manager[0].axis.round(1))
    print("  Mn/O:", result.ratio("Mn", "O").value.data.round(2))
    print("  Valence:", value.data.round(2), "\n  Noise:", error.data.round(2))
    print("  Whole error:", result.valence("Mn", systematic=True).std.data.round(2))
    return result


def lines():
    print("Without standards: L3/L2 at t/lambda 0.1, its largest change up to 1.2, shift in eV")
    edges = mixtures.measured("Mn")
    for valence, pure in zip(edges, np.eye(3), strict=True):
        results = [
            hb.quantify(core, ["Mn", "O"], low_loss=low)
            for thickness in (0.1, 0.4, 0.8, 1.2)
            for core, low in [mixtures.specimen("Mn", edges, pure, thickness, seed=None)]
        ]
        ratios = np.hstack([result.white_line_ratio("Mn").value.data for result in results])
        core, low = mixtures.specimen("Mn", edges, pure, 0.4, dose=2e10, moved=0.3)
        moved = hb.quantify(core, ["Mn", "O"], low_loss=low)
        before, after = (r.chemical_shift("Mn").value.data.item() for r in (results[1], moved))
        print(
            f"  Mn {valence}+: {ratios[0]:.2f}, {100 * np.ptp(ratios) / ratios[0]:.1f} %, "
            f"{before:.2f}; moved by 0.3 eV, {after - before:.3f}"
        )


def calibrations():
    def fit(name, pixels=slice(None), **options):
        folder = mixtures.folder() / "round_robin" / name
        read = hb.read(folder / "core_loss.dm3", folder / "low_loss.msa")
        core = read.core_loss.inav[pixels]
        return hb.quantify(core, "Ti O", low_loss=read.low_loss, **ROUND_ROBIN, **options).average()

    print("Calibrated on half of the TiO2: Ti/O over the truth, with its whole error")
    halves = {"first": (slice(50), slice(50, None)), "even": (slice(0, None, 2), slice(1, None, 2))}
    for name, (known, rest) in halves.items():
        calibration = fit("TiO2", known).calibration("TiO2")
        for compound, pixels, oxygen in (("TiO2", rest, 2), ("SrTiO3", slice(None), 3)):
            ratio = fit(compound, pixels, calibration=calibration).ratio("Ti", "O", systematic=True)
            value, error = (oxygen * signal.data.item() for signal in ratio)
            print(f"  {name} half, {compound}: {value:.3f} +- {error:.2f}")


def speed():
    print("Time with three standards over that without, best of three")
    edges = mixtures.measured("Mn")
    core, low = mixtures.specimen("Mn", edges, mixtures.ramp(3, (128, 128)), 0.4)
    large = mixtures.signal(core.axes_manager[-1].axis, np.tile(core.data.astype("f4"), (3, 3, 1)))
    cases = {"128 x 128, a low loss per pixel": (core, low), "384 x 384, one": (large, low.mean())}
    cases["16 x 16, one"] = core.inav[::8, ::8], low.mean()
    for name, (signal, low_loss) in cases.items():
        times = np.zeros((3, 2))
        for run, k in np.ndindex(times.shape):
            start = time.perf_counter()
            hb.quantify(signal, "Mn O", low_loss=low_loss, standards=manganese() if k else None)
            times[run, k] = time.perf_counter() - start
        plain, ours = times.min(axis=0)
        print(f"  {name}: {ours:.2f} s / {plain:.2f} s = {ours / plain:.2f}")


def save(figure, path):
    figure.savefig(path, dpi=110)
    plt.close(figure)
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(dither=Image.Dither.NONE)
    small.save(path, optimize=True)


def pictures(folder, scan):
    """A grain of MnO2 in Mn2O3, with a reduced surface; and the line scan."""
    y, x = np.mgrid[:48, :64]
    grain = 1 / (1 + np.exp((np.hypot(x - 38, y - 24) - 13) / 1.5))
    surface = np.exp(-x / 7)
    fractions = np.stack([surface, (1 - surface) * (1 - grain), (1 - surface) * grain], axis=-1)
    thickness = 0.15 + 0.9 * x / 63
    core, low = mixtures.specimen(
        "Mn", mixtures.measured("Mn"), fractions, thickness, 0.5, 1.2, 3e8
    )
    result = hb.quantify(core, "Mn O", low_loss=low, standards=manganese(), exposure_ratio=20)
    save(result.plot(), folder / "valence_map.png")

    figure, (top, bottom) = panels(1, 2, 4.0, 2.8)
    value, error = scan.valence("Mn")
    place, amount = value.axes_manager[0].axis, scan.ratio("Mn", "O").value.data
    for element in ("Ti", "Mn"):
        top.plot(place, scan.ratio(element, "O").value.data, "o-", label=element)
    top.set(xlabel="Position (nm)", ylabel="Atoms per O")
    top.legend()
    there = amount > 0.05
    bottom.errorbar(
        place[there], value.data[there], error.data[there], fmt="o-", color="C1", capsize=2
    )
    bottom.set(xlabel="Position (nm)", ylabel="Mn valence", xlim=top.get_xlim())
    save(figure, folder / "valence_profile.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="for the pictures")
    parser.add_argument("--speed", action="store_true", help="time the fit, and do nothing else")
    arguments = parser.parse_args()
    hs.preferences.General.show_progressbar = False
    warnings.simplefilter("ignore")
    if arguments.speed:
        return speed()
    simulated()
    scan = real()
    lines()
    calibrations()
    return pictures(arguments.folder, scan)


if __name__ == "__main__":
    main()
