"""Write files whole or not at all, and never over what the user has not given up."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

#: A file, or the time stamp that HyperSpy gave it on saving.
Origin = Path | str


def origins(*signals: Any) -> tuple[Origin, ...]:
    """The files that HyperSpy signals, or lists and dicts of them, were loaded from.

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
    """The time stamps with which the signals in a HyperSpy file were last saved."""
    import h5py
    import zarr

    try:
        with nullcontext(zarr.open_group(path, "r")) if path.is_dir() else h5py.File(path) as file:
            histories = [e["metadata/General/FileIO"] for e in file["Experiments"].values()]
            return {str(h[max(h, key=int)].attrs["timestamp"]) for h in histories}
    except (OSError, KeyError, ValueError):
        return set()


def check_target(path: Path, overwrite: bool, inputs: Iterable[Origin] = ()) -> None:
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
        raise FileExistsError(f"{path} exists. Choose another name, or ask for overwrite.")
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
    scratch = path.with_name(f".draft-{uuid.uuid4().hex[:12]}")
    scratch.mkdir()
    draft, old = scratch / path.name, scratch / "replaced"
    try:
        yield draft
        check_target(path, overwrite)
        if path.exists() and (path.is_dir() or draft.is_dir()):
            path.rename(old)  # No system replaces a folder in one step.
        os.replace(draft, path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)
