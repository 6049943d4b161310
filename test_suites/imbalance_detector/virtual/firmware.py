"""Reference firmware: the cell imbalance detection of Song & Huh (2018), in SI base units."""

import struct
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from cellrig.simulator.board import Board
from cellrig.simulator.console import Refusal
from cellrig.simulator.world import Process

from ..ratings import PARAMETERS, Stated

PERSISTENCE = 3
# The lowest and highest of each parameter, which are widened to suit other ratings.
RANGES = {
    "min_current": (0.1, 15.0),
    "interval": (0.01, 10.0),
    "min_voltage": (0.0, 5.0),
    "factor": (1.0, 1000.0),
    "threshold": (0.001, 10.0),
}
VALUES, CHECK = struct.Struct("<5d"), struct.Struct("<I")
COPIES = (0, 128)  # written in turn, so that a loss of power leaves one of them whole


class Oscillator(NamedTuple):
    start_up: float  # seconds
    second: float  # how long it makes one


class Detector:
    def __init__(
        self, board: Board, ratings: Stated, defects: Mapping[str, float], clock: Oscillator
    ) -> None:
        self._board, self._ratings, self._defects, self._clock = board, ratings, defects, clock
        self.parameters = self._load()
        self._first: list[float] | None = None  # V1
        self._abnormal = 0  # samples in a row
        self.alarm = 0  # the bank that latched it

    def main(self) -> Process:
        while self._ratings.detects:
            interval = self.parameters["interval"] + self._defects.get("slow_interval", 0.0)
            yield interval * self._clock.second
            stuck = self._board.micros() >= 2**32 and "tick_wraps" in self._defects
            if not stuck:
                self._sample()

    def sense(self, channel: str) -> float:
        adc = self._board.adc[channel]
        return adc.low + self._board.read(channel) * (adc.high - adc.low) / 2**adc.bits

    def banks(self) -> list[float]:
        return [self.sense(f"bank{bank + 1}") for bank in range(self._ratings.banks)]

    def _sample(self) -> None:
        defects, current = self._defects, self.sense("current")
        if "trips_while_charging" in defects:
            current = abs(current)
        if current <= self.parameters["min_current"] * (0.1 if "no_current_gate" in defects else 1):
            if "stale_first_sample" in defects:
                return
            self._first, self._abnormal = None, 0
            if "no_latch" in defects:
                self.clear()
            return
        banks = self.banks()
        if bank := self._suspect(banks, current):
            self._abnormal += 1
            if self._abnormal < (1 if "no_persistence" in defects else PERSISTENCE):
                return  # an abnormal sample never becomes V1
            self._latch(self.alarm or bank)
        self._first, self._abnormal = banks, 0

    def _suspect(self, banks: list[float], current: float) -> int:
        """The bank that makes this sample abnormal, or 0."""
        defects, parameters = self._defects, self.parameters
        gate = 0 if "no_voltage_gate" in defects else parameters["min_voltage"]
        if not self._first or min(self._first) <= gate:
            return 0
        changes = [abs(now - first) for now, first in zip(banks, self._first, strict=True)]
        if "bank_skipped" in defects:
            changes.pop()
        largest, smallest = max(changes), min(changes)
        factor = 1 if "no_factor_check" in defects else parameters["factor"]
        amps = 1.0 if "not_divided" in defects else current
        error = defects.get("threshold_high", 0.0) - defects.get("threshold_low", 0.0)
        threshold = parameters["threshold"] + error
        if largest > factor * smallest and (largest - smallest) / amps > threshold:
            return changes.index(largest) + 1
        return 0

    def _latch(self, bank: int) -> None:
        self.alarm = bank
        self._board.write("alarm", bool(bank))

    def clear(self) -> None:
        self._latch(0)

    def _load(self) -> dict[str, float]:
        for start in COPIES:
            stored = self._board.eeprom[start : start + VALUES.size]
            if CHECK.unpack_from(self._board.eeprom, start + VALUES.size)[0] == zlib.crc32(stored):
                return dict(zip(PARAMETERS, VALUES.unpack(stored), strict=True))
        return {name: getattr(self._ratings, name) for name in PARAMETERS}

    def set(self, name: str, value: float) -> None:
        (lowest, highest), rated = RANGES[name], getattr(self._ratings, name)
        if name == "min_current":
            highest = self._board.adc["current"].high * 15 / 16
        if not min(lowest, rated) <= value <= max(highest, 4 * rated * (name != "min_voltage")):
            raise Refusal("RANGE")
        self.parameters[name] = value
        stored = VALUES.pack(*self.parameters.values())
        stored += CHECK.pack(zlib.crc32(stored))
        for start in COPIES:
            self._board.eeprom[start : start + len(stored)] = stored
