"""Waveforms from the DAQ, and readings taken from them with their uncertainty."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cellrig.analysis import lockin, waveform
from cellrig.drivers.instruments.wiring import LINEARITY, RANGES, TIMEBASE, TIMEBASE_ERROR, Input
from cellrig.errors import RigError, suggest
from cellrig.uncertainty import Reading, nominal, normal, within


class Channel:
    """An input's systematic errors. Each is one variable, so it cancels wherever it should."""

    def __init__(self, name: str, wiring: Input) -> None:
        self.wiring = wiring
        accuracy = RANGES[wiring.range]
        self.span = wiring.range / abs(wiring.gain)
        self.noise = accuracy.noise / abs(wiring.gain)
        self.gain = within(within(1.0, accuracy.gain, "DAQ gain"), wiring.tolerance, f"{name} gain")
        offset = within(0.0, accuracy.offset * self.span, "DAQ offset")
        self.offset = within(offset, wiring.offset, f"{name} offset")
        self.delay = within(within(0.0, 1 / TIMEBASE, "DAQ timing"), wiring.delay, f"{name} delay")


@dataclass
class Capture:
    """Inputs sampled together. Times are in seconds from `start`, which is on the rig's clock."""

    channels: Mapping[str, Channel] = field(repr=False)
    rate: float  # as the DAQ ran, which may not be as asked
    skew: float  # from one channel's conversion to the next one's
    start: float
    volts: np.ndarray | None = field(default=None, repr=False)  # always channels by samples
    first: int = 0  # the number of the first sample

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
        return numbers / self.rate + self._row(name) * self.skew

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
        return within(level, LINEARITY * channel.span, "DAQ linearity")

    def mean(self, name: str) -> Reading:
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
