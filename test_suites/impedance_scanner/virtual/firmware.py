"""A node's firmware: the sweep, the digital lock-in, the baseline and the CAN protocol."""

import cmath
import math
import struct
from collections.abc import Iterator, Mapping

import numpy as np

from cellrig.simulator.board import Board
from cellrig.simulator.world import Process

from ..product import Ratings
from .circuit import COMMAND, DC_SPAN, DRIVE, TONE_SPAN

SAMPLES = 64  # a cycle
RELAY_TIME = 0.02

# Identifiers, each plus the node's number. A command to node 0 is for all.
ACKNOWLEDGE, STATUS, BASELINE, POINT, TONE, TEXT = range(0x180, 0x480, 0x80)
SWEEP, LEARN, REPEAT, STOP = 1, 2, 3, 4
GET_STATUS, GET_SPECTRUM, GET_FREQUENCIES, GET_BASELINE, GET_SERIAL, GET_FIRMWARE = range(16, 22)

_REFERENCE = np.exp(-2j * np.pi * np.arange(SAMPLES) / SAMPLES)
_STORED = struct.Struct("<Bd")  # the baseline's point, or 255 for none, and its ohms


def _crc(data: bytes) -> int:
    """SAE J1850, by long division."""
    rest = (int.from_bytes(data) << 8) ^ (0xFF << 8 * len(data))
    while (excess := rest.bit_length() - 9) >= 0:
        rest ^= 0x11D << excess
    return rest ^ 0xFF


