"""Make writes fail in the system itself, as they do on a full disk."""

from contextlib import contextmanager

import pytest


@contextmanager
def room_for(size):
    """Within this context, no file can grow beyond this many bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
