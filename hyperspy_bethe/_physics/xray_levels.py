"""Binding energies from XrayDB, which has them from Elam, Ravel and Sieber (2002)."""

import sqlite3
from contextlib import closing
from functools import cache
from importlib.util import find_spec
from pathlib import Path


def xray_levels(element: str) -> dict[str, float]:
    """In eV, by subshell."""
    return _table().get(element, {})


@cache
def _table() -> dict[str, dict[str, float]]:
    """Read from its database, since importing the package takes far longer than a fit."""
    package = find_spec("xraydb")
    if package is None or package.origin is None:
        raise ImportError("hyperspy_bethe needs the package xraydb. Install it with pip.")
    path = Path(package.origin).with_name("xraydb.sqlite")
    table: dict[str, dict[str, float]] = {}
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("select element, iupac_symbol, absorption_edge from xray_levels")
        for element, subshell, onset in rows:
            table.setdefault(element, {})[subshell] = float(onset)
    return table
