"""The monitor's program: two schedules, r = |Z|·cos φ, and an alarm for each cell."""

import itertools
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from cellrig.simulator.buses import modbus
from cellrig.simulator.console import Refusal
from cellrig.simulator.responders.registers import ModbusResponder
from cellrig.simulator.world import Process

from . import circuit
from .circuit import MonitorBoard

NONE = -(2**31)  # in place of a reading
_LEAST_CURRENT = 500  # codes, peak to peak
_LAYOUT = 1  # of the settings memory
_SHORTEST_INTERVAL = 1  # second
# What one count of each array is worth.
_STEPS = {"voltages": 1e-4, "temperatures": 0.1, "resistances": 1e-9, "baselines": 1e-9}
_STEPS |= {"warning_levels": 1e-3, "fault_levels": 1e-3}


class Monitor:
    """Readings are integers: 0.1 mV, 0.1 K and nΩ. Alarm levels are in 0.1 % of the baseline."""

    def __init__(self, board: MonitorBoard, release: str, defects: Mapping[str, float]) -> None:
        self.board, self.firmware, self.defects = board, release, defects
        self.serial, cells, rated = board.serial, board.cells, board.design.ratings
        self.voltages, self.temperatures, self.resistances = np.full((3, cells), NONE)
        self._unsound = np.zeros(cells, bool)
        self._queue: deque[tuple[range, bool]] = deque()  # cells, and whether to inject

        # The settings live in their non-volatile memory.
        words = np.frombuffer(board.eeprom, ">u2")
        self._interval = words[1:2]
        self.warning_levels, self.fault_levels = words[2 : 2 + 2 * cells].reshape(2, cells)
        self.baselines = words[2 + 2 * cells :].view(">i4")  # 0 until it is commissioned
        if words[0] != _LAYOUT:
            words[:2] = _LAYOUT, round(rated.voltage_interval or 0)
            self.warning_levels[:] = round(1000 * (rated.warning_level or 0))
            self.fault_levels[:] = round(1000 * (rated.fault_level or 0))
            self.baselines[:] = 0

    # The schedules

    def main(self) -> Process:
        self._minutes = self._every_interval()
        self.board.run(self._minutes)
        days = itertools.count(1)
        while period := self.board.design.ratings.resistance_interval:
            yield self._until_next(period)
            if not (self.defects.get("missed_daily_scan") and next(days) % 3 == 0):
                self.request(range(self.board.cells), inject=True)

    def _every_interval(self) -> Process:
        while self.voltage_interval:
            self.request(range(self.board.cells), inject=False)
            yield self._until_next(self.voltage_interval)

    def _until_next(self, seconds: float) -> float:
        period = round(seconds * 1e6)
        return (period - self.board.micros() % period) / 1e6

    @property
    def voltage_interval(self) -> int:
        return int(self._interval[0])

    # The signals, in SI units

    def on_uart(self, data: bytes) -> Process:
        if link := self.board.design.serial_link:
            yield from modbus.on_uart(self.board, link.device, registers(self, link), data)

    def get(self, signal: str) -> np.ndarray | int | str:
        if signal in _STEPS:
            counts = getattr(self, signal)
            return np.where(counts == NONE, np.nan, counts * _STEPS[signal])
        if signal in ("warnings", "faults"):
            return getattr(self, signal)()
        return getattr(self, signal, 0)

    def set(self, signal: str, value: Any) -> None:
        if signal == "scan":
            self.request(range(self.board.cells), inject=True)
        elif signal == "scan_cell" and 1 <= value <= self.board.cells:
            self.request(range(int(value) - 1, int(value)), inject=True)
        elif signal == "voltage_interval" and value >= _SHORTEST_INTERVAL:
            self._interval[0] = round(value)
            self._minutes.close()
            self._minutes = self._every_interval()
            self.board.run(self._minutes)
        elif signal in ("baselines", "warning_levels", "fault_levels"):
            getattr(self, signal)[:] = np.rint(np.array(value) / _STEPS[signal])
        else:
            raise Refusal("VALUE")

    # Measuring

    @property
    def busy(self) -> bool:
        """Whether a resistance is being measured, or waits to be."""
        return any(inject for _, inject in self._queue)

    def request(self, cells: range, inject: bool) -> None:
        if inject or (cells, inject) not in self._queue:
            self._queue.append((cells, inject))
            if len(self._queue) == 1:
                self.board.run(self._work())

    def _work(self) -> Process:
        design = self.board.design
        while self._queue:
            cells, inject = self._queue[0]
            selected = np.arange(cells.start, cells.stop)
            if self.defects.get("last_cell_off_by_one"):
                selected = np.minimum(selected, self.board.cells - 2)
            codes = yield from self.board.sweep(selected, design.burst if inject else None)
            where = slice(cells.start, cells.stop)
            self.voltages[where] = np.rint(
                codes.voltage * design.voltage_span / circuit.CODES * 1e4
            )
            sensor = codes.sensor * circuit.SENSOR_SPAN / circuit.CODES
            self.temperatures[where] = np.rint((sensor - 0.5) * 1e3)
            if codes.sums is not None:
                weak = np.ptp(codes.sums[:, 1], axis=1) < _LEAST_CURRENT * design.burst.cycles
                unsound = weak | (codes.sums.min(axis=(1, 2)) == 0)
                self._unsound[where] = unsound
                nano_ohms = np.rint(_resistances(codes.sums, design.gain) * 1e9)
                self.resistances[where] = np.where(unsound, NONE, nano_ohms)
            self._queue.popleft()

    def warnings(self) -> np.ndarray:
        return self._above(self.warning_levels)

    def faults(self) -> np.ndarray:
        return self._above(self.fault_levels) | self._unsound

    def _above(self, levels: np.ndarray) -> np.ndarray:
        baselines = (
            self.baselines[:1] if self.defects.get("one_baseline_for_all") else self.baselines
        )
        share = levels / 1000 + self.defects.get("alarm_level_off", 0)
        return (baselines > 0) & (self.resistances >= share * baselines)


def registers(unit: Monitor, link: Any) -> ModbusResponder:
    """Its signals, at the addresses and in the forms that the unit file gives them."""

    def get(signal: str) -> object:
        value = unit.get(signal)
        if signal == "resistances" and unit.defects.get("swapped_modbus_words"):
            words = unit.resistances.astype(">i4").view(">u2").reshape(-1, 2)
            return words[:, ::-1].copy().view(">i4").ravel() * 1e-9
        if signal in ("voltages", "temperatures") and not link.signals[signal].missing:
            return np.nan_to_num(value)
        return value

    return ModbusResponder(link, get, unit.set)


def _resistances(sums: np.ndarray, gain: float) -> np.ndarray:
    """From the mean cycle of each cell: RMS values, and the time between rising zero crossings."""
    cycle = sums - sums.mean(axis=2, keepdims=True)
    rms = np.sqrt((cycle**2).mean(axis=2))
    following = np.roll(cycle, -1, axis=2)
    place = ((cycle < 0) & (following >= 0)).argmax(axis=2)[..., None]
    below, above = (np.take_along_axis(each, place, 2) for each in (cycle, following))
    crossing = (place - below / np.maximum(above - below, 1))[..., 0]
    angle = 2 * np.pi * (crossing[:, 0] - crossing[:, 1]) / circuit.PLACES
    modulus = (rms[:, 0] / gain) / (np.maximum(rms[:, 1], 1) / circuit.CURRENT_GAIN)
    return modulus * np.cos(angle)
