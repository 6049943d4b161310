"""Limits from a lab's spreadsheet: a row for each limit, and one for each of its cases."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cellrig import files, quantity
from cellrig.errors import InputError, suggest
from cellrig.limits import grid
from cellrig.limits.amounts import Amounts
from cellrig.limits.columns import QUANTITIES, Column, describe
from cellrig.limits.spec import Case, Table

PLAIN_NUMBER = "number"
_NO_UNIT = {PLAIN_NUMBER, "1", "none", "count", "counts", "pcs", "cycles", "bool", "text"}
_EMPTY = {"", "-", "--", "–", "—", "n/a", "na"}
_FLAGS = dict.fromkeys(("true", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "falsch", "faux"), False
)
_SIGNS = {"low": "≥|>=", "high": "≤|<=", "tolerance": r"±|\+/?-"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_BARE = re.compile(r"[-+−]?[\d.,]+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}(?!\d)")
_BOTH_MARKS = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d")
_CONDITION = re.compile(
    r'\s*([^=:;,\n]+?)\s*[=:]\s*("(?:[^"\\]|\\.)*"|[^;\n=]+?)\s*(?:[;\n]|,(?=[^,;=]*=)|$)'
)


def read(path: Path, tab: str | None = None) -> tuple[dict[str, Table], list[str]]:
    """The limits in a CSV or XLSX file, and warnings of what was passed over."""
    try:
        grids = grid.read(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except ValueError as error:
        raise files.bad_key(path, "", str(error)) from None
    if tab is not None and not (chosen := [g for g in grids if g.tab.lower() == tab.lower()]):
        hint = suggest(tab, [each.tab for each in grids if each.tab])
        raise InputError(f"{path}: there is no tab '{tab}'. {hint}")
    pages = [page for each in (chosen if tab else grids) if (page := _Page.on(each, path))]
    if not pages:
        wanted = "Name, and some of Low, High, Nominal, Tolerance, Unit and Requirement"
        raise InputError(f"{path}: no row of headings. It needs the columns {wanted}.")
    if not pages[0].grid.tab:
        pages = [max(pages, key=lambda page: len(page.columns))]  # the separator that fits best
    if pages[0].grid.open_quote:
        raise InputError(f"{path}: row {len(pages[0].grid.rows)}: a quote is never closed.")
    faults, limits = files.Faults(), dict[str, list[_Row]]()
    for page in pages:
        for row in page.rows(faults):
            limits.setdefault(row.name, []).append(row)
    tables = {}
    for name, rows in limits.items():
        with faults:
            tables[name] = _table(rows, path)
    faults.refuse()
    if not tables:
        raise InputError(f"{path}: there is no limit under the headings.")
    warnings = [each for page in pages for each in page.warnings]
    for each in grids:
        passed_over = each.tab and not tab and not any(page.grid is each for page in pages)
        cells = (cell[:200] for row in each.rows[:100] for cell in row)
        if passed_over and any(describe(0, cell).key in _SIGNS for cell in cells):
            warnings.append(f"{path.name}: the tab '{each.tab}' is not read: no column is Name.")
    return tables, warnings


@dataclass
class _Row:
    page: "_Page"
    number: int
    name: str = ""
    data: dict[str, Any] = field(default_factory=dict)

    def place(self, key: object = "") -> str:
        column = self.page.columns.get(str(key))
        return self.page.place(self.number, column)

    def fault(self, key: str, message: str) -> InputError:
        return files.bad_key(self.page.path, self.place(key), message)


class _Page:
    """One tab, from its row of headings down."""

    def __init__(self, cells: grid.Grid, path: Path, start: int, headings: list[Column]) -> None:
        self.grid, self.path, self._start, self._headings = cells, path, start, headings
        self.columns: dict[str, Column] = {}
        for column in sorted(headings, key=lambda each: each.rank):
            if column.key:
                self.columns.setdefault(column.key, column)
        self.warnings: list[str] = []
        self._body = cells.rows[start + 1 :]
        numbers = [each.index for key, each in self.columns.items() if key in QUANTITIES]
        typed = [row[n] for row in self._body for n in numbers if n < len(row)]
        typed = [each for each in typed if type(each) is str and not _GROUPED.search(each)]
        marks = {mark for each in typed for mark in re.findall(r"\d([.,])\d", each)}
        self._comma = marks == {","} or (not marks and cells.separator == ";")
        self._comma_is_sure = marks == {","}

    @classmethod
    def on(cls, cells: grid.Grid, path: Path) -> "_Page | None":
        for start, row in enumerate(cells.rows[:100]):
            headings = [describe(n, cell[:200]) for n, cell in enumerate(row[: grid.MAX_COLUMNS])]
            keys = {each.key for each in headings}
            if "name" in keys and keys & {"low", "high", "tolerance", "equals", "judged"}:
                return cls(cells, path, start, headings)
        return None

    def place(self, row: int, column: Column | None) -> str:
        tab = f"tab '{self.grid.tab}', " if self.grid.tab else ""
        return f"{tab}row {row}, {column}" if column else f"{tab}row {row}"

    def _check_headings(self, faults: files.Faults) -> None:
        unread = []
        for column in self._headings:
            taken = self.columns.get(column.key)
            if taken is column or not any(any(row[column.index :][:1]) for row in self._body):
                continue
            problem = ""
            if taken and column.key not in ("name", "title"):
                problem = f"this and {taken} both give '{column.key}'. Keep one"
            elif not taken and column.may_matter:
                problem = "is this part of a limit? Rename it Low, High, Nominal, Tolerance, Unit, "
                problem += "Equals, Conditions or Requirement; or if it is not, Notes"
            elif not column.is_remark:
                unread.append(str(column))
            if problem:
                faults.add(files.bad_key(self.path, self.place(self._start + 1, column), problem))
        if unread:
            self.warnings.append(f"{self.path.name}: not read: {', '.join(unread)}.")

    def rows(self, faults: files.Faults) -> Iterator[_Row]:
        self._check_headings(faults)
        name, width = "", len(self._headings)
        for number, line in enumerate(self._body, self._start + 2):
            row = _Row(self, number)
            cells = {key: line[c.index] for key, c in self.columns.items() if c.index < len(line)}
            cells = {key: cell for key, cell in cells.items() if cell.lower() not in _EMPTY}
            if self._is_aside(cells):
                name = cells.get("name", name)  # it may head the cases below it
                continue
            name = row.name = cells.pop("name", name if "conditions" in cells else "")
            if not name:
                faults.add(row.fault("name", "this row has no name"))
            elif any(line[width:]) and self.grid.separator:
                problem = "more cells than headings. Put a cell that holds the separator in quotes"
                faults.add(row.fault("", problem))
            else:
                self._fill(row, cells, faults)
                yield row

    def _is_aside(self, cells: dict[str, str]) -> bool:
        """Whether a row is empty, a section's title, a remark, or the headings again."""
        if (
            all(describe(0, cell[:200]).key == key for key, cell in cells.items())
            and len(cells) > 1
        ):
            return True
        dotted = re.fullmatch(r"\w+([._]\w+)+", cells.get("name", ""))
        return cells.keys() <= {"name", "title", "source"} and not dotted

    def _fill(self, row: _Row, cells: dict[str, str], faults: files.Faults) -> None:
        if "equals" in cells and "nominal" not in cells and cells.keys() & set(_SIGNS):
            self.columns.setdefault("nominal", self.columns["equals"])
            cells["nominal"] = cells.pop("equals")  # "Expected", beside a tolerance
        symbol = cells.get("unit", "")
        symbol = "" if symbol.lower() in _NO_UNIT else symbol
        for key, cell in cells.items():
            try:
                if isinstance(cell, grid.Uncomputed):
                    raise ValueError("this formula has no result. Open the file and save it again")
                if key in QUANTITIES:
                    row.data[key] = self._quantity(key, cell, self.columns[key].unit, symbol)
                elif key == "unit":
                    quantity.unit_scale(symbol)
                    row.data[key] = symbol
                else:
                    row.data[key] = _value(key, cell)
            except ValueError as error:
                faults.add(row.fault(key, str(error)))
        row.data.pop("comparison", None)
        if {"low", "high"} & row.data.keys():
            _drop_repeated(row.data)

    def _quantity(self, key: str, cell: str, of_column: str, of_row: str) -> str:
        text = cell.translate(_FULL_WIDTH)
        text = re.sub(rf"^(?:{_SIGNS[key]})\s*", "", text) if key in _SIGNS else text
        text = re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text)  # the accountant's minus
        text = re.sub(r"(?<=\d)['’\s](?=\d{3}(?!\d))", "", text)
        if both := _BOTH_MARKS.match(text):  # so the first can only stand between thousands
            text = text.replace(both[1], "").replace(",", ".")
        elif type(cell) is str and (doubt := _GROUPED.match(text)):
            if doubt[1] == "," and self._comma:
                text = text.replace(",", ".", 1)
            elif doubt[1] == "." and self._comma_is_sure:
                either = f"{doubt[0].replace('.', ',')} or {doubt[0].replace('.', '')}"
                raise ValueError(f"'{cell}' is ambiguous among decimal commas; write {either}")
        if not _BARE.fullmatch(text):
            return text
        twice = of_column and of_row and not (key == "tolerance" and of_column == "%")
        if twice and quantity.unit_scale(of_column) != quantity.unit_scale(of_row):
            raise ValueError(f"the heading says {of_column}, and the row says {of_row}")
        return f"{text} {of_column or of_row}".strip()


