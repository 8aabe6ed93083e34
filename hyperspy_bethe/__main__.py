"""``python -m hyperspy_bethe`` is the ``hyperspy-bethe`` command."""

import sys

from hyperspy_bethe._ui.cli import main

if __name__ == "__main__":
    sys.exit(main())
