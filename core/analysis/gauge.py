"""Gauge R&R by analysis of variance, for a crossed study, as in the AIAG MSA manual."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cellrig.analysis.numerics import f_tail


@dataclass(frozen=True)
class Source:
    """A line of the ANOVA table."""

    name: str
    freedom: int
    squares: float
    f: float | None = None
    p: float | None = None

    @property
    def mean_square(self) -> float:
        return self.squares / self.freedom if self.freedom else 0.0


@dataclass(frozen=True)
class Study:
    """The variations are standard deviations, in the readings' unit."""

    parts: int
    operators: int
    trials: int
    ev: float  # equipment: repeatability
    av: float  # appraisers: reproducibility, less the interaction
    interaction: float  # of part and appraiser; 0 if pooled
    grr: float
    pv: float  # parts
    tv: float  # total
    percent_grr: float  # of the total variation
    ndc: int  # distinct categories
    pooled: bool
    interaction_p: float | None
    anova: tuple[Source, ...]


def study(readings: Iterable[tuple[str, str, float]], alpha: float = 0.05) -> Study:
    """Analyse (part, operator, value) readings. Raises ValueError if they are not a whole study.

    An interaction that is not significant at `alpha` is pooled with the equipment's variation.
    """
    values = _crossed(readings)
    parts, operators, trials = values.shape
    values = values - values.mean()
    cell, part, operator = values.mean(2), values.mean((1, 2)), values.mean((0, 2))
    crossed = Source(
        "part × operator",
        (parts - 1) * (operators - 1),
        trials * float(np.sum((cell - part[:, None] - operator) ** 2)),
    )
    within = float(np.sum((values - values[..., :1]).var(axis=2))) * trials
    equipment = Source("equipment", parts * operators * (trials - 1), within)
    if not within:
        raise ValueError("no repeated reading differs, so the gauge is too coarse for a study")
    crossed = _tested(crossed, equipment)
    if pooled := crossed.p is None or crossed.p > alpha:
        equipment = Source(
            equipment.name, equipment.freedom + crossed.freedom, within + crossed.squares
        )
    error = equipment if pooled else crossed
    by_part = _tested(Source("parts", parts - 1, operators * trials * float(part @ part)), error)
    by_operator = _tested(
        Source("operators", operators - 1, parts * trials * float(operator @ operator)), error
    )

    def component(source: Source, beneath: Source, count: int) -> float:
        return math.sqrt(max(source.mean_square - beneath.mean_square, 0) / count)

    ev = math.sqrt(equipment.mean_square)
    av = component(by_operator, error, parts * trials)
    interaction = component(error, equipment, trials)
    pv = component(by_part, error, operators * trials)
    grr = math.hypot(ev, av, interaction)
    sources = (by_part, by_operator, *([] if pooled else [crossed]), equipment)
    return Study(
        *(parts, operators, trials, ev, av, interaction, grr, pv),
        tv=math.hypot(grr, pv),
        percent_grr=100 * grr / math.hypot(grr, pv),
        ndc=max(1, int(1.41 * pv / grr)),
        pooled=pooled,
        interaction_p=crossed.p,
        anova=tuple(source for source in sources if source.freedom),
    )


def grade(*percents: float) -> str:
    """The manual's word for the worst of a gauge's shares: of the variation, of the tolerance."""
    worst = max(percents)
    return "acceptable" if worst < 10 else "marginal" if worst <= 30 else "not acceptable"


def _tested(source: Source, error: Source) -> Source:
    if not source.freedom or not error.squares:
        return source
    f = source.mean_square / error.mean_square
    p = f_tail(f, source.freedom, error.freedom)
    return Source(source.name, source.freedom, source.squares, f, p)


def _crossed(readings: Iterable[tuple[str, str, float]]) -> np.ndarray:
    """The values by part, operator and trial."""
    cells: dict[tuple[str, str], list[float]] = defaultdict(list)
    for part, operator, value in readings:
        cells[part, operator].append(value)
    parts, operators = (list(dict.fromkeys(key[side] for key in cells)) for side in (0, 1))
    if len(parts) < 2:
        raise ValueError(f"a study needs two or more parts, and this has {len(parts)}")
    trials = int(np.bincount([len(each) for each in cells.values()]).argmax())
    for part in parts:
        for operator in operators:
            if (count := len(cells[part, operator])) != trials:
                raise ValueError(
                    f"operator '{operator}' has {count} reading(s) of part '{part}', where most"
                    f" have {trials}. Each must measure each part equally often"
                )
    if trials < 2:
        raise ValueError("each operator must measure each part at least twice")
    return np.array([[cells[part, operator] for operator in operators] for part in parts])
