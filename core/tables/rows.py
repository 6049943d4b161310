"""Reading a table's rows a block at a time: at once where a block is clean, else line by line."""

import re
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cellrig.tables import blocks
from cellrig.tables.cells import SPACES, Numbers, kind, split
from cellrig.tables.layout import Layout
from cellrig.tables.names import describe


@dataclass
class Field:
    """A column to read: as numbers in `unit`, or through `convert`."""

    index: int
    unit: tuple[str, float] = ("", 1.0)
    convert: Callable[[Sequence[str]], np.ndarray] | None = None


@dataclass
class Dropped:
    count: int = 0
    lines: list[int] = field(default_factory=list)  # the first few


class Rows:
    """The chosen columns of a table, with an account of the lines that gave no row."""

    def __init__(self, layout: Layout, numbers: Numbers, fields: list[Field]) -> None:
        self._layout, self._numbers, self._fields = layout, numbers, fields
        self._ours = True  # false under another table's headings
        self._foreign: set[int] = set()  # such lines of the present block
        self.dropped: dict[str, Dropped] = {}
        self.warnings: list[str] = []
        stores = [array("d") for _ in fields]  # these grow in place, where NumPy would copy
        for number, count, block in self._blocks():
            values = self._clean(block, count) or self._line_by_line(number, block)
            # Instruments write 9.9e37 for an overload.
            sound = np.logical_and.reduce([np.abs(column) < 9e37 for column in values])
            if not sound.all():
                self._drop_unsound(number, block.split("\n"), sound)
                values = [column[sound] for column in values]
            for store, column in zip(stores, values, strict=True):
                store.frombytes(column.tobytes())
        self.columns = [np.frombuffer(store) for store in stores]

    def _blocks(self) -> Iterator[tuple[int, int, str]]:
        """Blocks of whole lines from the table's start: the first's number, how many, the text."""
        number, recent = 1, deque([""], maxlen=2)
        for block in self._layout.sheet.blocks():
            if (skip := self._layout.start + 1 - number) > 0:
                *skipped, block = block.split("\n", skip)
                number += len(skipped)
            recent.append(block[-8000:])
            if block and not block.endswith("\n"):
                *before, last = "".join(recent).split("\n")
                cut = self._is_cut(last, before[-20:][1:], number + block.count("\n"))
                block = block[: block.rfind("\n") + 1] if cut else block + "\n"
            # Several times quicker than str.count.
            if count := int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n"))):
                yield number, count, block
            number += count

    def _is_cut(self, line: str, before: list[str], number: int) -> bool:
        """Whether a last line with no line end stops short, judged by the rows before it."""
        cells = split(line, self._layout.separator)
        rows = [row for each in before if len(row := split(each, self._layout.separator)) > 1]
        is_row = re.match(r'[\s"]*[-+.]?\d|[-+]$', line) or "number" in map(kind, cells)
        if not rows or not self._ours or not is_row:
            return False
        cut = len(cells) < min(map(len, rows))
        if not cut and cells and any(each.index == len(cells) - 1 for each in self._fields):
            # The characters after the decimal mark show whether the last number is whole.
            *usual, own = (len(re.sub(r"^[^.,]*", "", row[-1].strip())) for row in (*rows, cells))
            cut = own < min(usual) - (2 if len(set(usual)) > 1 or len(usual) < 10 else 0)
            if not cut and own < np.median(usual):
                self.warnings.append(f"Line {number} has no line end, so it may be cut short.")
        if cut:
            self.warnings.append(f"The file ends early: line {number} is cut short and left out.")
        return cut

    def _clean(self, block: str, count: int) -> list[np.ndarray] | None:
        """The columns of a block whose `count` lines are all whole rows."""
        layout, separator = self._layout, self._layout.separator
        wanted = {each.index: not each.convert for each in self._fields}
        if not self._ours or len(wanted) < len(self._fields):
            return None
        if layout.indent and f"\n{block}".count("\n" + layout.indent) != count:
            return None
        if separator == SPACES:
            separator = "\t"
            block = "\n".join(separator.join(line.split()) for line in block.split("\n"))
        shape = count, len(layout.sample[0])
        if max(wanted) >= shape[1]:
            return None
        found = blocks.columns(block, shape, wanted, separator, self._numbers.decimal)
        return found and [
            each.convert(column.tolist()) if each.convert else column
            for each, column in zip(self._fields, found, strict=True)
        ]

    def _line_by_line(self, first: int, block: str) -> list[np.ndarray]:
        layout = self._layout
        width, rows = len(layout.columns), []
        self._foreign.clear()
        for number, line in enumerate(block.split("\n")[:-1], first):
            cells = split(line, layout.separator)
            # With no headings to go by, only a section's name and row count end a table.
            lone = len(cells) == 1 < width and line.strip().isdigit()
            self._ours &= bool(layout.heading) or not lone
            if line == layout.heading:
                self._ours = True
            elif (
                not re.search(r"\d[\W\d]", line)
                and sum(describe(0, cell).known for cell in cells) > 1
            ):
                # Units under repeated headings look like headings too.
                self._ours &= not (line.startswith(layout.indent) and self._is_heading(cells))
            if not self._ours:
                self._foreign.add(number)
            ours = (
                self._ours and line.startswith(layout.indent) and not "".join(cells[width:]).strip()
            )
            rows.append(cells + [""] * (width - len(cells)) if ours else [""] * width)
        return [
            each.convert([row[each.index] for row in rows])
            if each.convert
            else np.array([self._numbers.read(row[each.index], each.unit) for row in rows])
            for each in self._fields
        ]

    def _is_heading(self, cells: list[str]) -> bool:
        """Whether a line names other columns than ours."""
        own = self._layout.columns
        names = [describe(0, cell) for cell in cells]
        same = all(
            new.name.lower() in (old.name.lower(), old.symbol.lower()) or not new.known
            for new, old in zip(names, own, strict=False)
        )
        return not same and "number" not in map(kind, cells)

    def _drop_unsound(self, number: int, lines: list[str], sound: np.ndarray) -> None:
        for index in np.flatnonzero(~sound).tolist():
            cells = split(lines[index], self._layout.separator)
            if not "".join(cells).strip():
                continue
            if number + index in self._foreign:
                reason = "part of another table"
            elif len(cells) < 2 or not any(kind(cell) in ("number", "time") for cell in cells):
                reason = "a note or heading"
            elif "".join(cells[len(self._layout.columns) :]).strip():
                reason = "too many cells"
            else:
                reason = "a value is missing or not a number"
            dropped = self.dropped.setdefault(reason, Dropped())
            dropped.count += 1
            if len(dropped.lines) < 5:
                dropped.lines.append(number + index)
