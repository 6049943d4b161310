"""From whatever a test hands over to what a record can hold."""

import math
import numbers
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from uncertainties import UFloat

from cellrig import uncertainty
from cellrig.items import Items
from cellrig.record import Value

OVERLOAD = 9.9e37  # SCPI's infinity; its not-a-number, 9.91e37, lies above
_REAL = (numbers.Real, Decimal, UFloat)


def text(value: object) -> str:
    """Anything as text that UTF-8 can hold."""
    if type(value) is str and value.isascii():
        return value
    if isinstance(value, bytes | bytearray):
        return value.decode(errors="backslashreplace")
    try:
        said = str.__str__(value) if isinstance(value, str) else str(value)
    except Exception:  # a class of the test's own
        said = f"<{type(value).__name__}>"
    return said.encode(errors="backslashreplace").decode()


def _scalar(value: Any) -> Value | None:
    """A flag, number or text as Python's own type. Anything else gives None."""
    if isinstance(value, np.timedelta64):  # an integer to NumPy, in who knows what unit
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str):
        return text(value)
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < OVERLOAD else None
    try:
        return uncertainty.nominal(value) if isinstance(value, _REAL) else None
    except (OverflowError, ValueError):
        return None


def plain(value: object) -> Value:
    """A condition or a note: a flag, a finite number, or else text."""
    found = _scalar(value)
    fits = isinstance(found, str) or (isinstance(found, int) and abs(found) < 2**63)
    sound = fits or (isinstance(found, float) and math.isfinite(found))
    return found if sound and found is not None else text(value)


def items(values: Any) -> Iterator[tuple[int, Any]]:
    """Each item with its number. A table is counted row by row."""
    if isinstance(values, Items):
        yield from zip(values.numbers, values.flat, strict=True)
    elif isinstance(values, np.ndarray):
        yield from enumerate(values.flat, 1)
    elif all(isinstance(row, Items) for row in values):  # one list, read several times
        yield from (each for row in values for each in items(row))
    else:
        rows = ([each for _, each in items(row)] if has_items(row) else [row] for row in values)
        yield from enumerate((each for row in rows for each in row), 1)


def has_items(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and value.size > 0
    return isinstance(value, list | tuple) and len(value) > 0


def holds_items(value: Any) -> bool:
    """Whether it is a list that a unit reported, or several such."""
    several = type(value) in (list, tuple) and any(isinstance(each, Items) for each in value)
    return several or isinstance(value, Items)


def _readings(value: Any) -> np.ndarray | None:
    """A list or array as one row, if it holds real numbers and nothing else."""
    try:
        array = np.asarray(value).ravel()
    except ValueError:  # rows of different lengths
        return None
    real = array.dtype.kind in "biuf" or (
        array.dtype == object and all(isinstance(_scalar(each), int | float) for each in array)
    )
    return array if real and not np.ma.is_masked(value) else None


def outside(value: Any, low: float | None, high: float | None) -> int:
    """How many of a list's readings lie beyond the bounds."""
    floats = uncertainty.floats(value)
    below, above = -math.inf if low is None else low, math.inf if high is None else high
    return int(np.count_nonzero((floats < below) | (floats > above)))


def observed(value: Any) -> dict[str, Any]:
    """A measurement's value, and what is known of its uncertainty. A list gives its mean."""
    if type(value) is float:  # by far the most common, so first
        return {"value": value if abs(value) < OVERLOAD else None}
    fields: dict[str, Any] = {}
    if isinstance(value, list | tuple | np.ndarray):
        if (readings := _readings(value)) is None:
            return {"value": None}
        floats = uncertainty.floats(readings)
        if not np.all(np.abs(floats) < OVERLOAD):
            return {"value": None}
        fields["count"] = len(floats)
        fields["spread"] = float(floats.std(ddof=1)) if len(floats) > 1 else None
        value = uncertainty.mean(readings)
    found = _scalar(value)
    if found is None or not (isinstance(found, str) or abs(found) < OVERLOAD):
        return {"value": None}
    if isinstance(value, UFloat):
        if not value.std_dev < OVERLOAD:
            return {"value": None}
        fields["budget"] = budget = uncertainty.budget(value)
        fields["uncertainty"] = uncertainty.COVERAGE * math.hypot(*(u.standard for u in budget))
        for line in budget:
            line.source = text(line.source)
    elif type(found) is int:
        fields["uncertainty"] = 0.0
    return fields | {"value": found}
