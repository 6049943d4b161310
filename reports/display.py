"""How values, limits and facts read in every view."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import TypeVar

from cellrig.quantity import RATIO, scale_for, show
from cellrig.record import Equipment, Measurement, Run, TestResult, UnitInfo, Value

SIMULATED = "Some or all of this bench was virtual. These results say nothing of a physical unit."
LEFT_OUT = "Not done, since no real bench can do them"
CHANGED = "limit changed by the unit file"
RULES = {"simple": "Simple acceptance", "guard_band": "Guard band, w = U"}

Item = TypeVar("Item")


def grouped(items: Iterable[Item], key: Callable[[Item], str]) -> dict[str, list[Item]]:
    """Items by key, in the order first seen."""
    groups: dict[str, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _scale(measurement: Measurement, size: float) -> tuple[float, str]:
    """One prefix for a value and its limits, unless that would bury `size` in zeros."""
    numbers = (measurement.low, measurement.high, measurement.reference)
    most = max([size, *(abs(number) for number in numbers if number is not None)])
    return scale_for(size if 0 < size < most / 1000 else most, measurement.unit)


def _with(number: str, symbol: str) -> str:
    return f"{number.replace('-', '−')}{'' if symbol in ('', '°') else ' '}{symbol}"


def short(number: float, digits: int = 6) -> str:
    """To so many digits, with no trailing zeros."""
    return f"{float(f'{number:.{digits}g}') + 0.0:.12g}"


def plain(value: Value | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return short(value).replace("-", "−")
    return "no value" if value is None else str(value)


def amount(value: float, unit: str, digits: int = 4, signed: bool = False) -> str:
    return ("+" if signed and value > 0 else "") + show(value, unit, digits).replace("-", "−")


def number(measurement: Measurement) -> float | None:
    """The value, if it is a quantity or a count."""
    value = measurement.value
    return None if value is None or isinstance(value, bool | str) else value


def result(measurement: Measurement) -> tuple[str, str]:
    """The value and its uncertainty: U to two digits, and the value to the same place."""
    value, expanded = number(measurement), measurement.uncertainty or 0.0
    if value is None:
        return plain(measurement.value), ""
    divisor, symbol = _scale(measurement, max(abs(value), expanded))
    if isinstance(value, int) and divisor == 1:
        return _with(str(value), symbol), ""
    step = float(f"{expanded / divisor:.1e}") or abs(value) / divisor / 1000 or 10
    places = min(1 - math.floor(math.log10(step)), 12)
    low = -math.inf if measurement.low is None else round(measurement.low / divisor, 12)
    high = math.inf if measurement.high is None else round(measurement.high / divisor, 12)
    shown, inside = places, low <= round(value / divisor, 12) <= high
    while shown < 12 and (low <= round(value / divisor, shown) <= high) != inside:
        shown += 1  # rounding must not carry a value across a limit

    def fixed(each: float, decimals: int) -> str:
        return f"{round(each / divisor, decimals) + 0.0:.{max(decimals, 0)}f}"

    if not expanded:
        return _with(short(float(fixed(value, shown)), 15), symbol), ""
    return _with(fixed(value, shown), symbol), _with(fixed(expanded, places), symbol)


def limits(measurement: Measurement) -> str:
    if measurement.expected is not None:
        return f"= {plain(measurement.expected)}"
    divisor, symbol = _scale(measurement, 0.0)
    low, high = (
        None if limit is None else short(limit / divisor)
        for limit in (measurement.low, measurement.high)
    )
    if low is None or high is None:
        return _with(f"≥ {low}" if low else f"≤ {high}", symbol) if low or high else ""
    if low == high:
        return _with(f"= {low}", symbol)
    return _with(f"±{high}" if low == f"-{high}" else f"{low} to {high}", symbol)


def margin(measurement: Measurement) -> str:
    """The distance to the nearer limit, which is negative outside."""
    value, low, high = number(measurement), measurement.low, measurement.high
    if value is None or low == high:
        return ""
    least = min(
        math.inf if low is None else value - low, math.inf if high is None else high - value
    )
    divisor, symbol = _scale(measurement, max(abs(least), abs(value)))
    return _with(short(least / divisor, 3), symbol)


def reference(measurement: Measurement) -> str:
    if measurement.reference is None:
        return ""
    divisor, symbol = _scale(measurement, abs(number(measurement) or 0.0))
    return _with(short(measurement.reference / divisor, 4), symbol)


def deviation(measurement: Measurement) -> float | None:
    """From the paper's figure: as a fraction of it, or for a ratio, as a plain difference."""
    value, paper = number(measurement), measurement.reference
    if value is None or paper is None:
        return None
    if measurement.unit == RATIO:
        return value - paper
    return (value - paper) / abs(paper) if paper else None


def difference(measurement: Measurement) -> str:
    if (apart := deviation(measurement)) is None:
        return ""
    if measurement.unit == RATIO:
        return _with(f"{100 * apart:+z.2f}", "pt")
    return _with(f"{100 * apart:+z.1f}", "%")


def round_values(low: float, high: float) -> list[float]:
    """Up to seven, for the ticks of an axis."""
    decade = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(decade * n for n in (1, 2, 5, 10) if decade * n >= (high - low) / 6)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def capability(index: float | None) -> str:
    if index is None:
        return "–"
    return "> 99" if index >= 100 else _with(f"{index:.2f}", "")


