"""The firmware's measurement of the battery: a sine on the charge current, swept downwards."""

import math

import numpy as np

from .design import Design

# In periods of the highest tone:
DELAY = 2  # of plain current first, in which the response to the step dies away
SETTLING = 3  # of each tone that are not used


class Sweep:
    def __init__(self, start: float, design: Design) -> None:
        self._amplitude, self._tones = design.amplitude, design.tones
        self._period = 1 / design.tones[0][0]
        self.done = False
        self._magnitudes: list[float] = []
        self._start = start + DELAY * self._period  # of the present tone
        self._samples: list[tuple[float, float, float]] = []

    def inject(self, now: float, volts: float, amps: float) -> float:
        """Take one sample, and give the current to add."""
        frequency, cycles = self._tones[len(self._magnitudes)]
        elapsed = max(now - self._start, 0.0)
        if elapsed >= cycles / frequency:
            self._magnitudes.append(self._magnitude(frequency))
            self._start, self._samples = now, []
            self.done = len(self._magnitudes) == len(self._tones)
            return 0.0
        if elapsed >= SETTLING * self._period:
            self._samples.append((elapsed, volts, amps))
        return self._amplitude * math.sin(2 * math.pi * frequency * elapsed)

    def _magnitude(self, frequency: float) -> float:
        """Voltage over current, each through a band-pass that also rejects the rising OCV."""
        samples = np.array(self._samples)
        angle = 2 * np.pi * frequency * samples[:, 0]
        basis = np.column_stack((np.sin(angle), np.cos(angle), np.ones(len(angle)), angle))
        sine, cosine, *_ = np.linalg.lstsq(basis, samples[:, 1:], rcond=None)[0]
        volts, amps = np.hypot(sine, cosine)
        return float(volts / max(amps, 1e-6))

    def polarisation(self, ri: float) -> float:
        """Rct. The sweep stops short of DC, so its magnitudes are extrapolated there.

        One RC pair obeys |Z|² = (Ri + Rct)² - τ²·ω²·(|Z|² - Ri²), a straight line. The tones
        near Ri say least about it, and weigh least.
        """
        squares = np.square(self._magnitudes)
        excess = np.maximum(squares - ri**2, 1e-9)
        omega = 2 * np.pi * np.array([frequency for frequency, _ in self._tones])
        basis = np.column_stack((excess, excess**2 * omega**2))
        intercept, _ = np.linalg.lstsq(basis, squares * excess, rcond=None)[0]
        return max(math.sqrt(max(intercept, 0.0)) - ri, 0.0)
