"""Export a result for other programs: a table as CSV, and maps as TIFF."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._io.tiff import check_axes, save_map
from hyperspy_bethe._io.writing import Origin, check_target, needing_room, replacing

from .chemistry import listed
from .selections import coordinates

if TYPE_CHECKING:
    from .result import Result

#: Every name that `write_tiff` can give a file.
_TIFF_NAME = re.compile(
    r"((\w+_(abundance|atomic_percent|areal_density|number_density|valence|fraction|"
    r"white_line_ratio|chemical_shift)|thickness_nm)(_std)?|t_over_lambda|energy_shift|"
    r"red_chisq|status|flags)\.tif",
    re.IGNORECASE,
)
_ROWS_AT_ONCE = 2**14


class _Column(NamedTuple):
    """One exported map, which is a column of the CSV or a TIFF file.

    `stem` is safe as a file name; `heading` may hold a user's text.
    """

    stem: str
    heading: str
    values: AnyArray


def table_of(result: "Result") -> list[dict[str, Any]]:
    """Return a dict for each pixel, x running fastest."""
    headings, rows = _rows(result)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def write_csv(result: "Result", path: Path, overwrite: bool) -> None:
    """Write a table with one row per pixel, x running fastest. What was not fitted is empty."""
    headings, rows = _rows(result)
    write_rows(path, headings, rows, overwrite, result._inputs, "".join(headings).isascii())


def write_rows(
    path: Path,
    headings: list[str],
    rows: Iterable[Iterable[Any]],
    overwrite: bool,
    inputs: Iterable[Origin],
    is_ascii: bool,
) -> None:
    """Write rows of numbers and texts as CSV. A spreadsheet takes none of them for a formula."""
    # Excel needs a byte-order mark to see UTF-8, and other readers are better off without.
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    with (
        replacing(path.expanduser(), overwrite, inputs) as draft,
        draft.open("w", encoding=encoding, newline="") as file,
    ):
        csv.writer(file).writerows(map(_cells, chain([headings], rows)))


def _rows(result: "Result") -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """Return the headings of a result's table, and its rows."""
    result._ensure_probes()  # Here, so that the result keeps them.
    bare = result._bare()
    columns = [*_positions(result._axes), *_columns(bare), *_whole_errors(bare)]
    flat = [column.values.ravel() for column in columns]
    blocks = (
        zip(*(values[start : start + _ROWS_AT_ONCE].tolist() for values in flat), strict=True)
        for start in range(0, flat[0].size, _ROWS_AT_ONCE)
    )
    return [column.heading for column in columns], chain.from_iterable(blocks)


def _whole_errors(result: "Result") -> Iterator[_Column]:
    """Yield the errors that are to be quoted, as far as they are known."""
    settings, found = result._settings, {}
    for name in result.elements if result._description.shared else ():
        found[f"{name}_atomic_percent"] = result.atomic_percent(name, systematic=True)
        if settings.has_areal_density:
            found[f"{name}_areal_density"] = result.areal_density(name, systematic=True)
    for own in listed(result._description, with_lines=False):
        found[f"{own.name.replace(' ', '_')}_{own.kind}"] = result._state(own, systematic=True)
    for heading, estimate in found.items():
        yield _Column("", f"{heading}_std_systematic", estimate.std.data)


def write_tiff(result: "Result", folder: Path, overwrite: bool) -> list[Path]:
    """Write one TIFF per map, and return their paths. None appears unless all can be written."""
    folder = folder.expanduser()
    check_axes(result._axes)
    check_tiff_folder(folder, overwrite, result._inputs)
    files = {folder / f"{column.stem}.tif": column for column in _columns(result)}
    with needing_room(folder, "Nothing was changed."):
        folder.mkdir(exist_ok=True)
    with ExitStack() as drafts:
        for path, column in files.items():
            draft = drafts.enter_context(replacing(path, overwrite, result._inputs))
            save_map(draft, column.values, result._axes)
    return list(files)


