"""The picture of docs/method.md: one real spectrum under the local fit and the global one.

The environment variable HYPERSPY_BETHE_DATA names the folder that holds `eelsdb`.
"""

import os
import warnings
from pathlib import Path

import hyperspy.api as hs
import matplotlib.pyplot as plt
from _shared import arguments, panels

import hyperspy_bethe as hb

COLOURS = {"global": "#d55e00", "local": "#0072b2"}


def main() -> None:
    given = arguments(__doc__)
    folder = Path(os.environ["HYPERSPY_BETHE_DATA"], "eelsdb")
    core_loss, low_loss = (hs.load(folder / f"Dspec{name}.msa") for name in ("nOA4UQ", "EIn4Xv"))
    microscope = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
    hs.preferences.General.show_progressbar = False
    warnings.simplefilter("ignore", UserWarning)
    figure, (top, bottom) = panels(2, 1, width=7.5, height=2.6)
    for background, colour in COLOURS.items():
        result = hb.quantify(
            core_loss, "B N", low_loss=low_loss, background=background, **microscope
        )
        drawn = result.plot_fit()
        lines = {line.get_label(): line.get_xydata().T for line in drawn.axes[0].lines}
        plt.close(drawn)
        (energy, data), fit = lines["Data"], lines["Fit"][1]
        top.plot(*lines["Background"], "--", color=colour, label=f"Background, {background}")
        bottom.plot(energy, 100 * (data / fit - 1), color=colour, linewidth=0.7, label=background)
    top.plot(energy, data, color="black", linewidth=0.8, label="Hexagonal BN")
    for panel in (top, bottom):
        for edge in result.settings["edges"].values():
            panel.axvspan(*edge["window"], color="0.92", zorder=0)
        panel.legend()
    top.set(ylabel="Counts", yscale="log")
    bottom.set(xlabel="Energy loss (eV)", ylabel="Data less fit (%)")
    figure.savefig(given.folder / "local_fit.png", dpi=110)


if __name__ == "__main__":
    main()
