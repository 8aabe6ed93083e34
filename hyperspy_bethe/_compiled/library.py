"""Run a package's entry points as machine code if there is any, and as Python until then.

The first call looks for the code on disk, and otherwise has another process compile it. Python
waits for that only if it is told to, or if it has been slow for as long as compiling takes.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from . import machine_code
from .compiler_process import holding_the_claim, is_claimed, is_left_to_another, start_compiler

_logger = logging.getLogger(__name__)

#: A compiled function keeps its signature, so that calls to it are type-checked.
Function = TypeVar("Function", bound=Callable[..., object])

#: About how many seconds compiling takes.
COMPILE_TIME = 30.0
#: The disk is searched for the code at most once in this many seconds.
_BETWEEN_LOOKS = 1.0
#: Another process that has compiled for this many seconds is taken to be stuck.
_PATIENCE = 600.0
_DISABLED = bool(getattr(numba.config, "DISABLE_JIT", False))


class Library:
    """The machine code of some entry points, which the module `jit` of `package` holds as
    `solver_code`.

    The module named `rehearsal` imports every entry point, and its function `rehearse` calls each
    with every type that it takes. The code is compiled again if a file changes in `package`, or in
    one of the `others`.
    """

    def __init__(self, package: str, rehearsal: str, others: tuple[str, ...] = ()) -> None:
        self._package, self._rehearsal_name = package, rehearsal
        # Now, since the files may be upgraded while this process goes on with what it imported.
        self._sources = "".join(map(machine_code.source_digest, (package, *others)))
        self.dispatchers: machine_code.Dispatchers = {}
        self._lock, self._thread = threading.RLock(), threading.local()
        self._ready = False
        self._compiler: threading.Thread | None = None
        self._last_look = -np.inf
        self._time_in_python = 0.0

    def entry_point(self, function: Function) -> Function:
        dispatcher = numba.njit(**machine_code.OPTIONS)(function)
        self.dispatchers[f"{function.__module__}.{function.__name__}"] = dispatcher

        @wraps(function)
        def call(*arguments: Any) -> Any:
            if self.runs_compiled():
                return dispatcher(*arguments)
            start = time.thread_time()
            with np.errstate(all="ignore"):
                found = function(*arguments)
            self._time_in_python += time.thread_time() - start
            return found

        return cast(Function, call)

    def runs_compiled(self) -> bool:
        """Whether a call from this thread would, now."""
        held = getattr(self._thread, "compiled", None)
        if held is not None:
            return bool(held)
        if not self._ready:
            if self._time_in_python > COMPILE_TIME:
                self.wait()
            elif time.monotonic() - self._last_look > _BETWEEN_LOOKS:
                self._look()
        return self._ready

    @contextmanager
    def steady(self, compiled: bool | None = None) -> Iterator[None]:
        """Keep this thread to one way of running: the present one, unless `compiled` says which."""
        if compiled:
            self.wait()
        with self._held(self.runs_compiled() if compiled is None else compiled):
            yield

    def wait(self) -> None:
        """Until the machine code is there."""
        if self._ready or _DISABLED:
            return
        if not self._load():
            _logger.info("Waiting for the solver to be compiled, which is needed only once.")
            if self._compiler:
                self._sleep_while(self._compiler.is_alive)
            elif is_left_to_another(self.path):
                self._sleep_while(lambda: is_claimed(self.path))
        with self._lock:
            if not self._load():
                self.compile_here()

    def compile_here(self) -> None:
        with self._lock, self._held(True), holding_the_claim(self.path):
            self._rehearsal.rehearse()
            machine_code.save(self.path, self.dispatchers)
            self._ready = True

    @cached_property
    def path(self) -> Path:
        return machine_code.code_path(self._sources)

    @property
    def _rehearsal(self) -> Any:
        return import_module(self._rehearsal_name)

    @contextmanager
    def _held(self, compiled: bool) -> Iterator[None]:
        before = getattr(self._thread, "compiled", None)
        self._thread.compiled = compiled
        try:
            yield
        finally:
            self._thread.compiled = before

    def _sleep_while(self, compiling: Callable[[], bool]) -> None:
        """Short sleeps outside the lock hear Ctrl-C on every system, and hold up no small fit."""
        deadline = time.monotonic() + _PATIENCE
        while not self._load() and compiling() and time.monotonic() < deadline:
            time.sleep(_BETWEEN_LOOKS / 10)

    def _look(self) -> None:
        # A thread that holds the lock may be compiling, which this one need not wait for.
        if _DISABLED or not self._lock.acquire(timeout=_BETWEEN_LOOKS):
            return
        try:
            if not self._load() and self._compiler is None:
                self._compiler = start_compiler(self._package, self.path)
            self._last_look = time.monotonic()
        finally:
            self._lock.release()

    def _load(self) -> bool:
        with self._lock:
            if not self._ready and self._rehearsal:
                self._ready = machine_code.load(self.path, self.dispatchers)
        return self._ready
