"""How far a value moved, and whether that matters beside its limits."""

import math

from cellrig.analysis import drift
from cellrig.errors import InputError
from cellrig.quantity import RATIO, value_in
from cellrig.record import Measurement
from cellrig.reports import display
from cellrig.reports.compare.sides import ByUnit, flat

MIN_DRIFT = 0.2  # of the tolerance
_UNLIMITED = 0.1  # of the value: what stands for the tolerance where there are no limits
_NO_LIMITS = {"low": None, "high": None, "reference": None}


def share(written: str) -> float:
    try:
        if 0 <= (found := value_in(written, RATIO)) <= 1:
            return found
    except ValueError:
        pass
    raise InputError(f"--min-drift: '{written}' is not a share from 0 to 100 %, such as 20%.")


def bounds(each: Measurement) -> tuple[object, ...]:
    return each.low, each.high, each.expected, each.unit


def is_limited(each: Measurement) -> bool:
    return (each.low, each.high) != (None, None)


def alike(one: Measurement, other: Measurement) -> bool:
    """Whether two results are of one quantity. A limit may since have been given its unit."""
    same_kind = (display.number(one) is None) == (display.number(other) is None)
    lost = one.value is None or other.value is None
    return (same_kind or lost) and len({one.unit, other.unit} - {""}) < 2


def shift(base: ByUnit, new: ByUnit, same_bench: bool) -> drift.Shift | None:
    """The move of the units that are within limits, so that one bad board hides nothing."""
    base, new = _within(base), _within(new)
    if not base or not new or not all(alike(flat(base)[0], each) for each in flat(new)):
        return None
    shared = base.keys() & new.keys()
    if 2 * len(shared) >= min(len(base), len(new)):  # a unit is its own best control
        base, new = ({serial: side[serial] for serial in shared} for side in (base, new))
    return drift.shift(base, new, same_bench)


def _within(results: ByUnit) -> ByUnit:
    def sound(each: Measurement) -> bool:
        return each.verdict not in ("fail", "error") and display.number(each) is not None

    return {serial: made for serial, made in results.items() if all(map(sound, made))}


def improved(limits: Measurement, before: float, after: float) -> bool:
    """Whether a value moved clear of a limit, rather than about the middle of two."""
    was, now = margin(limits, before), margin(limits, after)
    lone = limits.low is None or limits.high is None
    # Good units lie on both sides of the middle, so what centres one unit moves the next one out.
    was_close = lone or was < tolerance(limits, before) / 2
    return was_close and now - was >= abs(after - before) / 2


def margin(limits: Measurement, value: float) -> float:
    below = math.inf if limits.low is None else value - limits.low
    return min(below, math.inf if limits.high is None else limits.high - value)


def tolerance(limits: Measurement, value: float) -> float:
    """Half the width of two limits, or the room that `value` had to a lone one."""
    if limits.low is not None and limits.high is not None:
        return (limits.high - limits.low) / 2
    if not is_limited(limits):
        size = _UNLIMITED * abs(value)
        return max(size, 0.01) if limits.unit == RATIO else size  # an error may be near zero
    return abs(margin(limits, value))


def size(like: Measurement, moved: float, expanded: float | None = None) -> str:
    """A move with its sign, and with its uncertainty if that is given."""
    known = {"value": moved, "uncertainty": expanded or like.uncertainty}
    amount, within = display.result(like.model_copy(update=known | _NO_LIMITS))
    return ("+" if moved > 0 else "") + amount + (f" ± {within}" if expanded and within else "")
