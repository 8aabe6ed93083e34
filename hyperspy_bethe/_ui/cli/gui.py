"""``hyperspy-bethe gui``: the explorer in a browser."""

from argparse import Namespace
from typing import Any

from hyperspy_bethe._data.elements import parse_elements
from hyperspy_bethe._ui.editor import require
from hyperspy_bethe._ui.explorer import LIBRARIES


def run(arguments: Namespace) -> None:
    """Check what can be checked at once, and serve the explorer until Ctrl-C."""
    try:
        require("The explorer", *LIBRARIES, "voila", "ipykernel")
    except ImportError as error:
        raise ValueError(str(error)) from None
    from hyperspy_bethe._ui.explorer.server import serve

    named = arguments.low_loss
    low_loss: Any = False if named and str(named).lower() == "none" else named
    for path in filter(None, (arguments.file, low_loss)):
        if not path.exists():
            raise FileNotFoundError(f"There is no file {path}. Check its name and folder.")
    elements = " ".join(arguments.elements or ()) or None
    if elements not in (None, "auto"):
        parse_elements(elements)
    given = {
        "signal": arguments.file and str(arguments.file),
        "elements": elements,
        "low_loss": low_loss and str(low_loss),
    }
    serve(given, arguments.port, arguments.browser)