def _drop_repeated(data: dict[str, Any]) -> None:
    """Beside Min and Max, a sheet may show a typical value, or the tolerance that gave them."""
    if "tolerance" not in data:
        data.pop("nominal", None)
        return
    try:
        nominal, unit = quantity.parse(data.get("nominal", "0"))
        amounts = Amounts({}, unit or quantity.parse(data["low"])[1])
        width, _ = amounts.width(data["tolerance"], nominal if "nominal" in data else None)
        off = [amounts.number(data[k]) - nominal - s * width for k, s in (("low", -1), ("high", 1))]
    except (ValueError, KeyError):
        return
    if max(map(abs, off)) <= 1e-9 * (abs(nominal) + width):
        del data["tolerance"]
        data.pop("nominal", None)


def _value(key: str, cell: str) -> object:
    if key in ("requirement", "profiles"):
        return [each.strip() for each in re.split(r"[,;\n]", cell) if each.strip()]
    if key == "conditions":
        if _CONDITION.sub("", cell).strip():
            raise ValueError("write conditions as: mode=float; load=5 A. Or head this column Notes")
        return {name: _flag_or_text(each) for name, each in _CONDITION.findall(cell)}
    if key == "comparison" and cell.upper().split()[0] not in ("GELE", "BETWEEN"):
        raise ValueError("only GELE is read. Leave this empty, and give Low, High or both")
    return _flag_or_text(cell) if key in ("equals", "judged") else str(cell)


