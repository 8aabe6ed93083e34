"""The number of the format in which results, models and stores are saved."""

from typing import Any

from hyperspy_bethe._version import __version__

FORMAT = 3


def check_format(found: Any, what: str) -> None:
    """Refuse a saved format that is newer than this version reads. `what` names the saved thing."""
    if int(found) > FORMAT:
        raise ValueError(
            f"{what} has format {found}, and hyperspy_bethe {__version__} reads up to format "
            f"{FORMAT}. Upgrade hyperspy_bethe."
        )
