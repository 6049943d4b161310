"""Choosing a file's table and columns, and keeping an account of each choice."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cellrig.errors import InputError, suggest
from cellrig.tables import tdms
from cellrig.tables.cells import Numbers, Times, kind
from cellrig.tables.layout import Layout, layouts
from cellrig.tables.names import ROLES, Column, unit_of
from cellrig.tables.rows import Dropped, Field, Rows
from cellrig.tables.sheets import MAX_BYTES, sheets

Table = Layout | tdms.Group
Choice = dict[str, Column]  # by role
Values = dict[str, np.ndarray]  # by role
_LABELS = ("state", "part", "operator", "trial")
_NOT_MEASURED = re.compile(r"^\||^set|set(point|ting)?$|limit|target|nominal|balanc|^(max|min)[^u]")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


@dataclass
class Reader:
    """A file and the user's answers to what it leaves open; afterwards, how it was read."""

    path: Path
    columns: Mapping[str, str] = field(default_factory=dict)  # role: "NAME", "NAME:UNIT", ":UNIT"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None  # "." or ","
    dates: str | None = None  # "dmy", "mdy" or "ymd"
    flip: bool | None = None  # the sign of the current, or of the imaginary part
    current: Path | None = None  # a second file, on the same clock, that holds the current

    form: str = field(default="", init=False)
    rows: int = field(default=0, init=False)
    chosen: Choice = field(default_factory=dict, init=False)
    labels: dict[str, list[str]] = field(default_factory=dict, init=False)  # of text columns
    dropped: dict[str, Dropped] = field(default_factory=dict, init=False)  # by reason
    unwired: list[str] = field(default_factory=list, init=False)  # cells that were left out
    notes: list[str] = field(default_factory=list, init=False)
    warnings: list[str] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, source: "Path | str | Reader") -> "Reader":
        return source if isinstance(source, Reader) else cls(Path(source))

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.path}: {cause}{'' if str(cause).endswith(('.', '?')) else '.'}")

    def find(self, choose: Callable[[Table], Choice]) -> tuple[Table, Choice]:
        """The first table in which `choose` finds its columns. It raises ValueError if not."""
        refusals, found = [], []
        try:
            for tables in self._tables():
                for table in tables:
                    try:
                        found.append((table, choose(table)))
                        break
                    except ValueError as cause:
                        refusals.append((table, cause))
        except OSError as error:
            raise self.error(error.strerror) from None
        except ValueError as cause:
            raise self.error(cause) from None
        if others := ", ".join(f"'{_name(table)}'" for table, _ in found[1:]):
            self.warnings.append(
                f"Only '{_name(found[0][0])}' was read. For {others}, use --sheet."
            )
        if found:
            return found[0]
        if not refusals:
            raise self.error("no table of two or more rows of numbers was found in it")
        table, why = max(
            refusals,
            key=lambda each: sum(c.known + c.kind.count("number") / 2 for c in each[0].columns),
        )
        seen = [f"{c.index + 1} '{(c.name or c.example)[:40]}'" for c in table.columns if c.kind]
        more = f" and {len(seen) - 40} more" if len(seen) > 40 else ""
        remark = f"{table.remark} " if isinstance(table, Layout) and table.remark else ""
        raise InputError(f"{self.error(why)}\n{remark}Its columns: {', '.join(seen[:40])}{more}.")

    def _tables(self) -> list[Iterator[Table]]:
        """The tables of each sheet or group."""
        if not self.path.is_file():
            raise ValueError("a folder, not a file" if self.path.is_dir() else "no such file")
        if self.path.stat().st_size > MAX_BYTES:
            raise ValueError(f"larger than the {MAX_BYTES // 10**9} GB limit. Split it")
        with self.path.open("rb") as file:
            is_tdms = file.read(4) == b"TDSm"
        named: dict[str, Iterator[Table]]
        if is_tdms:
            named = {group.name: iter([group]) for group in tdms.groups(self.path)}
        else:
            named = {sheet.name: layouts(sheet) for sheet in sheets(self.path, self.encoding)}
        wanted = [named[name] for name in named if (self.sheet or name).lower() == name.lower()]
        if self.sheet and not wanted:
            raise ValueError(f"no sheet '{self.sheet}'. {suggest(self.sheet, filter(None, named))}")
        return wanted

    def candidates(self, table: Table, role: str, unit: str | None = None) -> list[Column]:
        """The columns that could play a role, best first; or the one that the user named."""
        unit = ROLES[role][0] if unit is None else unit
        kinds = {"text", "number", "time"} if role in _LABELS else {"number", role}
        usable = [column for column in table.columns if column.kind in kinds]
        name, symbol = self.columns.get(role, ""), None
        if ":" in name and not any(column.name == name for column in table.columns):
            name, _, symbol = name.rpartition(":")
        if name:
            found = [self.named(table, name)]
            if found[0] not in usable:
                raise ValueError(f"'{found[0].label}' holds no numbers, so it is not the {role}")
        else:
            fitting = [
                c
                for c in usable
                if c.kind == "time" or not unit or c.unit in (None, unit) or symbol
            ]
            found = sorted(
                (c for c in fitting if c.rank(role) is not None), key=lambda c: _merit(c, role)
            )
            if not found and unit in ("s", "V", "A", "Hz"):
                found = [
                    c
                    for c in usable
                    if (c.unit == unit or c.kind == role) and not _NOT_MEASURED.search(c.stem)
                ]
        return [replace(column, symbol=symbol) if symbol else column for column in found]

    def named(self, table: Table, name: str) -> Column:
        """The column with this heading, with or without its unit; or else with this number."""
        tests: list[Callable[[Column], bool]] = [
            lambda column: column.name == name,
            lambda column: column.name.lower() == name.lower(),
            lambda column: column.stem == re.sub(r"[\W_]", "", name.lower()),
            lambda column: str(column.index + 1) == name,
        ]
        for test in tests:
            if len(found := list(filter(test, table.columns))) == 1:
                return found[0]
        raise ValueError(f"no one column is called '{name}'. Give its heading or its number")

    def column(self, table: Table, role: str) -> Column:
        """The one best column for a role."""
        found = self.candidates(table, role)
        option = f"--column {role}=NAME"
        if not found:
            raise ValueError(f"no {role} column. If it has one, add {option} (or its number)")
        if len(found) > 1 and _merit(found[0], role) == _merit(found[1], role) and role != "time":
            either = f"'{found[0].label}' or '{found[1].label}'"
            if found[0].label == found[1].label:
                either = f"column {found[0].index + 1} or {found[1].index + 1}"
                either += f", as the heading '{found[0].label}' is repeated"
                option = f"--column {role}=NUMBER"
            raise ValueError(f"the {role} could be {either}. Add {option}")
        return self.checked(found[0], role, ROLES[role][0])

    def checked(self, column: Column, role: str, unit: str) -> Column:
        """The column, provided that it is in `unit` or names none."""
        if unit and column.symbol and column.unit != unit and column.kind != "time":
            example, doubt = "%" if unit == "1" else unit, ""
            if column.unit is None and column.symbol.upper().replace(" ", "").startswith("MOHM"):
                example, doubt = "mohm", ": it could mean milli or mega"
            raise ValueError(
                f"cannot take the unit '{column.symbol}' of '{column.label}' for the {role}{doubt}."
                f" Say what it is, as in --column {role}={column.index + 1}:{example}"
            )
        return column

    def read(self, table: Table, choice: Choice) -> dict[str, np.ndarray]:
        """The chosen columns in SI units. Text becomes an index into `labels`."""
        self.chosen = dict(choice)
        try:
            values = self._text(table) if isinstance(table, Layout) else self._tdms(table)
        except ValueError as cause:
            raise self.error(cause) from None
        self.rows = len(values[0])
        if self.rows < 2:
            raise self.error(f"fewer than two rows have every one of: {', '.join(choice)}")
        for (role, column), held in zip(choice.items(), values, strict=True):
            if column.kind == "number" and role not in _LABELS:
                held *= (unit_of(column.symbol) or ("", 1.0))[1] * (-1 if column.negated else 1)
        unread = (each.count for reason, each in self.dropped.items() if "missing" in reason)
        if sum(unread) > self.rows / 4 and not getattr(table, "staggered", False):
            self.warnings.append("Over a fifth of the rows lack a value, and were dropped.")
        promised = (
            table.facts.get(key, "") for key in ("recordlength", "datapoints", "memorylength")
        )
        expected = int(min(float(next(filter(None, promised), 0)), 1e15))
        if self.rows + sum(each.count for each in self.dropped.values()) < expected - 1:
            self.warnings.append(f"The file ends early: it has {self.rows:,} of {expected:,} rows.")
        return dict(zip(choice, values, strict=True))

    def drop(self, values: dict[str, np.ndarray], unwanted: np.ndarray, reason: str) -> None:
        """Take rows out of every column, and say so."""
        if count := int(np.count_nonzero(unwanted)):
            for role in values:
                values[role] = values[role][~unwanted]
            self.rows -= count
            self.dropped.setdefault(reason, Dropped()).count += count

    def _tdms(self, group: tdms.Group) -> list[np.ndarray]:
        self.form = f"TDMS, group '{group.name}'"
        columns = group.read(list(self.chosen.values()))
        length = min(map(len, columns))
        if group.cut or length < max(map(len, columns)):
            self.warnings.append(f"The file ends early: {length:,} rows are whole.")
        values = {role: each[:length] for role, each in zip(self.chosen, columns, strict=True)}
        self.labels = {
            role: [f"{v:g}" for v in np.unique(values[role])] for role in values if role in _LABELS
        }
        values |= {
            role: np.unique(values[role], return_inverse=True)[1] * 1.0 for role in self.labels
        }
        sound = np.logical_and.reduce([np.isfinite(each) for each in values.values()])
        self.drop(values, ~sound, "a value is missing or not a number")
        return list(values.values())

    def _text(self, layout: Layout) -> list[np.ndarray]:
        numbers = self._numbers(layout)
        fields, times = [], {}
        labels: dict[str, dict[str, int]] = {}
        for role, column in self.chosen.items():
            unit = unit_of(column.symbol)
            fields.append(Field(column.index, unit or ("", 1.0)))
            if role in _LABELS:
                # A label that is written once for several rows is a spreadsheet's merged cell.
                merged = role in ("part", "operator") and layout.filled(column) <= 0.6
                fields[-1].convert = _coder(labels.setdefault(role, {}), role != "state", merged)
            elif column.kind == "time":
                times[len(fields) - 1] = clock = Times(unit[1] >= 60 if unit else None)
                fields[-1].convert = clock.read
        rows = Rows(layout, numbers, fields)
        for index, clock in times.items():
            if order := clock.settle(rows.columns[index], self.dates):
                self.notes.append(f"Dates were taken in the order {order}; --dates overrides that.")
        self.labels = {role: list(codes) for role, codes in labels.items()}
        self.dropped = rows.dropped
        self.warnings += [warning for warning in rows.warnings if warning not in self.warnings]
        self.form = f"xlsx, sheet '{layout.sheet.name}'"
        if not layout.sheet.name:
            mark = ", decimal commas" if numbers.decimal == "," else ""
            self.form = f"{layout.sheet.form} text, split at {_SEPARATORS[layout.separator]}{mark}"
        self.form += f", from line {layout.start + 1}"
        return rows.columns

    def _numbers(self, layout: Layout) -> Numbers:
        if self.decimal:
            return Numbers(self.decimal, "." if self.decimal == "," else ",")
        numeric = {column.index for column in layout.columns if column.kind == "number"}
        rows = (row for row in layout.sample if len(row) >= len(layout.sample[0]) - 1)
        cells = [
            (n, c)
            for row in rows
            for n, c in enumerate(row)
            if n in numeric and kind(c) == "number"
        ]
        millivolts = {c.index for c in self.chosen.values() if unit_of(c.symbol) == ("V", 1e-3)}
        marked = [(n, cell.strip()) for n, cell in cells if "." in cell or "," in cell]
        try:
            if (
                marked
                and layout.separator != ","
                and all(
                    n in millivolts and re.fullmatch(r"[1-9]\d?\.\d{3}", cell) for n, cell in marked
                )
            ):
                raise ValueError(f"'{marked[0][1]}' mV could have a decimal or a thousands point")
            return Numbers.used_in((cell for _, cell in cells), layout.separator)
        except ValueError as doubt:
            raise ValueError(f"{doubt}. Add --decimal comma or --decimal point") from None


def _name(table: Table) -> str:
    return table.sheet.name if isinstance(table, Layout) else table.name


def _merit(column: Column, role: str) -> tuple[bool, int | None, bool]:
    """Lower is better. An unknown unit may mean another quantity, as in "I/Range"."""
    return (
        bool(column.symbol and not column.unit and column.kind != "time"),
        column.rank(role),
        column.negated,
    )


def _coder(
    codes: dict[str, int], required: bool, merged: bool
) -> Callable[[Sequence[str]], np.ndarray]:
    last = ""

    def code(cell: str) -> float:
        nonlocal last
        last = cell.strip() or (last if merged else "")
        return codes.setdefault(last, len(codes)) if last or not required else np.nan

    return lambda cells: np.fromiter(map(code, cells), float, len(cells))
