"""The geometry of the statistics page's charts. Their SVG is in templates/charts.html."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cellrig.quantity import RATIO, scale_for
from cellrig.reports import display
from cellrig.reports.database.series import Series
from cellrig.reports.database.yields import Group

MOST_POINTS = 120  # on a control chart; more would merge


@dataclass(frozen=True)
class Axis:
    """Maps values to pixels."""

    low: float
    high: float
    start: float
    end: float
    unit: str = ""

    @classmethod
    def around(cls, values: Iterable[float | None], start: int, end: int, unit: str) -> "Axis":
        known = [value for value in values if value is not None]
        margin = 0.07 * ((max(known) - min(known)) or abs(known[0]) or 1)
        return cls(min(known) - margin, max(known) + margin, start, end, unit)

    def __call__(self, value: float) -> float:
        along = (value - self.low) / (self.high - self.low)
        return round(self.start + along * (self.end - self.start), 1)

    def ticks(self) -> list[tuple[float, str]]:
        """Positions and labels of a few round values."""
        divisor, symbol = scale_for(max(abs(self.low), abs(self.high)), self.unit)
        marks = display.round_values(self.low / divisor, self.high / divisor)
        return [(self(m * divisor), f"{m:.9g} {symbol}".replace("-", "−").strip()) for m in marks]


class Histogram:
    """The values between their limits, under the normal curve that Pp and Ppk assume."""

    def __init__(self, series: Series) -> None:
        self.x = Axis.around([*series.values, series.low, series.high], 24, 416, series.unit)
        least, most = min(series.values), max(series.values)
        slack = max((self.x.high - self.x.low) / 100 - (most - least), 0) / 2
        visible = round((self.x(most) - self.x(least)) / 4)  # bins of under 4 pixels are a blur
        bins = max(min(round(math.sqrt(len(series.values))) + 2, visible), 1)
        counts, edges = np.histogram(series.values, bins, (least - slack, most + slack))
        x, bell = np.array([]), np.array([])
        if (able := series.capability) and able.overall:
            z = np.linspace(-4, 4, 49)
            area = able.count * (edges[1] - edges[0]) / able.overall
            x, bell = able.mean + z * able.overall, area * np.exp(-z * z / 2) / math.sqrt(math.tau)
        y = Axis(0, max(counts.max(), bell.max(initial=0)), 214, 28)
        self.bars = [
            (self.x(left), self.x(right), y(count), count)
            for left, right, count in zip(edges, edges[1:], counts, strict=False)
            if count
        ]
        inside = (self.x.low < x) & (x < self.x.high)
        self.curve = _points(self.x, y, x[inside], bell[inside])


class ControlChart:
    """The latest values and their moving range, with the limits from all of the series."""

    def __init__(self, series: Series) -> None:
        assert series.capability
        count = len(series.values)
        shown = range(max(count - MOST_POINTS, 0), count)
        values = series.values[shown.start :]
        x = Axis(shown.start - 0.5, count - 0.5, 76, 664)
        self.y = Axis.around([*values, *series.capability.control_limits], 166, 8, series.unit)
        self.line = _points(x, self.y, shown, values)
        broken = {n: [rule for rule, at in series.signals.items() if n in at] for n in shown}
        self.dots = [(x(n), series.values[n], series.serials[n], broken[n]) for n in shown]
        ranges = np.abs(np.diff(values))
        self.range_y = Axis(0, max(ranges.max(), series.capability.range_limit) or 1, 214, 178)
        self.range_line = _points(x, self.range_y, shown[1:], ranges)


class YieldChart:
    """First-pass and final yield in each period that had units."""

    def __init__(self, periods: list[Group]) -> None:
        x = Axis(-0.5, len(periods) - 0.5, 56, 1160)
        least = min(min(each.figures.first_pass, each.figures.final) for each in periods)
        self.y = Axis(max(min(least - 0.02, 0.9), 0), 1, 170, 10, RATIO)
        self.dots = [(x(n), each) for n, each in enumerate(periods)]
        self.labels = self.dots[:: math.ceil(len(periods) / 9)]
        across = range(len(periods))
        self.first = _points(x, self.y, across, (each.figures.first_pass for each in periods))
        self.final = _points(x, self.y, across, (each.figures.final for each in periods))


def _points(x: Axis, y: Axis, across: Iterable[float], up: Iterable[float]) -> str:
    return " ".join(f"{x(a)},{y(b)}" for a, b in zip(across, up, strict=True))
