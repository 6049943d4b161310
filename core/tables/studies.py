"""The table of a gauge study."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from cellrig.tables.layout import Layout
from cellrig.tables.names import Column, unit_of
from cellrig.tables.reader import Choice, Reader, Table

_TRIAL = "(?:trial|rep(?:licate|eat)?|run|reading|measurement|value|messung|[tm])"
_OPERATOR = "(?:operator|appraiser|inspector|op)"
# Headings of readings that stand side by side. A group names the operator or the part.
_TRIALS = re.compile(rf"{_TRIAL} ?\d+")
_OPERATORS = re.compile(
    rf"{_OPERATOR} ?([a-z]|\d+|\w+(?= ))(?: ?{_TRIAL}? ?\d+)?|(\w+) {_TRIAL} ?\d+|([a-e]) ?\d"
)
_PARTS = re.compile(r"(?:part|sample|teil|p)? ?(\d+)")
_SUMMARY = re.compile(r"(?i)av(era)?ge?\.?|mean|range|total|sum(me)?|mittelwert|spannweite")


def read_study(source: Path | Reader) -> list[tuple[str, str, float]]:
    """Part, operator and value of each reading. Trials, operators or parts may be side by side.

    With no operator named anywhere, the study has one, whose name is empty.
    """
    reader = Reader.of(source)
    headed: dict[str, dict[str, str]] = {}  # the part or operator that a value's heading names

    def choose(table: Table) -> Choice:
        headed.clear()
        unit = _unit_column(table)
        if unit and isinstance(table, Layout):  # "Unit" would pass for the part
            table = replace(table, columns=[c for c in table.columns if c != unit[0]])
        choice = {
            role: reader.column(table, role)
            for role in ("part", "operator")
            if reader.candidates(table, role)
        }
        if numbered := reader.candidates(table, "trial"):
            choice["trial"] = numbered[0]
        values = _values(reader, table, choice, headed)
        if "part" not in choice and not any("part" in each for each in headed.values()):
            reader.column(table, "part")
        if "operator" not in choice and not any("operator" in each for each in headed.values()):
            _check_one_operator(table, choice | values)
        return choice | _with_units(reader, values, unit[1] if unit else "")

    values = reader.read(*reader.find(choose))
    # "Kim" and "kim" are one person.
    labels = {"operator": [""] * reader.rows}
    for role, names in reader.labels.items():
        spelling = {name.casefold(): name for name in reversed(names)}
        labels[role] = [spelling[names[int(code)].casefold()] for code in values[role]]
    readings, seen, summaries = [], set(), set[str]()
    for role in (role for role in values if role.startswith("value")):
        for row, value in enumerate(values[role].tolist()):
            own = {name: each[row] for name, each in labels.items()} | headed.get(role, {})
            if summary := set(filter(_SUMMARY.fullmatch, own.values())):
                summaries |= summary
                continue
            if "trial" in own and (role, *own.values()) in seen:
                who = f", operator {own['operator']}" * bool(own["operator"])
                raise reader.error(
                    f"part {own['part']}{who}, trial {own['trial']} is there twice. Remove one"
                    + ", or add --column operator=NAME" * (not who)
                )
            seen.add((role, *own.values()))
            readings.append((own["part"], own["operator"], value))
    if summaries:
        reader.notes.append(f"Left out as no readings: {', '.join(sorted(summaries))}.")
    if not any(operator for _, operator, _ in readings):
        reader.notes.append("It names no operator, so the study has one.")
    return readings


def _words(column: Column) -> str:
    """A heading in small letters, less its unit, whatever that may mean."""
    name = unicodedata.normalize("NFKC", column.name)
    name = name.removesuffix(column.symbol) if column.symbol else name
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", name.lower())))


def _values(
    reader: Reader, table: Table, choice: Choice, headed: dict[str, dict[str, str]]
) -> Choice:
    """The column of readings, or those that stand side by side."""
    if reader.columns.get("value", "").partition(":")[0] or any(
        column.rank("value") is not None and column.kind == "number" for column in table.columns
    ):
        return {"value": reader.column(table, "value")}
    others = [c for c in table.columns if c.kind == "number" and c not in choice.values()]
    for role, pattern in ("trial", _TRIALS), ("operator", _OPERATORS), ("part", _PARTS):
        found = [(c, match) for c in others if (match := pattern.fullmatch(_words(c)))]
        if len(found) > 1 and (role == "trial" or role not in choice):
            if role == "trial":
                choice.pop("trial", None)
            else:
                for n, (_, match) in enumerate(found, 1):
                    headed[f"value {n}"] = {role: match[match.lastindex or 0].title()}
            return {f"value {n}": column for n, (column, _) in enumerate(found, 1)}
    if len(others) == 1 and others[0].name:  # headed with its quantity, such as "R (mΩ)"
        return {"value": others[0]}
    missing = "value" if "part" in choice else "part"
    raise ValueError(f"no {missing} column. If it has one, add --column {missing}=NAME")


def _unit_column(table: Table) -> tuple[Column, str] | None:
    """A column that gives each reading's unit, and that unit."""
    if not isinstance(table, Layout):
        return None
    for column in table.columns:
        if column.kind == "text" and column.stem in ("unit", "units", "uom", "einheit"):
            units = sorted({cell for cell in table.cells(column) if cell} - {column.name})
            if len(units) == 1:
                return column, units[0]
            if all(unit_of(each) for each in units) and max(map(len, units)) > 1:
                raise ValueError(f"its readings are in {' and '.join(units)}. Put them in one unit")
    return None


def _with_units(reader: Reader, values: Choice, stated: str) -> Choice:
    """The readings' columns, all in one unit. One that we do not know is kept as it is written."""
    given = reader.columns.get("value", "").partition(":")[2]
    symbols = []
    for column in values.values():
        written = re.search(r"[(\[]([^()\[\]]+)[)\]]$|[ _/](?i:(m ?ohms?))$", column.name)
        symbols.append(given or column.symbol or (written[1] or written[2] if written else stated))
        capitals = re.fullmatch("[^a-z]*[A-Z]{4}[^a-z]*MΩ.?", column.name)
        if not given and (capitals or re.match("M ?(?i:ohm)", symbols[-1])):
            raise ValueError(
                f"the unit '{symbols[-1]}' of '{column.label}' could mean milli or mega. Say which,"
                " with --column value=:mohm or --column value=:MΩ"
            )
    named = list(dict.fromkeys(filter(None, symbols)))
    if len({(unit_of(each) or (each.lower(),))[0] for each in named}) > 1 or (
        len(named) > 1 and "" in symbols
    ):
        raise ValueError(f"its readings are in {' and '.join(named)}. Put them in one unit")
    return {
        role: replace(column, symbol=symbol or "".join(named[:1]))
        for (role, column), symbol in zip(values.items(), symbols, strict=True)
    }


def _check_one_operator(table: Table, chosen: Choice) -> None:
    """Raises ValueError if a column that we do not know divides the rows as operators would."""
    if not isinstance(table, Layout) or "part" not in chosen:
        return
    parts = table.cells(chosen["part"])
    for column in table.columns:
        taken = column.index in (each.index for each in chosen.values())
        if taken or column.kind not in ("text", "number"):
            continue
        pairs = {pair for pair in zip(parts, table.cells(column), strict=True) if all(pair)}
        levels = len({level for _, level in pairs})
        if 1 < levels <= 10 and len(pairs) > 0.9 * levels * len({part for part, _ in pairs}):
            raise ValueError(
                f"no operator column, but '{column.label}' could be one."
                " Add --column operator=NAME, or remove that column"
            )
