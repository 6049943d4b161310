"""A recording of the charger's output."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellrig.drivers.instruments.capture import Capture
from cellrig.uncertainty import Reading, within

PLOT_POINTS = 2500


@dataclass(frozen=True)
class Signal:
    """The voltage or the current at the charger's output, as the DAQ recorded it."""

    capture: Capture
    name: str

    @property
    def time(self) -> np.ndarray:
        return self.capture.time(self.name)

    @property
    def samples(self) -> np.ndarray:
        return self.capture[self.name]

    def between(self, start: float, end: float = math.inf) -> "Signal":
        return Signal(self.capture.between(start, end), self.name)

    def mean(self) -> Reading:
        return self.capture.mean(self.name)

    def highest(self) -> Reading:
        return self._sample(self.samples.max())

    def lowest(self) -> Reading:
        return self._sample(self.samples.min())

    def _sample(self, value: float) -> Reading:
        noise = 3 * self.capture.channels[self.name].noise
        return self.capture.reading(self.name, within(float(value), noise, "noise"))

    def amplitude(self, frequency: float) -> Reading:
        return self.capture.amplitude(self.name, frequency)

    def time_to_fall(self, level: float) -> Reading:
        """When it first falls through `level`. If it never does, the end of the recording."""
        edge = self.capture.edge(self.name, level, rising=False)
        end = within(float(self.time[-1]), 1 / self.capture.rate, "sample period")
        return end if edge is None else edge

    def falls(self, high: float, low: float, lasting: float = 0.0) -> np.ndarray:
        """The times at which it comes below `low`, having been above `high`.

        What does not last for so many seconds is passed over.
        """
        samples = self.samples
        if half := round(lasting * self.capture.rate / 2):
            windows = sliding_window_view(np.pad(samples, half, "edge"), 2 * half + 1)
            samples = np.median(windows, axis=1)
        outside = np.flatnonzero((samples > high) | (samples < low))
        above = samples[outside] > high
        return self.time[outside[1:][above[:-1] & ~above[1:]]]

    def plot(self) -> dict[str, Any]:
        """The arguments of `measure.trace` that draw it."""
        unit = self.capture.channels[self.name].wiring.unit
        label, every = "Voltage" if unit == "V" else "Current", len(self.time) // PLOT_POINTS + 1
        curve = self.time[::every] - self.time[0], self.samples[::every]
        return {label: curve, "unit": unit, "label": label, "x_label": "Time", "x_unit": "s"}
