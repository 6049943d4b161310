"""Steps and slow drift in one measurement's values, release by release."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median_low

from cellrig.analysis import drift
from cellrig.record import Measurement
from cellrig.reports.compare import moves

LIKELY = 0.01  # the chance of noise alone, below which a slope is worth showing
_STANDS_OUT = 4  # times the usual change from one release to the next
_FEWEST = 5  # releases from which their own scatter can be told


@dataclass(frozen=True)
class Move:
    start: int  # the last point before it
    end: int
    size: float
    chance: float | None = None  # of noise alone, where the series itself tells


def steps(
    values: Sequence[float], real: Sequence[bool | None], like: Measurement, min_drift: float
) -> list[Move]:
    """The changes between neighbours that matter. `real` is None where no repeats can tell."""
    changes = [after - before for before, after in pairwise(values)]
    found = []
    for index, (change, is_real) in enumerate(zip(changes, real, strict=True)):
        if is_real is False or abs(change) <= min_drift * moves.tolerance(like, values[index]):
            continue
        if is_real is None:
            others = [abs(each) for n, each in enumerate(changes) if n != index]
            usual = median_low(others) if len(values) >= _FEWEST else 0.0
            if abs(change) <= max(_STANDS_OUT * usual, like.uncertainty or 0.0):
                continue
        found.append(Move(index, index + 1, change))
    return found


def creep(
    values: Sequence[float], known: Sequence[Move], like: Measurement, min_drift: float
) -> Move | None:
    """The stretch of releases over which what the `known` steps leave adds up to a drift."""
    left = [x - sum(step.size for step in known if step.end <= n) for n, x in enumerate(values)]
    count = len(left)
    # Stretches that reach either end, so that one is found which began late or has stopped.
    spans = {(start, count - 1) for start in range(count)} | {(0, end) for end in range(count)}
    spans = {(start, end) for start, end in spans if end - start >= 2}
    found = []
    for start, end in sorted(spans):
        part = left[start : end + 1]
        slope, chance = _fit(part)
        size = part[-1] - part[0]
        least = min_drift * moves.tolerance(like, values[start])
        if min(abs(size), abs(slope) * (end - start)) <= least or size * slope <= 0:
            continue
        changes = [after - before for before, after in pairwise(part)]
        if count < _FEWEST:
            if all(change * size > 0 for change in changes):
                found.append(Move(start, end, size))
        elif len(part) > 3 and (chance := chance * math.log2(len(spans))) < LIKELY:
            found.append(Move(start, end, size, chance))  # the stretches overlap, hence the log
    return max(found, key=lambda each: (abs(each.size), each.start - each.end), default=None)


def _fit(values: Sequence[float]) -> tuple[float, float]:
    """The slope of a straight line, and the chance of one so steep from scatter alone."""
    middle, mean, freedom = (len(values) - 1) / 2, fmean(values), len(values) - 2
    spread = sum((n - middle) ** 2 for n in range(len(values)))
    slope = sum((n - middle) * (x - mean) for n, x in enumerate(values)) / spread
    scatter = sum((x - mean - slope * (n - middle)) ** 2 for n, x in enumerate(values)) / freedom
    return slope, drift.Shift(0.0, slope, math.sqrt(scatter / spread), freedom).chance
