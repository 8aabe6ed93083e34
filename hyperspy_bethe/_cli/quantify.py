"""``hyperspy-bethe quantify``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .._inputs.options import options_from
from .._io.recording import read
from .._quantify import quantify
from .._ranges.inputs import only
from .._results.result import Result
from .._results.summary import as_text
from .console import say
from .inputs import given_options, input_files, masks_of, recordings_of
from .outputs import checked_targets, write_targets


def run(arguments: Namespace) -> None:
    options = given_options(arguments, quantify)
    if "elements" in options:
        options["elements"] = " ".join(options["elements"])  # The shell splits "Ti L" in two.
    ratios = options.pop("exposure_ratio", [])
    for ratio in ratios or [None]:  # A mistyped option is refused before a large file is read.
        options_from(options | {"exposure_ratio": ratio})
    references = _reference_paths(arguments.references or [])
    inputs = input_files(arguments, arguments.gos_file_path, *references.values())
    targets = checked_targets(arguments, inputs)

    recordings = recordings_of(arguments)
    options |= masks_of(arguments) | {"exposure_ratio": only(ratios or None)}
    if references:
        options["references"] = {name: read(path) for name, path in references.items()}
    result = quantify(recordings, **options)
    say(_table(result.compute()))
    write_targets(result, targets, arguments.overwrite)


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
    # The warnings were shown as they arose.
    return as_text(replace(result._summary(), warnings=[]))
