import os
from importlib.util import find_spec

import pytest


@pytest.fixture
def require():
    """Skip a test whose tools are missing, or fail it where they are meant to be installed."""

    def check(*modules, **programs):
        missing = [name for name in modules if find_spec(name) is None]
        missing += [name for name, path in programs.items() if path is None]
        if missing:
            strict = os.environ.get("HYPERSPY_BETHE_REQUIRE_GUI") == "1"
            (pytest.fail if strict else pytest.skip)(f"not installed: {', '.join(missing)}")

    return check


@pytest.fixture
def libraries(require):
    require("ipywidgets", "anywidget", "plotly")
