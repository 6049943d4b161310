"""What little we need of SciPy, which would be a quarter of an install. Tests compare the two."""

import math
from collections.abc import Callable

import numpy as np


def beta_share(a: float, b: float, x: float) -> float:
    """The regularised incomplete beta function, by the continued fraction of DLMF 8.17.22."""
    if not 0 < x < 1:
        return x if math.isnan(x) else float(x >= 1)
    if x > (a + 1) / (a + b + 2):  # where the fraction converges slowly
        return 1 - beta_share(b, a, 1 - x)
    fraction = above = 1.0
    below = 0.0
    for n in range(1, 100_000):
        m = n // 2
        term = x * (-(a + m) * (a + b + m) if n % 2 else m * (b - m)) / ((a + n - 1) * (a + n))
        below, above = 1 / (1 + term * below or 1e-300), 1 + term / above or 1e-300
        fraction *= above * below
        if abs(above * below - 1) < 1e-15:
            break
    scale = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return math.exp(scale + a * math.log(x) + b * math.log1p(-x)) / (a * fraction)


def beta_quantile(a: float, b: float, share: float) -> float:
    low, high = 0.0, 1.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if beta_share(a, b, middle) < share else (low, middle)
    return middle


def f_tail(f: float, freedom: float, error_freedom: float) -> float:
    """The chance of an F ratio at least this large. With one degree of freedom, F is t squared."""
    return beta_share(error_freedom / 2, freedom / 2, error_freedom / (error_freedom + freedom * f))


def median_of_five(values: np.ndarray) -> np.ndarray:
    """A running median, with the series mirrored at its ends."""
    padded = np.pad(values, 2, mode="reflect")
    a, b, c, d, e = (padded[n : n + len(values)] for n in range(5))
    # Neither the least nor the greatest of four can be the median of five.
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.clip(e, np.minimum(one, other), np.maximum(one, other))


def non_negative(basis: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The least-squares weights of which none is negative, by Lawson and Hanson's method."""

    def best(free: np.ndarray) -> np.ndarray:
        found = np.zeros(len(free))
        found[free] = np.linalg.lstsq(basis[:, free], wanted)[0]
        return found

    # Any feasible start will do, and this one is most often the answer.
    free = np.ones(basis.shape[1], bool)
    while ((weights := best(free))[free] <= 0).any():
        free &= weights > 0
    flat = 1e-12 * np.abs(basis.T @ wanted).max()
    for _ in range(10 * len(free)):
        slopes = np.where(free, 0.0, basis.T @ (wanted - basis @ weights))
        if slopes.max() <= flat:
            break
        free[steepest := slopes.argmax()] = True
        if (aim := best(free))[steepest] <= 0:
            break  # its slope was rounding
        while (blocked := np.flatnonzero(free & (aim <= 0))).size:
            shares = weights[blocked] / (weights[blocked] - aim[blocked])
            weights += shares.min() * (aim - weights)
            weights[blocked[shares.argmin()]] = 0.0
            aim = best(free := free & (weights > 0))
        weights = aim
    return weights


def refine(
    residuals: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    bounds: tuple[float, float],
    steps: int,
) -> np.ndarray:
    """Lessen the squares of `residuals`, in at most so many Levenberg-Marquardt steps."""
    x, misses, damping, each = start, residuals(start), 1e-3, np.eye(len(start))
    for _ in range(steps):
        slopes = np.transpose([(residuals(x + 1e-6 * one) - misses) / 1e-6 for one in each])
        descent = -slopes.T @ misses
        slopes[:, np.where(descent > 0, x >= bounds[1], x <= bounds[0])] = 0.0
        curvature, squares = slopes.T @ slopes, misses @ misses
        if not curvature.any():
            break
        while damping < 1e6:
            step = np.linalg.solve(curvature + damping * curvature.max() * each, -slopes.T @ misses)
            new = residuals(tried := np.clip(x + step, *bounds))
            if new @ new < squares:
                x, misses, damping = tried, new, max(damping / 5, 1e-12)
                break
            damping *= 4
        if misses @ misses > (1 - 1e-8) * squares:
            break
    return x
