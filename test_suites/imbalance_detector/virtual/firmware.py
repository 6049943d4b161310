"""Reference firmware: the cell imbalance detection of Song & Huh (2018), in mV, mA and ms."""

import struct
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from cellrig.simulator.board import Board
from cellrig.simulator.console import Console, Refusal
from cellrig.simulator.world import Process

CODES = 2**14
PERSISTENCE = 3
# The default, lowest and highest of each parameter. The defaults are the paper's Table 2.
PARAMETERS = {
    "min_current": (1000, 100, 15000),
    "interval": (100, 10, 10000),
    "min_voltage": (3600, 0, 5000),
    "factor": (10, 1, 1000),
    "threshold": (70, 1, 10000),
}
STORED = struct.Struct("<5HI")  # the parameters and their CRC


class Oscillator(NamedTuple):
    start_up: float  # seconds
    second: float  # how long it makes one


class Detector:
    def __init__(
        self, board: Board, release: str, defects: Mapping[str, float], clock: Oscillator
    ) -> None:
        self._board, self._release, self._defects, self._clock = board, release, defects, clock
        self._parameters = self._load()
        self._first: list[float] | None = None  # V1
        self._abnormal = 0  # samples in a row
        self._bank = 0  # that latched the alarm
        self._console = Console(
            board,
            {
                "SERIAL?": lambda: f"SERIAL {board.serial}",
                "VERSION?": lambda: f"VERSION {release}",
                "BANKS?": lambda: "BANKS " + " ".join(f"{mv:.1f}" for mv in self._banks()),
                "CURRENT?": lambda: f"CURRENT {self._current():.0f}",
                "TEMP?": lambda: f"TEMP {board.read('temperature') * 200 / CODES - 50:.1f}",
                "ALARM?": lambda: f"ALARM {self._bank}",
                "CLEAR": lambda: self._alarm(0),
                "GET": lambda name: f"{name} {self._parameters[name]}",
                "SET": self._set,
            },
        )

    def main(self) -> Process:
        yield self._clock.start_up
        yield from self._console.say(f"BOOT cell imbalance detector {self._release}")
        while True:
            interval = self._parameters["interval"] / 1000 + self._defects.get("slow_interval", 0.0)
            yield interval * self._clock.second
            self._sample()

    def on_uart(self, data: bytes) -> Process:
        yield from self._console.receive(data)

    def _banks(self) -> list[float]:
        return [self._board.read(f"bank{bank}") * 5000 / CODES for bank in (1, 2, 3, 4)]

    def _current(self) -> float:
        return self._board.read("current") * 32000 / CODES - 16000

    def _sample(self) -> None:
        defects, current = self._defects, self._current()
        if "trips_while_charging" in defects:
            current = abs(current)
        if current <= (100 if "no_current_gate" in defects else self._parameters["min_current"]):
            self._first, self._abnormal = None, 0
            if "no_latch" in defects:
                self._alarm(0)
            return
        banks = self._banks()
        if bank := self._suspect(banks, current):
            self._abnormal += 1
            if self._abnormal < (1 if "no_persistence" in defects else PERSISTENCE):
                return  # an abnormal sample never becomes V1
            self._alarm(self._bank or bank)
        self._first, self._abnormal = banks, 0

    def _suspect(self, banks: list[float], current: float) -> int:
        """The bank that makes this sample abnormal, or 0."""
        defects, parameters = self._defects, self._parameters
        gate = 0 if "no_voltage_gate" in defects else parameters["min_voltage"]
        if not self._first or min(self._first) <= gate:
            return 0
        changes = [abs(now - first) for now, first in zip(banks, self._first, strict=True)]
        if "bank_skipped" in defects:
            changes.pop()
        largest, smallest = max(changes), min(changes)
        factor = 1 if "no_factor_check" in defects else parameters["factor"]
        amps = 1.0 if "not_divided" in defects else current / 1000
        error = defects.get("threshold_high", 0.0) - defects.get("threshold_low", 0.0)
        threshold = parameters["threshold"] + 1000 * error
        if largest > factor * smallest and (largest - smallest) / amps > threshold:
            return changes.index(largest) + 1
        return 0

    def _alarm(self, bank: int) -> None:
        self._bank = bank
        self._board.write("alarm", bool(bank))

    def _load(self) -> dict[str, int]:
        *values, crc = STORED.unpack_from(self._board.eeprom)
        if crc != zlib.crc32(self._board.eeprom[: STORED.size - 4]):
            values = [default for default, _, _ in PARAMETERS.values()]
        return dict(zip(PARAMETERS, values, strict=True))

    def _set(self, name: str, value: str) -> Process:
        _, lowest, highest = PARAMETERS[name]
        if not lowest <= int(value) <= highest:
            raise Refusal("RANGE")
        self._parameters[name] = int(value)
        yield 0.005  # to write a page
        values = self._parameters.values()
        STORED.pack_into(self._board.eeprom, 0, *values, zlib.crc32(struct.pack("<5H", *values)))
