"""The files and the options that a command was given."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hyperspy_bethe._io.formats import files_of, read_mask
from hyperspy_bethe._io.recording import Recording, Request, read_together

from .console import in_a_terminal, say

#: The function's arguments that are files on the command line.
_FILE_ARGUMENTS = ("signal", "low_loss", "navigation_mask", "signal_mask")


def given_options(arguments: Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """Return the flags that were given, as keyword arguments for `function`.

    Its signals and masks are left out. What is not given keeps the function's default, except that
    the progress bar is shown only in a terminal.
    """
    names = [name for name in inspect.signature(function).parameters if name not in _FILE_ARGUMENTS]
    given = {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
    return {"show_progressbar": in_a_terminal()} | given


def input_files(arguments: Namespace, *others: Path | None) -> list[Path]:
    """Return every file that the command reads, `others` too, so that none is overwritten."""
    named = [*arguments.files, *(arguments.low_loss or ()), *(arguments.signal_mask or ())]
    paths = filter(None, [*named, arguments.navigation_mask, *others])
    return [file for path in paths for file in files_of(path)]


def masks_of(arguments: Namespace) -> dict[str, Any]:
    """Read the files of the masks, and return them as keyword arguments."""
    return {
        "navigation_mask": arguments.navigation_mask and read_mask(arguments.navigation_mask),
        "signal_mask": [read_mask(path) for path in arguments.signal_mask or ()] or None,
    }


def recordings_of(arguments: Namespace) -> list[Recording]:
    """Read the core losses and low losses, and print which signal was taken for what."""
    files = arguments.files
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("A FILE is named twice. Name each energy range once.")
    if arguments.energy_axis and len(arguments.energy_axis) != len(files):
        raise ValueError("Give --energy-axis once for each FILE.")
    lows = [str(path).lower() != "none" and path for path in arguments.low_loss or ()]
    requests = map(
        Request,
        files,
        _for_each(files, "--low-loss", lows or [True]),
        arguments.energy_axis or [None] * len(files),
        _for_each(files, "--low-loss-energy-axis", arguments.low_loss_energy_axis or [None]),
    )
    recordings = read_together(
        list(requests),
        signal=arguments.signal,
        low_loss_signal=arguments.low_loss_signal,
        lazy=arguments.lazy or None,
        resample=arguments.resample,
    )
    for choice in dict.fromkeys(text for own in recordings for text in own._choices()):
        say(choice)
    return recordings


def _for_each(files: list[Path], flag: str, values: list[Any]) -> list[Any]:
    """Return a flag's value for each file. One value serves them all."""
    if len(values) not in (1, len(files)):
        raise ValueError(f"Give {flag} once, or once for each FILE.")
    return values * (len(files) // len(values))
