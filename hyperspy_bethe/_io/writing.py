"""Write files whole or not at all, and never over what the user has not given up."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from hyperspy_bethe._printing import phrased

#: A file, or the time stamp that HyperSpy gave it on saving.
Origin = Path | str

#: The characters that a result needs below its ``.zspy`` folder. Its deepest folder takes 54, and
#: Windows makes a folder only if a name of 12 more would fit.
ZSPY_DEPTH = 66
#: The disk is full, or the user's share of it is, or it allows no file so large.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def origins(*signals: Any) -> tuple[Origin, ...]:
    """Return the files that HyperSpy signals, or lists and dicts of them, were loaded from.

    A slice forgets its file's name, but keeps the history that the file shares.
    """
    found: list[Origin] = []
    for signal in signals:
        if isinstance(signal, dict | list | tuple):
            found += origins(*(signal.values() if isinstance(signal, dict) else signal))
        elif hasattr(signal, "tmp_parameters"):
            history = signal.metadata.get_item("General.FileIO", ())
            found += [str(entry.get_item("timestamp")) for _, entry in history]
            for prefix in ("", "original_"):
                folder, name, extension = (
                    signal.tmp_parameters.get_item(prefix + key)
                    for key in ("folder", "filename", "extension")
                )
                if folder and name:
                    suffix = f".{extension.lstrip('.')}" if extension else ""
                    found.append(Path(folder, name + suffix).absolute())
    return tuple(found)


def _last_saved(path: Path) -> set[str]:
    """Return the time stamps with which the signals in a HyperSpy file were last saved."""
    import h5py
    import zarr

    try:
        with nullcontext(zarr.open_group(path, "r")) if path.is_dir() else h5py.File(path) as file:
            histories = [e["metadata/General/FileIO"] for e in file["Experiments"].values()]
            return {str(h[max(h, key=int)].attrs["timestamp"]) for h in histories}
    except (OSError, KeyError, ValueError):
        return set()


def _longest_path() -> int | None:
    """Return the characters that a path may have, if that is few enough to matter."""
    if sys.platform == "win32":
        import winreg

        name = r"SYSTEM\CurrentControlSet\Control\FileSystem"
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, name) as key:
            if winreg.QueryValueEx(key, "LongPathsEnabled")[0]:
                return None
        return 259
    return None


def check_length(path: Path, more: int) -> None:
    """Refuse a path that cannot grow by `more` characters."""
    longest, whole = _longest_path(), os.path.abspath(path)
    # Windows counts in UTF-16, and has no limit after this prefix.
    length = len(whole.encode("utf-16-le", "surrogatepass")) // 2
    if longest and length + more > longest and not whole.startswith("\\\\?\\"):
        raise ValueError(
            f"The path {whole} has {length} characters, and Windows leaves room for "
            f"{longest - more} here. Choose a folder with a shorter path, or enable long paths "
            "in Windows."
        )


def _draft_of(path: Path) -> Path:
    """Return a fresh path to draft a file at, in a hidden folder beside it."""
    return path.parent / f".draft-{uuid.uuid4().hex[:6]}" / f"new{path.suffix}"


@contextmanager
def needing_room(path: Path, afterwards: str) -> Iterator[None]:
    """If the disk fills up within this context, raise one line that names `path`.

    It ends in the sentence `afterwards`, which says what is left.
    """
    try:
        yield
    except OSError as error:
        # One without the system's own words has been through here already.
        if error.errno not in _NO_ROOM or not error.strerror:
            raise
        full = OSError(f"There is no room on the disk for {path} ({error.strerror}). {afterwards}")
        full.errno = error.errno
        raise full from None


def check_target(path: Path, overwrite: bool, inputs: Iterable[Origin] = ()) -> None:
    """Refuse a path that cannot be written, or where writing would destroy something.

    That is one of the `inputs`, a folder of other things, or without `overwrite` anything at all.
    """
    longer = max(len(str(_draft_of(path))) - len(str(path)), 0)
    check_length(path, longer + (ZSPY_DEPTH if path.suffix == ".zspy" else 0))
    inputs, target = list(inputs), path.resolve()
    for source in (s.resolve() for s in inputs if isinstance(s, Path) and s.exists()):
        inside = source in target.parents or target in source.parents
        if inside or (path.exists() and path.samefile(source)):
            raise ValueError(
                f"{path} would overwrite the input {source.name}. Choose another name."
            )
    if inputs and path.exists() and _last_saved(path) & set(inputs):
        raise ValueError(f"{path} would overwrite the input. Choose another name.")
    if path.exists() and not overwrite:
        cure = phrased("ask for overwrite", "add --overwrite")
        raise FileExistsError(f"{path} exists. Choose another name, or {cure}.")
    if path.is_dir() and not (path / ".zgroup").exists() and any(path.iterdir()):
        raise ValueError(f"{path} is a folder that holds other things. Choose another name.")
    if not path.absolute().parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder {path.parent} to write {path.name} in. Create it."
        )


@contextmanager
def replacing(path: Path, overwrite: bool, inputs: Iterable[Origin] = ()) -> Iterator[Path]:
    """Yield a draft to write, file or folder, which takes the place of `path` if all goes well."""
    check_target(path, overwrite, inputs)
    draft = _draft_of(path)
    scratch, old = draft.parent, draft.with_name("old")
    try:
        with needing_room(path, "Nothing was changed."):
            scratch.mkdir()
            yield draft
            check_target(path, overwrite)
            if path.exists() and (path.is_dir() or draft.is_dir()):
                path.rename(old)  # No system replaces a folder in one step.
            os.replace(draft, path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)
