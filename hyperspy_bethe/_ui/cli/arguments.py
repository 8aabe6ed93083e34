"""The flags. Their values are checked by `quantify`, as they are for a caller in Python."""

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hyperspy_bethe._version import __version__

_EXAMPLE = """example:
  hyperspy-bethe quantify core.dm4 --elements Ti O --low-loss low.dm4 --picture maps.png"""

#: Adds a flag to a group of them.
Add = Callable[..., Any]

#: These take a list of numbers, but unlike argparse's own lists they leave a FILE after it alone.
_NUMBER_LISTS = ("--signal", "--exposure-ratio")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class _Parser(argparse.ArgumentParser):
    """A parser that reads ``--signal 0 1`` as ``--signal 0 --signal 1``, for `_NUMBER_LISTS`.

    It also leaves a FILE after a bare ``--denoise`` alone.
    """

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        words: list[str] = []
        given = list(sys.argv[1:] if args is None else args)
        for word, following in zip(given, [*given[1:], ""], strict=False):
            if len(words) > 1 and words[-2] in _NUMBER_LISTS and _NUMBER.fullmatch(word):
                words.append(words[-2])
            words.append(word + "=all" * (word == "--denoise" and following != "spectra"))
        return super().parse_args(words, namespace)


def make_parser() -> argparse.ArgumentParser:
    """Build the parser of ``gui``, ``demo``, ``quantify``, ``batch`` and ``identify``."""
    style: dict[str, Any] = {
        "allow_abbrev": False,
        "epilog": _EXAMPLE,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = _Parser(
        prog="hyperspy-bethe",
        description="Quantify EELS spectra, with fine structure held to the Bethe sum rule.",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    about = "open the explorer in a browser, to see and change a fit without any code"
    gui = commands.add_parser("gui", help=about, description=about, allow_abbrev=False)
    add = gui.add_argument
    add("file", type=_path, nargs="?", metavar="FILE", help="the core loss; or choose it there")
    add("--low-loss", type=_path, metavar="FILE", help="default: the one in or beside FILE; 'none'")
    add("--elements", nargs="+", metavar="NAME", help="default: those of FILE, or those found")
    add("--port", type=_port, metavar="N", help="default: 8866, or the next free one")
    add("--no-browser", dest="browser", action="store_false", help="only print the address")

    about = "simulate a spectrum image, fit it, and compare the result with the truth"
    demo = commands.add_parser("demo", help=about, description=about, allow_abbrev=False)
    demo.add_argument(
        "--picture", type=_path, metavar="FILE", help="default: demo.png, or the next free name"
    )
    demo.add_argument("--overwrite", action="store_true", help="replace the picture if it exists")

    about = "find the composition of a spectrum, line scan or spectrum image"
    usage = "%(prog)s FILE [FILE ...] --elements Ti O [options]"
    quantify = commands.add_parser("quantify", help=about, description=about, usage=usage, **style)
    _add_elements(_add_input(quantify))
    _add_exposure(_add_microscope(quantify))
    _add_output(quantify)
    _add_new_calibration(_add_standards(quantify))
    _add_model(quantify)
    _add_noise(quantify)
    _add_workers(_add_store(_add_large_maps(quantify)))

    about = "fit each of many files on its own, and give a table with a row for each"
    batch = commands.add_parser(
        "batch", help=about, description=about, usage=usage, allow_abbrev=False
    )
    _add_elements(_add_input(batch, "each is fitted on its own"))
    _add_exposure(_add_microscope(batch))
    _add_batch_output(batch)
    _add_standards(batch)
    _add_model(batch)
    _add_noise(batch)
    _add_workers(_add_large_maps(batch))

    about = "find which elements a spectrum, line scan or spectrum image holds"
    identify = commands.add_parser("identify", help=about, description=about, allow_abbrev=False)
    _add_range(_add_input(identify))
    _add_microscope(identify)
    _add_large_maps(identify)
    identify.add_argument(
        "--picture", type=_path, metavar="FILE", help="the labelled spectrum: .png, .pdf, .svg"
    )
    identify.add_argument("--overwrite", action="store_true", help="replace it if it exists")
    return parser


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"a port is a number from 1 to 65535, not {text!r}")
    return int(text)


def _add_input(
    parser: argparse.ArgumentParser, several: str = "several are energy ranges of the same pixels"
) -> Add:
    add = parser.add_argument_group("input").add_argument
    add(
        "files",
        type=_path,
        nargs="+",
        metavar="FILE",
        help="the core loss: .dm3, .dm4, .dm5, .hspy, .zspy, .msa, .emd, .ndata, .nhdf, .nxs, .h5, "
        f".rpl, .tif, or two columns of text; {several}",
    )
    add(
        "--low-loss",
        type=_path,
        action="append",
        metavar="FILE",
        help="one spectrum or one per pixel; 'none' ignores the one in a DualEELS file; "
        "repeat it if each FILE has its own",
    )
    add(
        "--signal",
        type=int,
        action="append",
        metavar="N [N ...]",
        help="which of several signals is the core loss, or which are its energy ranges",
    )
    add("--low-loss-signal", type=int, metavar="N", help="which of several is the low loss")
    axis: dict[str, Any] = {"type": _number, "nargs": "+", "action": "append", "metavar": "EV"}
    add(
        "--energy-axis",
        **axis,
        help="for a FILE without one, such as a stack of energy-filtered images: the first energy "
        "and the step, or every energy; once per FILE",
    )
    add("--low-loss-energy-axis", **axis, help="the same for the low loss")
    add("--resample", action="store_true", help="interpolate an uneven energy axis to equal steps")
    add(
        "--deconvolved",
        action=argparse.BooleanOptionalAction,
        help="plural scattering was taken out, so use only the zero-loss peak; default: no",
    )
    mask: dict[str, Any] = {"type": _path, "metavar": "FILE"}
    add("--navigation-mask", **mask, help="1 for pixels to leave out: .npy, .tif, .hspy")
    add("--signal-mask", **mask, action="append", help="the same for channels; once per range")
    return add


def _add_elements(add: Add) -> None:
    add(
        "--elements",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="symbols (Ti O), edges (Ti_L), a formula (SrTiO3), or auto to identify them; "
        "default: those in FILE",
    )
    add(
        "--references",
        nargs="+",
        action="extend",
        metavar="[NAME=]FILE",
        help="measured patterns to fit as well, such as a standard or stray light",
    )


def _add_microscope(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group("microscope (default: the values in FILE)").add_argument
    add("--beam-energy", type=_number, metavar="KEV")
    add("--convergence-angle", type=_number, metavar="MRAD", help="semi-angle; 0 if parallel")
    add("--collection-angle", type=_number, metavar="MRAD", help="semi-angle")
    return add


def _add_exposure(add: Add) -> None:
    add(
        "--exposure-ratio",
        type=_number,
        action="append",
        metavar="RATIO [RATIO ...]",
        help="the core loss's exposure over the low loss's, for areal densities; one per range",
    )


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output (nothing is written unless asked for)").add_argument
    add("-o", "--output", type=_path, metavar="FILE", help="the result, as .hspy or .zspy")
    add("--csv", type=_path, metavar="FILE", help="a table with one row per pixel")
    add("--tiff", type=_path, metavar="FOLDER", help="a calibrated image of each map")
    add("--report", type=_path, metavar="FILE", help="a self-contained HTML report")
    add("--picture", type=_path, metavar="FILE", help="the maps or the fit: .png, .pdf, .svg")
    add("--overwrite", action="store_true", help="replace outputs that exist, but never an input")
    add(
        "--keep-fine-structure",
        action=argparse.BooleanOptionalAction,
        help="save the fine structure in the result; default: only for a small map",
    )


def _add_batch_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output (nothing is written unless asked for)").add_argument
    add("--csv", type=_path, metavar="FILE", help="the table, with one row per file")
    add("--results", type=_path, metavar="FOLDER", help="each file's result, as .hspy")
    add("--reports", type=_path, metavar="FOLDER", help="each file's HTML report")
    add("--overwrite", action="store_true", help="replace outputs that exist, but never an input")


def _add_standards(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group("standards and calibration").add_argument
    add(
        "--standards",
        nargs="+",
        action="extend",
        metavar="ELEMENT:KEY=FILE",
        help="an edge in known states, by valence or label: Mn:2=MnO.msa Mn:4=MnO2.msa",
    )
    add(
        "--standard-shift",
        nargs="+",
        action=_ByEdge,
        metavar="EV",
        help="how far to move the standards up, or by element: Mn=0; default: fitted",
    )
    add("--calibration", type=_path, metavar="FILE", help="a saved calibration to apply")
    return add


def _add_new_calibration(add: Add) -> None:
    add("--save-calibration", type=_path, metavar="FILE", help="make one of this fit, as .json")
    add("--compound", metavar="FORMULA", help="what the specimen is, for --save-calibration")


def _add_model(parser: argparse.ArgumentParser) -> None:
    about = "EV is one value for all edges, or one for each that is named: Ti=50 O=40"
    add = parser.add_argument_group("model", about).add_argument
    by_edge: dict[str, Any] = {"nargs": "+", "action": _ByEdge, "metavar": "EV"}
    add("--method", help="constrained (default), unconstrained, excluded or conventional")
    add("--background", help="local (default), or global for the paper's fit")
    add(
        "--gos",
        "--GOS",
        dest="GOS",
        help="atomic (default), atomic-0.1, hydrogenic, dft, dirac, Hartree-Slater",
    )
    add("--gos-file-path", type=_path, metavar="FILE", help="a GOSH file, in place of a download")
    add(
        "--follow-drift",
        action=argparse.BooleanOptionalAction,
        help="move each spectrum back by its drift in energy; default: yes",
    )
    add(
        "--bound-states",
        action=argparse.BooleanOptionalAction,
        help="include transitions to bound states in the cross sections; default: yes",
    )
    _add_range(add)
    add("--onsets", **by_edge, help="auto (default), tabulated, or by edge: Ti=458")
    add("--fine-structure-width", **by_edge, help="how far past the onset it reaches")
    add("--fine-structure-step", **by_edge, help="default: the width of the zero-loss peak")
    for flag in ("--background-window", "--integration-window"):
        add(flag, **by_edge, help="for the conventional method: a width, or Ti=START:STOP")
    add(
        "--dark-offset",
        action=argparse.BooleanOptionalAction,
        help="fit a constant; default: if the mean spectrum needs one",
    )


def _add_range(add: Add) -> None:
    add(
        "--energy-range",
        nargs=2,
        type=_range_end,
        metavar=("FIRST", "LAST"),
        help="in eV; 'none' leaves an end open",
    )


def _add_noise(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("noise (default: estimated from the residuals)").add_argument
    add("--gain", type=_number, help="counts per electron")
    add(
        "--correlation",
        nargs="+",
        type=_number,
        metavar="R",
        help="between channels 1, 2, ... apart; 0 for none",
    )
    add(
        "--denoise",
        type=lambda word: word == "all" or word,
        metavar="[spectra]",
        help="pool a noisy map's pixels; with 'spectra', never mix neighbours",
    )
    add("--loss-function", metavar="NAME", help="ls (default) or ML-poisson")


def _add_large_maps(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group("large maps").add_argument
    add("--lazy", action="store_true", help="read in chunks; default: only for a large file")
    add(
        "--show-progressbar",
        action=argparse.BooleanOptionalAction,
        help="default: in a terminal",
    )
    return add


def _add_store(add: Add) -> Add:
    add(
        "--store",
        type=_path,
        metavar="FILE",
        help="a .zspy to write to as the fit goes, so that the same command resumes it",
    )
    return add


def _add_workers(add: Add) -> None:
    add("--num-workers", type=int, metavar="N", help="default: one per core")


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    try:
        return Path(text).expanduser()
    except RuntimeError:  # A name that only starts with a tilde.
        return Path(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number. Write it with a decimal point and no unit."
        ) from None


def _range_end(text: str) -> float | None:
    return None if text.lower() == "none" else _number(text)


def _edge_value(text: str) -> str | float | tuple[float, ...]:
    """Read one edge's value: a word such as ``auto``, a number, or ``START:STOP``."""
    if text.isalpha():
        return text
    return tuple(map(_number, text.split(":"))) if ":" in text else _number(text)


class _ByEdge(argparse.Action):
    """An action that reads `50` as a number, `auto` as a word, and `Ti=50 O=40` as a dict."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        try:
            setattr(namespace, self.dest, _by_edge(getattr(namespace, self.dest), values))
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def _by_edge(earlier: Any, words: list[str]) -> Any:
    """Read a flag's words as one value, or as a dict that extends the `earlier` one."""
    if earlier is None and len(words) == 1 and "=" not in words[0]:
        return _edge_value(words[0])
    if not (isinstance(earlier, dict | None) and all("=" in word for word in words)):
        raise argparse.ArgumentTypeError("give one value, or one per edge, as in Ti=50 O=40")
    given = dict(earlier or {})
    for edge, _, value in (word.partition("=") for word in words):
        if edge in given:
            raise argparse.ArgumentTypeError(f"{edge} is given twice")
        given[edge] = _edge_value(value)
    return given
