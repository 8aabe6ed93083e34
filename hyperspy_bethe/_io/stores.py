"""The files by which a store, the folder of a long fit, is recognised."""

import json
from pathlib import Path

#: The folder of blocks, in a store that has no result yet.
UNFINISHED = "unfinished"
MANIFEST = "job.json"


def is_unfinished(store: Path) -> bool:
    try:
        return "checksums" not in json.loads((store / MANIFEST).read_text())
    except (OSError, ValueError):
        return False