def reads_as_text(cell: str) -> bool:
    """Whether text needs no quotes, to be told from a flag or an empty cell."""
    return cell == cell.strip() and cell.lower() not in (*_FLAGS, *_EMPTY)


def _flag_or_text(cell: str) -> bool | str:
    if re.fullmatch(r'"(?:[^"\\]|\\.)*"', cell):
        return json.loads(cell)
    return _FLAGS.get(cell.lower(), str(cell))


def _table(rows: list[_Row], path: Path) -> Table:
    """The rows of one name, as the table that a TOML file would give."""
    general = [row for row in rows if "conditions" not in row.data]
    cases = [row for row in rows if "conditions" in row.data]
    if len(general) > 1:
        other = "name one tab in limits.toml" if general[0].page is not general[1].page else ""
        advice = f"Keep one, or {other or 'give each its conditions'}"
        raise general[1].fault("name", f"{general[0].place()} gives '{rows[0].name}' too. {advice}")
    data = dict(general[0].data) if general else {}
    homes = dict.fromkeys(data, general[0]) if general else {}
    for row in cases:
        for key in [key for key in row.data if key not in Case.model_fields]:
            first = homes.setdefault(key, row)
            if data.setdefault(key, row.data[key]) != row.data[key] and key != "unit":
                raise row.fault(key, f"this is for the whole limit, and {first.place()} differs")
    if cases:
        data["when"] = [{k: v for k, v in r.data.items() if k in Case.model_fields} for r in cases]

    def locate(place: files.Place) -> str:
        if place[:1] == ("when",) and len(place) > 1:
            return cases[int(place[1])].place(*place[2:3])
        return homes.get(str(place[0]) if place else "", (general or cases)[0]).place(*place[:1])

    return Table(data, path, locate)
