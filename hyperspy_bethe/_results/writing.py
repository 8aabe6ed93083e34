"""Write files whole or not at all, and never over what the user has not given up."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def origins(*signals: Any) -> tuple[Path, ...]:
    """The files that HyperSpy signals, or lists and dicts of them, were loaded from."""
    found: list[Path] = []
    for signal in signals:
        if isinstance(signal, dict | list | tuple):
            found += origins(*(signal.values() if isinstance(signal, dict) else signal))
        elif hasattr(signal, "tmp_parameters"):
            for prefix in ("", "original_"):
                folder, name, extension = (
                    signal.tmp_parameters.get_item(prefix + key)
                    for key in ("folder", "filename", "extension")
                )
                if folder and name and extension:
                    found.append(Path(folder, f"{name}.{extension.lstrip('.')}").absolute())
    return tuple(found)


def check_target(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    for source in filter(Path.exists, inputs):
        inside = (
            source.resolve() in path.resolve().parents or path.resolve() in source.resolve().parents
        )
        if inside or (path.exists() and path.samefile(source)):
            raise ValueError(
                f"{path} would overwrite the input {source.name}. Choose another name."
            )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or ask for overwrite.")
    if path.is_dir() and not (path / ".zgroup").exists() and any(path.iterdir()):
        raise ValueError(f"{path} is a folder that holds other things. Choose another name.")
    if not path.absolute().parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder {path.parent} to write {path.name} in. Create it."
        )


@contextmanager
def replacing(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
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
