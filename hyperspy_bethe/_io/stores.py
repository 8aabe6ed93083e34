"""The files by which a store, the folder of a long fit, is recognised."""

import json
from pathlib import Path
from typing import Any

#: The folder of blocks, in a store that has no result yet.
UNFINISHED = "unfinished"
MANIFEST = "job.json"


def manifest_of(store: Path) -> dict[str, Any]:
    """Return what a store says of its job, or nothing if the path is no store."""
    try:
        manifest = json.loads((store / MANIFEST).read_text())
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) and "identity" in manifest else {}


def is_unfinished(store: Path) -> bool:
    """Return whether the path is a store whose fit has begun, but has no result yet."""
    manifest = manifest_of(store)
    return bool(manifest) and "checksums" not in manifest
