"""EMSA/MAS files, checked and put in standard form before RosettaSciIO reads them.

Left to itself, that reader takes a missing calibration for 0 and 1, a decimal comma for two
numbers, and half a file for a shorter spectrum.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rsciio.msa import parse_msa_string

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn

from .text import checked_energies, number

SUFFIXES = (".msa", ".ems", ".mas", ".emsa")

_KEYWORD = re.compile(r'[\s"]*#\s*([A-Za-z]+)\s*(?:-\s*([^:\s]*))?[^:]*(?::(.*))?')
#: Keywords that no comment above two columns would start with.
_TELLING = ("NPOINTS", "XPERCHAN")
_WORDS = ("TITLE", "XUNITS", "SIGNALTYPE", "DATATYPE")
_MICROSCOPE = ("BEAMKV", "CONVANGLE", "COLLANGLE")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
#: What #XUNITS holds if nobody set it. HyperSpy writes the last two.
_UNDEFINED = ("", "<undefined>", "none")
#: By decimal mark, what parts the numbers.
_SEPARATORS = {".": r'[\s,;"]+', ",": r'(?:[\s;"]|,(?![0-9])|(?<![0-9]),)+'}


class _Entry(NamedTuple):
    line: int
    unit: str
    text: str


def is_msa(lines: list[str]) -> bool:
    found = (_KEYWORD.match(line) for line in lines)
    return any(match and match[1].upper() in _TELLING and match[3] for match in found)


def read_msa(path: Path, lines: list[str], even: bool = True) -> dict[str, Any]:
    header = _header(path, lines)
    words = {key: header[key].text for key in _WORDS if key in header}
    words |= {key: words[key].upper() for key in ("SIGNALTYPE", "DATATYPE") if key in words}
    if words.get("DATATYPE") not in ("Y", "XY"):
        raise ValueError(f"{path} must have a #DATATYPE of Y or XY. Correct its header.")
    if words.get("SIGNALTYPE") == "EELS":
        words["SIGNALTYPE"] = "ELS"
    if not words.get("XUNITS") and "XPERCHAN" in header:
        words["XUNITS"] = header["XPERCHAN"].unit
    rows = _data(path, lines, header, len(words["DATATYPE"]), even)
    needed = ("XPERCHAN", "OFFSET") if words["DATATYPE"] == "Y" else ()
    given = [key for key in _MICROSCOPE if key in header and header[key].text]
    numbers = {key: _value(path, header, key) for key in (*needed, *given)} | _exposures(
        path, header
    )
    start = [numbers["OFFSET"], numbers["XPERCHAN"]] if needed else [rows[0][0], rows[1][0]]
    # An axis that counts channels from 0 was never calibrated, and is refused when it is used.
    if words.get("XUNITS", "").lower() in _UNDEFINED and start != [0, 1]:
        words["XUNITS"] = "eV"
        warn(
            Code.ENERGY_UNIT_ASSUMED(
                f"{path.name} names no energy unit, so eV is assumed. '#XUNITS: eV' settles it.",
                path.name,
            )
        )
    standard = [
        # The reader splits a line at every colon that a space follows.
        *(f"#{key}: {re.sub(r': +', ':', text)}" for key, text in words.items() if text),
        *(f"#{key}: {value!r}" for key, value in numbers.items()),
        "#SPECTRUM: data",
        *(", ".join(map(repr, row)) for row in rows),
    ]
    spectrum: dict[str, Any] = parse_msa_string("\n".join(standard))[0]
    return spectrum


def _header(path: Path, lines: list[str]) -> dict[str, _Entry]:
    header: dict[str, _Entry] = {}
    for count, line in enumerate(lines, start=1):
        if match := _KEYWORD.match(line):
            key, text = match[1].upper(), (match[3] or "").strip(' \t",;')
            if key == "SPECTRUM" and key in header:
                raise ValueError(f"{path} holds several spectra. Save each in a file of its own.")
            header.setdefault(key, _Entry(count, match[2] or "", text))
    if not header:
        raise ValueError(
            f"{path} is neither an EMSA/MAS file nor two columns of numbers. Export it again."
        )
    if not ("SPECTRUM" in header and "ENDOFDATA" in header):
        raise ValueError(
            f"{path} is truncated: it has no #{'ENDOFDATA' if 'SPECTRUM' in header else 'SPECTRUM'}"
            " line. Copy or export it again."
        )
    return header


def _value(path: Path, header: dict[str, _Entry], key: str) -> float:
    if key not in header:
        raise ValueError(f"{path} has no #{key} line. Add it, or export the spectrum again.")
    line, _, text = header[key]
    # A unit may follow, and some programs put a space before the exponent.
    written = re.sub(r"\s+[A-Za-z]+$", "", re.sub(r"\s+(?=[eE][+-]?\d)", "", text))
    value = number(written, "," if "," in written else ".")
    if value is None or not np.isfinite(value):
        raise ValueError(f"#{key} in line {line} of {path} is {text!r}. Make it one number.")
    return value


def _exposures(path: Path, header: dict[str, _Entry]) -> dict[str, float]:
    """In seconds. One without a unit is left out: the standard means ms, but HyperSpy writes s."""
    return {
        key: _value(path, header, key) * _SECONDS[header[key].unit]
        for key in ("DWELLTIME", "INTEGTIME")
        if key in header and header[key].text and header[key].unit in _SECONDS
    }


def _data(
    path: Path, lines: list[str], header: dict[str, _Entry], width: int, even: bool
) -> list[list[float]]:
    """The rows, read with the decimal mark that gives as many as the header declares."""
    declared = round(_value(path, header, "NPOINTS"))
    body = {
        count: re.sub(r"(?<=\d) (?=[eE][+-]\d)", "", lines[count - 1])
        for count in range(header["SPECTRUM"].line + 1, header["ENDOFDATA"].line)
        if not lines[count - 1].lstrip().startswith("#")
    }
    splits = {
        mark: [(n, word) for n, line in body.items() for word in re.split(between, line) if word]
        for mark, between in _SEPARATORS.items()
    }
    mark = min(splits, key=lambda mark: abs(len(splits[mark]) - width * declared))
    words = splits[mark]
    values = [number(word, mark) for _, word in words]
    if None in values:
        line, word = words[values.index(None)]
        raise ValueError(f"Line {line} of {path} holds {word[:20]!r}, not a number. Correct it.")
    if len(words) != width * declared or declared < 2:
        raise ValueError(
            f"{path} declares {declared} channels but holds {len(words) / width:g}, so rows were "
            "lost or added. Export it again, or correct #NPOINTS and #DATATYPE."
        )
    table = np.array(values, float).reshape(-1, width)
    if width == 2:
        energy = _before_rounding(path, header, table[:, 0], [word for _, word in words[::2]])
        table[:, 0] = checked_energies(path, energy, [line for line, _ in words[::2]], even)
    return table.tolist()


def _before_rounding(
    path: Path, header: dict[str, _Entry], energy: Floats, written: list[str]
) -> Floats:
    """Return the even axis of the header, if the energies as `written` are that one, rounded.

    The header's own step may be rounded too, as 1/30 eV must be. Then it only has to agree with
    that of a line through the energies. In any other case they are returned as they are.
    """
    try:
        step, start = (_value(path, header, key) for key in ("XPERCHAN", "OFFSET"))
    except ValueError:  # Pairs need neither.
        return energy
    if not np.isfinite(energy).all():
        return energy
    rows, digits = np.arange(energy.size), np.array([_written_digit(word) for word in written])
    if np.all(np.abs(start + step * rows - energy) <= 0.501 * digits):
        return start + step * rows
    slope, first = np.polyfit(rows, energy, 1)
    # A lost row misses the line by half a step, and rounding explains that only where it is coarse.
    on_line = np.all(np.abs(first + slope * rows - energy) <= 0.6 * digits)
    agrees = abs(slope - step) <= min(
        0.6 * _written_digit(header["XPERCHAN"].text), 0.02 * abs(step)
    )
    repeats = np.any(np.diff(energy) == 0)
    return first + slope * rows if on_line and agrees and repeats else energy


def _written_digit(written: str) -> float:
    """Return what the last digit of a number stands for."""
    decimals, exponent = re.search(r"[.,](\d*)", written), re.search(r"[eEdD]([+-]?\d+)", written)
    power = (int(exponent[1][:5]) if exponent else 0) - (len(decimals[1]) if decimals else 0)
    return 10.0 ** min(power, 0)
