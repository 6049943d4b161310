"""A pack's log: finding its cells among the columns, and checking that they read as cells do."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellrig.quantity import show
from cellrig.tables import signs, sizes
from cellrig.tables.cells import Numbers
from cellrig.tables.logs import by_heading, current_columns
from cellrig.tables.names import Column, unit_of
from cellrig.tables.order import report_gaps
from cellrig.tables.reader import Choice, Reader, Table, Values
from cellrig.tables.timeline import against_time

# These match a heading in small letters, less its punctuation, with # for each number.
_VOLT = "(?:volt(?:age)?s?|vol|spannung|tension|电压|電圧|전압|[vu])"
_UNIT = "(?:mv|millivolts?|v|volts?)"
_NOUN = "(?:cells?|zellen?|cellule|单体|电芯|セル|셀)"
_MORE = f"(?:{_VOLT}|{_UNIT}|{_NOUN}|value|[a-h]?#)"
_CELL = re.compile(rf"(.*?){_NOUN}{_MORE}+|(?:aux)?(?:bank|block|{_VOLT}|mv){_MORE}+")
_PERHAPS = re.compile(f"(?:c|cp|cv|vc|b|vb|batt?(?:ery)?|brick|group|(?:bms|batt?){_VOLT}){_MORE}+")
_OTHER = re.compile(
    "temp|res(?!t)|bal|bypass|shunt|min|max|avg|aver|mean|delta|diff|dev|high|low|soc|soh|stat|fault"
    "|limit|open|ocv|set|target|num|count|cap|curr|amp|wire|offset|^[tri]$|温度|内阻|均衡"
)
_NO_VALUE = (32.767, 65.534, 65.535)  # the ends of a 16-bit register of millivolts
_NAME_THEM = "--column cells=A,B,C"


def read_pack(source: Path | Reader) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray | None]:
    """Time, each cell's voltage by its heading, and the current (positive charging) if logged."""
    reader = Reader.of(source)
    names, _, symbol = reader.columns.get("cells", "").partition(":")
    unread: list[str] = []

    def choose(table: Table) -> Choice:
        found = [reader.named(table, name.strip()) for name in names.split(",") if name]
        found = found or _cells(table)
        unread[:] = [] if names else [c.label for c in found if c.kind != "number"]
        if len(cells := [c for c in found if names or c.kind == "number"]) < 2:
            raise ValueError(f"no columns of cell voltages. If it has some, add {_NAME_THEM}")
        cells = [reader.checked(replace(c, symbol=symbol or c.symbol), "cells", "V") for c in cells]
        choice = {f"cell {number}": column for number, column in enumerate(cells, 1)}
        logged = reader.candidates(table, "current")
        return choice | (current_columns(reader, table) if logged else {})

    values = against_time(reader, choose)
    if unread:
        reader.warnings.append(f"Left out, for lack of numbers: {', '.join(unread)}.")
    guessed = _in_millivolts(reader, values)
    _leave_out_unwired(reader, values, bool(names))
    _check_signs(reader, values)
    _check_levels(reader, values)
    if "current" in values:
        try:
            if guessed and not reader.chosen["current"].symbol:
                raise ValueError("it names no unit either. Add --column current=:A or current=:mA")
            total = np.sum([values[role] for role in _roles(values)], axis=0)
            signs.make_charging_positive(reader, values, total)
            sizes.check_current(reader, values["current"])
        except ValueError as cause:  # the spread needs no current
            del values["current"], reader.chosen["current"]
            reader.warnings.append(f"The current was left out: {cause}.")
    report_gaps(reader, values["time"], values.get("current"))
    return values["time"], by_heading(reader, values, _roles(values)), values.get("current")


def _roles(values: Values) -> list[str]:
    return [role for role in values if role.startswith("cell")]


def _cells(table: Table) -> list[Column]:
    """The columns headed as cell voltages, by number: a database sorts cell 10 before cell 2."""
    sure: dict[str, list[Column]] = defaultdict(list)
    perhaps: dict[str, list[Column]] = defaultdict(list)
    for column in table.columns:
        if column.symbol[-1:].isdigit():  # a number, as in "Voltage (mV)[1]"
            column = replace(column, symbol="")
        name = unicodedata.normalize("NFKC", column.name).lower()
        # A scale such as (0.1 mV) is a unit that we do not know, not the cell's number.
        scaled = re.search(r"[(\[]([\d.,]+ ?m?v)[)\]]", name)
        shape = re.sub(
            r"[^\w#]|_", "", re.sub(r"#?\d+", "#", re.sub(r"#|[(\[][\d.,]+ ?m?v.", "", name))
        )
        if "#" not in shape or (column.symbol and column.unit != "V"):
            continue
        if re.search(r"°|%|[(\[][^\dmv)\]]", name):
            continue
        if scaled:
            column = replace(column, symbol=scaled[1])
        elif re.search("mv(?!olt)|millivolt", re.sub("(?<=su)m|^.*(?=cell)", "", shape)):
            column = replace(column, symbol="mV")
        match = _CELL.fullmatch(shape)
        if match and not _OTHER.search(match[1] or ""):
            sure[shape].append(column)
        elif _PERHAPS.fullmatch(shape) and _reads_as_a_cell(column):
            perhaps[shape].append(column)
    for families in (sure, perhaps):
        if len(cells := _one_set(list(families.values()))) > 1:
            return cells
    return []


def _reads_as_a_cell(column: Column) -> bool:
    value = abs(Numbers(".", "").read(column.example, unit_of(column.symbol) or ("", 1.0)))
    return column.unit == "V" or 1 < value < 5 or 1000 < value < 5000 or not value > 0


