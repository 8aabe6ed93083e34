"""Follow a computation from another thread, and stop it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class Stopped(BaseException):
    """The computation was told to stop. Like Ctrl-C, it passes every handler of errors."""


@dataclass(eq=False)
class Progress:
    """`report` hears what share of the pixels is done. Set `stopped` to end the work soon."""

    report: Callable[[float], None] = lambda share: None
    stopped: bool = False

    def check(self) -> None:
        if self.stopped:
            raise Stopped


_CURRENT: ContextVar[Progress | None] = ContextVar("progress", default=None)


def current_progress() -> Progress:
    """Return what follows the work of this thread. By default nothing does."""
    return _CURRENT.get() or Progress()


@contextmanager
def followed_by(progress: Progress) -> Iterator[None]:
    token = _CURRENT.set(progress)
    try:
        yield
    finally:
        _CURRENT.reset(token)
