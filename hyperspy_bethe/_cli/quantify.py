"""``hyperspy-bethe quantify``."""

import inspect
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._inputs.options import options_from
from .._io.formats import files_of, read_mask
from .._io.recording import read
from .._quantify import quantify
from .._results.result import Result
from .._results.summary import as_text
from .console import encodable, say
from .outputs import checked_targets, write_targets

_MASKS = ("navigation_mask", "signal_mask")


def run(arguments: Namespace) -> None:
    options = _given_options(arguments)
    options_from(options)  # A mistyped option is refused before a large file is read.
    references = _reference_paths(arguments.references or [])
    named = [getattr(arguments, name) for name in ("file", "low_loss", "gos_file_path", *_MASKS)]
    inputs = [file for path in (*named, *references.values()) if path for file in files_of(path)]
    targets = checked_targets(arguments, inputs)

    low_loss = options.pop("low_loss", True)
    recording = read(
        arguments.file,
        str(low_loss).lower() != "none" and low_loss,
        signal=arguments.signal,
        low_loss_signal=arguments.low_loss_signal,
        lazy=arguments.lazy or None,
    )
    for choice in recording._choices():
        say(choice)
    options |= {name: read_mask(options[name]) for name in _MASKS if name in options}
    if references:
        options["references"] = {name: read(path) for name, path in references.items()}
    result = quantify(recording, **options)
    say(_table(result.compute()))
    write_targets(result, targets, arguments.overwrite)


def _given_options(arguments: Namespace) -> dict[str, Any]:
    """What is not given keeps the default that `quantify` has."""
    names = list(inspect.signature(quantify).parameters)[1:]
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if "elements" in given:
        given["elements"] = " ".join(given["elements"])  # The shell splits "Ti L" in two.
    return {"show_progressbar": sys.stderr.isatty()} | given


def _reference_paths(words: list[str]) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for word in words:
        name, equals, rest = word.partition("=")
        if not (name and equals) or Path(word).exists():
            name, rest = Path(word).stem, word
        if name in paths:
            raise ValueError(f"Two references are called {name!r}. Name them, as in NAME=FILE.")
        paths[name] = Path(rest).expanduser()
    return paths


def _table(result: Result) -> str:
    summary = result._summary()
    # Cells are spelled out before they are aligned. The warnings were shown as they arose.
    composition = [[encodable(cell, sys.stdout) for cell in row] for row in summary.composition]
    return as_text(replace(summary, composition=composition, warnings=[]))
