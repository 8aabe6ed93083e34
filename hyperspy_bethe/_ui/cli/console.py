"""Print text for a terminal, whatever it can encode, with flags in place of Python's arguments."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from hyperspy_bethe._diagnostics.record import BetheWarning
from hyperspy_bethe._printing import IN_A_SHELL, has_console, spelled

_OPTIONS = (
    "background_window|beam_energy|collection_angle|convergence_angle|energy_range|exposure_ratio|"
    "fine_structure_step|fine_structure_width|gos_file_path|integration_window|loss_function|"
    "low_loss|navigation_mask|num_workers|signal_mask|standard_shift"
)
#: The library's messages name Python's arguments, which are flags here. Only those names are
#: replaced, never a sentence. A file called low_loss.msa must keep its name.
_AS_FLAGS = (
    (r"\bdeconvolved=(True|False)", lambda m: f"--{'no-' * (m[1] == 'False')}deconvolved"),
    (r"\b(GOS|method|onsets|loss_function)='([\w-]+)'", lambda m: f"{as_flag(m[1])} {m[2]}"),
    (rf"(?<![^\s(])(?:{_OPTIONS})(?=[,.:]?(?:\s|$))", lambda m: as_flag(m[0])),
)


def as_flag(name: str) -> str:
    return "--" + name.lower().replace("_", "-")


def encodable(text: str, stream: TextIO) -> str:
    """Spell out what the stream cannot hold, and drop what would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in spelled(text, stream))


def in_a_terminal() -> bool:
    """Return whether someone watches the standard error, so that a progress bar is of use."""
    return has_console() and sys.stderr.isatty()


def say(text: str) -> None:
    """Print a line to standard output."""
    _write(text, sys.stdout)


def complain(text: str) -> None:
    """Print a line to standard error, with the names of Python's arguments turned into flags."""
    for pattern, replacement in _AS_FLAGS:
        text = re.sub(pattern, replacement, text)
    _write(text, sys.stderr)


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:  # As under pythonw.
        return
    try:
        print(encodable(text, stream), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does, but the files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as a sentence. Those meant for programmers are left out."""
    seen: set[object] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        meant = issubclass(category, UserWarning) and "Deprecat" not in category.__name__
        identity = message.diagnostic if isinstance(message, BetheWarning) else str(message)
        if meant and identity not in seen:
            seen.add(identity)
            complain(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


@contextmanager
def in_a_shell() -> Iterator[None]:
    """Within this context, have errors suggest flags rather than Python's arguments."""
    token = IN_A_SHELL.set(True)
    try:
        yield
    finally:
        IN_A_SHELL.reset(token)
