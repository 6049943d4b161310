"""The monitor's program: two schedules, r = |Z|·cos φ, and an alarm for each cell."""

import itertools
from collections import deque
from collections.abc import Mapping

import numpy as np

from cellrig.simulator.buses import modbus
from cellrig.simulator.world import Process

from . import circuit
from .circuit import Burst, MonitorBoard
from .ports import NONE_16, NONE_32, RegisterMap

MODBUS_DEVICE = 1
BURST = Burst(frequency=270.0, settle=0.03, cycles=27)
DAY = 86_400.0
_LEAST_CURRENT = 500 * BURST.cycles  # summed codes, peak to peak
_LAYOUT = 1  # of the settings memory


class Monitor:
    """Readings are integers: 0.1 mV, 0.1 K and nΩ. Alarm levels are in 0.1 % of the baseline."""

    def __init__(self, board: MonitorBoard, release: str, defects: Mapping[str, float]) -> None:
        self.board, self.release, self.defects = board, release, defects
        cells = board.cells
        self.voltages = np.full(cells, NONE_16, ">i2")
        self.temperatures = np.full(cells, NONE_16, ">i2")
        self.resistances = np.full(cells, NONE_32, ">i4")
        self._unsound = np.zeros(cells, bool)
        self._queue: deque[tuple[range, bool]] = deque()  # cells, and whether to inject

        # The settings live in their non-volatile memory.
        words = np.frombuffer(board.eeprom, ">u2")
        self.voltage_interval = words[1:2]
        self.warning_levels, self.fault_levels = words[2 : 2 + 2 * cells].reshape(2, cells)
        self.baselines = words[2 + 2 * cells :].view(">i4")  # 0 until it is commissioned
        if words[0] != _LAYOUT:
            words[:2] = _LAYOUT, 60
            self.warning_levels[:], self.fault_levels[:], self.baselines[:] = 1300, 1500, 0
        self.registers = RegisterMap(self)

    def main(self) -> Process:
        self._minutes = self._every_interval()
        self.board.run(self._minutes)
        for day in itertools.count(1):
            yield DAY
            if day % 3 or not self.defects.get("missed_daily_scan"):
                self.request(range(self.board.cells), inject=True)

    def _every_interval(self) -> Process:
        while True:
            self.request(range(self.board.cells), inject=False)
            yield float(self.voltage_interval[0])

    def set_voltage_interval(self, seconds: int) -> None:
        self.voltage_interval[0] = seconds
        self._minutes.close()
        self._minutes = self._every_interval()
        self.board.run(self._minutes)

    def on_uart(self, data: bytes) -> Process:
        yield from modbus.on_uart(self.board, MODBUS_DEVICE, self.registers, data)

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
        while self._queue:
            cells, inject = self._queue[0]
            selected = np.arange(cells.start, cells.stop)
            if self.defects.get("last_cell_off_by_one"):
                selected = np.minimum(selected, self.board.cells - 2)
            codes = yield from self.board.sweep(selected, BURST if inject else None)
            where, volts_per_code = slice(cells.start, cells.stop), circuit.DC_SPAN / circuit.CODES
            self.voltages[where] = np.rint(codes.voltage * volts_per_code * 1e4)
            self.temperatures[where] = np.rint((codes.sensor * volts_per_code - 0.5) * 1e3)
            if codes.sums is not None:
                weak = np.ptp(codes.sums[:, 1], axis=1) < _LEAST_CURRENT
                unsound = weak | (codes.sums.min(axis=(1, 2)) == 0)
                self._unsound[where] = unsound
                nano_ohms = np.rint(_resistances(codes.sums) * 1e9)
                self.resistances[where] = np.where(unsound, NONE_32, nano_ohms)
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


def _resistances(sums: np.ndarray) -> np.ndarray:
    """From the mean cycle of each cell: RMS values, and the time between rising zero crossings."""
    cycle = sums - sums.mean(axis=2, keepdims=True)
    rms = np.sqrt((cycle**2).mean(axis=2))
    following = np.roll(cycle, -1, axis=2)
    place = ((cycle < 0) & (following >= 0)).argmax(axis=2)[..., None]
    below, above = (np.take_along_axis(each, place, 2) for each in (cycle, following))
    crossing = (place - below / np.maximum(above - below, 1))[..., 0]
    angle = 2 * np.pi * (crossing[:, 0] - crossing[:, 1]) / circuit.PLACES
    modulus = (rms[:, 0] / circuit.VOLTAGE_GAIN) / (np.maximum(rms[:, 1], 1) / circuit.CURRENT_GAIN)
    return modulus * np.cos(angle)
