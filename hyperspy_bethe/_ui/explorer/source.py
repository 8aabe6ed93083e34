"""The spectra that a session fits, and the lines of a script that open them again."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import Range, checked_ranges
from hyperspy_bethe._io.listing import GATAN_DEFAULTS, described, grid_of
from hyperspy_bethe._io.pairing import LowLossFiles
from hyperspy_bethe._io.recording import Recording, read

MICROSCOPE = {
    "beam_energy": "Beam energy (keV)",
    "convergence_angle": "Convergence semi-angle (mrad)",
    "collection_angle": "Collection semi-angle (mrad)",
}
#: By an argument that an error names, the explorer's way to it.
_HINTS = {
    "energy_axis=": "Here, type the Energy axis under Files.",
    "resample=": "Here, tick Make it even under Files.",
    "low_loss ": "Here, choose another low loss under Files, or drop it.",
}


def in_full(given: Any) -> Any:
    """Return the name of a file, or a dict with such, so that it holds in any working folder."""
    if isinstance(given, Mapping):
        return {key: in_full(value) for key, value in given.items()}
    return Path(given).expanduser().absolute() if isinstance(given, str | os.PathLike) else given


def with_hint(message: str) -> str:
    return " ".join([message, *(hint for name, hint in _HINTS.items() if name in message)])


@dataclass(frozen=True, eq=False)
class Source:
    """A file with the `arguments` of `read`, or signals that were given in Python.

    Once it is `opened`, it has either its `ranges` or a `problem` that another argument can cure.
    """

    path: Path | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    signal: Any = None
    low_loss: Any = None
    ranges: tuple[Range, ...] = ()
    problem: str = ""

    @classmethod
    def of_file(cls, filename: Any, low_loss: Any = None) -> "Source":
        path = None if filename is None else Path(filename).expanduser().absolute()
        if isinstance(low_loss, str | os.PathLike):
            return cls(path, {"low_loss": in_full(low_loss)})
        return cls(path, {"low_loss": False}) if low_loss is False else cls(path, low_loss=low_loss)

    @classmethod
    def of_signals(cls, signal: Any, low_loss: Any) -> "Source":
        arguments = {}
        if isinstance(low_loss, str | os.PathLike):
            arguments, low_loss = {"low_loss": in_full(low_loss)}, read(low_loss)
        low_loss = None if low_loss is False else low_loss
        ranges = checked_ranges(signal, low_loss, Options())
        return cls(None, arguments, signal, low_loss, tuple(ranges))

    def reading(self, **changes: Any) -> "Source":
        """Return the file with other arguments, of which None is the default. It is not opened."""
        arguments = {k: v for k, v in {**self.arguments, **changes}.items() if v is not None}
        return Source(
            self.path, arguments, low_loss=None if "low_loss" in changes else self.low_loss
        )

    def opened(self) -> "Source":
        """Read the file. If it holds no low loss, take the one that is named as that beside it."""
        if self.path is None or self.signal is not None:
            return self
        recording = read(self.path, **self.arguments)
        sought = "low_loss" not in self.arguments and self.low_loss is None
        if sought and not recording._file.numbers(with_zero=True):
            beside = [own for own in LowLossFiles().of(self.path) if own != self.path]
            if len(beside) == 1:
                return self.reading(low_loss=beside[0]).opened()
        opened = replace(self, signal=recording)
        for role in ("core loss", "low loss"):
            try:
                getattr(recording, role.replace(" ", "_"))
            except ValueError:
                return replace(opened, problem=f"Say which signal is the {role}, under Files.")
        try:
            return replace(
                opened, ranges=tuple(checked_ranges(recording, self.low_loss, Options()))
            )
        except (TypeError, ValueError) as error:
            return replace(opened, problem=with_hint(str(error)))

    @property
    def microscope(self) -> dict[str, Any]:
        """The values of the metadata, with None for those that nobody has set."""
        values = self.ranges[0].optics if self.ranges else dict.fromkeys(MICROSCOPE)
        if list(values.values())[1:] == GATAN_DEFAULTS:
            return values | {"convergence_angle": None, "collection_angle": None}
        return values

    def candidates(self, argument: str) -> list[tuple[str, int]]:
        """Return words and a number for each spectrum that `signal` or `low_loss_signal` can be."""
        file = None
        if self.path and isinstance(self.signal, Recording):
            file = self.signal._file if argument == "signal" else self.signal._low_file
        signals = enumerate(file.signals if file else (), start=1)
        return [("Automatic", 0), *((f"{k}: {described(s)}", k) for k, s in signals if grid_of(s))]

    @property
    def low_loss_name(self) -> str:
        """Words for the low loss that is used, or "" if there is none."""
        given = self.arguments.get("low_loss")
        lows = [own.low_loss for own in self.ranges if own.low_loss is not None]
        return given.name if isinstance(given, Path) else described(lows[0]) if lows else ""
