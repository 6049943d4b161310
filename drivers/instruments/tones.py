"""Tables of sine waves that an output can repeat without a seam."""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from cellrig.errors import NotPossible, RigError
from cellrig.quantity import show

MAX_TABLE = 400_000  # samples of an output, which must fit one gRPC message
SMOOTH, COARSEST = 64, 8  # samples in a cycle of the highest tone


def table(
    role: str, tones: Mapping[float, float], timebase: float, fastest: float
) -> tuple[np.ndarray, float]:
    """The samples of {frequency: peak amplitude}, and the rate at which to play them."""
    lowest, highest = min(tones), max(tones)
    if highest * COARSEST > fastest:
        raise NotPossible(
            f"{role}: its outputs are too slow for a tone of {show(highest, 'Hz')}. "
            f"They can play {show(fastest / COARSEST, 'Hz')} at the most."
        )
    ratios = [Fraction(frequency / lowest).limit_denominator(10_000) for frequency in tones]
    repeats = math.lcm(*(ratio.denominator for ratio in ratios))
    cycles = int(max(ratios) * repeats)
    most = math.floor(min(2 * SMOOTH * cycles - 1, fastest * repeats / lowest))
    if most > MAX_TABLE:
        raise RigError(f"{role}: these tones share no short period. Round them.")
    # Of many lengths, take the one whose rate lies nearest to one that the DAQ has.
    counts = np.arange(max((most + 1) // 2, COARSEST * cycles), max(most, COARSEST * cycles) + 1)
    divisors = timebase * repeats / (lowest * counts)
    best = np.abs(np.rint(divisors) / divisors - 1).argmin()
    turns = 2 * np.pi * repeats * np.arange(counts[best]) / counts[best]
    waves = [a * np.sin(float(r) * turns) for r, a in zip(ratios, tones.values(), strict=True)]
    return np.sum(waves, axis=0), min(timebase / round(divisors[best]), fastest)
