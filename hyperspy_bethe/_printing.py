"""Text that can be printed, whatever the console can encode."""

import sys
import unicodedata
from typing import TextIO

_SPELLED = {"±": "+/-", "²": "^2", "³": "^3", "λ": "lambda", "×": "x", "µ": "u", "μ": "u"}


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
