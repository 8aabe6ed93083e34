"""Put a reader's failure in one plain sentence, which names the file and the true cause."""

import logging
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn

#: How HDF5, NumPy and tifffile say that a file ends before its data do.
_ENDS_EARLY = re.compile(r"truncated file|greater than file size|failed to read \d+ bytes")
#: By the version that a DigitalMicrograph file starts with, the bytes in which its length follows.
_DM_LENGTHS = {b"\0\0\0\3": 4, b"\0\0\0\4": 8}


class Unsupported(Exception):
    """A sound file of a kind that cannot be used. The text says what it has."""


class Damaged(ValueError):
    """A file that is not as it was saved. The text is the whole message."""


@contextmanager
def refusing(path: Path) -> Iterator[None]:
    """Turn a reader's failure into one message, and what it logs otherwise into warnings."""
    log = BufferingHandler(capacity=10_000)
    log.setLevel(logging.WARNING)
    # HyperSpy logs an error for each reader that is tried in vain.
    log.addFilter(lambda record: (record.name, record.levelno) != ("hyperspy.io", logging.ERROR))
    loggers = [logging.getLogger(name) for name in ("hyperspy", "rsciio")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [log], False
    try:
        yield
    except (Damaged, PermissionError):
        raise
    except MemoryError as error:
        raise MemoryError(
            f"{path} does not fit in memory ({error}). Open it lazily. If that size cannot "
            "be right, the file is damaged."
        ) from error
    except Unsupported as error:
        raise ValueError(f"{path} cannot be used: {error}.") from error
    except Exception as error:  # Each reader fails in its own way.
        raise ValueError(_explained(path, error)) from error
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = state
    for record in log.buffer:
        warn(
            Code.READER_COMPLAINED(
                f"{path.name}: {record.getMessage()}", path.name, text=record.getMessage()
            )
        )


def _explained(path: Path, error: Exception) -> str:
    """Return the message for a failure. It calls a file truncated only if that is certain."""
    if _ENDS_EARLY.search(str(error)) or _ends_early(path):
        return f"{path} is damaged: it is truncated. Copy or export it again."
    if isinstance(error, ImportError):
        cure = "Install the package that it needs."
    elif isinstance(error, BlockingIOError):
        cure = "Another program has it open for writing. Close it there, or read a copy."
    else:
        cure = (
            f"It is damaged, or not a kind of {path.suffix} file that is known. Export it again, "
            "if need be in another format."
        )
    reason = " ".join(str(error).split())[:150] or type(error).__name__
    return f"{path} cannot be read ({reason}). {cure}"


def _ends_early(path: Path) -> bool:
    """Return whether the start of a ZIP or DigitalMicrograph file promises more than there is."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4)
        if start in _DM_LENGTHS:
            return int.from_bytes(file.read(_DM_LENGTHS[start]), "big") > path.stat().st_size
    return start == b"PK\3\4" and not zipfile.is_zipfile(path)
