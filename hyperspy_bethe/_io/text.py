"""Lines and numbers of a text file, as editors, spreadsheets and locales save them."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hyperspy_bethe._arrays import Floats

from .axes import how_to_resample

#: UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Typeset minus signs and apostrophes, then invisible marks and the end-of-file byte of DOS.
_PLAIN = str.maketrans("\u2212\u2013\u2019", "--'", "\ufeff\u200b\u200e\u200f\x1a")
_MISSING = re.compile(r"|[+-]?nan|#?n/?a|null|none", re.IGNORECASE)
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
#: This many bytes hold any header and some rows, even in UTF-32.
_HEAD = 2**16


def read_lines(path: Path) -> list[str]:
    text = _decoded(path.read_bytes()).rstrip("\0")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file, or is damaged. Export the spectrum again.")
    return _lines(text)


def first_lines(path: Path) -> list[str]:
    """Enough to tell a format by; none if the file is not text."""
    with path.open("rb") as file:
        text = _decoded(file.read(_HEAD)).rstrip("\0")
    return [] if "\0" in text else _lines(text)


def _lines(text: str) -> list[str]:
    # This makes plain spaces of no-break ones, and plain digits of full-width ones.
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return re.split(r"\r*\n|\r", text)


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if raw[start::2].count(0) > len(raw) / 3 and raw[1 - start :: 2].count(0) < len(raw) / 20:
            return raw.decode(encoding, "replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess can only garble a title.
        return raw.decode("cp1252", "replace")


def number(text: str, mark: str) -> float | None:
    """With this decimal mark: NaN for a value that is marked as missing, None for no number."""
    if _MISSING.fullmatch(text):
        return np.nan
    if not _NUMBERS[mark].fullmatch(text):
        return None
    digits = re.sub(rf"[^\d{mark}eEdD+-]", "", text)
    return float(digits.replace(mark, ".").lower().replace("d", "e"))


def _unrounded(energy: Floats) -> Floats:
    """Equal steps, if those and the few digits that they were written with explain the column."""
    if not np.isfinite(energy).all():
        return energy
    rows = np.arange(energy.size)
    step, start = np.polyfit(rows, energy, 1)
    # With a fixed number of significant digits, one end is coarser than the other.
    digit = max(_last_digit(energy[:8]), _last_digit(energy[-8:]))
    miss = np.abs(start + step * rows - energy).max()
    # A lost row misses by half a step or more.
    rounded = 1e-9 * abs(step) < miss < min(0.6 * digit, 0.3 * abs(step))
    return start + step * rows if rounded else energy


def _last_digit(values: Floats) -> float:
    exact = (k for k in range(10) if np.allclose(values.round(k), values, rtol=1e-13, atol=0))
    return 10.0 ** -next(exact, np.inf)


def first_jump(energy: Floats) -> int | None:
    """The first row at which an energy column leaves its usual step, if it does."""
    steps = np.diff(_unrounded(energy))
    finite = steps[np.isfinite(steps)]
    usual = np.median(finite) if finite.size else np.nan
    regular = np.abs(steps - usual) < 0.5 * abs(usual)
    return None if regular.all() else int(np.argmin(regular)) + 1


def checked_energies(path: Path, energy: Floats, lines: Sequence[int], even: bool) -> Floats:
    """Name the line of a lost or misplaced row. Slight unevenness is left to `energy_grid`."""
    if not even and np.isfinite(energy).all():
        # The points of a digitised figure can step back a little where the curve is steep.
        sign = np.sign(energy[-1] - energy[0])
        steps = sign * np.diff(energy)
        if steps.min() > 0:
            return _unrounded(energy)
        if steps.min() > -2 * np.median(steps):
            apart = 1e-6 * np.median(steps) * np.arange(energy.size)
            return sign * (np.maximum.accumulate(sign * energy) + apart)
    if (row := first_jump(energy)) is not None:
        raise ValueError(
            f"The energy axis of {path} is not uniform: in line {lines[row]} it goes from "
            f"{energy[row - 1]:g} to {energy[row]:g}. Restore rows that are missing or out of "
            "order, or write the energies with more digits. If the steps do differ, "
            f"{how_to_resample()}."
        )
    return _unrounded(energy)