def conditions(measurement: Measurement) -> str:
    pairs = measurement.conditions.items()
    return ", ".join(f"{key.replace('_', ' ')}: {plain(value)}" for key, value in pairs)


def title(measurement: Measurement) -> str:
    name = measurement.title or measurement.name
    return f"{name} ({conditions(measurement)})" if measurement.conditions else name


def word(verdict: str) -> str:
    return verdict.replace("_", " ")


def standing(measurement: Measurement) -> str:
    """Its verdict, except that a failure under a waiver is "waived"."""
    return "waived" if measurement.waiver else measurement.verdict


def waiver(measurement: Measurement) -> str:
    """Who accepted a failure, until when, how far and why."""
    if not (given := measurement.waiver):
        return ""
    wider = measurement.model_copy(update={"low": given.low, "high": given.high, "expected": None})
    within = f", for values {bounds}" if (bounds := limits(wider)) else ""
    return f"Waived by {given.approved_by} until {given.expires}{within}: {given.reason}"


def sentence(measurement: Measurement) -> str:
    """A measurement on one line, for views that have no table."""
    value, expanded = result(measurement)
    parts = [f"{measurement.label}: {value}" + (f" ± {expanded}" if expanded else "")]
    parts += [f"limit {bounds}"] if (bounds := limits(measurement)) else []
    if measurement.name.startswith("rule.") and measurement.value is False and measurement.title:
        parts = [f'It broke the rule "{measurement.title}"']
    parts += [CHANGED] if measurement.limit_changed else []
    parts += [f"for {', '.join(measurement.requirements)}"] if measurement.requirements else []
    said = (", ".join(parts), measurement.note.rstrip("." * bool(measurement.waiver)))
    return ". ".join(filter(None, (*said, waiver(measurement))))


def budget(measurement: Measurement) -> str:
    """The standard uncertainty from each source that is at least a twentieth of the largest."""
    least = max((u.standard for u in measurement.budget), default=0) / 20
    lines = [u for u in measurement.budget if u.standard >= least]
    return "; ".join(f"{u.source} {amount(u.standard, measurement.unit, 2)}" for u in lines)


def equipment(run: Run) -> list[Equipment]:
    """What a run used, with the roles that share an instrument or a certificate on one line."""
    alike = grouped(run.equipment, lambda item: item.model_dump_json(exclude={"role"})).values()
    return [
        items[0].model_copy(update={"role": ", ".join(item.role for item in items)})
        for items in alike
    ]


def identity(unit: UnitInfo) -> str:
    known = {
        "serial": unit.serial,
        "lot": unit.lot,
        "hardware": unit.hardware,
        "firmware": unit.firmware,
        "image SHA-256": unit.firmware_sha256,
    }
    return ", ".join([unit.name, *(f"{name} {fact}" for name, fact in known.items() if fact)])


def short_id(test_id: str) -> str:
    """The test's own name, with its parameters."""
    path, bracket, parameters = test_id.partition("[")
    return path.rpartition("::")[2] + bracket + parameters


def tally(run: Run) -> str:
    words = {"pass": "passed", "fail": "failed", "error": "in error", "not_run": "not run"}
    counts = Counter(test.verdict for test in run.tests)
    parts = [f"{count} {words.get(verdict, verdict)}" for verdict, count in counts.most_common()]
    ran = f"{count(len(run.tests), 'test')}: {', '.join(parts)}" if parts else "No tests"
    ids = {test.id for test in run.tests}
    owed = [x for x in run.not_done if not x.excused and x.kind == "test" and x.id not in ids]
    return f"{ran}; {len(owed)} more not done" if owed else ran


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def moment(when: datetime | None) -> str:
    return f"{when.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC" if when else ""


def ambient(run: Run) -> str:
    units = {"temperature": "°C", "humidity": RATIO}
    names = {"temperature": "", "humidity": " RH"}
    shown = (
        amount(x, units.get(key, ""), 3) + names.get(key, f" {key}")
        for key, x in run.ambient.items()
    )
    return ", ".join(shown)


def facts(run: Run) -> dict[str, str]:
    """Who and what made a run. Facts that it lacks are left out."""
    known = {
        "Run": run.id,
        "Profile": run.profile,
        "Decision rule": RULES[run.decision_rule],
        "Rig": run.rig,
        "Started": moment(run.started),
        "Finished": moment(run.finished),
        "Rig time": amount(run.rig_time_s, "s", 3) if run.finished else "",
        "Seed": "" if run.seed is None else str(run.seed),
        "Operator": run.operator,
        "Station": run.station,
        "Slot": run.slot,
        "Attempt": str(run.attempt) if run.attempt > 1 else "",
        "Purpose": "Check of the station with a golden unit" if run.golden else "",
        "Ambient": ambient(run),
    }
    return {name: fact for name, fact in known.items() if fact}


def message(test: TestResult) -> str:
    """Why a test did not pass, less what only repeats or counts its measurements."""
    bad = (each for each in test.measurements if each.verdict not in ("pass", "info"))
    said = test.message
    for label, note, value in dict.fromkeys((each.label, each.note, each.value) for each in bad):
        if f"{label} = " in said:
            shown = re.escape(value) if isinstance(value, str) else ""
            own = rf"(?<!\S){re.escape(label)} = {shown}.*?(\.(?= |$)|$)( {re.escape(note)})?"
            said = re.sub(rf"{own}( ?And \d+ more\.)?", "", said, flags=re.MULTILINE)
    return said.strip()
