"""Finding the changes between two sides, and what they amount to."""

import math
from collections.abc import Collection, Iterator
from typing import Any, Literal

from pydantic import BaseModel

from cellrig.analysis import drift
from cellrig.errors import InputError, suggest
from cellrig.quantity import RATIO
from cellrig.record import Measurement, Run
from cellrig.reports import display
from cellrig.reports.compare import failures, moves
from cellrig.reports.compare.sides import SOUND, Key, Side, first, same_bench, swapped

Kind = failures.Kind | Literal["drift", "untested", "shift", "limit", "added", "gone"]
_REGRESSIONS = {"failure", "worse", "drift"}
_GAPS = {"untested", "unmatched", "gone"}


class Change(BaseModel):
    kind: Kind
    suite: str
    test: str
    measurement: str = ""
    base: str = ""
    new: str = ""
    detail: str = ""
    base_value: float | None = None  # in SI base units
    new_value: float | None = None
    unit: str = ""
    serials: list[str] = []  # of the units that it was seen on, where it is told unit by unit
    accepted: bool = False  # by name, so it does not count against the release


class Comparison(BaseModel):
    """What `--json` prints."""

    format: Literal[1] = 1
    verdict: Literal["regression", "incomplete", "no_regression"]
    simulated: bool
    base: str
    new: str
    base_runs: list[str]
    new_runs: list[str]
    compared: int  # numeric measurements within limits on both sides
    judged: int  # those of them whose repeatability is known
    warnings: list[str]
    changes: list[Change]


def compare(
    base: Side, new: Side, min_drift: float = moves.MIN_DRIFT, accept: Collection[str] = ()
) -> Comparison:
    """`accept` names measurements that were meant to move, and what was meant to be dropped."""
    if not base.tests.keys() & new.tests.keys():
        raise InputError(f"The two sides have no test in common: {base} against {new}.")
    known = _known(base) | _known(new)
    for name in (name for name in accept if name not in known):
        hint = suggest(name, (each for each in known if "::" not in each))
        raise InputError(f"--accept: no measurement or test is called '{name}'. {hint}")
    accepted, same = frozenset(accept), same_bench(base, new)
    shifts = {
        key: shift
        for key, results in new.results.items()
        if key[0] not in new.explored
        and (shift := moves.shift(base.results.get(key, {}), results, same))
    }
    changes = [
        *_failures(base, new, accepted),
        *_untested(base, new, accepted),
        *_dropped(base, new, accepted),
        *_added(base, new),
        *_limits(base, new),
        *_drifts(base, new, shifts, min_drift, accepted),
    ]
    kinds = {change.kind for change in changes if not change.accepted}
    doubts = _doubts(base, new)
    worse, unshown = kinds & _REGRESSIONS, kinds & _GAPS or doubts
    return Comparison(
        verdict="regression" if worse else "incomplete" if unshown else "no_regression",
        simulated=any(run.simulated for run, _ in base.runs + new.runs),
        base=str(base),
        new=str(new),
        base_runs=[run.id for run, _ in base.runs],
        new_runs=[run.id for run, _ in new.runs],
        compared=len(shifts),
        judged=sum(1 for each in shifts.values() if each.freedom),
        warnings=doubts + _warnings(base, new),
        changes=changes,
    )


def _test_names(test: str) -> set[str]:
    return {test, display.short_id(test), display.short_id(test).partition("[")[0]}


def _names(each: Measurement) -> set[str]:
    return {each.name, each.label} - {""}


def _known(side: Side) -> set[str]:
    tests = {*side.tests, *(each.id for run, _ in side.runs for each in run.not_done)}
    return set().union(*map(_test_names, tests), *(_names(first(x)) for x in side.results.values()))


def _broke_off(run: Run) -> bool:
    return run.verdict in ("error", "aborted") or bool(run.errors) or not run.finished


def _doubts(base: Side, new: Side) -> list[str]:
    """Why the sides as a whole cannot show that nothing got worse."""
    found = [
        f"Every {name} run was cut short or had a rig error."
        for name, side in (("base", base), ("new", new))
        if all(_broke_off(run) for run, _ in side.runs)
    ]
    if not any(base.judged(test) and new.judged(test) for test in new.tests):
        found.append("No test has a sound result on both sides.")
    return found


