"""Text that can be printed, whatever the console can encode."""

import sys
import unicodedata
from contextvars import ContextVar
from typing import TextIO

_SPELLED = {"±": "+/-", "²": "^2", "³": "^3", "λ": "lambda", "×": "x", "µ": "u", "μ": "u"}
#: Whether the command line is running.
IN_A_SHELL = ContextVar("in_a_shell", default=False)


def has_console() -> bool:
    """Return whether there is a standard error to draw on. Under pythonw there is none."""
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def spelled(text: str, stream: TextIO | None = None) -> str:
    """Spell out the characters that the stream, by default the standard output, cannot hold."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"

    def safe(character: str) -> str:
        try:
            character.encode(encoding)
        except UnicodeError:
            # A letter loses its accent, and a subscript becomes a digit.
            plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
            return _SPELLED.get(character) or plain or "?"
        return character

    return "".join(map(safe, text))


def phrased(in_python: str, in_a_shell: str) -> str:
    """Choose the words of an error that suit how the package was called."""
    return in_a_shell if IN_A_SHELL.get() else in_python
