"""Putting a log's time in order, and saying where it cannot be trusted."""

import numpy as np

from cellrig.quantity import show
from cellrig.tables.reader import Reader, Values

DAY, _HOUR = 86400.0, 3600.0
_STRAY = 10  # rows: time that takes longer to catch up has started again
_GAP = 10  # times the longest of the steps around it
_AROUND = np.array([-3, -2, -1, 1, 2, 3])


def restarts(time: np.ndarray) -> np.ndarray:
    """The rows at which time falls back, and stays back."""
    back = 1 + np.flatnonzero(time[1:] < time[:-1])
    before = np.minimum(time[back - 1], time[np.maximum(back - 2, 0)])
    deep = time[back] - time[0] < (before - time[0]) / 2
    return back[time[np.minimum(back + np.where(deep, 3, _STRAY), len(time) - 1)] < before]


def unwind(reader: Reader, time: np.ndarray) -> None:
    """Give back the hours that a clock lost: to the end of summer time, or to being mm:ss."""
    column = reader.chosen["time"]
    if column.kind != "time":
        return
    steps = np.diff(time)
    back = np.flatnonzero(steps < 0)
    if not 0 < len(back) < len(steps) / 4:
        return
    around = steps[np.clip(back[:, None] + _AROUND, 0, len(steps) - 1)]
    usual, left = around.max(axis=1), steps[back] + _HOUR
    # A stray row jumps by the hour both ways.
    hourly = (left >= 0) & (left <= 2 * usual + 1) & (usual < _HOUR / 2)
    # A spreadsheet shows 1:02:03.4 as 02:03.4, and saves what it shows.
    short = column.example.count(":") == 1 and column.example[-2] in ".,"
    if not (hourly.all() if short else _is_wall_clock(reader) and hourly.sum() < 3):
        return
    for row in back[hourly] + 1:
        time[row:] += _HOUR
    if short:
        reader.notes.append(f"'{column.label}' shows no hours; they were counted.")
    elif hourly.any():
        reader.warnings.append(
            f"Time falls back by an hour after {time[back[hourly][0]] - time[0]:.10g} s. That was"
            " taken as a change of the clocks, and undone."
        )


def _is_wall_clock(reader: Reader) -> bool:
    column = reader.chosen["time"]
    return column.kind == "time" and column.rank("time") not in (0, 4)


def put_in_order(reader: Reader, values: Values) -> None:
    time = values["time"]
    if not (backward := np.count_nonzero(time[1:] < time[:-1])):
        if time[0] == time[-1]:
            raise reader.error("its time stands still. Name another column: --column time=NAME")
        return
    if backward > np.count_nonzero(time[1:] > time[:-1]):
        values |= {role: column[::-1] for role, column in values.items()}
        reader.notes.append("The rows run from newest to oldest, and were reversed.")
        unwind(reader, values["time"])
    time = values["time"]
    stray = np.zeros(len(time), bool)
    stray[1:-1] = (time[1:-1] > time[2:]) & (time[:-2] <= time[2:])  # one row far ahead
    stray[-1] = time[-1] < time[-2]
    reader.drop(values, stray, "its time is out of order")
    time = values["time"]
    rows = restarts(time)
    if len(rows) > len(time) / 5:
        raise reader.error(
            "its rows are not in order of time. Sort them, or add --column time=NAME"
        )
    falls = time[rows - 1] - time[rows]
    midnight = (reader.chosen["time"].kind == "time") & (falls > 0.9 * DAY) & (falls < DAY)
    if len(rows):
        shifts = np.zeros(len(time))
        shifts[rows] = np.where(midnight, DAY, falls)
        time += np.cumsum(shifts, out=shifts)
    if count := np.count_nonzero(~midnight):
        reader.warnings.append(
            f"Time starts again {count} time(s); the parts were joined end to end."
        )
    reader.drop(values, time < np.maximum.accumulate(time), "its time is out of order")


def report_gaps(reader: Reader, time: np.ndarray, current: np.ndarray | None) -> None:
    """Warn of each stretch with no rows. Cyclers log little at rest, so there it is a note."""
    steps = np.diff(time)
    # Far shorter ones are only a logger's unevenness.
    at = np.flatnonzero(steps > max(2.0, min(600.0, (time[-1] - time[0]) / 100)))
    if not len(at):
        return
    near = at[:, None] + _AROUND
    around = np.where((near >= 0) & (near < len(steps)), steps[near.clip(0, len(steps) - 1)], 0)
    # The second longest, as a lone row may stand between two gaps.
    usual = np.sort(around, axis=1)[:, -2]
    usual[usual == 0] = np.median(steps[steps > 0]) if np.any(usual == 0) else 0
    hour = np.abs(steps[at] - usual - _HOUR) <= usual / 2 + 1
    hour &= (usual <= _HOUR / 2) & ("time" in reader.chosen and _is_wall_clock(reader))
    gaps = hour | (steps[at] > _GAP * usual)
    at, hour = at[gaps], hour[gaps]
    resting = np.zeros(len(at), bool)
    if current is not None:
        flowing = np.maximum(np.abs(current[at]), np.abs(current[at + 1]))
        resting = ~hour & (flowing <= 0.005 * max(current.max(), -current.min()))
    if resting.any():
        reader.notes.append(f"{_gaps(time, at[resting])} No current flows on either side.")
    if hour.any():
        reader.warnings.append(
            f"{_gaps(time, at[hour])} If the clocks went forward then, times and amp-hours across"
            " it count an hour too many."
        )
    if (others := ~hour & ~resting).any():
        reader.warnings.append(
            f"{_gaps(time, at[others])} The readings were taken to run straight across."
        )


def _gaps(time: np.ndarray, at: np.ndarray) -> str:
    longest = at[np.argmax(time[at + 1] - time[at])]
    which = "is a gap" if len(at) == 1 else f"are {len(at):,} gaps, the longest"
    length = show(float(time[longest + 1] - time[longest]), "s")
    return f"There {which} of {length} with no rows, from {time[longest]:.10g} s."
