"""Unpack a `Recording` into its signals, wherever `quantify` takes a signal."""

from collections.abc import Mapping
from typing import Any

from hyperspy_bethe._io.recording import Recording


def core_and_low_loss(signal: Any, low_loss: Any) -> tuple[list[Any], Any]:
    """Return a list of core losses, and their low loss or a list of those.

    A low loss that is given wins over a file's.
    """
    given = _each(low_loss, _low_loss_of)
    if not isinstance(signal, Recording | list | tuple):
        return [signal], given
    ranges, paired = [], []
    for item in [signal] if isinstance(signal, Recording) else signal:
        own = item.core_loss if isinstance(item, Recording) else item
        own = own if isinstance(item, Recording) and isinstance(own, list) else [own]
        low = item.low_loss if isinstance(item, Recording) and low_loss is None else None
        ranges += own
        paired += [None if low is own[0] and len(own) == 1 else low] * len(own)
    found = list({id(low): low for low in paired if low is not None}.values())
    if low_loss is not None or not found:
        return ranges, given
    return ranges, found[0] if len(found) == 1 else paired


def reference_signals(references: Any) -> Any:
    """Return the references with each `Recording` among them replaced by its signal."""
    if isinstance(references, Mapping):
        return {name: _only_signal(item) for name, item in references.items()}
    return _each(references, _only_signal)


def _each(given: Any, unpack: Any) -> Any:
    return [unpack(item) for item in given] if isinstance(given, list | tuple) else unpack(given)


def _low_loss_of(given: Any) -> Any:
    if not isinstance(given, Recording):
        return given
    # If it has none, the checks of a low loss say what its spectrum lacks.
    return given.core_loss if given.low_loss is None else given.low_loss


def _only_signal(given: Any) -> Any:
    """Return a recording's core loss, if it is clear which signal is meant. Others pass through."""
    if not isinstance(given, Recording):
        return given
    if len(given.signals) > 1 and not given._numbers:
        raise ValueError(
            f"{given._file.path} holds {len(given.signals)} signals. Save the reference on its own."
        )
    return given.core_loss