def check_tiff_folder(folder: Path, overwrite: bool, inputs: Iterable[Origin]) -> None:
    """Raise if TIFF maps may not be written to `folder`.

    It needs no result, so the maps of any earlier export count as being in the way. That also keeps
    two exports from mixing.
    """
    inputs = tuple(inputs)
    if not folder.exists():
        check_target(folder, overwrite, inputs)
    elif not folder.is_dir():
        raise ValueError(f"{folder} is a file, but TIFF maps need a folder. Choose another name.")
    else:
        earlier = [path for path in folder.iterdir() if _TIFF_NAME.fullmatch(path.name)]
        for path in sorted({folder / "status.tif", *earlier}):
            check_target(path, overwrite, inputs)


def _columns(result: "Result") -> Iterator[_Column]:
    """Yield every map that is exported, in the order of the CSV's columns."""
    settings = result._settings
    has_low_loss = settings.low_loss != "none"
    others = [edge for edge in settings.edges if edge not in settings.elements.values()]
    for name in result.elements:
        yield from _pair(name, name, "atomic_percent", result.atomic_percent(name))
    for name in (*result.elements, *others):
        yield from _pair(name, name, "abundance", result.abundance(name))
        if settings.has_areal_density:
            yield from _pair(name, name, "areal_density", result.areal_density(name))
    for k, name in enumerate(settings.references, start=1):
        # The number keeps names apart that differ only in case or in what is dropped here.
        stem = "_".join([f"reference_{k}", *re.findall(r"[A-Za-z0-9]+", name[:40])])
        yield from _pair(stem, name, "abundance", result.abundance(name))
    optional = ["t_over_lambda"] * has_low_loss
    optional += ["energy_shift"] * ("shift" in result._records.dtype.names)
    for name in (*optional, "red_chisq", "status", "flags"):
        yield _Column(name, name, getattr(result, name).data)
    for k, (own, estimate) in enumerate(result._chemistry(), start=1):
        plain = re.fullmatch(r"[A-Za-z]+( \d+)?", own.name)
        words = re.findall(r"[A-Za-z0-9]+", own.name[:40]) + [f"standard_{k}"] * (not plain)
        yield from _pair("_".join(words), own.name.replace(" ", "_"), own.kind, estimate)
    if settings.has_thickness:
        yield from _pair("thickness", "thickness", "nm", result.thickness())
    for name in result.elements if settings.has_areal_density else ():
        yield from _pair(name, name, "number_density", result.number_density(name))


def _pair(stem: str, name: str, quantity: str, estimate: Any) -> Iterator[_Column]:
    """Yield the columns of an estimate's value and of its standard error."""
    for ending, signal in zip((quantity, f"{quantity}_std"), estimate, strict=True):
        yield _Column(f"{stem}_{ending}", f"{name}_{ending}", signal.data)


def _positions(axes: list[dict[str, Any]]) -> Iterator[_Column]:
    """Yield the pixels' coordinates, as one column per navigation axis, x first."""
    grids = np.meshgrid(*map(coordinates, axes), indexing="ij")
    for k, (axis, values) in enumerate(zip(axes[::-1], grids[::-1], strict=True)):
        name = axis.get("name") or "xyz"[k : k + 1] or f"axis {k}"
        yield _Column("", name + (f" ({axis['units']})" if axis.get("units") else ""), values)


def _as_text(cell: str) -> str:
    """Return a cell that a spreadsheet will take as plain text.

    A spreadsheet runs a cell that starts like a formula, and may start a new cell at a semicolon.
    """
    cell = "".join(c if c.isprintable() and c != ";" else " " for c in cell).strip()
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell


def _cells(row: Iterable[Any]) -> list[str]:
    return [
        _as_text(value) if isinstance(value, str) else f"{value:.10g}" if value == value else ""
        for value in row
    ]