def _warnings(base: Side, new: Side) -> list[str]:
    """What differs beside the firmware, and runs that were not whole."""

    def listed(values: set[Any]) -> str:
        return ", ".join(sorted(values)[:3]) + (", …" if len(values) > 3 else "") or "none"

    before, after = base.traits(), new.traits()
    warnings = [
        f"The sides differ in {trait}: {listed(before[trait])} against {listed(after[trait])}."
        for trait in before
        if before[trait] != after[trait]
    ]
    if roles := swapped(base, new):
        warnings.append(f"The bench differs, in its equipment or calibration: {listed(roles)}.")
    for name, side in (("base", base), ("new", new)):
        releases = {(unit.suite, unit.firmware) for run, _ in side.runs for unit in run.units}
        if len(releases) > len(dict(releases)):
            warnings.append(f"The {name} side mixes firmware versions.")
        broken = [run for run, _ in side.runs if run.verdict in ("error", "aborted", "incomplete")]
        warnings += [f"{name.title()} run {r.id} is {r.verdict}: {r.reason}" for r in broken[:3]]
    said = dict.fromkeys(warning for run, _ in new.runs for warning in run.warnings)
    return warnings + [f"A new run warned: {warning}" for warning in list(said)[:3]]


def _change(kind: Kind, side: Side, test: str, **fields: Any) -> Change:
    return Change(kind=kind, suite=side.suites[test], test=test, **fields)


def _between(before: Measurement | None, after: Measurement) -> dict[str, Any]:
    return {
        "measurement": after.label,
        "base": display.result(before)[0] if before else "",
        "new": display.result(after)[0],
        "base_value": display.number(before) if before else None,
        "new_value": display.number(after),
        "unit": after.unit,
    }


def _failures(base: Side, new: Side, accept: frozenset[str]) -> Iterator[Change]:
    for key, results in new.results.items():
        found = failures.outcomes(base.results.get(key, {}), results)
        for group in display.grouped(found, lambda outcome: outcome.kind).values():
            # A true failure is shown before one that only the base's limit makes.
            shown = max(group, key=lambda outcome: outcome.after.verdict == "fail")
            named = accept & (_names(shown.after) or _test_names(key[0]))
            unforgivable = shown.kind == "failure" and shown.after.verdict == "fail"
            counts = shown.kind in _REGRESSIONS | _GAPS
            yield _change(
                shown.kind,
                new,
                key[0],
                detail=shown.detail,
                serials=[outcome.serial for outcome in group if outcome.serial],
                accepted=bool(named) and counts and not unforgivable,
                **_between(shown.before, shown.after),
            )


def _untested(base: Side, new: Side, accept: frozenset[str]) -> Iterator[Change]:
    """What the new side planned and did not judge: at all, or on a unit that the base judged."""
    for test, units in new.tests.items():
        judged = new.judged(test)
        lacking = [s for s in units if s not in judged and (not judged or s in base.judged(test))]
        if made := [each for serial in lacking for each in units[serial]]:
            skipped = all(each.verdict == "skipped" for each in made)
            yield _change(
                "untested",
                new,
                test,
                base="/".join(sorted(base.verdicts(test))),
                new="/".join(sorted({each.verdict for each in made})),
                detail=made[0].message,
                serials=[serial for serial in lacking if serial],
                accepted=skipped and bool(accept & _test_names(test)),
            )
    owed = [{each.id: each for each in r.not_done if not each.excused} for r, _ in new.runs]
    for name, each in owed[0].items():
        if all(name in others for others in owed) and name not in base.tests | new.tests:
            accepted = bool(accept & _test_names(name))
            words = {"suite": each.suite, "test": name, "new": "not done", "detail": each.reason}
            yield Change(kind="untested", accepted=accepted, **words)


