"""Find the file of a low loss beside that of its core loss, by their names."""

import re
from pathlib import Path

#: What a name says of a core loss, and of a low loss, as whole words in any case.
_CORE = r"(?:core|high)(?:[ _-]?loss)?|cl|hl"
_LOW = r"low(?:[ _-]?loss|(?![ _-]*[a-z]))|ll|zlp?"


def _without(words: str, path: Path) -> str:
    return re.sub(rf"(?<![a-z])(?:{words})(?![a-z])", " ", path.stem.lower())


def _key(name: str, path: Path) -> tuple[str, ...]:
    """Return the words and numbers of a name, and the file's suffix."""
    return *re.findall(r"[^\W\d_]+|\d+", name), path.suffix.lower()


class LowLossFiles:
    """Pairs files such as ``a.dm4`` or ``a_core.dm4`` with ``a_low_loss.dm4`` or ``a LL.dm4``."""

    def __init__(self) -> None:
        self._folders: dict[Path, dict[object, list[Path]]] = {}

    def of(self, path: Path) -> list[Path]:
        """Return the files in a file's folder, and of its kind, that are named as its low loss."""
        if path.parent not in self._folders:
            found = self._folders[path.parent] = {}
            for other in sorted(path.parent.glob("*")):
                if (name := _without(_LOW, other)) != other.stem.lower():
                    found.setdefault(_key(name, other), []).append(other)
        # "a_core" goes with "a_core_low_loss" too, unless there is an "a_low_loss".
        keys = (_key(name, path) for name in (_without(_CORE, path), path.stem.lower()))
        return next(filter(None, map(self._folders[path.parent].get, keys)), [])
