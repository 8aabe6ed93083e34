"""Find the file of a low loss beside that of its core loss, by their names."""

import re
from pathlib import Path

#: What a name says of a core loss, and of a low loss, as whole words in any case.
_CORE = r"(?:core|high)(?:[ _-]?loss)?|cl|hl"
_LOW = r"low(?:[ _-]?loss|(?![ _-]*[a-z]))|ll|zlp?"


def _key(path: Path, words: str) -> tuple[tuple[str, ...], bool]:
    """Return the words and numbers of a name without those `words`, and whether it had any."""
    rest, found = re.subn(rf"(?<![a-z])(?:{words})(?![a-z])", " ", path.stem.lower())
    return tuple(re.findall(r"[^\W\d_]+|\d+", rest)), bool(found)


class LowLossFiles:
    """Pairs files such as ``a.dm4`` or ``a_core.dm4`` with ``a_low_loss.dm4`` or ``a LL.dm4``."""

    def __init__(self) -> None:
        self._folders: dict[Path, dict[object, list[Path]]] = {}

    def of(self, path: Path) -> list[Path]:
        """Return the files in a file's folder, and of its kind, that are named as its low loss."""
        if path.parent not in self._folders:
            found = self._folders[path.parent] = {}
            for other in sorted(path.parent.glob("*")):
                if (key := _key(other, _LOW))[1]:
                    found.setdefault((key[0], other.suffix.lower()), []).append(other)
        return self._folders[path.parent].get((_key(path, _CORE)[0], path.suffix.lower()), [])
