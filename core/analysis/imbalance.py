"""Cell imbalance detection after Song & Huh (2018), over logged bank voltages and current."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cellrig.uncertainty import Reading, nominal

PERSISTENCE = 3  # V2 − V1, V3 − V1 and V4 − V1

Volts = TypeVar("Volts", Reading, float)


@dataclass(frozen=True)
class Parameters:
    """The settings of the imbalance algorithm. The defaults are those of the paper's Table 2."""

    min_current: float = 1.0
    interval: float = 0.1
    min_voltage: float = 3.6
    factor: float = 10.0
    threshold: float = 0.070  # volts per ampere


@dataclass(frozen=True)
class Detection:
    """What the algorithm made of a log, sample by sample, and whether its alarm latched."""

    time: np.ndarray  # of the samples that were looked at
    deviation: np.ndarray  # largest less smallest change, per ampere; NaN where a gate was shut
    abnormal: np.ndarray  # whether each sample was
    alarm_time: float | None  # when the alarm latched
    onset_time: float | None  # of the first of the abnormal samples that latched it
    bank: int | None  # the one that changed most then, counted from 1


def deviation(before: Sequence[Volts], after: Sequence[Volts]) -> Volts:
    """The largest change of any bank less the smallest, from floats or from Readings."""
    changes = [new - old for old, new in zip(before, after, strict=True)]
    sizes = [change if nominal(change) >= 0 else -change for change in changes]
    return max(sizes, key=nominal) - min(sizes, key=nominal)


def detect(
    time: np.ndarray, banks: np.ndarray, discharge: np.ndarray, parameters: Parameters | None = None
) -> Detection:
    """Run the algorithm on `banks` (one row of volts each) and the current, positive in discharge.

    It takes the first sample in each interval, so a slower log has every sample looked at. A
    sample with a value missing shuts the gates.
    """
    rule = parameters or Parameters()
    time, banks, discharge = (np.asarray(each, dtype=float) for each in (time, banks, discharge))
    if banks.ndim != 2 or len(banks) < 2 or not time.shape == discharge.shape == banks.shape[1:]:
        raise ValueError("it needs two or more banks, each as long as the time and the current")
    if not (rule.interval > 0 and rule.min_current >= 0 and np.all(np.diff(time) >= 0)):
        raise ValueError("time must not run back, nor the interval or minimum current be negative")
    chosen = _one_per_interval(time, rule.interval)
    time, banks, discharge = time[chosen], banks[:, chosen], discharge[chosen]
    usable = (discharge > rule.min_current) & np.isfinite(banks.sum(axis=0) + discharge)

    deviations, abnormal = np.full(len(time), math.nan), np.zeros(len(time), dtype=bool)
    alarm: tuple[float, float, int] | None = None
    first: list[float] | None = None
    run = 0
    for n, (volts, amps) in enumerate(zip(banks.T.tolist(), discharge.tolist(), strict=True)):
        if first and usable[n] and min(first) > rule.min_voltage:
            changes = [abs(new - old) for old, new in zip(first, volts, strict=True)]
            largest, smallest = max(changes), min(changes)
            deviations[n] = per_ampere = (largest - smallest) / amps
            if largest > rule.factor * smallest and per_ampere > rule.threshold:
                abnormal[n], run = True, run + 1
                if run == PERSISTENCE and not alarm:
                    alarm = float(time[n]), float(time[n - run + 1]), changes.index(largest) + 1
                # An abnormal sample never becomes V1, or one glitch would latch the alarm.
                if run < PERSISTENCE:
                    continue
        first, run = volts if usable[n] else None, 0
    return Detection(time, deviations, abnormal, *alarm or (None, None, None))


def _one_per_interval(time: np.ndarray, interval: float) -> np.ndarray:
    # A log at about the interval is taken whole: its jitter must not cost it samples.
    if len(time) < 2 or np.median(np.diff(time)) > 0.75 * interval:
        return np.arange(len(time))
    return np.unique(np.floor((time - time[0]) / interval + 1e-6), return_index=True)[1]
