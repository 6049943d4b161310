"""The meter's board, and the standards and ripple source that it is tested with."""

import cmath
import math
from typing import Any, Literal

import numpy as np

from cellrig.files import Section
from cellrig.quantity import Amps, Hertz, Seconds, show
from cellrig.simulator.board import Adc, Board
from cellrig.simulator.stand import Stand
from cellrig.simulator.wiring import Standard
from cellrig.simulator.world import random

RIPPLE_RATING = 5.0  # amperes peak
FULL_SCALE = 0.032  # volts at the cell
Q = 3.0  # of the band-pass in each channel
# White noise up to 2.7 kHz, ahead of the band-pass. Both are set to give the paper's amplitude σ.
VOLTAGE_NOISE, CURRENT_NOISE, NOISE_BAND = 0.30e-3, 0.086, 2700.0
KICK, KICK_DECAY = 8e-3, 6e-3  # the band-pass rings when the source starts: volts, seconds
RISE = 0.5e-3  # time constant of the current source

Tones = list[tuple[float, complex]]  # frequency, and peak phasor against the world's time


class Design(Section):
    """The [virtual] table of a unit file."""

    frequency: Hertz = 270.0
    current: Amps = 2.28
    window: Seconds = 0.1
    settling: Seconds = 0.05
    protocol: Literal["console", "scpi"] = "console"


def _sum(tones: Tones, t: Any) -> Any:
    return sum(abs(p) * np.cos(2 * np.pi * f * t + cmath.phase(p)) for f, p in tones) + 0.0 * t


class Circuit:
    def __init__(self, stand: Stand, design: Design) -> None:
        self._stand, self._design, self._defects = stand, design, stand.build.defects
        parts, bench = stand.build.tolerances(), random("standards", stand.world.seed)
        self._source = design.current * (1 + parts.uniform(-0.005, 0.005))
        self._gain = 1 + parts.uniform(-0.005, 0.005)
        self._phase = math.radians(parts.uniform(-0.15, 0.15) + self._defects.get("phase", 0))
        self._tempco = parts.uniform(-80e-6, 80e-6)
        self.factory_trim = (1 + parts.uniform(-0.002, 0.002)) / self._gain
        self._gain *= 1 + self._defects.get("gain", 0)  # after the trim, which would hide it
        self._standards = {
            relay: standard.built(bench.standard_normal())
            for relay, standard in stand.free_standards().items()
        }
        self._random = stand.world.noise("meter amplifier")
        self._started = 0.0
        self._noise = np.zeros((2, 4096))
        self._ripple_source = stand.output("ripple")
        self._table: Any = None
        self._ripple: Tones = []
        adc = {
            "voltage": Adc(self._amplified_voltage, -FULL_SCALE, FULL_SCALE, noise=8e-6),
            "current": Adc(self._amplified_current, -4.0, 4.0, noise=1e-3),
        }
        self.board = Board(stand.world, stand.build.serial, adc, outputs=["injection_hz"])
        self.board.on_output = self._on_injection
        self._wire(stand)

    def _wire(self, stand: Stand) -> None:
        stand.feed("meter_current", self._current)
        stand.feed("cell_ripple", lambda t: self._voltage(t, filtered=False))
        stand.feed("ripple_current", lambda t: _sum(self._ripple_current(), t))
        for relay in self._standards:
            stand.equipment.impedances[relay] = lambda frequency: (self._impedance(frequency), 0.0)
        stand.truth |= {"current": self._source, "gain": self._gain * self.factory_trim}

    def _selected(self) -> list[Standard]:
        relays = self._stand.equipment.relays
        return [standard for relay, standard in self._standards.items() if relay in relays]

    def _impedance(self, frequency: float) -> complex:
        each = [standard.impedance(frequency) for standard in self._selected()]
        return 1 / sum(1 / z for z in each) if each else 0j

    def _band_pass(self, frequency: Any) -> Any:
        ratio = frequency / self._design.frequency
        return 1j * ratio / Q / (1 - ratio**2 + 1j * ratio / Q)

    def _on_injection(self, _output: str) -> None:
        if hertz := self.board.outputs["injection_hz"]:
            most = FULL_SCALE / self._design.current
            if abs(self._impedance(hertz)) > most:
                self._stand.world.cannot(
                    f"the virtual meter reads up to {show(most, 'Ω', 2)}, and a standard is beyond "
                    "that. Give the unit file a lower [virtual] current"
                )
            # Fresh band-limited noise for each reading, as a table at four times its band.
            self._started = self._stand.world.time
            count = self._noise.shape[1]
            lines = np.fft.rfft(self._random.standard_normal(self._noise.shape) * math.sqrt(2))
            shape = self._band_pass(np.fft.rfftfreq(count, 1 / (4 * NOISE_BAND)))
            self._noise = np.fft.irfft(lines * shape)

    def _noise_at(self, row: int, t: Any) -> Any:
        position = ((t - self._started) * 4 * NOISE_BAND) % self._noise.shape[1]
        return np.interp(position, np.arange(self._noise.shape[1]), self._noise[row])

    def _injection(self) -> Tones:
        hertz = self.board.outputs["injection_hz"]  # its synthesiser runs free
        return [(hertz, complex(self._source))] if hertz and self._selected() else []

    def _ripple_current(self) -> Tones:
        output, gain = self._ripple_source
        if output.table is not self._table:
            self._table = output.table
            shift = -2j * math.pi * output.start
            self._ripple = [(f, gain * p * cmath.exp(shift * f)) for f, p in output.tones()]
            if output.table is not None and np.abs(gain * output.table).max() > RIPPLE_RATING:
                self._stand.world.damage.append("the ripple amplifier was driven past 5 A.")
        return self._ripple if self._selected() else []

    def _rise(self, t: Any) -> Any:
        return 1 - np.exp((self._started - t) / RISE)

    def _current(self, t: Any) -> Any:
        return _sum(self._injection(), t) * self._rise(t)

    def _voltage(self, t: Any, filtered: bool) -> Any:
        def response(tones: Tones) -> Any:
            shaped = [(f, p * (self._band_pass(f) if filtered else 1)) for f, p in tones]
            return _sum([(f, p * self._impedance(f)) for f, p in shaped], t)

        return response(self._injection()) * self._rise(t) + response(self._ripple_current())

    def _amplified_voltage(self, t: Any) -> Any:
        since = t - self._started
        kick = (
            KICK * np.exp(-since / KICK_DECAY) * np.sin(2 * np.pi * self._design.frequency * since)
        )
        noise = math.hypot(VOLTAGE_NOISE, self._defects.get("noise", 0)) * self._noise_at(0, t)
        gain = self._gain * self._stand.drift(self._tempco, 2e-4, 12.0)
        rail = FULL_SCALE * (1 - self._defects.get("clipping", 0))
        return np.clip((self._voltage(t, filtered=True) + kick + noise) * gain, -rail, rail)

    def _amplified_current(self, t: Any) -> Any:
        turn = cmath.exp(1j * self._phase)
        tones = [(f, p * self._band_pass(f) * turn) for f, p in self._injection()]
        return _sum(tones, t) * self._rise(t) + CURRENT_NOISE * self._noise_at(1, t)
