"""Find the damage to an HDF5 file on which a library would never end, or would read zeros."""

import io
import math
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from .refusals import Damaged

#: The start of a heap, with its length, and that of an entry, with its number and its length.
_HEAP, _ENTRY = struct.Struct("<4s4xQ"), struct.Struct("<H6xQ")
#: The start of a heap of names, with its length, its first free block and its address.
_NAMES, _NAMES_MARK = struct.Struct("<8xQQQ"), b"HEAP\0\0\0\0"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: A dataset of more texts than this is not read by the check.
_MOST_TEXTS = 256


def check_links(path: Path) -> None:
    """Raise `Damaged` if a group holds itself. RosettaSciIO would follow that link for ever."""
    sound: set[h5py.Group] = set()

    def walk(group: h5py.Group, above: tuple[h5py.Group, ...]) -> None:
        if group in above:
            raise Damaged(f"{path} is damaged: its group {group.name} holds itself. Copy it again.")
        for item in group.values():
            if isinstance(item, h5py.Group) and item not in sound:
                walk(item, (*above, group))
        sound.add(group)

    with h5py.File(path, "r") as file:
        walk(file["/"], ())


def check_chunks(path: Path) -> None:
    """Raise `Damaged` if an array of a file that we wrote lacks a chunk. It would read as zeros."""

    def check(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.chunks:
            due = math.prod(-(-n // k) for n, k in zip(item.shape, item.chunks, strict=True))
            if item.id.get_num_chunks() < due:
                raise Damaged(f"{path} is damaged: chunks of {name} are missing. Copy it again.")

    with h5py.File(path, "r") as file:
        file.visititems(check)


def check_heaps(path: Path) -> None:
    """Read all the text in an HDF5 file, and raise `Damaged` if a heap that holds it is not sound.

    HDF5 steps through a heap by the lengths of its entries, and never ends if one is zero, as it is
    where an interrupted copy has left zeros. In a heap of names, zeros make the list of free blocks
    a loop, on which it fills the memory.
    """

    def read_text(_: str, item: Any) -> None:
        # Whoever needs a value that cannot be read will say so.
        for key in item.attrs:
            with suppress(OSError, TypeError):
                if item.attrs.get_id(key).dtype.hasobject:
                    item.attrs[key]
        with suppress(OSError, TypeError):
            is_text = isinstance(item, h5py.Dataset) and item.dtype.hasobject
            if is_text and (item.size or 0) <= _MOST_TEXTS:
                item[()]

    with _Watched(path) as watched, h5py.File(watched, "r") as file:
        read_text("/", file)
        file.visititems(read_text)
    if watched.is_damaged:
        raise Damaged(f"{path} is damaged: some of its metadata are garbled. Copy it again.")


class _Watched(io.FileIO):
    """A file for HDF5 to read, which checks each heap that is asked for and withholds a bad one."""

    is_damaged = False
    #: Where the file's addresses count from, if they and its lengths have the usual eight bytes.
    _base: int | None = None

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        view = memoryview(buffer).cast("B")
        if self._base is None and count >= _HEAP.size and view[:8] == _SIGNATURE:
            sizes = view[13:15] if view[8] < 2 else view[9:11]
            self._base = start if sizes == b"\x08\x08" else None
        bad_text = count >= _HEAP.size and view[:4] == b"GCOL" and not self._is_sound(start)
        if bad_text or (count >= _NAMES.size and view[:8] == _NAMES_MARK and self._loops(view)):
            self.is_damaged, view[:4] = True, bytes(4)
        return count

    def _loops(self, start: memoryview) -> bool:
        """Return whether a heap's free blocks, each of which starts with the next one's, loop."""
        length, place, address = _NAMES.unpack_from(start)
        if self._base is None or address + length > os.fstat(self.fileno()).st_size:
            return False
        met = set()
        while place != 1 and place < length and place not in met:  # 1 ends the list.
            met.add(place)
            self.seek(self._base + address + place)
            place = int.from_bytes(self.read(8), "little")
        return place in met

    def _is_sound(self, start: int) -> bool:
        self.seek(start)
        length = _HEAP.unpack(self.read(_HEAP.size))[1]
        if start + length > os.fstat(self.fileno()).st_size:
            return False
        self.seek(start)
        heap, place = self.read(length), _HEAP.size
        while place + _ENTRY.size <= len(heap):
            number, size = _ENTRY.unpack_from(heap, place)
            # Entry 0 is the free space, whose length counts its own start. Others are padded.
            step = _ENTRY.size + -(-size // 8) * 8 if number else size
            if not 0 < step <= length - place:
                return False
            place += step
        return True
