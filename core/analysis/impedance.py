"""Impedance spectra: sweeps, the resistances read from them, and an equivalent circuit."""

from dataclasses import dataclass
from itertools import pairwise
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from cellrig.analysis.numerics import non_negative, refine

_NEAR = 1.02  # analysers round their frequencies: a sweep from 999 Hz covers 1 kHz


@dataclass(frozen=True)
class Circuit:
    """An inductance, a resistance and parallel RC pairs, all in series."""

    inductance: float
    resistance: float
    pairs: tuple[tuple[float, float], ...]  # (ohms, farads), fastest first
    rms_error: float  # of |fit - measured| / |measured|, over the fitted points
    max_error: float

    @overload
    def impedance(self, frequency: float) -> complex: ...
    @overload
    def impedance(self, frequency: np.ndarray) -> np.ndarray: ...
    def impedance(self, frequency: float | np.ndarray) -> complex | np.ndarray:
        """The complex impedance at one frequency, or at each of several."""
        s = 2j * np.pi * frequency
        arcs = sum(ohms / (1 + s * ohms * farads) for ohms, farads in self.pairs)
        return self.resistance + s * self.inductance + arcs


class Sweep:
    """Complex impedances by falling frequency. A capacitive one has a negative imaginary part."""

    def __init__(self, frequency: ArrayLike, impedance: ArrayLike) -> None:
        order = np.argsort(-np.asarray(frequency, dtype=float), kind="stable")
        self.frequency: np.ndarray = np.asarray(frequency, dtype=float)[order]
        self.impedance: np.ndarray = np.asarray(impedance, dtype=complex)[order]

    def __len__(self) -> int:
        return len(self.frequency)

    def between(self, low: float, high: float) -> "Sweep":
        """The points from `low` to `high` hertz."""
        kept = (self.frequency >= low / _NEAR) & (self.frequency <= high * _NEAR)
        return Sweep(self.frequency[kept], self.impedance[kept])

    def at(self, frequency: float) -> complex | None:
        """The impedance, interpolated in log frequency, or None outside the sweep."""
        if not self.frequency[-1] / _NEAR <= frequency <= self.frequency[0] * _NEAR:
            return None
        return complex(np.interp(-np.log(frequency), -np.log(self.frequency), self.impedance))

    @property
    def resistance_1khz(self) -> float | None:
        """The real part at 1 kHz, if the sweep covers that."""
        found = self.at(1000.0)
        return None if found is None else found.real

    @property
    def ohmic_resistance(self) -> float | None:
        """The real part where the spectrum turns from inductive to capacitive, if it does."""
        real, imaginary = self.impedance.real, self.impedance.imag
        for above in np.flatnonzero((imaginary[:-1] >= 0) & (imaginary[1:] < 0)):
            # One stray point, or a loop at low frequency, is not the inductive branch.
            if np.mean(imaginary[: above + 1] >= 0) >= 0.5:
                share = imaginary[above] / (imaginary[above] - imaginary[above + 1])
                return float(real[above] + share * (real[above + 1] - real[above]))
        return None


def find_sweeps(frequency: np.ndarray, impedance: np.ndarray) -> list[Sweep]:
    """Split points, in the order measured, wherever the frequency turns back."""
    starts, direction = [0], 0.0
    for index, step in enumerate(np.diff(np.log(frequency)).tolist(), 1):
        if abs(step) < 1e-3:  # a repeated point
            continue
        if step * direction < 0:
            # A sweep down and up again measures its turning point twice.
            twice = index > 1 and abs(frequency[index - 1] / frequency[index - 2] - 1) < 1e-3
            onward = index + 1 < len(frequency) and (frequency[index + 1] - frequency[index]) * step
            starts.append(index - 1 if twice and onward > 0 else index)
            direction = 0.0
        else:
            direction = step
    bounds = pairwise([*starts, len(frequency)])
    return [Sweep(frequency[a:b], impedance[a:b]) for a, b in bounds if b > a]


def fit(sweep: Sweep) -> Circuit:
    """The circuit with the fewest RC pairs that fits about as well as any number of them.

    Every element is positive, so the circuit can be simulated in time. It needs no first guess:
    time constants on a fine grid are weighed by non-negative least squares, then merged.
    """
    if len(sweep) < 3 or not np.all(np.abs(sweep.impedance) > 0):
        raise ValueError("a fit needs three or more points, none of them zero")
    s, size = 2j * np.pi * sweep.frequency[:, None], np.abs(sweep.impedance)
    wanted = np.concatenate((sweep.impedance.real / size, sweep.impedance.imag / size))
    fastest, slowest = 1 / abs(s[0, 0]), 1 / abs(s[-1, 0])

    def solve(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best L, R0 and pair resistances for these log time constants, and the residuals."""
        terms = np.hstack((s * fastest, np.ones_like(s), 1 / (1 + s * np.exp(logs))))
        terms *= (size.min() / size)[:, None]
        basis = np.vstack((terms.real, terms.imag))
        weights = non_negative(basis, wanted)
        return weights * size.min(), basis @ weights - wanted

    def error(logs: np.ndarray) -> float:
        return float(np.sqrt(2 * np.mean(solve(logs)[1] ** 2)))

    bounds = np.log(fastest / 3), np.log(slowest * 30)
    logs = np.linspace(*bounds, int(4 * (bounds[1] - bounds[0])))[1:-1]
    allowed = max(1.2 * error(logs), 0.003)
    logs = logs[solve(logs)[0][2:] > 0]
    while len(logs) > 1:
        ohms = solve(logs)[0][2:] + 1e-9 * size.min()
        means = (logs * ohms)[:-1] + (logs * ohms)[1:]
        means /= ohms[:-1] + ohms[1:]
        merged = (np.r_[logs[:k], mean, logs[k + 2 :]] for k, mean in enumerate(means))
        fewer = min(merged, key=error)
        if error(fewer) > allowed:
            fewer = refine(lambda x: solve(x)[1], fewer, bounds, steps=10)
        if error(fewer) > allowed:
            break
        logs = np.sort(fewer)
    if len(logs):
        logs = np.sort(refine(lambda x: solve(x)[1], logs, bounds, steps=20))
    weights, residuals = solve(logs)
    misses = np.hypot(*residuals.reshape(2, -1))
    pairs = zip(weights[2:].tolist(), np.exp(logs).tolist(), strict=True)
    return Circuit(
        inductance=float(weights[0] * fastest),
        resistance=float(weights[1]),
        pairs=tuple((ohms, tau / ohms) for ohms, tau in pairs if ohms > 1e-6 * size.min()),
        rms_error=float(np.sqrt(np.mean(misses**2))),
        max_error=float(misses.max()),
    )
