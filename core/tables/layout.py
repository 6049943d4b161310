"""Finding the tables in a text: where they start, how they are split, and their headings."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

from cellrig.tables.cells import SPACES, kind, split, suffix
from cellrig.tables.names import Column, describe, unit_of, with_makers_units
from cellrig.tables.sheets import Sheet

_SEARCHED = 50_000  # lines in which a table must start
_SAMPLED = 200  # rows that show what each column holds
_ABOVE = 8  # lines between the headings and the first row
_VERTICAL = "(?:Vertical Units?|Y_Unit_Label)"
_FACT = re.compile(
    r"([a-z][\w #.]*?) *[,;:=\t]+ *(?:analog:)?([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", re.I
)


@dataclass(eq=False)
class Layout:
    sheet: Sheet
    start: int  # lines before the first that may be a row
    separator: str
    indent: str  # what every row starts with, where rows of several kinds are nested
    heading: str  # the line itself, to know it when it comes again
    columns: list[Column]
    sample: list[list[str]]
    facts: dict[str, str]  # numbers named above the table, such as a sample interval
    remark: str
    staggered: bool  # each row holds a time and only one channel

    def cells(self, column: Column) -> list[str]:
        """A column's cell in each of the first rows."""
        return ["".join(row[column.index : column.index + 1]).strip() for row in self.sample]

    def filled(self, column: Column) -> float:
        """The share of those that hold something."""
        return sum(map(bool, self.cells(column))) / len(self.sample)


def layouts(sheet: Sheet) -> Iterator[Layout]:
    """Each run of like rows, with the headings above it. Some are only parts of a preamble."""
    text = (
        line
        for block in islice(sheet.blocks(), 32)
        for line in block.removesuffix("\n").split("\n")
    )
    numbered = enumerate(islice(text, _SEARCHED))
    unread = ((number, line) for number, line in numbered if line.strip(' \t,;"'))
    lines = list(islice(unread, 2 * _SAMPLED))  # most tables start within these
    seen: list[Layout] = []
    settings: list[Layout] = []
    at = 0
    while at < len(lines) - 1 and len(seen) < 100:
        separator = (
            "\t" if sheet.form == "xlsx" and "\t" in lines[at][1] else _separator(lines[at][1])
        )
        end = _end_of_run(lines, at, separator) if separator else at + 1
        if separator and end - at >= 2:
            layout = _layout(sheet, lines, _first_row(lines, at, end, separator), separator)
            # Rows after a stray line belong to the table before it.
            if not any(_continues(layout, earlier) for earlier in seen):
                seen.append(layout)
                # A few lines of "name, value" are most likely settings, so they come last.
                if end - at < 40 and kind(layout.sample[0][0]) == "text":
                    settings.append(layout)
                else:
                    yield layout
        if end + _SAMPLED > len(lines) and (more := list(unread)):
            lines += more
            end = _end_of_run(lines, at, separator) if separator else end
        at = end
    if not any(_is_named(layout) for layout in seen if layout not in settings):
        yield from settings


def _continues(layout: Layout, earlier: Layout) -> bool:
    if layout.heading:
        return layout.start == earlier.start
    return _is_named(earlier) and len(layout.columns) == len(earlier.columns)


def _is_named(layout: Layout) -> bool:
    return sum(column.known for column in layout.columns) > 1


def _separator(line: str) -> str | None:
    """What splits a line into a row with a number in it, if anything does."""
    if not re.search(r"\d", line):
        return None
    spaced = [kind(cell) for cell in split(line, SPACES)]
    for separator in "\t;|,":
        kinds = [kind(cell) for cell in split(line, separator)] if separator in line else []
        if len(kinds) > 1 and "number" in kinds and ("text" not in kinds or "text" in spaced):
            return separator
    return SPACES if "number" in spaced else None


def _end_of_run(lines: list[tuple[int, str]], at: int, separator: str) -> int:
    """The first line from `at` on that is no row, or has text where the others have numbers."""
    opening = split(lines[at][1], separator)
    first = [kind(cell) for cell in _trimmed(opening)]
    for end in range(at + 1, len(lines)):
        line = lines[end][1]
        if end > at + 3 and not re.search("[a-df-zA-DF-Z]", line[:12]) and separator in line:
            continue
        cells = split(line, separator)
        kinds = [kind(cell) for cell in cells]
        clash = any({a, b} == {"text", "number"} for a, b in zip(first, kinds, strict=False))
        ragged = end <= at + 3 and (len(_trimmed(cells)) > len(opening) or len(cells) < len(first))
        if "number" not in kinds or clash or ragged:
            return end
    return len(lines)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n for n, cell in enumerate(cells, 1) if cell.strip()), default=0)]


def _indent(cells: list[str]) -> int:
    return next((n for n, cell in enumerate(cells) if cell.strip()), 0)


def _names(line: str, separator: str, width: int) -> list[str]:
    """A line of headings, which is not always split as its rows are."""
    if separator != SPACES and len(names := split(line, separator)) >= max(width, 2):
        return names
    line = line.strip('" ').lstrip("#~% ")
    ways = [line.split(each) for each in "\t;,"]
    ways += [
        re.split(r"\s{2,}", line),
        re.findall(r"\S+(?: ?/ \S+| +[(\[]\S*[)\]])?", line),
        line.split(),
    ]
    return next((names for names in ways if len(names) == width), split(line, separator))


