"""``hyperspy-bethe quantify``."""

import inspect
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._inputs.options import options_from
from .._io.formats import files_of, read_mask
from .._io.recording import Recording, read, read_together
from .._quantify import quantify
from .._ranges.inputs import only
from .._results.result import Result
from .._results.summary import as_text
from .console import encodable, say
from .outputs import checked_targets, write_targets


def run(arguments: Namespace) -> None:
    options = _given_options(arguments)
    ratios = options.pop("exposure_ratio", [])
    for ratio in ratios or [None]:  # A mistyped option is refused before a large file is read.
        options_from(options | {"exposure_ratio": ratio})
    references = _reference_paths(arguments.references or [])
    low_losses, masks = options.pop("low_loss", []), options.pop("signal_mask", [])
    named = [*arguments.files, *low_losses, *masks, *references.values()]
    named += [arguments.gos_file_path, arguments.navigation_mask]
    targets = checked_targets(
        arguments, [file for path in named if path for file in files_of(path)]
    )

    recordings = _recordings(arguments, low_losses)
    for choice in dict.fromkeys(text for own in recordings for text in own._choices()):
        say(choice)
    if arguments.navigation_mask:
        options["navigation_mask"] = read_mask(arguments.navigation_mask)
    options["signal_mask"] = [read_mask(path) for path in masks] or None
    options["exposure_ratio"] = only(ratios or None)
    if references:
        options["references"] = {name: read(path) for name, path in references.items()}
    result = quantify(recordings, **options)
    say(_table(result.compute()))
    write_targets(result, targets, arguments.overwrite)


def _recordings(arguments: Namespace, low_losses: list[Path]) -> list[Recording]:
    files = arguments.files
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("A FILE is named twice. Name each energy range once.")
    if len(low_losses) not in (0, 1, len(files)):
        raise ValueError("Give --low-loss once, or once for each FILE.")
    lows: list[Path | bool] = [str(path).lower() != "none" and path for path in low_losses]
    return read_together(
        files,
        lows if len(lows) == len(files) else (lows or [True]) * len(files),
        signal=arguments.signal,
        low_loss_signal=arguments.low_loss_signal,
        lazy=arguments.lazy or None,
    )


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
