"""Tell the core loss from the low loss in a file of several signals, as DualEELS writes."""

from pathlib import Path
from typing import Any

from .._inputs.axes import check_spectrum, energy_grid
from .console import say
from .reading import read_signals


def core_and_low_loss(
    path: Path, number: int | None, low_path: Path | None, low_number: int | None, lazy: bool
) -> tuple[Any, Any]:
    """The numbers count a file's signals from 1. A `low_path` of "none" asks for no low loss."""
    signals = read_signals(path, lazy)
    ignored = low_path is not None and str(low_path).lower() == "none"
    if ignored and low_number is not None:
        raise ValueError("--low-loss none and --low-loss-signal contradict each other. Give one.")
    others = [signal for k, signal in enumerate(signals, start=1) if low_path or k != low_number]
    likely = _spectra(others, with_zero=False) or _spectra(others, with_zero=True)
    core = _choose(path, signals, likely, number, "core loss", "--signal")
    if ignored:
        return core, None
    if low_path is not None:
        path, signals = low_path, read_signals(low_path, lazy)
    likely = [signal for signal in _spectra(signals, with_zero=True) if signal is not core]
    if low_path is None and low_number is None and not likely:
        return core, None
    return core, _choose(path, signals, likely, low_number, "low loss", "--low-loss-signal")


def only_spectrum(path: Path) -> Any:
    signals = read_signals(path)
    if len(signals) > 1:
        raise ValueError(f"{path} holds {len(signals)} signals. Save the reference on its own.")
    return signals[0]


def _choose(
    path: Path, signals: list[Any], likely: list[Any], number: int | None, role: str, flag: str
) -> Any:
    if number is None and len(signals) == 1:
        return signals[0]
    if number is None and len(likely) == 1:
        number = next(k for k, signal in enumerate(signals, start=1) if signal is likely[0])
    if number is None or not 1 <= number <= len(signals):
        listed = "".join(f"\n  {k}: {_described(s)}" for k, s in enumerate(signals, start=1))
        raise ValueError(f"Say which signal of {path} is the {role}, with {flag} N:{listed}")
    say(f"The {role} is signal {number} of {path.name}: {_described(signals[number - 1])}")
    return signals[number - 1]


def _grid(signal: Any) -> Any:
    """None for what is no energy-loss spectrum, such as the survey image."""
    try:
        check_spectrum(signal, "")
        return energy_grid(signal, "")[0]
    except (TypeError, ValueError):
        return None


def _spectra(signals: list[Any], with_zero: bool) -> list[Any]:
    return [s for s in signals if (grid := _grid(s)) and (grid.zero >= 0) == with_zero]


def _described(signal: Any) -> str:
    title, grid = repr(str(signal.metadata.General.title)), _grid(signal)
    if grid is None:
        return f"{title}, not an energy-loss spectrum"
    shape = " x ".join(map(str, signal.axes_manager.navigation_shape))
    size = f"{shape} pixels" if shape else "one spectrum"
    return f"{title}, {size}, {grid.offset:g} to {grid.last:g} eV"
