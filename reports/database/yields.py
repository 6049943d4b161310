"""Yield: in all, over time, and by slot and operator."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from cellrig.reports.database.queries import DECIDED, Row
from cellrig.reports.database.schema import attempts

ALPHA = 0.01  # the chance of marking any of a product's slots, or operators, when all are alike
_MOST_PERIODS = 62


@dataclass(frozen=True)
class Yield:
    """Of the units whose first pass or fail is in the selection. A waived pass is kept apart."""

    product: str
    units: int
    passed_first: int
    passed_last: int  # at their latest attempt of the profile, whenever and wherever that was
    waived_first: int = 0
    waived_last: int = 0
    profile: str = "eol"

    @property
    def first_pass(self) -> float:
        return self.passed_first / self.units

    @property
    def final(self) -> float:
        return self.passed_last / self.units

    @property
    def shipped(self) -> float:
        """The final yield, with the units that passed under a waiver."""
        return (self.passed_last + self.waived_last) / self.units


@dataclass(frozen=True)
class Group:
    """The units that had their first attempt in one period or slot, or with one operator."""

    name: str
    figures: Yield
    filters: dict[str, str]  # the fields of a Selection that pick them out
    low: bool = False  # its first-pass yield is below the others' by more than chance explains


def same_unit(this: sa.FromClause, other: sa.FromClause) -> list[sa.ColumnElement[bool]]:
    """Where `other` is a pass or a fail of the same unit and profile. No serial names no unit."""
    names = ("serial_key", "product", "profile", "simulated", "golden")
    alike = [other.c[name] == this.c[name] for name in names]
    return [*alike, this.c.serial_key != "", other.c.verdict.in_(DECIDED)]


def before(first: sa.FromClause, second: sa.FromClause) -> sa.ColumnElement[bool]:
    return sa.tuple_(first.c.started, first.c.key) < sa.tuple_(second.c.started, second.c.key)


def read(
    connection: sa.Connection,
    conditions: Sequence[sa.ColumnElement[bool]],
    profiles: Mapping[str, str],
) -> tuple[list[Yield], dict[str, list[Group]]]:
    """Each product's yield, and the same by "period", "slot" and "operator"."""
    totals: list[Yield] = []
    groups: dict[str, list[Group]] = {"period": [], "slot": [], "operator": []}
    by_product = defaultdict(list)
    for row in connection.execute(_query(conditions)):
        by_product[row[0]].append(row)
    for product, rows in sorted(by_product.items()):
        total = Yield(product, *_sums(rows), profile=profiles[product])
        totals.append(total)
        groups["period"] += _grouped(total, rows, _period(rows))
        groups["slot"] += _compared(total, _grouped(total, rows, _slot))
        groups["operator"] += _compared(total, _grouped(total, rows, _operator))
    return totals, groups


def _query(conditions: Sequence[sa.ColumnElement[bool]]) -> sa.Executable:
    this, other = attempts.c, attempts.alias("other")
    others = sa.select(other.c.verdict).where(*same_unit(attempts, other))
    earlier = others.where(before(other, attempts)).exists()
    latest = others.order_by(other.c.started.desc(), other.c.key.desc()).limit(1)
    last = sa.func.coalesce(latest.scalar_subquery(), this.verdict).label("last")
    # Every time zone's days and hours begin on a quarter of an hour.
    quarter = (sa.cast(sa.extract("epoch", this.started), sa.BigInteger) // 900).label("quarter")
    kinds = [*this["product", "station", "slot", "operator", "verdict"], last, quarter]
    firsts = sa.select(*kinds).where(*conditions, this.verdict.in_(DECIDED), ~earlier).subquery()
    return sa.select(firsts, sa.func.count()).group_by(*firsts.c)


def _sums(rows: list[Row]) -> tuple[int, int, int, int, int]:
    """The counts of a Yield."""
    first, last = dict.fromkeys(DECIDED, 0), dict.fromkeys(DECIDED, 0)
    for *_, first_verdict, last_verdict, _, count in rows:
        first[first_verdict] += count
        last[last_verdict] += count
    waived = "pass_with_waivers"
    return sum(first.values()), first["pass"], last["pass"], first[waived], last[waived]


Place = tuple[str, dict[str, str]]  # a group's name and filters


def _grouped(total: Yield, rows: list[Row], place: Callable[[Row], Place]) -> list[Group]:
    members, filters = defaultdict(list), {}
    for row in rows:
        name, filters[name] = place(row)
        members[name].append(row)
    return [
        Group(name, Yield(total.product, *_sums(each), profile=total.profile), filters[name])
        for name, each in sorted(members.items())
    ]


def slot_name(station: str, slot: str) -> str:
    return ", ".join(filter(None, (station, slot and f"slot {slot}"))) or "no station"


def _slot(row: Row) -> Place:
    _, station, slot, *_ = row
    return slot_name(station, slot), {"station": station, "slot": slot}


def _operator(row: Row) -> Place:
    return row[3] or "no operator", {"operator": row[3]}


def _period(rows: list[Row]) -> Callable[[Row], Place]:
    """Hours, days, weeks or months on this computer's clock: the finest that gives few enough."""
    moments = {q: datetime.fromtimestamp(q * 900) for q in {row[-2] for row in rows}}
    days = (max(moments.values()) - min(moments.values())) / timedelta(days=1)

    def place(moment: datetime) -> Place:
        since = until = moment.date()
        name = f"{moment:%Y-%m-%d %H}:00" if days < 1 else str(since)
        if days > 7 * _MOST_PERIODS:
            since = since.replace(day=1)
            until = (since + timedelta(days=31)).replace(day=1) - timedelta(days=1)
            name = f"{since:%Y-%m}"
        elif days > _MOST_PERIODS:
            since -= timedelta(days=since.weekday())
            until, name = since + timedelta(days=6), f"{since:%G-W%V}"
        return name, {"since": str(since), "until": str(until)}

    places = {quarter: place(moment) for quarter, moment in moments.items()}
    return lambda row: places[row[-2]]


def _compared(total: Yield, groups: list[Group]) -> list[Group]:
    def is_low(part: Yield) -> bool:
        failed, all_failed = part.units - part.passed_first, total.units - total.passed_first
        return _chance(failed, part.units, all_failed, total.units) < ALPHA / len(groups)

    return [replace(group, low=is_low(group.figures)) for group in groups]


def _chance(failed: int, units: int, all_failed: int, all_units: int) -> float:
    """Of so many of the failures, or more, among these units by luck (Fisher's exact test)."""

    def ways(n: int, k: int) -> float:
        return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

    passed, every = all_units - all_failed, ways(all_units, units)
    tail = range(failed, min(units, all_failed) + 1)
    return sum(math.exp(ways(all_failed, k) + ways(passed, units - k) - every) for k in tail)