def _dropped(base: Side, new: Side, accept: frozenset[str]) -> Iterator[Change]:
    """What the base had and the new side lacks: at all, or on a unit that both tested."""
    reasons = {each.id: each.reason for run, _ in new.runs for each in run.not_done}
    tested = {(new.suites[test], serial) for test, units in new.tests.items() for serial in units}
    for test, suite in base.suites.items():
        units = new.tests.get(test, {})
        lacking = [s for s in base.judged(test) if (suite, s) in tested and s not in units]
        if lacking or not units:
            accepted, serials = bool(accept & _test_names(test)), sorted(filter(None, lacking))
            detail = reasons.get(test, "")
            yield _change("gone", base, test, detail=detail, serials=serials, accepted=accepted)
    listed = set()
    for key, results in base.results.items():
        (test, label, _), like = key, first(results)
        kept = {s for s, made in new.results.get(key, {}).items() if moves.alike(like, made[0])}
        if test in base.explored & new.explored:
            continue
        if not label or not (judged := new.judged(test)) or (test, label) in listed:
            continue
        if (lacking := sorted(judged & results.keys() - kept)) or not kept:
            listed.add((test, label))
            other = key in new.results and not moves.alike(like, first(new.results[key]))
            yield _change(
                "gone",
                base,
                test,
                measurement=label,
                detail="it is now a quantity of another kind" if other else "",
                serials=[serial for serial in lacking if serial],
                accepted=bool(accept & (_names(like) | _test_names(test))),
            )


def _added(base: Side, new: Side) -> Iterator[Change]:
    for test in new.tests:
        if test not in base.tests:
            yield _change("added", new, test)
        elif new.judged(test) and not base.verdicts(test) & SOUND:
            yield _change("added", new, test, detail="it has no sound result in the base")
    for test, label in dict.fromkeys(key[:2] for key in new.results if key not in base.results):
        if label and base.judged(test) and test not in new.explored:
            yield _change("added", new, test, measurement=label)


def _limits(base: Side, new: Side) -> Iterator[Change]:
    listed = set()
    for key, results in new.results.items():
        before = first(base.results.get(key, results))
        for after in (made[0] for made in results.values()):
            mark = after.name, moves.bounds(before), moves.bounds(after)
            if key in base.results and mark[1] != mark[2] and mark not in listed:
                listed.add(mark)
                shown = {"base": display.limits(before), "new": display.limits(after) or "none"}
                detail = display.CHANGED if after.limit_changed else ""
                yield _change("limit", new, key[0], measurement=after.label, detail=detail, **shown)


def _drifts(
    base: Side, new: Side, shifts: dict[Key, drift.Shift], min_drift: float, accept: frozenset[str]
) -> list[Change]:
    found = []
    real = drift.significant(list(shifts.values()))
    for (key, shift), is_real in zip(shifts.items(), real, strict=True):
        latest, moved = first(new.results[key]), shift.new - shift.base
        # By the tighter limits, so that loosening them hides no drift.
        both = filter(moves.is_limited, (latest, first(base.results[key])))
        like = min(both, key=lambda each: moves.tolerance(each, shift.base), default=latest)
        tolerance, limited = moves.tolerance(like, shift.base), moves.is_limited(like)
        if abs(moved) <= min_drift * tolerance:
            continue
        accepted = bool(accept & _names(like))
        if is_real:
            welcome = not limited or accepted or moves.improved(like, shift.base, shift.new)
            kind: Kind = "shift" if welcome else "drift"
        elif not shift.freedom and abs(moved) > max(3 * shift.standard, latest.uncertainty or 0):
            kind = "unsure"
        else:
            continue
        detail = moves.size(latest, moved, 2 * shift.standard if shift.freedom else None)
        if limited:
            detail += f", {'limit' if like is latest else 'base limit'} {display.limits(like)}"
            detail += f", {display.CHANGED}" if like.limit_changed else ""
        elif shift.base and like.unit != RATIO:
            detail += f" ({display.amount(moved / abs(shift.base), RATIO, 2, signed=True)})"
        before, after = (latest.model_copy(update={"value": x}) for x in (shift.base, shift.new))
        values = _between(before, after)
        change = _change(kind, new, key[0], detail=detail, accepted=accepted, **values)
        found.append((abs(moved) / tolerance if tolerance else math.inf, change))
    return [change for _, change in sorted(found, key=lambda pair: -pair[0])]
