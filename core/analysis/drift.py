"""Whether measurements moved between two sets of runs, by more than their noise explains."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from cellrig.analysis.numerics import f_tail
from cellrig.record import Measurement

ALPHA = 0.002  # the chance of any false flag in a whole comparison

# Budget sources that differ from run to run. The others are the same on one bench, and cancel.
_RANDOM = re.compile(r"repeatab|sampling|noise|jitter|\bfit\b|resolution|quanti[sz]", re.IGNORECASE)
# Only these include the unit's own scatter, which an instrument's noise says nothing of.
_REPEATABILITY = re.compile("repeatab|sampling", re.IGNORECASE)
_STATED_FREEDOM = 20  # a budget's repeatability is itself an estimate, from some tens of readings

Side = Mapping[str, Sequence[Measurement]]  # one measurement's results, by the unit's serial


@dataclass(frozen=True)
class Shift:
    """The means of the two sides, and how well their difference is known."""

    base: float
    new: float
    standard: float  # uncertainty of new - base
    freedom: int  # 0 when nothing tells how far the value moves by itself

    @property
    def chance(self) -> float:
        """Of a difference as large as this from noise alone (Student's t, two-sided)."""
        if not self.freedom or self.new == self.base:
            return 1.0
        if not self.standard:
            return 0.0
        t = (self.new - self.base) / self.standard
        return f_tail(t * t, 1, self.freedom)


def shift(base: Side, new: Side, same_bench: bool = True) -> Shift:
    """Compare numeric results. Units that were measured on both sides are their own controls."""
    paired = base.keys() <= new.keys() or new.keys() <= base.keys()
    if paired:
        shared = sorted(base.keys() & new.keys())
        base, new = ({serial: side[serial] for serial in shared} for side in (base, new))
    before, after = ([fmean(_values(unit)) for unit in side.values()] for side in (base, new))
    sides = [[each for unit in side.values() for each in unit] for side in (base, new)]
    if not paired:
        seen, freedom = _pooled(before, after)
    elif len(before) > 1:
        differences = [b - a for a, b in zip(before, after, strict=True)]
        seen, freedom = stdev(differences) / math.sqrt(len(before)), len(before) - 1
    else:
        seen, freedom = _pooled(*map(_values, sides))

    stated = math.sqrt(sum(fmean(map(_random_variance, side)) / len(side) for side in sides))
    # A budget knows nothing of the spread between units, and repeats may show it to be too small.
    if paired and seen <= 2 * stated and all(_has_repeatability(m) for s in sides for m in s):
        freedom += _STATED_FREEDOM
    benches = 0.0 if same_bench else sum(fmean(map(_systematic_variance, side)) for side in sides)
    standard = math.sqrt(max(seen, stated) ** 2 + benches)
    return Shift(fmean(before), fmean(after), standard, freedom if freedom > 1 else 0)


def significant(shifts: Sequence[Shift]) -> list[bool]:
    """Which shifts are real, allowing for how many were looked at (Holm's method)."""
    ranked = sorted((each.chance, index) for index, each in enumerate(shifts) if each.freedom)
    real = [False] * len(shifts)
    for rank, (chance, index) in enumerate(ranked):
        if chance > ALPHA / (len(ranked) - rank):
            break
        real[index] = True
    return real


def fisher(failed: int, units: int, all_failed: int, all_units: int) -> float:
    """The chance of so many of all the failures, or more, among these units (Fisher's test)."""

    def ways(n: int, k: int) -> float:
        return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

    passed, every, total = all_units - all_failed, ways(all_units, units), 0.0
    for k in range(failed, min(units, all_failed) + 1):
        total += (term := math.exp(ways(all_failed, k) + ways(passed, units - k) - every))
        if term < 1e-15 and k * all_units > all_failed * units:  # past their share, terms only fall
            break
    return float(f"{total:.9g}")  # so that 1 in 20 is not below 5 %


def _values(results: Sequence[Measurement]) -> list[float]:
    return [float(each.value or 0) for each in results]


def _pooled(first: Sequence[float], second: Sequence[float]) -> tuple[float, int]:
    """The standard error of the difference of two means, and its degrees of freedom."""
    freedom = len(first) + len(second) - 2
    squares = sum(stdev(side) ** 2 * (len(side) - 1) for side in (first, second) if len(side) > 1)
    return math.sqrt(squares / max(freedom, 1) * (1 / len(first) + 1 / len(second))), freedom


def _has_repeatability(measurement: Measurement) -> bool:
    return any(_REPEATABILITY.search(line.source) for line in measurement.budget)


def _random_variance(measurement: Measurement) -> float:
    if isinstance(measurement.value, int):
        return 0.25  # a count that happened to repeat may still flicker by one
    return sum(line.standard**2 for line in measurement.budget if _RANDOM.search(line.source))


def _systematic_variance(measurement: Measurement) -> float:
    return sum(line.standard**2 for line in measurement.budget if not _RANDOM.search(line.source))
