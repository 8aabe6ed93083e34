"""The files by which a store, the folder of a long fit, is recognised and held."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import locket

from .refusals import Damaged

#: The folder of blocks, in a store that has no result yet.
UNFINISHED = "unfinished"
MANIFEST = "job.json"
#: An empty file, which the process that fills the store holds a lock on.
LOCK = "job.lock"


def manifest_of(store: Path) -> dict[str, Any]:
    """Return what a store says of its job, or nothing if the path is no store."""
    try:
        manifest = json.loads((store / MANIFEST).read_text())
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) and {"identity", "chunks"} <= {*manifest} else {}


def is_unfinished(store: Path) -> bool:
    """Return whether the path is a store whose fit has begun, but has no result yet."""
    manifest = manifest_of(store)
    return bool(manifest) and "checksums" not in manifest


def is_damaged(store: Path) -> bool:
    """Return whether a store was finished, but its result is no longer whole. That reads it."""
    from .zspy import CHECKSUMS, CheckedZspy

    if "checksums" not in manifest_of(store):
        return False
    try:
        CheckedZspy(store).check_contents()
    except Damaged:
        return True
    return not (store / CHECKSUMS).exists()


@contextmanager
def holding(store: Path) -> Iterator[None]:
    """Keep other fits out of a store within this context, or raise if one is in it.

    The system lets go when the process ends, however it does, so no lock is ever left behind.
    """
    with ExitStack() as held:
        # Some network drives have no locks, and a fit must not fail for that.
        with suppress(OSError):
            try:
                held.enter_context(locket.lock_file(str(store / LOCK), timeout=0))
            except locket.LockError:
                raise ValueError(
                    f"{store} is in use: another process is fitting into it. Wait until that has "
                    "ended, or name a new store."
                ) from None
        yield
