"""What a file's other clocks, and its date column, say about the time that was chosen."""

from dataclasses import replace

import numpy as np

from cellrig.errors import InputError
from cellrig.tables.cells import Numbers, Times
from cellrig.tables.layout import Layout
from cellrig.tables.names import Column
from cellrig.tables.order import DAY
from cellrig.tables.reader import Reader, Values

_UNITS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "": 1.0, "min": 60.0, "h": 3600.0}


def _sampled(table: Layout, column: Column) -> np.ndarray:
    cells = table.cells(column)
    if column.kind == "time":
        return Times(False).read(cells)
    return np.array([Numbers(".", "").read(cell, ("", 1.0)) for cell in cells])


def check_rivals(table: Layout, found: list[Column]) -> None:
    """Raises ValueError if two columns fit the time equally well, and run differently."""
    first = found[0]
    for other in found[1:]:
        if all(
            (each.kind, each.symbol, each.rank("time"))
            == ("number", first.symbol, first.rank("time"))
            for each in (first, other)
        ):
            own, rival = (np.diff(_sampled(table, each)) for each in (first, other))
            if np.nansum(np.abs(own - rival)) > 0.5 * np.nansum(np.abs(own)):
                raise ValueError(
                    f"the time could be '{first.label}' or '{other.label}'."
                    " Add --column time=NAME (or its number)"
                )


def with_unit(reader: Reader, table: Layout, time: Column) -> Column:
    """A time that names no unit, with the one that its size or the file's other clock shows."""
    if time.symbol or time.kind != "number":
        return time
    own = _sampled(table, time)
    for symbol, scale in _UNITS.items():
        if scale < 1 and np.mean(np.abs(own * scale - 1.75e9) < 0.75e9) > 0.5:
            reader.notes.append(f"'{time.label}' names no unit; it is Unix time in {symbol}.")
            return replace(time, symbol=symbol)
    for clock in table.columns:
        if clock.kind != "time" or clock.rank("time") not in range(4) or ":" not in clock.example:
            continue
        if clock.example.count(":") < 2 and " " not in clock.example:  # could be h:mm or mm:ss
            continue
        found = _unit_by(own, _sampled(table, clock))
        if found is None:  # the first rows span too little of a coarse clock
            try:
                both = replace(reader).read(table, {"time": time, "clock": clock})
            except InputError:
                continue
            found = _unit_by(both["time"], both["clock"])
        if found:
            reader.notes.append(
                f"'{time.label}' names no unit; it is in {found}, going by '{clock.label}'."
            )
        if found is not None:
            return replace(time, symbol=found)
    return time


def _unit_by(counts: np.ndarray, seconds: np.ndarray) -> str | None:
    lag = len(counts) // 4 + 1  # far enough apart for a clock in whole seconds or minutes
    passed, counted = seconds[lag:] - seconds[:-lag], counts[lag:] - counts[:-lag]
    for symbol, scale in _UNITS.items():
        if np.count_nonzero(np.abs(counted * scale - passed) < 0.2 * passed) > len(passed) / 2:
            return symbol
    return None


def date_beside(table: Layout, time: Column) -> Column | None:
    """The column of dates that goes with a time of day."""
    if time.kind != "time" or time.rank("time") in (0, 4) or ":" not in time.example[:3]:
        return None
    dates = [c for c in table.columns if c.kind == "time" and ":" not in c.example]
    return dates[0] if len(dates) == 1 and table.filled(dates[0]) > 0.9 else None


def add_dates(values: Values) -> None:
    """Without its date, a time of day hides every whole day of a gap."""
    time, days = values["time"], values.pop("date")
    turns = np.flatnonzero(np.diff(days))
    # A time that counts from the start of the test runs straight through midnight.
    steps = np.diff(time)
    elapsed = np.all((steps[turns] >= 0) & (steps[turns] <= 2 * np.median(steps)))
    if not elapsed and time.max() < DAY:
        time += days
