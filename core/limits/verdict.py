"""The decision on one value, made alike when it is measured and when its record is checked."""

import math
from datetime import UTC, date, datetime

from cellrig.record import DecisionRule, Measurement, MeasurementVerdict, Value, Waiver

NO_VALUE = "The value is missing, not finite or not a real number."


def decide(
    value: Value | None,
    low: float | None,
    high: float | None,
    expected: bool | str | None,
    uncertainty: float | None,
    rule: DecisionRule,
) -> tuple[MeasurementVerdict, str]:
    """A verdict, and the reason where the numbers do not show it."""
    if value is None:
        return "error", NO_VALUE
    if expected is not None:
        if type(value) is not type(expected):
            return "error", f"The limit expects a {type(expected).__name__}."
        return "pass" if value == expected else "fail", ""
    if low is None and high is None:
        return "info", ""
    if isinstance(value, bool | str):
        return "error", "The limit expects a number."
    above = math.inf if low is None else value - low
    below = math.inf if high is None else high - value
    if above < 0 or below < 0:
        return "fail", ""
    if rule == "guard_band":
        if uncertainty is None:
            return "inconclusive", "A guard band needs the value's uncertainty."
        if above < uncertainty or below < uncertainty:
            return "inconclusive", "The value lies inside the guard band."
    return "pass", ""


def judge_again(stored: Measurement, rule: DecisionRule) -> MeasurementVerdict:
    """The verdict that a measurement's own value, bounds and uncertainty give."""
    bounds = stored.low, stored.high
    return decide(stored.value, *bounds, stored.expected, stored.uncertainty, rule)[0]


def waiver_holds(
    stored: Measurement, waiver: Waiver, rule: DecisionRule, started: datetime
) -> bool:
    """Whether a waiver covers this failure, in a run that started then."""
    if judge_again(stored, rule) != "fail" or has_expired(waiver.expires, started):
        return False
    if waiver.low is None and waiver.high is None:
        return True
    return (
        decide(stored.value, waiver.low, waiver.high, None, stored.uncertainty, rule)[0] == "pass"
    )


def has_expired(last_day: date, started: datetime) -> bool:
    # In UTC, so that a record reads the same wherever it is checked.
    return started.astimezone(UTC).date() > last_day
