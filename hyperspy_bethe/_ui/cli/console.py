"""Text for a terminal, whatever it can encode, in the words of the command line."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from hyperspy_bethe._printing import spelled

_OPTIONS = (
    "background_window|beam_energy|collection_angle|convergence_angle|energy_range|exposure_ratio|"
    "fine_structure_step|fine_structure_width|gos_file_path|integration_window|loss_function|"
    "low_loss|navigation_mask|num_workers|signal_mask|standard_shift"
)
#: The library's messages name Python's arguments. A file called low_loss.msa must keep its name.
_REWORDED = (
    (r"Pass what is missing by name, or call \w+ on the signal", "Give what is missing as flags"),
    (r"elements=\['Ti', 'O'\], or call add_elements on the signal", "--elements Ti O"),
    (r"elements='auto'", "--elements auto"),
    (r"with (signal|low_loss_signal)=N:", lambda m: f"with {_flag(m[1])} N:"),
    (r"low_loss=False and low_loss_signal", "--low-loss none and --low-loss-signal"),
    (r"ask for overwrite", "add --overwrite"),
    (r"Pass a dict with other names", "Name it, as in --references standard=FILE"),
    (r"or a dict of eV by edge", "or eV by edge, as in Ti=458"),
    (r"\b(GOS|method|onsets|loss_function)='([\w-]+)'", lambda m: f"{_flag(m[1])} {m[2]}"),
    (rf"(?<![^\s(])(?:{_OPTIONS})(?=[,.:]?(?:\s|$))", lambda m: _flag(m[0])),
)


def _flag(name: str) -> str:
    return "--" + name.lower().replace("_", "-")


def encodable(text: str, stream: TextIO) -> str:
    """Spell out what the stream cannot hold, and drop what would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in spelled(text, stream))


def say(text: str) -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    for pattern, replacement in _REWORDED:
        text = re.sub(pattern, replacement, text)
    _write(text, sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    try:
        print(encodable(text, stream), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does, but the files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as a sentence. Those meant for programmers are left out."""
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        meant = issubclass(category, UserWarning) and "Deprecat" not in category.__name__
        if meant and str(message) not in seen:
            seen.add(str(message))
            complain(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
