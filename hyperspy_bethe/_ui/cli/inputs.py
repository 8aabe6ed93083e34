"""The files and the options that a command was given."""

import inspect
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hyperspy_bethe._io.formats import files_of, read_mask
from hyperspy_bethe._io.recording import Recording, read_together

from .console import say

#: The function's arguments that are files on the command line.
_FILE_ARGUMENTS = ("signal", "low_loss", "navigation_mask", "signal_mask")


def given_options(arguments: Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """Return the flags that were given, as keyword arguments for `function`.

    Its signals and masks are left out. What is not given keeps the function's default, except that
    the progress bar is shown only in a terminal.
    """
    names = [name for name in inspect.signature(function).parameters if name not in _FILE_ARGUMENTS]
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return {"show_progressbar": sys.stderr.isatty()} | given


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
    files, low_losses = arguments.files, arguments.low_loss or []
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("A FILE is named twice. Name each energy range once.")
    if len(low_losses) not in (0, 1, len(files)):
        raise ValueError("Give --low-loss once, or once for each FILE.")
    lows: list[Path | bool] = [str(path).lower() != "none" and path for path in low_losses]
    recordings = read_together(
        files,
        lows if len(lows) == len(files) else (lows or [True]) * len(files),
        signal=arguments.signal,
        low_loss_signal=arguments.low_loss_signal,
        lazy=arguments.lazy or None,
    )
    for choice in dict.fromkeys(text for own in recordings for text in own._choices()):
        say(choice)
    return recordings