def _units(cells: list[str]) -> float:
    """The share of a line's words that are units."""
    words = [cell.strip() for cell in cells if kind(cell) == "text" and cell.strip() != "#"]
    known = [word == "Sequence" or word[0] in "([" or bool(unit_of(word)) for word in words]
    return sum(known) / max(len(words), 1)


def _first_row(lines: list[tuple[int, str]], at: int, end: int, separator: str) -> int:
    """A run reaches up over rows that have all of its numbers, and settings beside them."""
    kinds = [kind(cell) for cell in split(lines[min(at + 30, end - 1)][1], separator)]
    while at and not kinds[0]:
        above = [kind(cell) for cell in split(lines[at - 1][1], separator)]
        if len(above) != len(kinds) or any(k and k != a for k, a in zip(kinds, above, strict=True)):
            break
        at -= 1
    return at


def _with_vertical_units(columns: list[Column], preamble: str) -> list[Column]:
    """The channels, with the units that a line above the table gives: one for all, or one each."""
    lines = re.findall(f"(?im)^{_VERTICAL}(.*)", preamble)
    words = re.sub(rf"(?i){_VERTICAL}|\w+:", "", lines[-1] if lines else "")
    units = re.findall(r'[^\s,;:="]+', words)
    channels = [c.index for c in columns[1:] if c.kind == "number" and c.rank("time") is None]
    if len(set(units)) == 1:
        units = units[:1] * len(channels)
    given = dict(zip(channels, units, strict=True)) if len(units) == len(channels) else {}
    return [
        replace(c, symbol=given[c.index]) if not c.symbol and unit_of(given.get(c.index, "")) else c
        for c in columns
    ]


def _layout(sheet: Sheet, lines: list[tuple[int, str]], at: int, separator: str) -> Layout:
    sample = [split(line, separator) for _, line in lines[at : at + _SAMPLED]]
    width, indent = max(len(_trimmed(row)) for row in sample[:2]), _indent(sample[0])
    above = {n: _names(lines[n][1], separator, width) for n in range(max(at - _ABOVE, 0), at)}

    def merit(n: int) -> tuple[bool, int, int]:
        names = above[n]
        # A setting repeats for each channel, so a word counts once.
        known = sum(describe(0, name).known for name in set(names))
        worded = sum(kind(name) == "text" for name in names) > len(_trimmed(names)) / 2
        if len(names) < width or not (
            (known and (worded or n >= at - 2)) or (worded and n >= at - 2)
        ):
            return False, -1, n
        return _indent(names) == indent > 0, known + (len(_trimmed(names)) >= width), n

    best = max(above, key=merit, default=None)
    names: list[str] = []
    symbols: list[str] = []
    start, heading, remark = lines[at][0], "", ""
    if best is not None and merit(best)[1] > 0:
        before = _trimmed(above.get(best - 1, []))
        if (
            _units(above[best]) == 1
            and len(before) >= width
            and not re.search(r"\d\.\d", str(before))
        ):
            best -= 1
        names, heading, start = above[best], lines[best][1], lines[best][0] + 1
        if _units(above.get(best + 1, [])) >= 0.5:
            symbols, start = above[best + 1], lines[best + 1][0] + 1
    elif above and sum(describe(0, name).known for name in above[at - 1]) > 1:
        remark = (
            f"Line {lines[at - 1][0] + 1} has {len(above[at - 1])} headings for {width} columns."
        )
    preamble = "\n".join(line[:200] for _, line in lines[max(at - 200, 0) : at])
    facts = dict(_FACT.findall(preamble))
    facts |= {
        name: cell for name, cell in zip(names, symbols, strict=False) if kind(cell) == "number"
    }
    columns = []
    for index, (name, symbol, _) in enumerate(zip_longest(names, symbols, sample[0], fillvalue="")):
        cells = [row[index].strip() for row in sample if index < len(row) and kind(row[index])]
        held = Counter(map(kind, cells[:40])).most_common(1)[0][0] if cells else ""
        example = next((cell for cell in cells if kind(cell) == held), "")
        column = describe(
            index, name, symbol if kind(symbol) == "text" and symbol.strip() != "#" else ""
        )
        symbol = column.symbol or (suffix(example) if held == "number" else "")
        columns.append(replace(column, kind=held, example=example, symbol=symbol))
    columns = with_makers_units(_with_vertical_units(columns, preamble))
    measured = [column.index for column in columns[1:] if column.unit]
    filled = (sum(bool(cell.strip()) for cell in row[1:]) for row in sample)
    if staggered := len(measured) > 1 and columns[0].kind == "number" and set(filled) == {1}:
        columns = [replace(c, kind="number") if c.index in measured else c for c in columns]
    nested = (
        separator * indent if names and _indent(names) == indent and separator != SPACES else ""
    )
    facts = {
        re.sub(r"[\W_]", "", key.lower()): value.replace(",", ".") for key, value in facts.items()
    }
    return Layout(
        sheet, start, separator, nested, heading, columns, sample, facts, remark, staggered
    )
