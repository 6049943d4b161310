"""The meter's board, and the standards and ripple source that it is tested with.

The paper's board has one range. For other ratings or standards, an automatic gain brings each
channel to the converter's span, and the parts are good enough for the rated accuracy.
"""

import cmath
import math
from typing import Any

import numpy as np

from cellrig.quantity import show
from cellrig.simulator.board import Adc, Board
from cellrig.simulator.stand import Stand
from cellrig.simulator.wiring import Standard
from cellrig.simulator.world import random

from .design import Design, rating, unrejected

RIPPLE_RATING = 5.0  # amperes peak, of the stock amplifier
FULL_SCALE = 0.032  # volts at the cell
PAPER_VOLTS, PAPER_AMPS = 1.422e-3, 2.28
# The one range suits the stock standards, whose limits allow for its noise, and larger ones.
SMALL, LARGE = (
    {"cell_0m2": 0.2e-3, "paper_cell": 0.59e-3, "cell_1m": 1e-3, "reactive_cell": 3e-3},
    4.5e-3,
)
Q = 3.0  # of the band-pass in each channel
# White noise up to ten times the tone, ahead of the band-pass, set to give the paper's amplitude σ.
VOLTAGE_NOISE, CURRENT_NOISE, NOISE_BAND = 0.30e-3, 0.086, 10
KICK = 8e-3  # volts: the band-pass rings when the source starts
KICK_DECAY, RISE = 0.12, 0.01  # its time constant and the source's, as shares of the settling

Tones = list[tuple[float, complex]]  # frequency, and peak phasor against the world's time


def _sum(tones: Tones, t: Any) -> Any:
    return sum(abs(p) * np.cos(2 * np.pi * f * t + cmath.phase(p)) for f, p in tones) + 0.0 * t


