"""What the examples have in common: their arguments, their fits and their style."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import hyperspy_bethe as hb

Floats = NDArray[np.float64]

#: The methods that model the whole spectrum.
METHODS = ("constrained", "unconstrained", "excluded")
COLOURS = {
    "constrained": "#D55E00",
    "unconstrained": "#0072B2",
    "excluded": "#009E73",
    "conventional": "#7B5EA7",
}
MARKERS = {"constrained": "o", "unconstrained": "s", "excluded": "^"}


def arguments(description: str | None, size: int = 0, meaning: str = "") -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="for the picture")
    if size:
        parser.add_argument("--size", type=int, default=size, help=f"{meaning} (default {size})")
    return parser.parse_args()


def fit(simulation: hb.Simulation, **options: Any) -> hb.Result:
    """With the paper's fit, unless `background` says otherwise."""
    with warnings.catch_warnings():
        # These studies set windows that are too short on purpose.
        warnings.simplefilter("ignore", hb.BetheWarning)
        options = {"background": "global", "show_progressbar": False} | options
        return hb.quantify(simulation.core_loss, low_loss=simulation.low_loss, **options)


def energies(signal: Any) -> Floats:
    return signal.axes_manager.signal_axes[0].axis


def panels(rows: int, columns: int, width: float = 3.5, height: float = 3.0) -> tuple[Figure, Any]:
    """A figure and its axes in a flat array, lettered in reading order."""
    plt.rcParams.update(
        {"font.size": 9, "legend.frameon": False, "lines.markersize": 3.5, "axes.titlesize": 10}
    )
    figure, axes = plt.subplots(
        rows, columns, figsize=(width * columns, height * rows), layout="constrained", squeeze=False
    )
    if axes.size > 1:
        for letter, ax in zip("abcdefghijklmnop", axes.flat, strict=False):
            ax.set_title(letter, loc="left", fontweight="bold")
    return figure, axes.ravel()


def draw(ax: Any, x: Any, y: Any, method: str, **style: Any) -> None:
    style = {"marker": MARKERS[method], "linewidth": 1, "label": method} | style
    ax.errorbar(x, y, color=COLOURS[method], **style)


def draw_against_width(axes: Sequence[Any], widths: Floats, found: dict[str, Floats]) -> None:
    """Bias and scatter of `found[method][width, realisation]`, which are over the truth."""
    for method, values in found.items():
        bias, scatter, error = statistics(values)
        draw(axes[0], widths, bias, method, yerr=error)
        draw(axes[1], widths, scatter, method)
    axes[0].axhline(0, color="0.5", linewidth=0.6)
    axes[0].set(xlabel="Window width (eV)", ylabel="Bias (%)")
    axes[1].set(xlabel="Window width (eV)", ylabel="Standard deviation (%)", ylim=(0, None))
    axes[1].legend()


def print_against_width(widths: Floats, found: dict[str, Floats]) -> None:
    print("Bias +- its sampling error, and standard deviation, in % of the truth")
    print("width (eV)" + "".join(f"{method:>28}" for method in found))
    for k, width in enumerate(widths):
        cells = (statistics(values[k]) for values in found.values())
        print(f"{width:10g}" + "".join(f"{b:+12.2f} +- {e:4.2f} {s:7.2f}" for b, s, e in cells))


def statistics(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Bias, standard deviation and the bias's sampling error in %, of estimates over the truth."""
    scatter = 100 * values.std(axis=-1, ddof=1)
    return 100 * (values.mean(axis=-1) - 1), scatter, scatter / np.sqrt(values.shape[-1])


def save(figure: Figure, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"paper_{name}.png"
    figure.savefig(path, dpi=120)
    plt.close(figure)
    with Image.open(path) as picture:
        # A palette makes the file a third of the size.
        small = picture.convert("RGB").quantize(dither=Image.Dither.NONE)
    small.save(path, optimize=True)
    print(f"Saved {path}")
