"""Each measurement's value at each release, and the releases at which something happened to it."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import Literal

from pydantic import BaseModel

from cellrig.analysis import drift
from cellrig.record import Measurement
from cellrig.reports import display
from cellrig.reports.compare import failures, moves
from cellrig.reports.compare.sides import ByUnit, Key, Side, first, flat, same_bench
from cellrig.reports.trend import course
from cellrig.reports.trend.releases import History

Kind = Literal["began_to_fail", "worse", "drift", "moved", "limit", "gone", "fixed"]


class Event(BaseModel):
    kind: Kind
    release: str  # at which it is seen
    since: str = ""  # the release that it is measured from
    confirmed: bool = True  # false where too little is known of the noise to be sure
    detail: str


class Point(BaseModel):
    release: str
    value: float | None  # in SI base units: the median of the units' means
    least: float | None
    most: float | None
    shown: str
    low: float | None
    high: float | None
    results: int
    units: int
    failed: int  # results, waived or not
    waived: int


class Series(BaseModel):
    suite: str
    test: str
    measurement: str  # empty for a test that failed with nothing measured
    title: str
    unit: str
    points: list[Point]
    events: list[Event]


class Product(BaseModel):
    name: str
    simulated: bool
    order: Literal["version", "first_tested"]
    releases: list[str]
    warnings: list[str]
    series: list[Series]


class Trend(BaseModel):
    """What `--json` prints."""

    format: Literal[1] = 1
    products: list[Product]


@dataclass
class _Stop:
    """One measurement at one release."""

    release: str
    side: Side
    results: ByUnit
    counted: ByUnit  # of the units that its value is taken from
    value: float | None


def product(history: History, min_drift: float) -> Product:
    sides = history.releases
    keys = dict.fromkeys(key for side in reversed(sides.values()) for key in side.results)
    stops = {key: _stops(key, sides) for key in keys}
    benches = functools.cache(lambda one, other: same_bench(sides[one], sides[other]))
    shifts = {
        (key, a.release, b.release): drift.shift(
            a.counted, b.counted, benches(a.release, b.release)
        )
        for key, each in stops.items()
        for a, b in itertools.pairwise(_numeric(each))
    }
    judged = zip(shifts.items(), drift.significant(list(shifts.values())), strict=True)
    real = {step: is_real if shift.freedom else None for (step, shift), is_real in judged}
    found = []
    for key, each in stops.items():
        numeric, like = _numeric(each), first(each[-1].results)
        told = [real[key, a.release, b.release] for a, b in itertools.pairwise(numeric)]
        events = [*_failures(each), *_plan(key, each, sides)]
        crossings = {e.release for e in events if e.kind in ("began_to_fail", "worse", "fixed")}
        moved = _moves(numeric, told, benches, min_drift, drift.ALPHA / len(stops))
        events += (e for e in moved if e.kind == "drift" or e.release not in crossings)
        if like.name or any(event.kind != "gone" for event in events):
            series = Series(
                suite=each[-1].side.suites[key[0]],
                test=key[0],
                measurement=like.label + (f" #{key[2] + 1}" if key[2] else ""),
                title=display.title(like),
                unit=like.unit,
                points=[_point(stop) for stop in each],
                events=sorted(events, key=lambda event: list(sides).index(event.release)),
            )
            found.append(series)
    changed = [b for a, b in itertools.pairwise(sides) if not benches(a, b)]
    bench = [f"The rig, its equipment or their calibration differs at {', '.join(changed)}."]
    return Product(
        name=history.product,
        simulated=history.simulated,
        order="version" if history.by_version else "first_tested",
        releases=list(sides),
        warnings=history.warnings + (bench if changed else []),
        series=found,
    )


def _stops(key: Key, sides: dict[str, Side]) -> list[_Stop]:
    having = {name: side for name, side in sides.items() if key in side.results}
    like = first([*having.values()][-1].results[key])
    numbers = {
        name: {
            serial: kept
            for serial, made in side.results[key].items()
            if (kept := [m for m in made if display.number(m) is not None and moves.alike(m, like)])
        }
        for name, side in having.items()
    }
    # Units that every release was tried on show the firmware alone, with no spread between units.
    always = set.intersection(
        *(set(units) for units in numbers.values() if units), set(numbers[[*numbers][-1]])
    )
    found = []
    for name, side in having.items():
        counted = {s: made for s, made in numbers[name].items() if s in always or not always}
        means = [fmean(float(each.value or 0) for each in made) for made in counted.values()]
        value = median(means) if means else None
        found.append(_Stop(name, side, side.results[key], counted, value))
    return found


def _numeric(stops: list[_Stop]) -> list[_Stop]:
    return [stop for stop in stops if stop.value is not None]


def _shown(stop: _Stop) -> str:
    if stop.value is None:
        return " / ".join(dict.fromkeys(display.result(each)[0] for each in flat(stop.results)))
    like = first(stop.counted)
    whole = isinstance(like.value, int) and float(stop.value).is_integer()
    value = int(stop.value) if whole else stop.value
    return display.result(like.model_copy(update={"value": value}))[0]


def _point(stop: _Stop) -> Point:
    made = flat(stop.results)
    numbers = [x for x in map(display.number, made) if x is not None and stop.value is not None]
    return Point(
        release=stop.release,
        value=stop.value,
        least=min(numbers, default=None),
        most=max(numbers, default=None),
        shown=_shown(stop),
        low=made[-1].low,
        high=made[-1].high,
        results=len(made),
        units=len(stop.results),
        failed=sum(each.verdict == "fail" for each in made),
        waived=sum(bool(each.waiver) for each in made),
    )


def _failing(results: ByUnit) -> set[str]:
    return {serial for serial, made in results.items() if any(m.verdict == "fail" for m in made)}


def _failures(stops: list[_Stop]) -> Iterator[Event]:
    """Each unit is held against the last release that it was tried on."""
    last: ByUnit = {}
    for before, stop in zip([None, *stops], stops, strict=False):
        found = display.grouped(failures.outcomes(last, stop.results), lambda each: each.kind)
        had, has = _failing(before.results) if before else set(), _failing(stop.results)
        new = found.get("failure", [])
        if before and had:  # other boards fail in any release; that says little unless more do
            new = [each for each in new if each.serial in last]
            counts = len(had), len(before.results), len(has), len(stop.results)
            if not new and failures.chance(*counts) < course.LIKELY:
                new = found.get("failure", []) + found.get("unmatched", [])
        fixed = [] if has else found.get("fix", [])
        if had and not has and before and had == before.results.keys():
            fixed = fixed or found.get("unsure", [])
        kinds: dict[Kind, list[failures.Outcome]]
        kinds = {"began_to_fail": new, "worse": found.get("worse", []), "fixed": fixed}
        for kind, outcomes in ((kind, outcomes) for kind, outcomes in kinds.items() if outcomes):
            shown = outcomes[0]
            values = (display.result(each)[0] for each in (shown.before, shown.after) if each)
            parts = [" → ".join(values), shown.detail]
            if len(stop.results) > 1:
                parts.append(f"on {len(outcomes)} of {len(stop.results)} units")
            parts.append("" if before else "no earlier release has it")
            yield Event(
                kind=kind,
                release=stop.release,
                since=before.release if before else "",
                confirmed=shown.kind != "unsure",
                detail="; ".join(filter(None, parts)),
            )
        last = last | stop.results


def _plan(key: Key, stops: list[_Stop], sides: dict[str, Side]) -> Iterator[Event]:
    for before, after in itertools.pairwise(stops):
        was, now = flat(before.results)[-1], flat(after.results)[-1]
        if moves.bounds(was) != moves.bounds(now):
            detail = f"{display.limits(was) or 'none'} → {display.limits(now) or 'none'}"
            yield Event(kind="limit", release=after.release, since=before.release, detail=detail)
    if later := [*sides][[*sides].index(stops[-1].release) + 1 :]:
        detail = "the test has no sound result" if not sides[later[0]].judged(key[0]) else ""
        yield Event(kind="gone", release=later[0], since=stops[-1].release, detail=detail)


def _moves(
    stops: list[_Stop],
    real: Sequence[bool | None],
    benches: Callable[[str, str], bool],
    min_drift: float,
    certain: float,
) -> Iterator[Event]:
    if not stops:
        return
    values, results = [stop.value or 0.0 for stop in stops], [first(s.counted) for s in stops]
    # By the tightest limits, so that loosening them hides nothing.
    limited = filter(moves.is_limited, reversed(results))
    like: Measurement = min(
        limited, key=lambda m: moves.tolerance(m, values[0]), default=results[-1]
    )

    def event(kind: Kind, move: course.Move, confirmed: bool) -> Event:
        start, end = stops[move.start], stops[move.end]
        detail = f"{_shown(start)} → {_shown(end)}, {moves.size(like, move.size)}"
        if kind == "drift":
            detail += f" by small steps over {move.end - move.start} releases"
        if moves.is_limited(like) and moves.improved(like, values[move.start], values[move.end]):
            detail += ", an improvement"
        names = {"release": end.release, "since": start.release}
        return Event(kind=kind, confirmed=confirmed, detail=detail, **names)

    found = course.steps(values, real, like, min_drift)
    yield from (event("moved", step, bool(real[step.start])) for step in found)
    slow = course.creep(values, found, like, min_drift)
    if slow:
        start, end = stops[slow.start], stops[slow.end]
        ends = drift.shift(start.counted, end.counted, benches(start.release, end.release))
        left = drift.Shift(0.0, slow.size, ends.standard, ends.freedom)
        chance = min(left.chance, 1.0 if slow.chance is None else slow.chance)
        if slow.chance is not None or not ends.freedom or chance < course.LIKELY:
            yield event("drift", slow, chance < certain)
