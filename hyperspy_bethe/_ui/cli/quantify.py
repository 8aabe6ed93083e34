"""``hyperspy-bethe quantify``: find the composition of the spectra in a file."""

import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from hyperspy_bethe._api.quantify import options_of, quantify
from hyperspy_bethe._data.elements import parse_formula
from hyperspy_bethe._data.ranges import only
from hyperspy_bethe._data.standards import checked_key
from hyperspy_bethe._io.recording import read
from hyperspy_bethe._results.layout import as_text
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.standards import Key

from .console import say
from .inputs import given_options, input_files, masks_of, recordings_of
from .outputs import checked_targets, write_targets


def run(arguments: Namespace) -> None:
    """Check the options and the outputs, fit the files, print the result, and write the outputs."""
    options = fit_options(arguments)
    if bool(arguments.compound) != bool(arguments.save_calibration):
        raise ValueError("--save-calibration and --compound go together. Give both, or neither.")
    if arguments.compound:
        parse_formula(arguments.compound)
    standards = [path for own in options["standards"].values() for path in own.values()]
    others = [*options["references"].values(), *standards]
    inputs = input_files(arguments, arguments.gos_file_path, arguments.calibration, *others)
    targets = checked_targets(arguments, inputs)

    recordings = recordings_of(arguments)
    result = quantify(recordings, **with_references(options) | masks_of(arguments))
    say(_table(result.compute()))
    write_targets(result, targets, arguments.overwrite, arguments.compound)


def fit_options(arguments: Namespace) -> dict[str, Any]:
    """Return the checked flags as arguments of `quantify`, with paths for the references."""
    options = given_options(arguments, quantify)
    if "elements" in options:
        options["elements"] = " ".join(options["elements"])  # The shell splits "Ti L" in two.
    options["standards"] = _standard_paths(options.get("standards", []))
    options["exposure_ratio"] = only(options.get("exposure_ratio"))
    options_of(options)  # Before a large file is read.
    references = _reference_paths(arguments.references or [])
    return options | {"references": references}


def with_references(options: dict[str, Any]) -> dict[str, Any]:
    """Return those arguments with the references read."""
    found = {name: read(path) for name, path in options["references"].items()}
    return options | {"references": found or None}


def _reference_paths(words: list[str]) -> dict[str, Path]:
    """Read ``[NAME=]FILE`` words into paths by name. The default name is the file's stem."""
    paths: dict[str, Path] = {}
    for word in words:
        name, equals, rest = word.partition("=")
        if not (name and equals) or Path(word).exists():
            name, rest = Path(word).stem, word
        if name in paths:
            raise ValueError(f"Two references are called {name!r}. Name them, as in NAME=FILE.")
        paths[name] = Path(rest).expanduser()
    return paths


def _standard_paths(words: list[str]) -> dict[str, dict[Key, Path]]:
    """Read ``ELEMENT:KEY=FILE`` words into paths by element and key."""
    paths: dict[str, dict[Key, Path]] = {}
    for word in words:
        found = re.fullmatch(r"([^:=]+):([^=]+)=(.+)", word)
        if not found:
            raise ValueError(
                f"--standards takes ELEMENT:KEY=FILE, as in Mn:2=MnO.msa, not {word!r}."
            )
        key = checked_key(found[2])
        if key in paths.setdefault(found[1], {}):
            raise ValueError(f"The standard {found[1]}:{found[2]} is given twice.")
        paths[found[1]][key] = Path(found[3]).expanduser()
    return paths


def _table(result: Result) -> str:
    # The warnings were shown as they arose.
    notes = tuple(own for own in result.diagnostics if own.severity == "note")
    return as_text(replace(result._summary(), diagnostics=notes))
