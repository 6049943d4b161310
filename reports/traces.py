"""How a trace reads as a table, and what its axes are called, in every view."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cellrig import store
from cellrig.quantity import scale_for
from cellrig.record import Trace
from cellrig.reports.display import short

MOST_TABLE_ROWS = 200
_QUANTITIES = {"s": "Time", "Hz": "Frequency", "V": "Voltage", "A": "Current", "Ω": "Impedance"}

Series = Mapping[str, tuple[np.ndarray, np.ndarray]]


def table(folder: Path, trace: Trace) -> list[list[str]]:
    """A heading and rows of text, for a trace that is meant as a table and is short enough."""
    series = store.read_trace(folder, trace) if trace.style == "table" else {}
    if not series or any(len(x) > MOST_TABLE_ROWS for x, _ in series.values()):
        return []
    x_divisor, x_symbol = x_scale(trace, largest(x for x, _ in series.values()))
    size = largest(y for _, y in series.values())
    divisor, symbol = scale_for(size, trace.unit)
    whole = divisor == 1 and all(np.array_equal(y, np.round(y)) for _, y in series.values())
    places = 0 if whole or not size else max(4 - math.floor(math.log10(size / divisor)), 0)
    rows = [[heading(axis_names(trace)[0], x_symbol), *(heading(name, symbol) for name in series)]]
    for x, *values in side_by_side(series):
        cells = ["" if y is None else f"{y / divisor:z.{places}f}" for y in values]
        rows.append([cell.replace("-", "−") for cell in (short(x / x_divisor, 5), *cells)])
    return rows


def side_by_side(series: Series) -> Iterator[tuple[Any, ...]]:
    """Rows of x and each series' y. Series that differ in x get rows of their own."""
    columns = list(series.values())
    if columns and all(np.array_equal(x, columns[0][0]) for x, _ in columns):
        yield from zip(map(float, columns[0][0]), *(map(float, y) for _, y in columns), strict=True)
        return
    for index, (xs, ys) in enumerate(columns):
        for x, y in zip(map(float, xs), map(float, ys), strict=True):
            yield x, *(y if column == index else None for column in range(len(columns)))


def largest(arrays: Iterable[np.ndarray]) -> float:
    return max((float(np.abs(a[np.isfinite(a)]).max(initial=0)) for a in arrays), default=0.0)


def heading(label: str, symbol: str) -> str:
    """The name of an axis or a column, such as "Time (s)"."""
    return f"{label} ({symbol})" if label and symbol else label or symbol


def axis_names(trace: Trace) -> tuple[str, str]:
    """What x and y are. Where the test did not say, their units do."""
    only = trace.series[0] if len(trace.series) == 1 else ""
    x_name = trace.x_label or _QUANTITIES.get(trace.x_unit, "")
    return x_name, trace.label or _QUANTITIES.get(trace.unit, only)


def x_scale(trace: Trace, size: float) -> tuple[float, str]:
    """Sweeps stay in hertz, where a prefix would suit only one end of them."""
    if trace.x_unit == "Hz" and size < 1e5:
        return 1.0, "Hz"
    return scale_for(size, trace.x_unit)
