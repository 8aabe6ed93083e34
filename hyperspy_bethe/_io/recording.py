"""`read`: the signals of a file, with the core loss told from the low loss."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._checks import check_choice
from hyperspy_bethe._printing import phrased, spelled

from .formats import read_signals, with_origin
from .given_axis import checked_axis, make_even, with_energy_axis
from .listing import MICROSCOPE, described, grid_of, microscope_line

#: A spectrum that starts below this many eV may be a low loss whose axis is off, so it is not
#: taken for one of several core-loss ranges unless it is named.
_LOWEST_RANGE = 30.0


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    signals: list[Any]

    def numbers(self, with_zero: bool) -> list[int]:
        """Of the spectra whose axis reaches 0 eV, or of the others. They count from 1."""
        grids = enumerate(map(grid_of, self.signals), start=1)
        return [k for k, grid in grids if grid and (grid.zero >= 0) == with_zero]

    def at(self, number: int) -> Any:
        return self.signals[number - 1]

    def give_axis(self, number: int, argument: str, values: Floats) -> None:
        calibrated = with_energy_axis(self.at(number), argument, values)
        self.signals[number - 1] = with_origin(calibrated, self.path)

    def question(self, role: str, argument: str) -> ValueError:
        listed = "".join(f"\n  {k}: {described(s)}" for k, s in enumerate(self.signals, start=1))
        how = phrased(f"{argument}=N", f"--{argument.replace('_', '-')} N")
        return ValueError(f"Say which signal of {self.path} is the {role}, with {how}:{listed}")


class Recording:
    """What :func:`read` found. Print it to see, or pass it to :func:`quantify` as it is."""

    def __init__(
        self, file: _File, numbers: list[int], low_file: _File | None, low_number: int | None
    ) -> None:
        """`low_file` is None if no low loss is wanted. What is not numbered is chosen."""
        self._file, self._low_file = file, low_file
        self._numbers, self._low_number = numbers, low_number

    @property
    def signals(self) -> list[Any]:
        """Every signal of the file, images included. Signal 1 is ``signals[0]``."""
        return list(self._file.signals)

    @property
    def core_loss(self) -> Any:
        """A signal, or a list of them, ascending in energy, if there are several ranges."""
        ranges = [self._file.at(number) for number in self._core_numbers()]
        return ranges if len(ranges) > 1 else ranges[0]

    @property
    def low_loss(self) -> Any:
        """A signal, or None. A lone spectrum that holds 0 eV is both this and the core loss."""
        number = self._low_loss_number()
        return self._low_file.at(number) if self._low_file and number else None

    def __repr__(self) -> str:
        core, low = [], None
        with suppress(ValueError):
            core = self._core_numbers()
        with suppress(ValueError):
            low = self._low_loss_number()
        lines = []
        for file in dict.fromkeys(filter(None, (self._file, self._low_file))):
            count = len(file.signals)
            lines.append(f"{file.path.name} holds {count} signal{'s' * (count > 1)}:")
            for k, signal in enumerate(file.signals, start=1):
                roles = ["core loss"] * (file is self._file and k in core)
                roles += ["low loss"] * (file is self._low_file and k == low)
                role = f" [{' or '.join(roles)}]" if roles and grid_of(signal) else ""
                lines.append(f"  {k}: {described(signal)}{role}")
        if core:
            lines.append(microscope_line(self._file.at(core[0])))
        elif any(map(grid_of, self._file.signals)):
            lines.append("Say which is the core loss, with read(..., signal=N).")
        if core and not low and self._low_file:
            several = len(self._low_file.numbers(with_zero=True)) > 1
            ask = "Say which is the low loss, with read(..., low_loss_signal=N)."
            lines.append(ask if several else "There is no low loss.")
        return spelled("\n".join(lines))

    def _core_numbers(self) -> list[int]:
        file = self._file
        if self._numbers or len(file.signals) == 1:
            return self._numbers or [1]
        taken = self._low_number if self._low_file is file else None
        likely, with_zero = ([k for k in file.numbers(z) if k != taken] for z in (False, True))
        if len(likely or with_zero) == 1:
            return likely or with_zero
        starts = {k: grid.offset for k in likely if (grid := grid_of(file.at(k)))}
        shapes = {file.at(k).data.shape[:-1] for k in likely}
        # Two signals on one axis are more likely two regions, or a copy, than two ranges.
        distinct = len({*starts.values()}) == len(likely)
        if len(shapes) == 1 and distinct and min(starts.values()) > _LOWEST_RANGE:
            return sorted(likely, key=starts.__getitem__)
        raise file.question("core loss", "signal")

    def _low_loss_number(self) -> int | None:
        file = self._low_file
        if file is None or self._low_number:
            return self._low_number
        likely = file.numbers(with_zero=True)
        if file is not self._file and len(file.signals) == 1:
            return 1
        if len(likely) > 1:
            core = self._core_numbers()
            likely = [k for k in likely if file is not self._file or k not in core]
            pixels = self._file.at(core[0]).data.shape[:-1]
            likely = [k for k in likely if file.at(k).data.shape[:-1] == pixels] or likely
        if len(likely) == 1 or (file is self._file and not likely):
            return likely[0] if likely else None
        raise file.question("low loss", "low_loss_signal")

    def _choices(self) -> list[str]:
        """A sentence for each signal that was picked from several."""
        core, low = self._core_numbers(), self._low_loss_number()
        picked = [
            (
                f"Range {k} of the core loss" if len(core) > 1 else "The core loss",
                self._file,
                number,
            )
            for k, number in enumerate(core, start=1)
        ]
        if self._low_file and low and not (self._low_file is self._file and [low] == core):
            picked.append(("The low loss", self._low_file, low))
        return [
            f"{role} is signal {number} of {file.path.name}: {described(file.at(number))}"
            for role, file, number in picked
            if len(file.signals) > 1
        ]

    def _give_axes(self, request: "Request") -> None:
        """Put the core loss and the low loss on the energy axes that the user gave, if any."""
        if (values := checked_axis("energy_axis", request.energy_axis)) is not None:
            self._numbers = self._core_numbers()
            if len(self._numbers) > 1:
                raise self._file.question("one that the energy axis is for", "signal")
            self._file.give_axis(self._numbers[0], "energy_axis", values)
        argument = "low_loss_energy_axis"
        if (values := checked_axis(argument, request.low_loss_energy_axis)) is not None:
            file, self._low_number = self._low_file, self._low_loss_number()
            alone = file is self._file and len(file.signals) == 1
            if file is None or alone:
                raise ValueError("The low loss is given an energy axis, but no file. Name it.")
            if self._low_number is None:
                raise file.question("low loss", "low_loss_signal")
            file.give_axis(self._low_number, argument, values)

    def _share_microscope(self) -> None:
        """Give the core loss the values that only its low loss came with."""
        with suppress(ValueError):
            low_loss = self.low_loss
            for number in self._core_numbers() if low_loss is not None else ():
                metadata = self._file.at(number).metadata
                for path, _ in MICROSCOPE.values():
                    if metadata.get_item(path) is None and low_loss.metadata.has_item(path):
                        metadata.set_item(path, low_loss.metadata.get_item(path))


def read(
    filename: str | os.PathLike[str],
    low_loss: str | os.PathLike[str] | bool = True,
    *,
    signal: int | Sequence[int] | None = None,
    low_loss_signal: int | None = None,
    lazy: bool | None = None,
    energy_axis: Sequence[float] | None = None,
    low_loss_energy_axis: Sequence[float] | None = None,
    resample: bool = False,
) -> Recording:
    """Read the spectra of a file, and pair the core loss with its low loss.

    Parameters
    ----------
    filename
        A file of DigitalMicrograph, Velox, Nion Swift, HyperSpy or pyEELSMODEL, a NeXus, HDF5 or
        EMSA/MAS file, another of RosettaSciIO's formats, or two columns of text under any name. It
        is never a pattern.
    low_loss
        The file of the low loss. By default it is sought in `filename`, and False takes none.
    signal, low_loss_signal
        Which of a file's signals is the core loss, or which are its energy ranges, and which is the
        low loss. They count from 1, as the printed recording does.
    lazy
        Whether to leave the data on disk. By default only those of more than 512 MiB are.
    energy_axis, low_loss_energy_axis
        For a file that has no energy axis or a wrong one, such as a stack of energy-filtered
        images: the first energy and the step, or the energy of every channel or image, in eV.
    resample
        Whether to interpolate spectra whose energy axis is uneven to equal steps.

    Raises
    ------
    ValueError, OSError
        For a file that is missing, truncated or ambiguous, with the cause.

    Examples
    --------
    >>> recording = read("dual.dm4")
    >>> result = quantify(recording, ["Ti", "O"])
    """
    request = Request(filename, low_loss, energy_axis, low_loss_energy_axis)
    return read_together([request], signal, low_loss_signal, lazy, resample)[0]


class Request(NamedTuple):
    """Those arguments of `read` that differ between the energy ranges of one fit."""

    filename: Any
    low_loss: Any
    energy_axis: Any = None
    low_loss_energy_axis: Any = None


def read_together(
    requests: Sequence[Request],
    signal: int | Sequence[int] | None,
    low_loss_signal: int | None,
    lazy: bool | None,
    resample: bool,
) -> list[Recording]:
    """As `read` of each, but a file that several name is read once, and so is one low loss."""
    check_choice("resample", resample, (True, False))
    if lazy is not None:
        check_choice("lazy", lazy, (True, False))
        lazy = bool(lazy)
    opened: dict[Path, _File] = {}

    def open_file(path: Path) -> _File:
        return _File(path, read_signals(path, lazy, even=not resample))

    def open_once(argument: str, given: Any) -> _File:
        path = _path(argument, given)
        if path.resolve() not in opened:
            opened[path.resolve()] = open_file(path)
        return opened[path.resolve()]

    recordings = []
    for request in requests:
        low_loss = request.low_loss
        if low_loss is False and low_loss_signal is not None:
            both = phrased(
                "low_loss=False and low_loss_signal", "--low-loss none and --low-loss-signal"
            )
            raise ValueError(f"{both} contradict each other. Give one.")
        file = open_once("filename", request.filename)
        low_file = None if low_loss is False else file
        if not (low_loss is None or isinstance(low_loss, bool)):
            low_file = open_once("low_loss", low_loss)
            if low_file is file and len(file.signals) == 1:  # It was named, so it is not sought.
                low_file = open_file(file.path)
        recording = _recording(file, low_file, signal, low_loss_signal)
        recording._give_axes(request)
        for own in (*file.signals, *(low_file.signals if low_file else ())) if resample else ():
            make_even(own)
        recording._share_microscope()
        recordings.append(recording)
    return recordings


def _recording(
    file: _File,
    low_file: _File | None,
    signal: int | Sequence[int] | None,
    low_loss_signal: int | None,
) -> Recording:
    given = [] if signal is None else signal if isinstance(signal, Sequence) else [signal]
    numbers = [_checked(number, file, "core loss", "signal") for number in given]
    if low_file and low_loss_signal is not None:
        low_loss_signal = _checked(low_loss_signal, low_file, "low loss", "low_loss_signal")
    return Recording(file, list(dict.fromkeys(numbers)), low_file, low_loss_signal)


def _path(argument: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{argument} must be the name of one file, not {type(given).__name__}.")
    return Path(os.path.expanduser(given))


def _checked(number: Any, file: _File, role: str, argument: str) -> int:
    if not (isinstance(number, Integral) and 1 <= int(number) <= len(file.signals)):
        raise file.question(role, argument)
    return int(number)