class Firmware:
    def __init__(
        self, board: Board, rated: Ratings, release: str, defects: Mapping[str, float]
    ) -> None:
        self._rated, self._frequencies = rated, [round(1e6 * each) for each in rated.frequencies]
        self._ac_span, self._current_span = board.adc["ac"].high, board.adc["current"].high
        self._board, self._release, self._defects = board, release, defects
        self._job: Process | None = None
        self._busy = self._voltage_alarm = self._impedance_alarm = False
        self._sweeps = self._node = 0
        self._voltage = self._temperature = 0.0
        self._spectrum: list[complex] = []

    def main(self) -> Process:
        yield 0.05
        self._node = sum(switch() << bit for bit, switch in enumerate(self._board.inputs.values()))

    # The protocol

    def on_uart(self, data: bytes) -> Process:
        """A frame has come from the CAN controller."""
        addressed = int.from_bytes(data[:2], "little") - COMMAND
        ignored = 0b10 if "answers_to_other_id" in self._defects else 0
        mine = not addressed or addressed | ignored == self._node | ignored
        if self._node and mine and data[9] == _crc(data[2:9]):
            yield from self._board.uart.send(b"".join(self._answers(data[2:])))

    def _frame(self, message: int, layout: str, *values: int | bytes) -> bytes:
        data = struct.pack(f"<{layout}", *values).ljust(7, b"\0")
        return (message + self._node).to_bytes(2, "little") + data + bytes([_crc(data)])

    def _answers(self, data: bytes) -> Iterator[bytes]:
        code, lowest, period = data[0], *(int.from_bytes(data[n : n + 3], "little") for n in (1, 4))
        points = sum(1.001 * frequency >= 1000 * lowest for frequency in self._frequencies)
        if code == GET_STATUS:
            flags = self._busy | self._voltage_alarm << 1 | self._impedance_alarm << 2
            levels = round(self._voltage * 1000), round(self._temperature * 100)
            yield self._frame(
                STATUS, "BBBHh", flags, self._sweeps % 256, len(self._spectrum), *levels
            )
        elif code == GET_SPECTRUM:
            for point, ohms in enumerate(self._spectrum):
                size = min(round(abs(ohms) * 1e6), 2**32 - 1)
                yield self._frame(
                    POINT, "BIh", point, size, round(math.degrees(cmath.phase(ohms)) * 100)
                )
        elif code == GET_FREQUENCIES:
            for point in range(len(self._spectrum)):
                yield self._frame(TONE, "BI", point, self._frequencies[point])
        elif code == GET_BASELINE:
            point, ohms = _STORED.unpack_from(self._board.eeprom)
            found = (self._frequencies[point] // 1000, round(ohms * 1e6)) if point < 255 else (0, 0)
            fields = (min(max(each, 0), 2**24 - 1).to_bytes(3, "little") for each in found)
            yield self._frame(BASELINE, "B3s3s", point < 255, *fields)
        elif code in (GET_SERIAL, GET_FIRMWARE):
            text = (self._board.serial if code == GET_SERIAL else self._release).encode()
            for part in range(11):
                yield self._frame(TEXT, "B6s", part, text[6 * part :])
        elif code in (SWEEP, LEARN, REPEAT, STOP) and points and (period or code != REPEAT):
            self._begin(code, points, period)
            yield self._frame(ACKNOWLEDGE, "BB", code, 0)
        else:
            yield self._frame(ACKNOWLEDGE, "BB", code, 1)

    def _begin(self, code: int, points: int, period: int) -> None:
        """A new job replaces the one in hand."""
        if self._job:
            self._job.close()
        self._disconnect()
        self._busy = code != STOP
        if self._busy:
            self._job = self._work(code, points, period)
            self._board.run(self._job)

    def _work(self, code: int, points: int, period: int) -> Process:
        while code == REPEAT:
            due = self._board.world.time + period
            yield from self._sweep(points)
            yield max(due - self._board.world.time, 0.0)
        yield from self._learn(points) if code == LEARN else self._sweep(points)
        self._busy = False

    # Measuring

    def _learn(self, points: int) -> Process:
        total, sweeps = np.zeros(points, complex), self._rated.baseline_sweeps or 1
        for _ in range(sweeps):
            yield from self._sweep(points)
            if self._voltage_alarm:
                return
            total += self._spectrum
        point = int(np.abs(total.imag).argmin())
        _STORED.pack_into(self._board.eeprom, 0, point, total[point].real / sweeps)
        self._impedance_alarm = False

    def _sweep(self, points: int) -> Process:
        board, rated = self._board, self._rated
        self._spectrum = []
        codes = yield from board.capture(["dc", "temperature"], 250 / rated.averaging_time, 250)
        dc, temperature = codes.mean(axis=1)
        self._voltage, self._temperature = dc * DC_SPAN / 4096, temperature * 200 / 4096 - 50
        inside = rated.min_voltage <= self._voltage <= rated.max_voltage
        self._voltage_alarm = not inside and "no_voltage_check" not in self._defects
        if self._voltage_alarm:
            return
        yield from self._connect()
        for frequency in self._frequencies[:points]:
            self._spectrum.append((yield from self._measure(frequency)))
        self._disconnect()
        self._sweeps += 1
        point, baseline = _STORED.unpack_from(board.eeprom)
        if point < points:
            allowed = rated.alarm_change + self._defects.get("wrong_alarm_threshold", 0)
            self._impedance_alarm = abs(self._spectrum[point].real - baseline) > allowed * baseline

    def _connect(self) -> Process:
        """Bring the output to the block's voltage, and only then close the relay."""
        board, volts = self._board, self._voltage
        if "relay_closes_early" in self._defects:
            board.write("relay", 1)
            yield RELAY_TIME
        for _ in range(3):  # the AC channel shows what the two converters' gains leave over
            board.write("offset", min(max(round(volts / DC_SPAN * 65536), 0), 65535))
            codes = yield from board.capture(["ac"], 6400, 32)
            volts += (codes.mean() - 2048) * self._ac_span / 2048
        board.write("relay", 1)
        yield RELAY_TIME

    def _disconnect(self) -> None:
        for output in ("amplitude", "relay", "frequency", "offset"):
            self._board.write(output, 0)

    def _measure(self, microhertz: int) -> Process:
        """The impedance at one frequency, by equations 2 to 9 of the paper."""
        hertz = microhertz / 1e6
        cycles = self._rated.cycles(hertz)
        self._board.write("frequency", microhertz)
        self._board.write("amplitude", round(DRIVE / TONE_SPAN * 4096))
        codes = yield from self._board.capture(["ac", "current"], SAMPLES * hertz, SAMPLES * cycles)
        self._board.write("amplitude", 0)
        yield self._rated.rest_cycles / hertz  # so that each tone starts afresh
        first = 0 if "first_cycle_kept" in self._defects else 1
        volts, amps = codes.reshape(2, cycles, SAMPLES)[:, first:-1].sum(axis=1) @ _REFERENCE
        ohms = complex(volts / amps * self._ac_span / self._current_span) if amps else 0j
        return ohms.conjugate() if "phase_sign_flipped" in self._defects else ohms
