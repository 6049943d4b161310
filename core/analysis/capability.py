"""Process capability and the individuals control chart, for one value from each unit."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

D2 = 1.128  # the mean range of two normal values, in standard deviations
D4 = 3.267  # the upper control limit of that range, in mean ranges
ENOUGH = 30  # units; with fewer, an index is little more than a guess
_Z95 = 1.96
_RANGE_FREEDOM = 0.62  # that each moving range is worth, since neighbours share a value


@dataclass(frozen=True)
class Capability:
    """An index is None without the limits that it needs, or when the values do not vary."""

    count: int
    mean: float
    within: float  # short-term standard deviation, from the mean moving range
    overall: float  # sample standard deviation, which includes any drift
    cp: float | None
    cpk: float | None
    pp: float | None
    ppk: float | None

    @property
    def control_limits(self) -> tuple[float, float]:
        return self.mean - 3 * self.within, self.mean + 3 * self.within

    @property
    def range_limit(self) -> float:
        """The upper control limit of the moving range."""
        return D4 * D2 * self.within

    @property
    def cpk_interval(self) -> tuple[float, float] | None:
        """The 95 % confidence interval of Cpk."""
        return self._interval(self.cpk, max(_RANGE_FREEDOM * (self.count - 1), 1))

    @property
    def ppk_interval(self) -> tuple[float, float] | None:
        return self._interval(self.ppk, self.count - 1)

    def _interval(self, index: float | None, freedom: float) -> tuple[float, float] | None:
        """By Bissell's approximation."""
        if index is None:
            return None
        half = _Z95 * math.hypot(1 / (3 * math.sqrt(self.count)), index / math.sqrt(2 * freedom))
        return index - half, index + half


def capability(values: ArrayLike, low: float | None, high: float | None) -> Capability:
    """Capability against specification limits. `values` are in order of production."""
    x = np.asarray(values, dtype=float)
    if x.ndim != 1 or len(x) < 2 or not np.isfinite(x).all():
        raise ValueError("capability needs at least two values, all finite")
    offsets = x - x[0]  # so that equal values have a spread of exactly zero
    mean = float(x[0] + offsets.mean())
    within, overall = float(np.abs(np.diff(x)).mean()) / D2, float(offsets.std(ddof=1))
    margins = [side * (limit - mean) for side, limit in ((-1, low), (1, high)) if limit is not None]

    def indices(sigma: float) -> tuple[float | None, float | None]:
        if not margins or not sigma:
            return None, None
        return sum(margins) / (6 * sigma) if len(margins) == 2 else None, min(margins) / (3 * sigma)

    return Capability(len(x), mean, within, overall, *indices(within), *indices(overall))


def signals(values: ArrayLike, centre: float, sigma: float) -> dict[str, list[int]]:
    """The Western Electric rules and a trend rule, each with the points that complete it."""
    x = np.asarray(values, dtype=float)
    if not sigma:
        return {}
    z = (x - centre) / sigma
    rise = np.diff(x, prepend=x[:1])
    rules = {
        "beyond 3σ": _most_of(z, 3, 1, 1),
        "2 of 3 beyond 2σ": _most_of(z, 2, 2, 3),
        "4 of 5 beyond 1σ": _most_of(z, 1, 4, 5),
        "8 on one side": _most_of(z, 0, 8, 8),
        "6 rising or falling": _most_of(rise, 0, 5, 5),  # six points make five steps
    }
    return {rule: np.flatnonzero(met).tolist() for rule, met in rules.items() if met.any()}


def _most_of(z: np.ndarray, level: float, needed: int, span: int) -> np.ndarray:
    """Where a point is past `level`, as are `needed` of the last `span`, all on one side."""
    met = np.zeros(len(z), dtype=bool)
    for past in (z > level, z < -level):
        recent = sliding_window_view(np.pad(past, (span, 0)), span)[1:].sum(axis=1)
        met |= past & (recent >= needed)
    return met
