"""The ``hyperspy-bethe`` command. Nothing heavy is imported until the arguments are understood.

Each subcommand is the module of its name, with a function `run`.
"""

import sys
from collections.abc import Sequence
from importlib import import_module

from .arguments import make_parser
from .console import complain, in_a_shell, plain_warnings

#: Exit statuses.
REFUSED, UNEXPECTED, INTERRUPTED = 1, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        arguments = make_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with plain_warnings(), in_a_shell():
            import_module(f".{arguments.command}", __name__).run(arguments)
    except KeyboardInterrupt:
        resumable = getattr(arguments, "store", None)
        complain("Interrupted." + (" The same command resumes the fit." if resumable else ""))
        return INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        return _report_error(error)
    return 0


def _report_error(error: Exception) -> int:
    """Print an error without its traceback, and return the exit status for it."""
    if isinstance(error, MemoryError):
        cause = f" {error}" if isinstance(error.__cause__, MemoryError) else ""
        complain(
            f"Error: There is not enough memory. Add --lazy, or use fewer --num-workers.{cause}"
        )
    elif isinstance(error, ValueError | TypeError | OSError):
        complain(f"Error: {error}")
    else:
        complain(
            f"Unexpected error: {type(error).__name__}: {error}\nPlease report it, with the "
            "traceback that the same command gives with PYTHONDEVMODE=1 in the environment."
        )
        return UNEXPECTED
    return REFUSED
