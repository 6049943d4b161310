"""Readings that carry their uncertainty through arithmetic, to first order as in the GUM."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from uncertainties import UFloat, ufloat

from cellrig.reading import Reading as Reading
from cellrig.reading import as_reading
from cellrig.record import Contribution

COVERAGE = 2


def normal(value: Any, standard: float, source: str) -> Reading:
    """`value` with one more independent standard uncertainty, named for the budget."""
    return as_reading(value + ufloat(0.0, abs(nominal(standard)), source) if standard else value)


def within(value: Any, bound: float, source: str) -> Reading:
    """`value`, known to lie anywhere within ±bound: a specification, or half a resolution."""
    return normal(value, bound / math.sqrt(3), source)


def nominal(value: Any) -> float:
    """The value of a reading without its uncertainty. A plain number is given back as a float."""
    return float(getattr(value, "nominal_value", value))


def _student(count: int) -> float:
    # Widens a standard deviation from few readings so that k = 2 still covers 95 %
    # (the Cornish-Fisher series for Student's t, and its exact value for two readings).
    freedom = count - 1
    return 6.99 if freedom == 1 else 1 + 1.25 / freedom + 1.53 / freedom**2 + 1.3 / freedom**3


def floats(readings: Sequence[float] | np.ndarray) -> np.ndarray:
    array = np.asarray(readings)
    if array.dtype == object:
        return np.vectorize(nominal, otypes=[float])(array)
    return array.astype(float, copy=False)


def _uncertain(readings: Sequence[float] | np.ndarray) -> bool:
    array = np.asarray(readings)
    return array.dtype == object and any(isinstance(each, UFloat) for each in array.flat)


def mean(readings: Sequence[float] | np.ndarray, source: str = "repeatability") -> Reading:
    """The mean of repeated readings, with its type A uncertainty and any that they carry."""
    values = floats(readings)
    if not len(values):
        return as_reading(math.nan)
    centre = sum(readings) / len(values) if _uncertain(readings) else float(values.mean())
    if len(values) < 2:
        return as_reading(centre)
    standard = values.std(ddof=1) / math.sqrt(len(values)) * _student(len(values))
    return normal(centre, float(standard), source)


def spread(readings: Sequence[float] | np.ndarray) -> Reading:
    """The standard deviation of repeated readings, with its sampling error."""
    if len(readings) < 2:
        return as_reading(math.nan)
    sigma = float(np.std(floats(readings), ddof=1))
    return normal(sigma, sigma / math.sqrt(2 * (len(readings) - 1)), "sampling error")


def rms(readings: Sequence[float] | np.ndarray) -> Reading:
    """The root mean square of repeated readings, with its sampling error."""
    value = np.sqrt(as_reading(np.mean(np.square(readings))))
    value = value if isinstance(value, UFloat) else float(value)
    return normal(value, nominal(value) / math.sqrt(2 * len(readings)), "sampling error")


def largest(errors: Iterable[Reading]) -> Reading:
    """The size of the largest error. With its sign it would jump about, which looks like drift."""
    sizes = [error if nominal(error) >= 0 else -error for error in errors]
    return as_reading(sizes[np.argmax([nominal(size) for size in sizes])])  # max() skips a NaN


def budget(reading: UFloat) -> list[Contribution]:
    """What each source adds to a reading's uncertainty, largest first."""
    variances: dict[str, float] = defaultdict(float)
    for variable, standard in reading.error_components().items():
        variances[variable.tag or "unnamed"] += standard**2
    # Rounded, as the library adds in an order that varies, and one seed must give one record.
    lines = [(float(f"{math.sqrt(total):.6g}"), name) for name, total in variances.items() if total]
    return [Contribution(source=name, standard=u) for u, name in sorted(lines, reverse=True)]