def _place(column: Column) -> tuple[tuple[str, int], ...]:
    """Where a heading puts its cell, as with "M2 Cell 7" or "Cell Voltage B3"."""
    found = re.findall(r"(?:(?<![^\W\d_])([a-h]))?(\d+)", column.name.lower())
    return tuple((letter, int(digits)) for letter, digits in found)


def _one_set(families: list[list[Column]]) -> list[Column]:
    """Raises ValueError if a cell has two columns. A lone odd heading yields to a set."""
    for least in (1, 2):
        cells = [column for family in families if len(family) >= least for column in family]
        by_place: dict[object, list[Column]] = defaultdict(list)
        for column in cells:
            by_place[_place(column)].append(column)
        if not (twice := [each for each in by_place.values() if len(each) > 1]):
            return sorted(cells, key=_place)
    first, second = twice[0][:2]
    own = sorted(each[0].index + 1 for each in by_place.values())
    raise ValueError(
        f"the cells' headings are repeated: '{first.label}' (column {first.index + 1}) and"
        f" '{second.label}' (column {second.index + 1}) could be one cell. Name one set, as in"
        f" --column cells={','.join(map(str, own[:24]))}{',…' * (len(own) > 24)}"
    )


def _level(values: Values) -> float:
    """The voltage of the usual cell that is wired."""
    levels = [abs(sizes.typical(values[role])) for role in _roles(values)]
    return float(np.median([each for each in levels if each and each not in _NO_VALUE] or [0]))


def _in_millivolts(reader: Reader, values: Values) -> bool:
    """Scale cells that name no unit and can only be in millivolts. True if there were any."""
    bare = [role for role in _roles(values) if not reader.chosen[role].symbol]
    levels = [abs(sizes.typical(values[role])) for role in bare]
    level = float(np.median([each for each in levels if 0 < each < 32767] or [0]))
    if level <= 100:
        return False
    if not 1000 <= level <= 5000:
        raise reader.error(
            f"'{reader.chosen[bare[0]].label}' names no unit, and {level:g} is too high for volts."
            " Say what it is, as in --column cells=:mV, and the same for the current"
        )
    for role in bare:
        values[role] /= 1000
        reader.chosen[role] = replace(reader.chosen[role], symbol="mV")
    reader.warnings.append(f"The cells name no unit. At about {level:g}, they were taken as mV.")
    return True


def _leave_out_unwired(reader: Reader, values: Values, named: bool) -> None:
    roles = _roles(values)
    blank = {role: np.isin(values[role].round(4), _NO_VALUE) for role in roles}
    if _level(values) > 20:  # modules, for which these are readings
        blank = {role: np.zeros(reader.rows, bool) for role in roles}
    wired = max((n for n, role in enumerate(roles, 1) if values[role].any()), default=0)
    # A BMS logs all its inputs. One 0 V among or after the cells may be a fault, and stays.
    spare = roles[wired:] if wired > 1 and len(roles) - wired > 1 and not named else []
    spare += [role for role in roles if blank[role].all()]
    if len(roles) - len(spare) < 2:
        raise reader.error("fewer than two cells have a reading")
    if spare:
        reader.unwired = [reader.chosen.pop(role).label for role in spare]
        labels = ", ".join(reader.unwired)
        reader.warnings.append(f"Left out as not wired, being always 0 V or blank: {labels}.")
    for role in spare:
        del values[role], blank[role]
    if (unknown := np.any(list(blank.values()), axis=0)).any():
        reader.drop(values, unknown, "a cell has a code for no value")
        reader.warnings.append(
            f"Dropped {unknown.sum():,} row(s) in which a cell reads 65535 or 32767 mV, the codes"
            " for no value."
        )
    if reader.rows < 2:
        raise reader.error("fewer than two rows have a reading of every cell")
    if dead := [reader.chosen[role].label for role in blank if not values[role].any()]:
        reader.warnings.append(
            f"Always 0 V: {', '.join(dead)}. If no cell is wired there, name the others with"
            f" {_NAME_THEM}."
        )


def _check_signs(reader: Reader, values: Values) -> None:
    """Some loggers mark a cell that is balancing with a minus. A reversed cell is far lower."""
    level, flagged, reversed_ = _level(values), [], []
    for role in _roles(values):
        volts = values[role]
        if (flags := volts < -0.6 * level).any():
            volts[flags] *= -1
            flagged.append(reader.chosen[role].label)
        if volts.min() < 0:
            reversed_.append(reader.chosen[role].label)
    if flagged:
        reader.warnings.append(
            f"Negative by a whole cell's voltage: {', '.join(flagged)}. The minus was taken as a"
            " logger's mark for balancing, and left out. If it is not, the cell is wired backwards."
        )
    if reversed_:
        reader.warnings.append(
            f"Negative at times: {', '.join(reversed_)}. The cell reversed, or its lead is open."
        )


def _check_levels(reader: Reader, values: Values) -> None:
    level = _level(values)
    levels = {reader.chosen[role].label: sizes.typical(values[role]) for role in _roles(values)}
    if not 0.5 < level < 20:
        reader.warnings.append(
            f"The cells read about {show(level, 'V', 3)}, which no one cell gives. If their unit is"
            " wrong, add --column cells=:V or cells=:mV."
        )
    if odd := [name for name, each in levels.items() if each and abs(each - level) > 0.3 * level]:
        reader.warnings.append(
            f"Far from the usual cell's {show(level, 'V', 3)} throughout: {', '.join(odd)}."
            " A column must hold one cell, not the sum of those below it or another quantity."
        )
