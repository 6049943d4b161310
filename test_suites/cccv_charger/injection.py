"""The ends of a sweep of sines, which may have only one cycle at each frequency."""

from typing import NamedTuple

import numpy as np

from cellrig.errors import UnitError
from cellrig.uncertainty import Reading, within

from .recording import Signal


class Cycle(NamedTuple):
    misfit: float  # what a sine leaves unexplained, over its amplitude
    frequency: Reading | float
    amplitude: Reading


def ends_of_sweep(current: Signal, centre: float, amplitude: float) -> dict[str, Cycle]:
    """A cycle is a crest and a trough, or lies between two falls through the centre.

    Either may straddle a change of frequency, or the start-up, so the purer of the two is taken.
    """
    swing, time = amplitude / 4, current.time
    side = np.sign(current.samples - centre) * (np.abs(current.samples - centre) > swing)
    side[: np.argmax(side >= 0)] = 0  # the rise from nothing is no trough
    outside = np.flatnonzero(side)
    turns = np.flatnonzero(np.diff(side[outside]))
    if len(turns) < 2:
        raise UnitError("The charger put no sine on its charge current.")
    starts, ends = time[outside[[0, *(turns + 1)]]], time[outside[[*turns, -1]]]
    falls = current.falls(centre + swing, centre - swing)
    spans: dict[str, list[tuple[float, float] | np.ndarray]] = {
        "highest": [(starts[0], ends[1]), falls[:2]],
        "lowest": [(starts[-2], ends[-1]), falls[-2:]],
    }
    return {
        end: min(_fitted(current.between(*span)) for span in each if len(span) == 2)
        for end, each in spans.items()
    }


def _fitted(cycle: Signal) -> Cycle:
    time, samples = cycle.time - cycle.time[0], cycle.samples
    seconds = len(time) / cycle.capture.rate

    def misfit(frequency: float) -> float:
        angle = 2 * np.pi * frequency * time
        basis = np.column_stack((np.sin(angle), np.cos(angle), np.ones(len(time))))
        parts = np.linalg.lstsq(basis, samples, rcond=None)[0]
        return float(np.std(samples - basis @ parts) / max(np.hypot(*parts[:2]), 1e-12))

    best = min(np.linspace(0.7, 1.2, 26) / seconds, key=misfit)
    best = float(min(best * np.linspace(0.98, 1.02, 21), key=misfit))
    frequency = best * within(1.0, 0.001 + 1 / len(time), "sample period")
    return Cycle(misfit(best), frequency, cycle.amplitude(best))
