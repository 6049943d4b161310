"""Yield: in all, over time, and by slot and operator."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache
from itertools import chain
from typing import Any, TypeVar

import sqlalchemy as sa

from cellrig.analysis.drift import fisher
from cellrig.reports.database.queries import DECIDED
from cellrig.reports.database.schema import attempts

ALPHA = 0.01  # the chance of marking any of a product's slots, or operators, when all are alike
_MOST_PERIODS = 62
_QUARTER = 900  # seconds; every time zone's days and hours begin on a quarter of an hour

Outcomes = Counter[tuple[str, str]]  # how many units had each first verdict and last verdict
Place = tuple[str, dict[str, str]]  # a group's name and filters
Key = TypeVar("Key")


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
    at_place: dict[str, dict[tuple[str, str, str], Outcomes]] = defaultdict(_outcomes_by_key)
    at_time: dict[str, dict[int, Outcomes]] = defaultdict(_outcomes_by_key)
    with connection.execute(_query(conditions)) as result:
        # Straight from the driver: SQLAlchemy's rows, or a GROUP BY, cost as much as the query.
        alike: Counter[Any] = Counter(result.cursor.fetchall())
    for (product, station, slot, operator, first, last, quarter), count in alike.items():
        at_place[product][station, slot, operator][first, last] += count
        at_time[product][quarter][first, last] += count
    totals: list[Yield] = []
    groups: dict[str, list[Group]] = {"period": [], "slot": [], "operator": []}
    for product, places in sorted(at_place.items()):
        total = _yield(product, profiles[product], places.values())
        totals.append(total)
        groups["period"] += _grouped(total, at_time[product], _period(at_time[product]))
        groups["slot"] += _compared(total, _grouped(total, places, _slot))
        groups["operator"] += _compared(total, _grouped(total, places, _operator))
    return totals, groups


def _outcomes_by_key() -> dict[Any, Outcomes]:
    return defaultdict(Counter)


def _query(conditions: Sequence[sa.ColumnElement[bool]]) -> sa.Executable:
    this, other = attempts.c, attempts.alias("other")
    others = sa.select(other.c.verdict).where(*same_unit(attempts, other))
    earlier = others.where(before(other, attempts)).exists()
    later = others.where(before(attempts, other))
    latest = later.order_by(other.c.started.desc()).limit(1)
    # Most units are tested once, and need no search for their other attempts.
    serial = attempts.alias("every").c.serial_key
    retested = sa.select(serial).group_by(serial).having(sa.func.count() > 1).cte("retested")
    is_retested = this.serial_key.in_(sa.select(retested))
    final = sa.case((is_retested, latest.scalar_subquery()))
    last = sa.func.coalesce(final, this.verdict).label("last")
    quarter = (sa.cast(sa.extract("epoch", this.started), sa.BigInteger) // _QUARTER).label(
        "quarter"
    )
    kinds = [*this["product", "station", "slot", "operator", "verdict"], last, quarter]
    first = sa.case((is_retested, ~earlier), else_=sa.true())
    return sa.select(*kinds).where(*conditions, this.verdict.in_(DECIDED), first)


def _yield(product: str, profile: str, parts: Iterable[Outcomes]) -> Yield:
    first, last = dict.fromkeys(DECIDED, 0), dict.fromkeys(DECIDED, 0)
    for (first_verdict, last_verdict), count in chain.from_iterable(x.items() for x in parts):
        first[first_verdict] += count
        last[last_verdict] += count
    passed = (each[verdict] for verdict in ("pass", "pass_with_waivers") for each in (first, last))
    passed_first, passed_last, waived_first, waived_last = passed
    units = sum(first.values())
    return Yield(product, units, passed_first, passed_last, waived_first, waived_last, profile)


def _grouped(
    total: Yield, parts: dict[Key, Outcomes], place: Callable[[Key], Place]
) -> list[Group]:
    members: dict[str, list[Outcomes]] = defaultdict(list)
    filters = {}
    for key, outcomes in parts.items():
        name, filters[name] = place(key)
        members[name].append(outcomes)
    return [
        Group(name, _yield(total.product, total.profile, outcomes), filters[name])
        for name, outcomes in sorted(members.items())
    ]


def slot_name(station: str, slot: str) -> str:
    return ", ".join(filter(None, (station, slot and f"slot {slot}"))) or "no station"


def _slot(key: tuple[str, str, str]) -> Place:
    station, slot, _ = key
    return slot_name(station, slot), {"station": station, "slot": slot}


def _operator(key: tuple[str, str, str]) -> Place:
    *_, operator = key
    return operator or "no operator", {"operator": operator}


def _period(quarters: Collection[int]) -> Callable[[int], Place]:
    """Hours, days, weeks or months on this computer's clock: the finest that gives few enough."""
    days = (max(quarters) - min(quarters)) * _QUARTER / 86_400

    @cache
    def of_day(since: date) -> Place:
        until, name = since, str(since)
        if days > 7 * _MOST_PERIODS:
            since = since.replace(day=1)
            until = (since + timedelta(days=31)).replace(day=1) - timedelta(days=1)
            name = f"{since:%Y-%m}"
        elif days > _MOST_PERIODS:
            since -= timedelta(days=since.weekday())
            until, name = since + timedelta(days=6), f"{since:%G-W%V}"
        return name, {"since": str(since), "until": str(until)}

    def place(quarter: int) -> Place:
        moment = datetime.fromtimestamp(quarter * _QUARTER)
        name, filters = of_day(moment.date())
        return f"{name} {moment:%H}:00" if days < 1 else name, filters

    return place


def _compared(total: Yield, groups: list[Group]) -> list[Group]:
    def is_low(part: Yield) -> bool:
        failed, all_failed = part.units - part.passed_first, total.units - total.passed_first
        if failed * total.units <= all_failed * part.units:
            return False
        return fisher(failed, part.units, all_failed, total.units) < ALPHA / len(groups)

    return [replace(group, low=is_low(group.figures)) for group in groups]
