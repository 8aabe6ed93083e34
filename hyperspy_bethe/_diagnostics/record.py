"""What a stage has to tell the user, as a record and as a Python warning."""

import inspect
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Literal

Severity = Literal["note", "warning"]


@dataclass(frozen=True)
class Diagnostic:
    """A note or a warning of a fit. The manual's table of diagnostics explains each code.

    Attributes
    ----------
    code : str
        The kind, such as ``"short_tail"``. It is the same in every release, so test for this.
    severity : str
        ``"note"`` for what was corrected or assumed, and ``"warning"`` for what can make a number
        wrong.
    subject : str
        The element, edge or file that it concerns. It is empty if it concerns the whole fit.
    message : str
        The sentences for a reader. Their wording can change between releases.
    values : dict
        The numbers and names behind the message, as plain data. Energies are in eV.
    """

    code: str
    severity: Severity
    subject: str
    message: str
    values: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        # As a file would give them back. NaN becomes None, so that a record equals itself.
        text = json.dumps(dict(self.values), default=lambda number: number.tolist())
        object.__setattr__(self, "values", json.loads(text, parse_constant=lambda _: None))

    def __str__(self) -> str:
        return self.message


class BetheWarning(UserWarning):
    """The category of every warning of this package.

    Attributes
    ----------
    diagnostic : Diagnostic
        The record behind the warning.
    """

    diagnostic: Diagnostic


_COLLECTED: ContextVar[list[Diagnostic] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Diagnostic]]:
    """Put this thread's warnings in a list, and issue none. Python's filters are all threads'."""
    found: list[Diagnostic] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def warn(*diagnostics: Diagnostic) -> None:
    """Issue a `BetheWarning` once for each warning, as from the user's own line of code."""
    if (collected := _COLLECTED.get()) is not None:
        collected += [own for own in diagnostics if own.severity == "warning"]
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("hyperspy_bethe."):
        frame, level = frame.f_back, level + 1
    for diagnostic in unique(diagnostics):
        if diagnostic.severity == "warning":
            warning = BetheWarning(diagnostic.message)
            warning.diagnostic = diagnostic
            warnings.warn(warning, stacklevel=level)


def unique(diagnostics: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """Return the diagnostics in their order, without repeats."""
    return tuple(dict.fromkeys(diagnostics))


def messages(diagnostics: Iterable[Diagnostic], severity: Severity) -> list[str]:
    """Return the sentences of the notes, or of the warnings."""
    return [own.message for own in diagnostics if own.severity == severity]
