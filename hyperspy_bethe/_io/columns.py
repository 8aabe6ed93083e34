"""A spectrum from two columns of text: energy and counts."""

import csv
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn

from .axes import calibration_of
from .text import checked_energies, first_jump, number

#: In the order of preference: a comma may also be a decimal mark, and a space may group digits.
_DELIMITERS = ("\t", ";", "|", ",", " ")
#: No spectrometer reaches this many eV, so "400.000" cannot have a thousands separator.
_UNREACHED = 1e5
#: This many lines tell a table from other text, whatever few lines of remarks end it.
_SNIFFED = 60
_UNIT = re.compile(
    r"(?<![a-z])(?:k|kilo|m|milli|)[ _-]?(?:e ?v|electron[ _-]?volts?)(?![a-z])", re.I
)
_NOT_ENERGY = re.compile(r"\b(?:channels?|ch|pixels?|px|index|nm)\b|(?<=[(\[]).+(?=[)\]])", re.I)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def has_columns(lines: list[str]) -> bool:
    """Whether the last lines of a file's beginning are mostly rows of numbers."""
    rows = _split([line for line in lines if line.strip()][-_SNIFFED:])[1]
    return sum(map(_is_data, rows)) > max(len(rows) / 2, 2)


def read_columns(path: Path, lines: list[str], even: bool = True) -> dict[str, Any]:
    """The spectrum, in the form that RosettaSciIO's readers give."""
    delimiter, rows = _split(lines)
    start = next((k for k, row in enumerate(rows) if _is_data(row)), len(rows))
    body = [row for row in rows[start:] if not row.cells[0].startswith("#")]
    if len(body) < 3:
        raise ValueError(
            f"{path} does not hold two columns of numbers. Save one row per channel, with the "
            "energy in eV and the counts."
        )
    if start and any(map(_is_number, rows[start - 1].cells)) and len(rows[start - 1].cells) < 3:
        warn(
            Code.LINE_TAKEN_AS_HEADING(
                f"Line {rows[start - 1].line} of {path.name} is not two numbers, and is taken as a "
                f"heading: {_shown(rows[start - 1])}.",
                path.name,
                line=rows[start - 1].line,
            )
        )
    used = _two_columns(path, body)
    body = [_Row(row.line, _cells(row, used)) for row in body]
    table = _numbers(path, body, delimiter)
    column = _energy_column(table)
    axis = {
        "name": "Energy loss",
        **calibration_of(
            checked_energies(path, table[:, column], [row.line for row in body], even)
        ),
        "units": _units(path, rows[:start], used, column, delimiter),
        "navigate": False,
    }
    return {
        "data": table[:, 1 - column].copy(),
        "axes": [axis],
        "metadata": {"General": {"title": path.stem}},
    }


def _split(lines: list[str]) -> tuple[str, list[_Row]]:
    return max(
        ((delimiter, _rows(lines, delimiter)) for delimiter in _DELIMITERS),
        key=lambda split: _merit(split[1]),
    )


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    rows = []
    for count, line in enumerate(lines, start=1):
        text = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [text]
        # A spreadsheet marks a number that it holds as text with an apostrophe or as ="1".
        cells = [re.sub(r'^="(.*)"$', r"\1", cell.strip()).strip("' ") for cell in cells]
        if any(cells):
            rows.append(_Row(count, cells))
    return rows


def _merit(rows: list[_Row]) -> tuple[int, int]:
    """How many rows a delimiter makes data of, and how many of those have just two cells."""
    widths = [sum(map(bool, row.cells)) for row in rows if _is_data(row)]
    return len(widths), widths.count(2)


def _is_number(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and any(number(cell, mark) is not None for mark in ".,")


def _is_data(row: _Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) > 1 and all(map(_is_number, filled[:2]))


def _two_columns(path: Path, body: list[_Row]) -> list[int]:
    used: set[int] = set()
    for row in body:
        used |= {k for k, cell in enumerate(row.cells) if cell}
        if len(used) > 2:
            raise ValueError(
                f"{path} has more than two columns in line {row.line}: {_shown(row)}. Keep only "
                "the energy and the counts, and with decimal commas put a semicolon between them."
            )
    return sorted(used)


def _cells(row: _Row, used: list[int]) -> list[str]:
    return [row.cells[k] if k < len(row.cells) else "" for k in used]


def _shown(row: _Row) -> str:
    return ", ".join(repr(cell[:20]) for cell in row.cells[:4])


def _numbers(path: Path, body: list[_Row], delimiter: str) -> Floats:
    """Read the whole file with one decimal mark, which its numbers must leave no doubt about."""
    # Where commas part the columns, a decimal comma shows itself inside quotes.
    commas = delimiter != "," or any("," in cell for row in body for cell in row.cells)
    readings = [
        [[number(cell, mark) for cell in row.cells] for row in body] for mark in ".,"[: 1 + commas]
    ]
    tables = [np.array(r, float) for r in readings if not any(None in values for values in r)]
    if not tables:
        row = body[max(next(k for k, v in enumerate(r) if None in v) for r in readings)]
        raise ValueError(
            f"Line {row.line} of {path} is not two numbers written like those above it: "
            f"{_shown(row)}. Correct or remove that line."
        )
    tables = [table for table in tables if _has_axis(table)] or tables[:1]
    differs = np.any(np.nan_to_num(tables[0]) != np.nan_to_num(tables[-1]), axis=1)
    if differs.any():
        row = body[int(np.argmax(differs))]
        raise ValueError(
            f"In line {row.line} of {path}, {_shown(row)} could have a decimal mark or a thousands "
            "separator. Save the numbers without separators, and not with exactly three decimals."
        )
    return tables[0]


def _energy_column(table: Floats) -> int:
    even = [first_jump(column) is None for column in table.T]
    ordered = [abs(np.nansum(np.sign(np.diff(column)))) > 0.8 * len(table) for column in table.T]
    first, second = even if any(even) else ordered
    return int(second and not first)


def _has_axis(table: Floats) -> bool:
    energy = table[:, _energy_column(table)]
    return first_jump(energy) is None and bool(np.abs(energy).max() < _UNREACHED)


def _units(path: Path, header: list[_Row], used: list[int], column: int, delimiter: str) -> str:
    """From the heading of the energy column. A title's "200 keV" is not the axis's unit."""
    for row in header[:-3:-1]:
        cells = row.cells
        if delimiter == " ":
            text = re.sub(r"\d\s*[km]?ev", "", " ".join(cells), flags=re.I)
            headings = [text] if _UNIT.search(text) else cells[:1] * (row is header[-1])
        else:
            headings = _cells(row, used)[column : column + 1] if all(_cells(row, used)) else []
            headings = [text for text in headings if not re.search(r"\d", text)]
        for text in headings:
            if found := _UNIT.search(text):
                units = re.sub(r"[ _-]", "", found[0])
                return {"ev": "eV", "kev": "keV"}.get(units.lower(), units)
            if found := _NOT_ENERGY.search(text):
                raise ValueError(
                    f"The energy column of {path} is headed {text!r} in line {row.line}, and must "
                    "be in eV, keV or meV. Calibrate it, and head it 'Energy (eV)'."
                )
    warn(
        Code.ENERGY_UNIT_ASSUMED(
            f"{path.name} names no energy unit, so eV is assumed. A heading such as 'Energy (eV)' "
            "or 'Energy (keV)' settles it.",
            path.name,
        )
    )
    return "eV"
