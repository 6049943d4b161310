"""What became of one measurement's failures between two releases, unit by unit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Literal

from cellrig.analysis.drift import fisher
from cellrig.limits.verdict import judge_again
from cellrig.record import Measurement
from cellrig.reports import display
from cellrig.reports.compare import moves
from cellrig.reports.compare.sides import ByUnit, first, flat

# A failure is much worse when its distance outside grows by these shares: of what it was, and of
# the span between two limits or the size of a lone one.
_OF_MISS, _OF_SPAN, _OF_LONE = 0.5, 0.3, 0.1
_BY_CHANCE = 0.05  # below this, a unit that failed now and then is held to fail more often

Kind = Literal["failure", "worse", "unmatched", "failing", "fix", "unsure"]


@dataclass(frozen=True)
class Outcome:
    kind: Kind
    serial: str
    before: Measurement | None
    after: Measurement
    detail: str = ""


def outcomes(base: ByUnit, new: ByUnit) -> Iterator[Outcome]:
    """A unit is compared with itself. Another unit's failure neither excuses it nor is fixed."""
    had = {serial: failed for serial, made in base.items() if (failed := _failed(made))}
    for serial, results in new.items():
        earlier = base.get(serial) or flat(base)
        like = next(iter(had.get(serial) or earlier), None)
        if failed := _failed(results, like):
            if serial in had:
                kind, detail = _against_itself(base[serial], results)
            elif serial in base or not had or len(had) < len(base):
                like = next((each for each in earlier if each.verdict != "fail"), None)
                kind, detail = "failure", ""
            else:
                kind, detail = "unmatched", "the base fails too, but on other units"
            yield Outcome(kind, serial, like, failed[0], _told(like, failed, results, detail))
        elif all(each.verdict == "pass" for each in results):
            if serial in had and moves.alike(had[serial][0], results[0]):
                yield Outcome("fix", serial, like, results[0], _limit(results[0]))
            elif had and len(had) == len(base) and not base.keys() & new.keys():
                detail = "passes, but the units that failed were not tested again"
                yield Outcome("unsure", serial, first(had), results[0], detail)


def _failed(results: list[Measurement], like: Measurement | None = None) -> list[Measurement]:
    """Those that fail, waived or not, and those that would under the limit of `like`."""
    return [each for each in results if each.verdict == "fail" or _would_fail(each, like)]


def _would_fail(each: Measurement, like: Measurement | None) -> bool:
    if not like or moves.bounds(like) == moves.bounds(each) or not moves.alike(like, each):
        return False
    held = each.model_copy(update=like.model_dump(include={"low", "high", "expected"}))
    return judge_again(held, "simple") == "fail"


def _against_itself(before: list[Measurement], after: list[Measurement]) -> tuple[Kind, str]:
    had = _failed(before)
    like, failed = had[0], _failed(after, had[0])
    if len(had) * len(after) < len(failed) * len(before):
        always = len(failed) == len(after)
        if always or chance(len(had), len(before), len(failed), len(after)) < _BY_CHANCE:
            return "worse", f"the base failed in {len(had)} of {len(before)} runs"
    numbers = [display.number(each) for each in (*had, *failed)]
    if None in numbers or (like.low, like.high) == (None, None) or not moves.alike(like, failed[0]):
        return "failing", ""
    was, now = ([-moves.margin(like, float(m.value or 0)) for m in side] for side in (had, failed))
    if min(now) > 0 and not {_above(m, like) for m in had} & {_above(m, like) for m in failed}:
        return "worse", "it now fails on the other side"
    grown = fmean(now) - max(was)
    noise = math.hypot(like.uncertainty or 0, failed[0].uncertainty or 0)
    if grown > max(noise, _OF_MISS * max(was), _least_growth(like)):
        return "worse", f"{display.amount(grown, like.unit, 3)} further outside"
    return "failing", ""


def _least_growth(like: Measurement) -> float:
    if like.low is None or like.high is None:
        return _OF_LONE * abs(like.low or like.high or 0)
    return _OF_SPAN * (like.high - like.low)


def _above(each: Measurement, like: Measurement) -> bool:
    return like.high is not None and float(each.value or 0) > like.high


def chance(had: int, of_base: int, failed: int, of_new: int) -> float:
    """That so many of all the failures fall to the new side by luck (Fisher's exact test)."""
    return fisher(failed, of_new, had + failed, of_base + of_new)


def _limit(each: Measurement) -> str:
    if not each.name:
        return each.note
    return f"limit {display.limits(each)}" + (f", {display.CHANGED}" if each.limit_changed else "")


def _told(
    like: Measurement | None, failed: list[Measurement], results: list[Measurement], more: str
) -> str:
    shown = failed[0]
    if like and shown.verdict != "fail":
        parts = [f"outside the base's limit of {display.limits(like)}, which was loosened"]
    else:
        tightened = like and like.verdict != "fail" and _would_fail(like, shown)
        parts = [_limit(shown), "the base would fail this limit too" if tightened else ""]
    parts += ["waived" if shown.waiver else "", more]
    parts += [f"fails in {len(failed)} of {len(results)} runs" if len(results) > 1 else ""]
    return "; ".join(filter(None, parts))