class Circuit:
    def __init__(self, stand: Stand, design: Design) -> None:
        self._stand, self._design, self._defects = stand, design, stand.build.defects
        parts, bench = stand.build.tolerances(), random("standards", stand.world.seed)
        self._has_one_range = bool(stand.build.library) or self._suits_the_papers_board()
        accuracy = rating(stand.build, "accuracy") or 0.015
        self._grade = grade = 1.0 if self._has_one_range else min(0.1, 10 * accuracy)
        self._source = design.current * (1 + parts.uniform(-0.005, 0.005))
        self._gain = 1 + grade * parts.uniform(-0.005, 0.005)
        self._phase = math.radians(
            grade * parts.uniform(-0.15, 0.15) + self._defects.get("phase", 0)
        )
        self._tempco = grade * parts.uniform(-80e-6, 80e-6)
        self.factory_trim = (1 + grade * parts.uniform(-0.002, 0.002)) / self._gain
        self._gain *= 1 + self._defects.get("gain", 0)  # after the trim, which would hide it
        self._standards = {
            relay: standard.built(bench.standard_normal())
            for relay, standard in stand.free_standards().items()
        }
        self._random = stand.world.noise("meter amplifier")
        self._started = 0.0
        self._noise = np.zeros((2, 4096))
        self._noise_rate = 4 * NOISE_BAND * design.frequency
        self._noise_shape = self._band_pass(np.fft.rfftfreq(4096, 1 / self._noise_rate))
        self._settling = max(design.settling, 1e-9)
        # What the automatic gain divides each channel by, which the firmware can read.
        self.ranges = [1.0, 1.0 if self._has_one_range else design.current / PAPER_AMPS]
        self._extra_noise = self._defects.get("noise", 0)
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

    def _suits_the_papers_board(self) -> bool:
        build, design = self._stand.build, self._design
        if not design.is_the_papers or rating(build, "accuracy"):
            return False
        free = self._stand.free_standards().values()
        named = {k: each for k, each in build.wiring.standards.items() if each in free}
        if not hasattr(build.ratings, "allowed"):  # a lab's own limits are for the board it knows
            return all(each.resistance * design.current <= FULL_SCALE for each in free)
        return rating(build, "trim_cell") in named and all(
            SMALL.get(name, LARGE) <= each.resistance
            and abs(each.impedance(design.frequency)) * design.current <= 0.9 * FULL_SCALE
            for name, each in named.items()
        )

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
        if self.board.outputs["injection_hz"]:
            most = FULL_SCALE / self._design.current
            if not self._has_one_range:
                self._choose_range()
            elif abs(self._impedance(self._design.frequency)) > most:  # a wrong tone is a fault
                self._stand.world.cannot(
                    f"the board for C firmware reads up to {show(most, 'Ω', 2)}, and a standard is "
                    "beyond that. Give the unit file a lower injection_current"
                )
            # Fresh band-limited noise for each reading, as a table at four times its band.
            self._started = self._stand.world.time
            lines = np.fft.rfft(self._random.standard_normal(self._noise.shape) * math.sqrt(2))
            self._noise = np.fft.irfft(lines * self._noise_shape)

    def _choose_range(self) -> None:
        tones = [*self._injection(), *self._ripple_current()]
        volts = [abs(p * self._band_pass(f) * self._impedance(f)) for f, p in tones]
        if volts:
            self.ranges[0] = 1.4 * sum(volts) / FULL_SCALE
            # The defect is as large beside the signal as it is on the paper's cell.
            self._extra_noise = (
                self._defects.get("noise", 0) * volts[0] / self.ranges[0] / PAPER_VOLTS
            )
        if len(tones) > 1 and (hertz := unrejected(self._stand.build, self._design)):
            self._stand.world.cannot(
                f"the virtual meter rejects only tones that are a multiple of "
                f"{1 / self._design.window:g} Hz from its own, and the harmonic at {hertz:g} Hz is "
                "not. Rate another window or injection_frequency"
            )

    def _noise_at(self, row: int, t: Any) -> Any:
        position = ((t - self._started) * self._noise_rate) % self._noise.shape[1]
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
            stock = gain == 1  # of another amplifier, only the rig file's limit is known
            if stock and output.table is not None and np.abs(output.table).max() > RIPPLE_RATING:
                self._stand.world.damage.append("the ripple amplifier was driven past 5 A.")
        return self._ripple if self._selected() else []

    def _rise(self, t: Any) -> Any:
        return 1 - np.exp((self._started - t) / (RISE * self._settling))

    def _current(self, t: Any) -> Any:
        return _sum(self._injection(), t) * self._rise(t)

    def _voltage(self, t: Any, filtered: bool) -> Any:
        def response(tones: Tones) -> Any:
            shaped = [(f, p * (self._band_pass(f) if filtered else 1)) for f, p in tones]
            return _sum([(f, p * self._impedance(f)) for f, p in shaped], t)

        return response(self._injection()) * self._rise(t) + response(self._ripple_current())

    def _amplified_voltage(self, t: Any) -> Any:
        since = t - self._started
        decay = np.exp(-since / (KICK_DECAY * self._settling))
        kick = KICK * decay * np.sin(2 * np.pi * self._design.frequency * since)
        noise = math.hypot(VOLTAGE_NOISE * self._grade, self._extra_noise) * self._noise_at(0, t)
        supply = self._stand.build.supply or 12.0
        gain = self._gain * self._stand.drift(self._tempco, self._grade * 24e-4 / supply, supply)
        signal = self._voltage(t, filtered=True) / self.ranges[0]
        rail = FULL_SCALE * (1 - self._defects.get("clipping", 0))
        return np.clip((signal + kick + noise) * gain, -rail, rail)

    def _amplified_current(self, t: Any) -> Any:
        turn = cmath.exp(1j * self._phase)
        tones = [(f, p * self._band_pass(f) * turn) for f, p in self._injection()]
        signal = _sum(tones, t) * self._rise(t) / self.ranges[1]
        return signal + CURRENT_NOISE * self._grade * self._noise_at(1, t)
