"""Production statistics of a selection of attempts."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from cellrig.analysis.capability import ENOUGH
from cellrig.reports import display
from cellrig.reports.database import series, yields
from cellrig.reports.database.limits import LimitChange, limit_changes
from cellrig.reports.database.queries import DECIDED, Row, Selection
from cellrig.reports.database.schema import attempts, tests
from cellrig.reports.database.series import Offset, Series
from cellrig.reports.database.yields import Group, Yield

WINDOW = 1000  # the latest units for capability and charts, and attempts for cycle times
_PROFILES = ("eol", "certification", "regression")  # the first that a product has is counted
_MOST_NAMED = 10  # changes of limits, in the warnings


@dataclass(frozen=True)
class Failure:
    product: str
    cause: str
    count: int


@dataclass(frozen=True)
class CycleTime:
    """Rig time of a test that ran to a pass or a fail, in seconds."""

    product: str
    test: str
    count: int
    median: float
    p95: float
    longest: float


@dataclass(frozen=True)
class Statistics:
    verdicts: dict[str, int]
    simulated: int  # attempts that are, among those selected
    left_out: int  # simulated attempts that the selection would otherwise match
    profiles: dict[str, str]  # the one that each product's figures count
    yields: list[Yield]
    groups: dict[str, list[Group]]  # yield by "period", "slot" and "operator"
    failures: list[Failure]  # commonest first
    waived: list[Failure]
    latest: list[Row]  # the window, newest first
    series: list[Series]
    offsets: list[Offset]
    cycle_times: list[CycleTime]
    limit_changes: list[LimitChange]
    warnings: list[str]  # what a reader must know before trusting the figures

    @property
    def attempts(self) -> int:
        return sum(self.verdicts.values())


def summarise(connection: sa.Connection, selection: Selection, window: int = WINDOW) -> Statistics:
    """Counts and yields cover the whole selection; the rest, its latest `window`."""
    tally = list(connection.execute(_tally(selection)))
    left_out = sum(row.number for row in tally if row.simulated and not selection.simulated)
    tally = [row for row in tally if selection.simulated or not row.simulated]
    verdicts: Counter[str] = Counter()
    for row in tally:
        verdicts[row.verdict] += row.number
    # An engineering run has other tests, so it neither passes nor fails a unit for the line.
    preferred_last = sorted(tally, key=lambda row: -_PROFILES.index(row.profile))
    profiles = {row.product: row.profile for row in preferred_last}
    counted = [row for row in tally if row.profile == profiles[row.product]]
    column = attempts.c
    ours = (sa.and_(column.product == k, column.profile == v) for k, v in profiles.items())
    in_profile = sa.or_(sa.false(), *ours)

    totals, groups = yields.read(connection, [*selection.conditions(), in_profile], profiles)
    measured = series.read(connection, selection, in_profile, window)
    changes = limit_changes(connection, selection.conditions())
    changed = {(each.product, each.name) for each in changes}
    measured = [replace(s, limits_changed=(s.product, s.name) in changed) for s in measured]
    warnings = [each.sentence(len(profiles) > 1) for each in changes[:_MOST_NAMED]]
    if len(changes) > _MOST_NAMED:
        warnings.append(f"Limits changed {len(changes) - _MOST_NAMED:,} more times.")
    for product, profile in sorted(profiles.items()):
        warnings += _cautions(product, profile, tally, [] if selection.golden else measured)
    return Statistics(
        dict(verdicts),
        sum(row.number for row in tally if row.simulated),
        left_out,
        profiles,
        totals,
        groups,
        _causes(counted, "fail"),
        _causes(counted, "pass_with_waivers"),
        list(connection.execute(selection.latest(window))),
        measured,
        series.offsets(measured),
        _cycle_times(connection, selection.latest(window).where(in_profile).subquery()),
        changes,
        warnings,
    )


def _tally(selection: Selection) -> sa.Executable:
    column = attempts.c
    kinds = column["product", "profile", "verdict", "cause", "simulated"]
    number = sa.func.count().label("number")
    nameless = sa.func.count().filter(column.serial_key == "").label("nameless")
    with_simulated = replace(selection, simulated=True)
    return sa.select(*kinds, number, nameless).where(*with_simulated.conditions()).group_by(*kinds)


def _causes(tally: list[Row], verdict: str) -> list[Failure]:
    counts: Counter[tuple[str, str]] = Counter()
    for row in tally:
        if row.verdict == verdict:
            counts[row.product, row.cause] += row.number
    ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return [Failure(*key, count) for key, count in ranked]


def _cautions(product: str, profile: str, tally: list[Row], measured: list[Series]) -> list[str]:
    rows, found = [row for row in tally if row.product == product], []
    if others := sum(row.number for row in rows if row.profile != profile):
        left = display.count(others, "attempt")
        found.append(f"The figures count the {profile} profile, and leave out {left} of others.")
    if nameless := sum(r.nameless for r in rows if r.profile == profile and r.verdict in DECIDED):
        found.append(f"{display.count(nameless, 'attempt')} had no serial; each counts as a unit.")
    judged = [s for s in measured if s.product == product and (s.low, s.high) != (None, None)]
    if (counts := {len(each.values) for each in judged}) and min(counts) < ENOUGH:
        units = "as few as " * (len(counts) > 1) + display.count(min(counts), "unit")
        found.append(f"Capability rests on {units}, which is too few: it takes {ENOUGH} or more.")
    return [f"{product}: {each}" for each in found]


def _cycle_times(connection: sa.Connection, chosen: sa.Subquery) -> list[CycleTime]:
    query = (
        sa.select(chosen.c.product, tests.c.name, tests.c.rig_time_s)
        .join_from(chosen, tests, tests.c.attempt_key == chosen.c.key)
        .where(tests.c.verdict.in_(("pass", "waived", "fail")))
        .order_by(chosen.c.product, tests.c.position)
    )
    grouped = defaultdict(list)
    for product, name, seconds in connection.execute(query):
        grouped[product, name].append(seconds)
    return [
        CycleTime(*key, len(times), *np.percentile(times, (50, 95, 100)).tolist())
        for key, times in grouped.items()
    ]
