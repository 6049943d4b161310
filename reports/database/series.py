"""Each measurement over the units, with one value for each unit."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from cellrig.analysis.capability import Capability, capability, signals
from cellrig.analysis.drift import Shift, significant
from cellrig.reports import display
from cellrig.reports.database.queries import DECIDED, Row, Selection
from cellrig.reports.database.schema import attempts, measurements
from cellrig.reports.database.yields import before, same_unit, slot_name

RECENT = 5  # a run rule is an alarm while it is met by one of this many latest values
_FEWEST = 5  # values of a slot or an operator, and of the others, for comparing their means


@dataclass(frozen=True)
class Series:
    """One measurement over the units, oldest first, with the latest unit's limits."""

    product: str
    name: str
    unit: str
    low: float | None
    high: float | None
    values: list[float]
    serials: list[str]
    places: dict[str, list[str]]  # each value's "slot" and "operator"
    capability: Capability | None
    signals: dict[str, list[int]]
    limits_changed: bool = False  # anywhere in the selection

    @property
    def alarms(self) -> list[str]:
        """The run rules that the process is breaking now."""
        start = len(self.values) - RECENT
        return [rule for rule, points in self.signals.items() if points[-1] >= start]

    @property
    def interval(self) -> str:
        """Cpk's confidence interval, as it is shown."""
        ends = self.capability.cpk_interval if self.capability else None
        return " to ".join(map(display.capability, ends)) if ends else "–"

    @property
    def concern(self) -> tuple[bool, float]:
        """Sorts those with an alarm first, and then the least capable."""
        ppk = self.capability.ppk if self.capability else None
        return not self.alarms, np.inf if ppk is None else ppk


@dataclass(frozen=True)
class Offset:
    """A slot or an operator whose mean differs from the others' by more than chance explains."""

    product: str
    measurement: str
    unit: str
    by: str  # "slot" or "operator"
    name: str
    difference: float

    @property
    def sentence(self) -> str:
        amount = display.amount(abs(self.difference), self.unit, 2)
        side = "higher" if self.difference > 0 else "lower"
        return f"{self.name}: {self.measurement} reads {amount} {side} than the other {self.by}s."


def read(
    connection: sa.Connection, selection: Selection, counted: sa.ColumnElement[bool], window: int
) -> list[Series]:
    """The series of the latest `window` units, among the attempts that are `counted`."""
    wanted = selection.latest(window).where(counted, attempts.c.verdict.in_(DECIDED))
    if not selection.golden:  # the repeats of a golden unit are what its chart is for
        other = attempts.alias("other")
        order = before(other, attempts) if selection.attempt == "first" else before(attempts, other)
        rivals = (*same_unit(attempts, other), *selection.conditions(other), order)
        wanted = wanted.where(~sa.exists().where(*rivals))
    chosen, each = wanted.subquery(), measurements.c
    query = (
        sa.select(*each["name", "unit", "value", "low", "high"])
        .add_columns(*chosen.c["key", "product", "serial", "station", "slot", "operator"])
        .join_from(chosen, measurements, each.attempt_key == chosen.c.key)
        .where(each.value.is_not(None), each.verdict != "error")
        .order_by(chosen.c.started, chosen.c.key, each.position)
    )
    grouped: dict[tuple[str, str, str], dict[int, Row]] = defaultdict(dict)
    for row in connection.execute(query):
        points = grouped[row.product, row.name, row.unit]
        # Of the values that one attempt took under one name, its verdict rested on the worst.
        if row.key not in points or _margin(row) < _margin(points[row.key]):
            points[row.key] = row
    found = [_series(list(points.values()), selection.golden) for points in grouped.values()]
    return sorted(found, key=lambda series: series.product)


def _margin(row: Row) -> float:
    above = math.inf if row.low is None else row.value - row.low
    return min(above, math.inf if row.high is None else row.high - row.value)


def _series(rows: list[Row], golden: bool) -> Series:
    last, values = rows[-1], [row.value for row in rows]
    able = capability(values, last.low, last.high) if len(values) > 1 else None
    if able and golden:  # one unit's scatter says nothing of production
        able = replace(able, cp=None, cpk=None, pp=None, ppk=None)
    places = {
        "slot": [slot_name(row.station, row.slot) for row in rows],
        "operator": [row.operator or "no operator" for row in rows],
    }
    broken = signals(values, able.mean, able.within) if able else {}
    facts = last.product, last.name, last.unit, last.low, last.high
    return Series(*facts, values, [row.serial for row in rows], places, able, broken)


def offsets(measured: list[Series]) -> list[Offset]:
    """For each measurement, the slot and the operator that most surely stand out, if any do."""
    candidates = []
    for series in measured:
        values = np.array(series.values) - series.values[0]  # so that equal values differ by 0
        for by, places in series.places.items():
            names = np.array(places)
            for name in sorted(set(places)):
                own, rest = values[names == name], values[names != name]
                if min(len(own), len(rest)) >= _FEWEST:
                    facts = series.product, series.name, series.unit, by, name
                    offset = Offset(*facts, float(own.mean() - rest.mean()))
                    candidates.append((offset, _welch(rest, own)))
    real = significant([shift for _, shift in candidates])
    surest: dict[tuple[str, str, str], tuple[float, Offset]] = {}
    for (offset, shift), is_real in zip(candidates, real, strict=True):
        # One slot that reads high makes each of the others seem a little low.
        key, size = (offset.product, offset.measurement, offset.by), abs(shift.new - shift.base)
        if is_real and size > surest.get(key, (0.0,))[0]:
            surest[key] = size, offset
    return [offset for _, offset in surest.values()]


def _welch(base: np.ndarray, new: np.ndarray) -> Shift:
    variance = sum(side.var(ddof=1) / len(side) for side in (base, new))
    freedom = min(len(base), len(new)) - 1  # the least that Welch's formula can give
    return Shift(float(base.mean()), float(new.mean()), math.sqrt(variance), freedom)
