"""Waveforms from the DAQ, and readings taken from them with their uncertainty."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from cellrig.analysis import lockin, waveform
from cellrig.drivers.instruments.abilities import Accuracy, StatedAccuracy
from cellrig.drivers.instruments.wiring import TIMEBASE_ERROR, Input
from cellrig.errors import RigError, suggest
from cellrig.uncertainty import Reading, nominal, normal, within

TICK = 10e-9  # seconds: the finest step of a DAQ's timing


class Channel:
    """An input's systematic errors. Each is one variable, so it cancels wherever it should."""

    def __init__(self, name: str, wiring: Input, accuracy: Accuracy) -> None:
        self.wiring, self.accuracy = wiring, accuracy
        self.span = wiring.range / abs(wiring.gain)
        self.noise = accuracy.noise / abs(wiring.gain)
        self.gain = within(within(1.0, accuracy.gain, "DAQ gain"), wiring.tolerance, f"{name} gain")
        offset = within(0.0, accuracy.offset * self.span, "DAQ offset")
        self.offset = within(offset, wiring.offset, f"{name} offset")
        self.delay = within(within(0.0, TICK, "DAQ timing"), wiring.delay, f"{name} delay")


@dataclass
class Capture:
    """Inputs sampled together. Times are in seconds from `start`, which is on the rig's clock."""

    channels: Mapping[str, Channel] = field(repr=False)
    rate: float  # as the DAQ ran, which may not be as asked
    skew: float  # from one channel's conversion to the next one's
    start: float
    volts: np.ndarray | None = field(default=None, repr=False)  # always channels by samples
    first: int = 0  # the number of the first sample
    delays: Sequence[float] = ()  # of each channel, where modules differ and `skew` cannot say

    @classmethod
    def of(
        cls,
        inputs: Mapping[str, Input],
        volts: ArrayLike,
        rate: float,
        start: float,
        skew: float = 0.0,
        **accuracy: float,
    ) -> "Capture":
        """For a lab's own driver: a row of volts at the DAQ for each input, in their order.

        `accuracy` is `of_reading`, `of_range` and `noise`, each as a fraction.
        """
        stated = StatedAccuracy(**accuracy)
        channels = {k: Channel(k, each, stated.on(each.range)) for k, each in inputs.items()}
        rows = np.atleast_2d(np.asarray(volts, dtype=float))
        if len(rows) != len(channels) or not rows.size:
            raise RigError(f"daq: {len(channels)} inputs gave samples of the shape {rows.shape}.")
        capture = cls(channels, rate, skew, start)
        capture.fill(rows)
        return capture

    def fill(self, volts: np.ndarray) -> None:
        """Take the samples, unless any is clipped or missing."""
        for (name, channel), row in zip(self.channels.items(), volts, strict=True):
            span = channel.wiring.range
            if not np.maximum(row.max(), -row.min()) <= channel.accuracy.clips_at * span:
                raise RigError(
                    f"daq: {name} went beyond its range of {span:g} V, so the capture is void. "
                    f"Check its wiring, and [inputs.{name}] in the rig file."
                )
        self.volts = volts

    def _samples(self) -> np.ndarray:
        if self.volts is None:
            raise RigError("daq: this capture is void, or its recording has not ended yet.")
        return self.volts

    def _row(self, name: str) -> int:
        if name not in self.channels:
            raise RigError(f"daq: '{name}' was not captured. {suggest(name, self.channels)}")
        return list(self.channels).index(name)

    def __getitem__(self, name: str) -> np.ndarray:
        """The samples of an input, in the unit of its quantity."""
        return self._samples()[self._row(name)] / self.channels[name].wiring.gain

    def time(self, name: str) -> np.ndarray:
        """When each sample of an input was taken."""
        numbers = self.first + np.arange(self._samples().shape[1])
        row = self._row(name)
        return numbers / self.rate + (self.delays[row] if self.delays else row * self.skew)

    def between(self, start: float, end: float) -> "Capture":
        """The part from `start` up to `end`. Its times still count from the same moment."""
        low, high = (
            round(np.clip(np.ceil(t * self.rate - 1e-6) - self.first, 0, self._samples().shape[1]))
            for t in (start, end)
        )
        if high <= low:
            raise RigError(f"daq: the capture has no samples from {start:g} to {end:g} s.")
        return replace(self, volts=self._samples()[:, low:high], first=self.first + low)

    def reading(self, name: str, value: float | Reading) -> Reading:
        """A value taken from an input's samples, with that input's systematic uncertainty."""
        self._row(name)
        channel = self.channels[name]
        level = value * channel.gain + channel.offset
        return within(level, channel.accuracy.linearity * channel.span, "DAQ linearity")

    def mean(self, name: str) -> Reading:
        """The mean of an input's samples, with its uncertainty."""
        values = self[name]
        noise = max(float(values.std()), self.channels[name].noise) / math.sqrt(len(values))
        return self.reading(name, normal(float(values.mean()), noise, "noise"))

    def _tone(
        self, name: str, frequency: float, drift: bool, beside: Sequence[float]
    ) -> tuple[complex, float]:
        if not 0 < frequency < self.rate / 2:
            raise RigError(f"daq: {self.rate:g} samples a second cannot show {frequency:g} Hz.")
        found, noise = lockin.phasors(self.time(name), self[name], [frequency, *beside], drift)
        return complex(found[0]), noise

    def amplitude(
        self, name: str, frequency: float, drift: bool = False, beside: Sequence[float] = ()
    ) -> Reading:
        """The peak amplitude of one tone.

        Whatever else is in the signal counts as noise, but for a slope (with `drift`) and the
        tones named in `beside`.
        """
        phasor, noise = self._tone(name, frequency, drift, beside)
        return normal(abs(phasor), noise, "noise") * self.channels[name].gain

    def impedance(
        self,
        voltage: str,
        current: str,
        frequency: float,
        drift: bool = False,
        beside: Sequence[float] = (),
    ) -> tuple[Reading | float, Reading | float]:
        """The real and imaginary parts of one input over another, at one frequency."""
        (volts, volts_noise), (amps, amps_noise) = (
            self._tone(name, frequency, drift, beside) for name in (voltage, current)
        )
        if not amps:
            return math.nan, math.nan
        ratio = volts / amps
        noise = math.hypot(volts_noise, abs(ratio) * amps_noise) / abs(amps)
        real, imaginary = normal(ratio.real, noise, "noise"), normal(ratio.imag, noise, "noise")
        over, under = self.channels[voltage], self.channels[current]
        gain, turn = over.gain / under.gain, 2 * math.pi * frequency * (over.delay - under.delay)
        return (real - turn * imaginary) * gain, (imaginary + turn * real) * gain

    def edge(self, name: str, level: float, rising: bool = True) -> Reading | None:
        """When an input first crosses `level`, or None if it never does."""
        found = waveform.time_of_edge(self.time(name), self[name], level, rising)
        if found is None:
            return None
        moment = within(found, 0.5 / self.rate, "sampling") + self.channels[name].delay
        return within(moment, TIMEBASE_ERROR * nominal(moment), "DAQ timebase")
