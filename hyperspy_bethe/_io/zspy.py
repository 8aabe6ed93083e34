"""Write and read ``.zspy`` folders so that a file which is lost or damaged cannot go unnoticed.

Zarr reads a chunk that is missing as zeros, and one that was cut short as whatever follows it in
memory. So each chunk is checked, against a list of checksums if the folder has one.
"""

import json
import math
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numcodecs.compat import ensure_contiguous_ndarray_like
from zarr.storage import DirectoryStore

from .refusals import Damaged

#: The size and the CRC-32 of every other file of a result, by its path in the folder.
CHECKSUMS = "checksums.json"
#: Where the header of a chunk that Blosc compressed has the length of the whole chunk.
_BLOSC_LENGTH = slice(12, 16)


class ZspyDraft(DirectoryStore):
    """A Zarr store that writes each file directly under its final name.

    Zarr itself writes it under a name 41 characters longer, so that nobody reads half of it. But
    nobody reads a draft, and Windows allows a path only 260 characters.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path), dimension_separator="/")

    def __setitem__(self, key: str, value: Any) -> None:
        path = Path(self.path, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(ensure_contiguous_ndarray_like(value))


def write_checksums(folder: Path) -> None:
    """List the files that a folder has now, in a file of that folder."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    listed = {path.relative_to(folder).as_posix(): _checksum(path.read_bytes()) for path in files}
    (folder / CHECKSUMS).write_text(json.dumps(listed))


def _checksum(content: bytes) -> tuple[int, int]:
    return len(content), zlib.crc32(content)


class CheckedZspy(DirectoryStore):
    """A Zarr store to read from, which raises `Damaged` for a file that is not as it was saved.

    That all files are there is checked at once, and what each holds when it is read.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path.absolute()))
        self._checksums = self._listed()
        for key, (size, _) in self._checksums.items():
            file = Path(self.path, key)
            if not file.is_file():
                raise self._damaged(key, "is missing")
            if file.stat().st_size != size:
                raise self._damaged(key, f"has {file.stat().st_size} bytes in place of {size}")
        #: The arrays whose chunks say how long they are, as the start of those chunks' keys.
        self._with_lengths = tuple(self._checked_arrays())

    def check_contents(self) -> None:
        """Read every file that has a checksum now, rather than when it is needed."""
        for key in self._checksums:
            self.getitems([key])

    def __getitem__(self, key: str) -> bytes:
        content: bytes = super().__getitem__(key)
        if key in self._checksums and self._checksums[key] != _checksum(content):
            raise self._damaged(key, "is not as it was saved")
        is_blosc = key[-1].isdigit() and key.startswith(self._with_lengths)
        if is_blosc and not 0 < int.from_bytes(content[_BLOSC_LENGTH], "little") == len(content):
            raise self._damaged(key, "is not whole")
        return content

    def getitems(self, keys: Iterable[str], **_: Any) -> dict[str, bytes]:
        """Return the chunks that Zarr asks for. It would take any that is left out for zeros."""
        try:
            return {key: self[key] for key in keys}
        except KeyError as error:
            raise self._damaged(error.args[0], "is missing") from None

    def _listed(self) -> dict[str, tuple[int, int]]:
        try:
            listed = json.loads(Path(self.path, CHECKSUMS).read_bytes())
            return {key: (int(size), int(crc)) for key, (size, crc) in listed.items()}
        except FileNotFoundError:
            return {}
        except (AttributeError, TypeError, ValueError):
            raise self._damaged(CHECKSUMS, "cannot be read") from None

    def _checked_arrays(self) -> Iterable[str]:
        """Count the chunks of each array, and yield the keys of those that Blosc compressed."""
        for description in Path(self.path).glob("Experiments/**/.zarray"):
            key = description.parent.relative_to(self.path).as_posix() + "/"
            try:
                array = json.loads(self[f"{key}.zarray"])
                sizes = zip(array["shape"], array["chunks"], strict=True)
                due = math.prod(-(-size // chunk) for size, chunk in sizes)
            except (json.JSONDecodeError, KeyError, TypeError):
                raise self._damaged(f"{key}.zarray", "cannot be read") from None
            found = sum(path.is_file() for path in description.parent.rglob("[0-9]*"))
            if found < due:
                raise Damaged(
                    f"{self.path} is truncated: it holds {found} of its {due} chunks in {key}. "
                    "Copy it again. If empty chunks were left out on purpose, load it in HyperSpy "
                    "and save it anew."
                )
            if (array["compressor"] or {}).get("id") == "blosc":
                yield key

    def _damaged(self, key: str, fault: str) -> Damaged:
        return Damaged(f"{self.path} is damaged: its file {key} {fault}. Copy it again.")
