"""The scripts that repeat what was done in the explorer."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from hyperspy_bethe._version import __version__

from .source import Source

#: The file of a model, and its name in there. No call could make all that is changed by hand.
MODEL_FILE, STORED_AS = "model.hspy", "explorer"
_HEAD = f'"""Repeats a fit from the explorer of hyperspy_bethe {__version__}."""\n'
#: The open ends of an energy range, which are written as None.
_OPEN = (-np.inf, np.inf)
_RUN_WITH = "In a notebook that has these, run it with %run -i."


def call_script(source: Source, arguments: Mapping[str, Any]) -> str:
    """Return the calls of `read` and `quantify`. What was given as an object appears by name."""
    given = {**({} if source.low_loss is None else {"low_loss": source.low_loss}), **arguments}
    texts = {name: _literal(value) for name, value in given.items()}
    if source.path is None and "low_loss" in source.arguments:
        texts["low_loss"] = f"hb.read({_literal(source.arguments['low_loss'])})"
    needed = ["signal"] * (source.path is None) + [n for n, text in texts.items() if text is None]
    lines = [_HEAD, "import hyperspy_bethe as hb", ""]
    if needed:
        lines.append(f"# It needs what explore was given: {', '.join(needed)}. {_RUN_WITH}")
    if source.path:
        reading = (f"    {name}={_literal(value)}," for name, value in source.arguments.items())
        lines += ["signal = hb.read(", f"    {_literal(source.path)},", *reading, ")"]
    lines += ["result = hb.quantify(", "    signal,"]
    lines += [f"    {name}={text or name}," for name, text in texts.items()]
    return "\n".join([*lines, ").compute()", "print(result)", ""])


def _literal(value: Any) -> str | None:
    """Return source that gives a value to its last digit, or None if it is no plain data."""

    def plain(own: Any) -> Any:
        if isinstance(own, Mapping):
            return {plain(key): plain(item) for key, item in own.items()}
        if isinstance(own, list | tuple):
            return (list if isinstance(own, list) else tuple)(map(plain, own))
        own = own.item() if isinstance(own, np.generic) else own
        if not isinstance(own, os.PathLike | str | int | float | None):
            raise TypeError
        return os.fspath(own) if isinstance(own, os.PathLike) else None if own in _OPEN else own

    try:
        return repr(plain(value))
    except TypeError:
        return None


def model_script(lazy: bool, whole: bool) -> str:
    """Return the lines that restore a model, and fit it again if it was fitted as a `whole`."""
    stored = "# Only some pixels were fitted, and they come as stored. model.multifit() fits all."
    lines = [
        "from pathlib import Path",
        "",
        "import hyperspy.api as hs",
        "",
        "# The model is stored with its spectra, beside this script.",
        f"signal = hs.load(Path(__file__).with_name({MODEL_FILE!r}), lazy={lazy})",
        f"model = signal.models.restore({STORED_AS!r})",
        "model.multifit()" if whole else stored,
        "result = model.get_result()",
    ]
    return "\n".join([_HEAD, *lines, "print(result)", ""])
