"""Reading columns against time: finding the time, and joining channels on it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cellrig.tables import clocks, order, sizes
from cellrig.tables.layout import Layout
from cellrig.tables.names import Column
from cellrig.tables.reader import Choice, Reader, Table, Values


def against_time(
    reader: Reader,
    choose: Callable[[Table], Choice],
    rate: float | None = None,
    by_shape: bool = False,
) -> Values:
    """The chosen columns and "time", which never runs backwards. Dates count from the first."""
    values = _read(reader, choose, rate, by_shape)
    dated = "time" in reader.chosen and reader.chosen["time"].kind == "time"
    if "time" in reader.chosen and _is_in_days(reader.chosen["time"], values["time"]):
        values["time"] *= order.DAY
        reader.notes.append("The time holds a spreadsheet's dates, in days.")
    if reader.current:
        if dated:
            raise reader.error("--current needs times in numbers, to line the two files up")
        named = {role: name for role, name in reader.columns.items() if role == "current"}
        second = replace(reader, path=reader.current, columns=named, current=None)
        more = _read(second, lambda table: _lone_current(second, table), rate, by_shape)
        _join(reader, values, "current", more)
        reader.chosen["current"] = second.chosen["current"]
        reader.notes.append(f"The current is from {second.path}, interpolated to these times.")
        reader.warnings += [f"{second.path}: {warning}" for warning in second.warnings]
        if count := sum(each.count for each in second.dropped.values()):
            reader.notes.append(f"Dropped {count:,} of that file's rows.")
    if dated or values["time"][0] > 1e9:  # Unix time
        values["time"] -= values["time"][0]
    return values


def _is_in_days(column: Column, time: np.ndarray) -> bool:
    """A spreadsheet counts days from 1900, so its dates are some tens of thousands."""
    plain = column.kind == "number" and not column.symbol and column.rank("time") in (1, 2, 3)
    return bool(plain and 36_000 < time[0] < 60_000 and np.ptp(time) / len(time) < 0.01)


def _lone_current(reader: Reader, table: Table) -> Choice:
    """A file of one channel holds the current, whatever its heading says."""
    numeric = [c for c in table.columns if c.kind == "number" and is_full(table, c)]
    if len(numeric) == 2 and not reader.candidates(table, "current"):
        return {"current": numeric[1]}
    return {"current": reader.column(table, "current")}


def _join(reader: Reader, values: Values, role: str, more: Values) -> None:
    """Add a column that was sampled at other times, as far as the two overlap."""
    time, others = values["time"], more["time"]
    step = np.median(np.diff(others))
    values[role] = np.interp(time, others, more[role])
    outside = (time < others[0] - step) | (time > others[-1] + step)
    reader.drop(values, outside, "another channel has no reading then")
    if reader.rows < 2:
        raise reader.error("its channels do not overlap in time")


def is_full(table: Table, column: Column) -> bool:
    """False for a few settings that an oscilloscope lists beside its first samples."""
    return not isinstance(table, Layout) or table.staggered or table.filled(column) > 0.5


def time_columns(reader: Reader, table: Table, by_shape: bool) -> list[Column]:
    """The columns that may hold the time. With `by_shape`, also a first one in even steps."""
    found = reader.candidates(table, "time")
    if found or not by_shape or not isinstance(table, Layout):
        return found
    numeric = [
        column for column in table.columns if column.kind == "number" and is_full(table, column)
    ]
    if len(numeric) < 2 or numeric[0].stem not in ("", "x"):
        return []
    try:
        steps = np.diff(
            [float(row[numeric[0].index].replace(",", ".")) for row in table.sample[:20]]
        )
    except (ValueError, IndexError):
        return []
    return (
        numeric[:1]
        if steps.min() > 0 and np.ptp(steps) < steps.mean() / 2 and steps[0] != 1
        else []
    )


def _interval(table: Table) -> float:
    """The time between samples, if the lines above the table give it."""
    facts = {key: float(value) for key, value in table.facts.items()}
    for key in ("increment", "deltax", "tinc", "sampleinterval", "samplingperiod", "dt"):
        if 0 < facts.get(key, 0) < np.inf:
            return facts[key]
    return 0.0


def _read(
    reader: Reader,
    choose: Callable[[Table], Choice],
    rate: float | None,
    by_shape: bool,
) -> Values:
    def with_time(table: Table) -> Choice:
        choice = choose(table)
        if rate or (not (found := time_columns(reader, table, by_shape)) and _interval(table)):
            return choice
        if not found:
            also = ", or --rate" if by_shape else ""
            raise ValueError(f"no time column. If it has one, add --column time=NAME{also}")
        if isinstance(table, Layout) and not by_shape:
            clocks.check_rivals(table, found)
        return {"time": reader.checked(found[0], "time", "s")} | choice

    table, choice = reader.find(with_time)
    if isinstance(table, Layout) and table.staggered and "time" in choice:
        return _staggered(reader, table, choice)
    if isinstance(table, Layout) and "time" in choice:
        choice["time"] = clocks.with_unit(reader, table, choice["time"])
    values = _dated(reader, table, choice, by_shape)
    if "time" not in choice:
        step = 1 / rate if rate else _interval(table)
        if any("note" not in reason for reason in reader.dropped):
            reader.warnings.append("Rows were dropped, so the times after them are too early.")
        start = float(table.facts.get("start", table.facts.get("x0", table.facts.get("t0", 0))))
        if (index := table.columns[0]).symbol == "Sequence" and index.example.isdigit():
            start += step * int(index.example)  # the first samples may be off the screen
        reader.notes.append(f"Time was counted from {start:g} s in steps of {step:g} s.")
        return {"time": start + step * np.arange(reader.rows)} | values
    # A time that starts again with each step is second best to any other clock.
    others = [
        column
        for column in time_columns(reader, table, by_shape)[1:]
        if column.rank("time") in range(4) and (column.unit == "s" or ":" in column.example)
    ]
    if others and len(order.restarts(values["time"])):
        values = _dated(reader, table, choice | {"time": others[0]}, by_shape)
    order.put_in_order(reader, values)
    sizes.check_counter(reader, table)
    return values


def _dated(reader: Reader, table: Table, choice: Choice, is_capture: bool) -> Values:
    """The chosen columns, with the date and any lost hours added to a time of day."""
    if "time" not in choice:
        return reader.read(table, choice)
    date = isinstance(table, Layout) and clocks.date_beside(table, choice["time"])
    values = reader.read(table, choice | ({"date": date} if date else {}))
    if not is_capture:
        sizes.drop_blank_rows(reader, values)
    if reader.chosen.pop("date", None):
        clocks.add_dates(values)
    order.unwind(reader, values["time"])
    return values


def _staggered(reader: Reader, table: Table, choice: Choice) -> Values:
    """Channels that each have rows of their own, at the times of the first."""
    channels = {}
    for role in list(choice)[1:]:
        channels[role] = reader.read(table, {"time": choice["time"], role: choice[role]})
        order.put_in_order(reader, channels[role])
    values = channels.pop(next(iter(channels)))
    reader.chosen, reader.dropped, reader.rows = choice, {}, len(values["time"])
    for role, more in channels.items():
        _join(reader, values, role, more)
    reader.notes.append("Each channel has rows of its own, and was interpolated to the first's.")
    return values
