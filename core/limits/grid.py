"""A spreadsheet's cells as text that says what a person sees in them.

The reader of logs will not do here: a limit needs a cell's format (0.02 is shown as 2 %),
its line breaks and its merged neighbours, and a formula with no result must not read as empty.
"""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellrig import files, quantity

MAX_BYTES = files.MAX_TOML_BYTES
MAX_UNPACKED_BYTES = 40_000_000
MAX_ROWS, MAX_COLUMNS = 20_000, 200
_END = "\x04"


class Number(str):
    """A workbook's number, whose decimal mark is beyond doubt."""


class Uncomputed(str):
    """A formula that was saved without its result."""


@dataclass
class Grid:
    tab: str  # empty for a text file
    rows: list[list[str]]
    separator: str = ""
    open_quote: bool = False  # which has swallowed the rest of the file


def read(path: Path) -> list[Grid]:
    """A workbook's tabs, or each way to split a text file. Raises ValueError with the cause."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"larger than the {MAX_BYTES // 10**6} MB limit")
    data = path.read_bytes()
    if data.startswith(b"PK\3\4"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("an old or password-protected Excel file. Save it as .xlsx or CSV")
    try:
        text = files.decode(data)
    except UnicodeDecodeError:
        from cellrig.tables.sheets import sheets

        # A wrong code page cannot change a number. It garbles a unit, which is then refused.
        text = data.decode(sheets(path, None)[0].form, "replace")
    grids = []
    for separator in ",;\t|":
        lines = io.StringIO(text.replace("\0", "") + f"\n{_END}", newline=None)
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue  # a quote that is never closed, with this separator
        whole = rows[-1] == [_END]
        cells = [[_unquoted(cell) for cell in row] for row in (rows[:-1] if whole else rows)]
        grids.append(Grid("", cells, separator, open_quote=not whole))
    return grids


def _unquoted(cell: str) -> str:
    """A cell less what was added to make a spreadsheet take it as text."""
    cell = cell.strip()
    if formula := re.fullmatch(r'="([^"]*)"', cell):
        return formula[1]
    return cell[1:] if re.match(r"'[-=+@\d]", cell) else cell


def _workbook(data: bytes) -> list[Grid]:
    import openpyxl

    damaged = "a damaged workbook, or another kind of zip file. Save it again as .xlsx or CSV"
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise ValueError(damaged) from None
    if unpacked > MAX_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to more than the {MAX_UNPACKED_BYTES // 10**6} MB limit")
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that it lacks
            results = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data))
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise ValueError(damaged) from None
    shown = [tab for tab in results.worksheets if tab.sheet_state == "visible"]
    return [Grid(tab.title, _cells(tab, formulas[tab.title])) for tab in shown]


def _cells(tab: Any, formulas: Any) -> list[list[str]]:
    filled = {
        place: _shown(cell) if cell.value is not None else _result(cell, formulas._cells.get(place))
        for place, cell in tab._cells.items()  # iter_rows() would make every empty cell too
    }
    filled = {place: text for place, text in filled.items() if text}
    height, width = (max((place[n] for place in filled), default=0) for n in (0, 1))
    if height > MAX_ROWS or width > MAX_COLUMNS:
        size = f"{MAX_ROWS:,} rows and {MAX_COLUMNS} columns"
        raise ValueError(f"the tab '{tab.title}' is larger than the limit of {size}")
    for area in tab.merged_cells.ranges:  # one name, or one unit, for several rows
        for row in range(area.min_row, min(area.max_row, height) + 1):
            filled[row, area.min_col] = filled.get((area.min_row, area.min_col), "")
    return [[filled.get((r + 1, c + 1), "") for c in range(width)] for r in range(height)]


def _result(cell: Any, formula: Any) -> str:
    """The text of a cell with no value. A formula whose result is empty text has the type str."""
    lost = formula is not None and formula.data_type == "f" and cell.data_type not in ("str", "s")
    return Uncomputed(formula.value) if lost else ""


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    style = cell.number_format.split(";")[0]
    words = "".join(a or b for a, b in re.findall(r'"([^"]*)"|\\(.)', style)).strip(" ±")
    if "%" in re.sub(r'"[^"]*"|\\.', "", style):
        return Number(f"{value * 100:.15g} %")
    try:
        quantity.unit_scale(words)  # as in the format 0.0 "mV"
    except ValueError:
        words = ""
    return Number(f"{value:.15g} {words}".strip())
