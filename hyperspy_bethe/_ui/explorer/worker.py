"""Run long work beside the user's clicks, and bring its outcome back to their thread."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from hyperspy_bethe._chunks.progress import Progress, Stopped, followed_by
from hyperspy_bethe._diagnostics.record import collecting, warn

Action = Callable[[], Any]
#: The bar starts at this share, to show that work has begun.
_BEGUN = 0.02


def _raise(error: Exception) -> None:
    raise error


@dataclass(eq=False)
class Task:
    """A piece of work. `work` runs in a thread of its own, and the others in the user's.

    `done` gets what `work` returns, or `failed` what it raises, unless the task was stopped.
    `ended` is called in any case, before those. A task with a `label` shows its progress.
    """

    work: Callable[["Task"], Any]
    done: Callable[[Any], Any]
    label: str = ""
    failed: Callable[[Exception], Any] = _raise
    ended: Action = lambda: None
    share: float = _BEGUN
    progress: Progress = field(default_factory=Progress)
    #: Has an action run in the user's thread, unless the task is stopped by then.
    post: Callable[[Action], None] = field(init=False)

    def now(self, label: str) -> None:
        """Say, from within `work`, what it does next."""
        self.progress.check()
        self.label, self.share = label, _BEGUN
        self.post(lambda: None)


class Worker:
    """Runs one task at a time in each lane. A new task stops the one before it.

    Outcomes go to `deliver`. Where no event loop runs, as in a script, `settle` waits for them.
    """

    def __init__(self) -> None:
        self.deliver: Callable[[Action], Any] = lambda action: action()
        self._running: dict[str, Task] = {}
        self._next: dict[str, Task] = {}
        self._outcomes: SimpleQueue[Action] = SimpleQueue()
        self._waiting = False
        self._loop: asyncio.AbstractEventLoop | None = None
        with suppress(RuntimeError):
            self._loop = asyncio.get_running_loop()

    @property
    def shown(self) -> Task | None:
        """The first task with a label that is under way, or about to be."""
        tasks = (self._running | self._next).values()
        return next((own for own in tasks if own.label and not own.progress.stopped), None)

    def is_busy(self, lane: str) -> bool:
        return lane in self._running

    def submit(self, lane: str, task: Task) -> None:
        if lane in self._running:
            self.stop(lane)
            self._next[lane] = task
        else:
            self._start(lane, task)

    def stop(self, *lanes: str) -> None:
        """Stop the work in these lanes, or else in all."""
        for lane in lanes or list(self._running):
            for task in filter(None, (self._next.pop(lane, None), self._running.get(lane))):
                task.progress.stopped = True

    def stop_shown(self) -> None:
        for lane, task in (self._running | self._next).items():
            if task.label:
                self.stop(lane)

    def settle(self) -> None:
        if self._loop is None:
            self.wait()

    def wait(self) -> None:
        """Deliver outcomes until no work is left. Ctrl-C stops the work."""
        if self._waiting:
            return
        self._waiting = True
        try:
            while self._running:
                with suppress(Empty):  # On Windows, Ctrl-C cannot end a wait without a limit.
                    self.deliver(self._outcomes.get(timeout=0.2))
        except KeyboardInterrupt:
            self.stop()
            raise
        finally:
            self._waiting = False

    def _start(self, lane: str, task: Task) -> None:
        def report(share: float) -> None:
            if share == 1 or abs(share - task.share) >= _BEGUN:
                task.share = share
                task.post(lambda: None)

        task.post = lambda action: self._post(lambda: task.progress.stopped or action())
        task.progress.report, self._running[lane] = report, task
        Thread(target=self._work, args=(lane, task), daemon=True).start()

    def _work(self, lane: str, task: Task) -> None:
        outcome: Action = lambda: None  # noqa: E731
        with followed_by(task.progress), collecting() as warnings, suppress(Stopped):
            try:
                outcome = partial(task.done, task.work(task))
            except Exception as error:
                outcome = partial(task.failed, error)

        def end() -> None:
            del self._running[lane]
            if lane in self._next:
                self._start(lane, self._next.pop(lane))
            task.ended()
            if not task.progress.stopped:
                warn(*warnings)
                outcome()

        self._post(end)

    def _post(self, action: Action) -> None:
        self._outcomes.put(action)
        if self._loop:
            with suppress(RuntimeError):  # The loop has closed, and nobody is left to tell.
                self._loop.call_soon_threadsafe(self._deliver_one)

    def _deliver_one(self) -> None:
        with suppress(Empty):  # `wait` has taken it.
            self.deliver(self._outcomes.get_nowait())
