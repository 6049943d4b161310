"""The monitor's board: relays, a current source, amplifiers and a sequencer that runs them."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from cellrig.simulator.board import Adc, Board
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import Net

from .design import Burst, Design
from .fixture import DummyString, State

CODES = 4096
SENSOR_SPAN = 3.0  # volts, from 0, for 0.5 V + 10 mV/K
AC_SPAN = 5.0  # volts, around 0
CURRENT_GAIN = 2.0  # V/A
PLACES = 20  # samples in a cycle

_CURRENT = 1.0  # peak
_DC_NOISE, _AC_NOISE = 0.4e-3, 5e-3  # volts rms at the converter
_SWAPPED, _WELDED = [40, 41], 76


class Codes(NamedTuple):
    """What a sweep leaves in memory, a row for each cell."""

    voltage: np.ndarray
    sensor: np.ndarray
    # With a burst: voltage and current codes at each place in the cycle, summed over the cycles.
    sums: np.ndarray | None


class MonitorBoard(Board):
    """The reference firmware hands the sequencer a list of cells, and wakes when they are done.

    Firmware in C works the same relays and converters itself, through the outputs and the ADC.
    """

    def __init__(self, stand: Stand, string: DummyString, design: Design) -> None:
        self.design, cells = design, design.cells
        dc, ac = (12, _DC_NOISE), (-AC_SPAN / 2, AC_SPAN / 2, 12, _AC_NOISE)
        adc = {
            "voltage": Adc(self._pin(lambda t: self._selected()[0]), 0, design.voltage_span, *dc),
            "sensor": Adc(self._pin(lambda t: self._selected()[1]), 0, SENSOR_SPAN, *dc),
            "response": Adc(self._pin(lambda t: (self._selected()[2] * self._tone(t)).imag), *ac),
            "current": Adc(self._pin(lambda times: CURRENT_GAIN * self.injected(times)), *ac),
        }
        self._swept: np.ndarray | None = None
        outputs = ("cell", "frequency")
        super().__init__(stand.world, stand.build.serial, adc, outputs, eeprom_bytes=8 * cells + 4)
        self.cells = cells
        self._stand, self._string = stand, string
        defects, parts = stand.build.defects, stand.build.tolerances()
        self.eeprom_holds = not defects.get("baselines_lost")
        # What is left after the factory's trim.
        self._ac_gain = 1 + parts.uniform(-0.002, 0.002) + defects.get("monitor_gain_off", 0)
        self._dc_gain = 1 + parts.uniform(-0.001, 0.001)
        self._phase = math.radians(parts.uniform(-0.2, 0.2))
        self._current = _CURRENT * parts.uniform(0.97, 1.03)
        self._sensor_offsets = parts.uniform(-0.3, 0.3, cells)
        self._carry_over = 2e-4 + defects.get("cell_crosstalk", 0)
        self._welded = bool(defects.get("stuck_cell_relay"))
        self._wired_to = np.arange(cells)
        if defects.get("swapped_cell_channels"):
            swapped = np.array(_SWAPPED) % cells
            self._wired_to[swapped] = swapped[::-1]
        self._burst: tuple[float, float, float] | None = None  # start, slot, frequency
        self._history: list[tuple[float, State]] = []  # of the string, during a sweep
        stand.world.watchers.append(self._note_change)

    def _note_change(self) -> None:
        if self._history:
            self._history.append((self.world.time, self._string.state()))

    def injected(self, times: Any) -> np.ndarray | float:
        """The current in the string's common return."""
        if self._burst is None:
            return self._tone(times).imag
        start, slot, frequency = self._burst
        rise = self.design.burst.settle / 10  # time constant of the current source
        since = np.maximum((times - start) % slot - self.design.relay_time, 0.0)
        return self._current * -np.expm1(-since / rise) * np.sin(2 * np.pi * frequency * since)

    def _tone(self, times: Any) -> Any:
        frequency = self.outputs["frequency"] if 0 < self.outputs["cell"] <= self.cells else 0
        return self._current * bool(frequency) * np.exp(2j * np.pi * frequency * times)

    def _selected(self) -> tuple[float, float, complex]:
        if not 0 < self.outputs["cell"] <= self.cells:
            return 0.0, 0.0, 0j
        cells = np.array([self.outputs["cell"] - 1])
        volts, ohms = self._terminals(self._string.state(), self._wired_to[cells])
        voltage, sensor = self._dc_levels(cells, volts, ohms)[:, 0]
        return voltage, sensor, self._amplified(ohms)[0]

    def _pin(self, net: Net) -> Net:
        return lambda times: net(times) if self._swept is None else self._swept

    def _convert(self, channel: str, levels: np.ndarray, times: int = 1) -> np.ndarray:
        """Sums of codes. The levels go through the channel's net, and so any fault put there."""
        adc, self._swept = self.adc[channel], levels
        step = (adc.high - adc.low) / CODES
        sums = (adc.net(self.world.time) - adc.low) / step * times
        self._swept = None
        # The noise spans several codes, so the rounding of each sample only adds to it.
        noise = math.sqrt((adc.noise / step) ** 2 * times + (times - 1) / 12)
        sums += noise * self._noise.standard_normal(sums.shape)
        return np.clip(np.rint(sums), 0, (CODES - 1) * times)

    def sweep(self, cells: np.ndarray, burst: Burst | None) -> Generator[float, None, Codes]:
        """Select each cell in turn. Worked out in one piece, which keeps 400 days cheap."""
        slot = self.design.relay_time + (
            burst.settle + burst.cycles / burst.frequency if burst else 0.0
        )
        start = self.world.time
        self._history = history = [(start, self._string.state())]
        self._burst = (start, slot, burst.frequency) if burst else None
        if "frequency" in self._stuck:
            self._burst = None
        try:
            yield slot * len(cells)
        finally:
            self._history, self._burst = [], None

        wired = self._wired_to[cells]
        volts, ohms = self._terminals(history[0][1], wired)
        for moment, state in history[1:]:
            later = slice(round((moment - start) / slot), None)
            volts[later], ohms[later] = self._terminals(state, wired[later])
        voltage, sensor = map(
            self._convert, ("voltage", "sensor"), self._dc_levels(cells, volts, ohms)
        )
        return Codes(voltage, sensor, self._sums(ohms, burst.cycles) if burst else None)

    def _terminals(self, state: State, wired: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        string = self._string
        volts, ohms = string.terminals(state, wired)
        ohms = ohms.astype(complex)
        if "cell" in self._stuck:
            ohms[:] = np.inf
        if self._welded:  # the two cells' protection resistors make a divider
            volts = (volts + state.voltages[string.source_of[_WELDED % self.cells]]) / 2
            ohms[
                (string.shunt_of[wired] != string.shunt_of[_WELDED % self.cells])
                & np.isfinite(ohms)
            ] /= 2
        return volts, ohms

    def _dc_levels(self, cells: np.ndarray, volts: np.ndarray, ohms: np.ndarray) -> np.ndarray:
        volts = np.where(np.isfinite(ohms), volts, 0.0)
        volts *= self._dc_gain * self._stand.drift(20e-6, 10e-6, self.design.supply)
        celsius = self._stand.equipment.chamber.temperature + self._sensor_offsets[cells]
        return np.array([volts, 0.5 + 0.01 * celsius])

    def _amplified(self, ohms: np.ndarray) -> np.ndarray:
        """Volts at the converter for each ampere. An open lead drives it to the rails."""
        gain = (
            self.design.gain * self._ac_gain * self._stand.drift(60e-6, 50e-6, self.design.supply)
        )
        return np.where(np.isfinite(ohms), ohms, AC_SPAN / gain) * gain * np.exp(1j * self._phase)

    def _sums(self, ohms: np.ndarray, cycles: int) -> np.ndarray:
        response = self._amplified(ohms)
        response[1:] += self._carry_over * (response[:-1] - response[1:])
        amps = self._current * ("frequency" not in self._stuck)
        cycle = amps * np.exp(2j * np.pi * (np.arange(PLACES) + 0.3) / PLACES)
        gains = {"response": response, "current": np.full(len(ohms), CURRENT_GAIN)}
        sums = [
            self._convert(name, np.outer(gain, cycle).imag, cycles) for name, gain in gains.items()
        ]
        return np.stack(sums, axis=1)
