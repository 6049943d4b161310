"""The meter's firmware. Release 1.0 uses RMS values and zero crossings; 2.0 correlates."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cellrig.simulator.board import Board
from cellrig.simulator.console import Console, Refusal
from cellrig.simulator.world import Process

from .design import Design

SAMPLES_PER_CYCLE = 20
VOLTS_PER_CODE, AMPS_PER_CODE = 0.064 / 4096, 8.0 / 4096
MIN_CURRENT = 0.2  # amperes peak; less means an open lead
STORED = struct.Struct("<B32sd")  # a marker, the serial number and the gain trim


def program(board: Board, serial: str, trim: float) -> None:
    board.eeprom[: STORED.size] = STORED.pack(1, serial.encode(), trim)


def stored(board: Board) -> tuple[str, float]:
    marker, serial, trim = STORED.unpack_from(board.eeprom)
    return (serial.rstrip(b"\0").decode(errors="replace"), trim) if marker == 1 else ("", 1.0)


def _waves(count: int) -> np.ndarray:
    angle = 2 * np.pi * np.arange(count) / SAMPLES_PER_CYCLE
    waves = np.array([np.cos(angle), np.sin(angle)])
    # Over whole cycles this only scales them. Otherwise it keeps each out of the other.
    return np.linalg.inv(waves @ waves.T) @ waves


def _correlate(
    v: np.ndarray, i: np.ndarray, defects: Mapping[str, float]
) -> tuple[float, float, float]:
    cosine, sine = _waves(len(v))
    m1, m2, m3, m4 = v @ cosine, v @ sine, i @ cosine, i @ sine
    if "equation_7" in defects:
        m3, m4 = m4, m3
    return (m1 * m3 + m2 * m4) / (m3**2 + m4**2 or 1), math.hypot(m1, m2), math.hypot(m3, m4)


def _crossing_phase(x: np.ndarray) -> float:
    """The mean position of the rising zero crossings within a cycle, as an angle."""
    before = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    angles = 2 * np.pi * (before + x[before] / (x[before] - x[before + 1])) / SAMPLES_PER_CYCLE
    return math.atan2(np.sin(angles).sum(), np.cos(angles).sum())


def _rms_and_crossings(v: np.ndarray, i: np.ndarray) -> tuple[float, float, float]:
    volts, amps = math.sqrt(2 * np.mean(v**2)), math.sqrt(2 * np.mean(i**2))
    return volts / (amps or 1) * math.cos(_crossing_phase(v) - _crossing_phase(i)), volts, amps


class Meter:
    def __init__(
        self,
        board: Board,
        design: Design,
        release: str,
        defects: Mapping[str, float],
        ranges: Sequence[float] = (1.0, 1.0),
        model: str = "RM-270",
    ) -> None:
        self._ranges, self.model = ranges, model
        self._board, self._design, self._release, self._defects = board, design, release, defects
        self.last = (0.0, 0.0, 0.0)  # ohms, volts, amperes
        self._repeat = False
        self._console = self._scpi() if design.protocol == "scpi" else self._own_protocol()
        self.on_uart = self._console.receive

    def _own_protocol(self) -> Console:
        def resistance() -> Process:
            return f"R={(yield from self.measure()) * 1e3:.5f}"

        def serial(new: str | None = None) -> str:
            return f"SN={stored(self._board)[0]}" if new is None else self.store(serial=new)

        def trim(new: str | None = None) -> str:
            return f"TRIM={stored(self._board)[1]:.6f}" if new is None else self.store(trim=new)

        commands: dict[str, Any] = {
            "ID": lambda: f"ID={self.model}",
            "VER": lambda: f"VER={self._release}",
            "HW": lambda: "HW=B",
            "SN": serial,
            "TRIM": trim,
            "MEAS": resistance,
            "VAMP": lambda: f"V={self.last[1] * 1e3:.7g}",
            "IAMP": lambda: f"I={self.last[2]:.6g}",
        }
        return Console(self._board, commands)

    def _scpi(self) -> Console:
        """Another maker's protocol, to show that a unit file is all that a suite needs."""

        def resistance() -> Process:
            return f"{(yield from self.measure()):+.5E} OHM"

        commands = {
            "*IDN?": lambda: f"ACME,{self.model},{stored(self._board)[0]},{self._release}",
            "MEAS:RES?": resistance,
        }
        return Console(self._board, commands, checksums=False, line_end="\n")

    def main(self) -> Process:
        yield 0.1
        yield from self._console.say("BOOT")

    def store(self, serial: str | None = None, trim: str | None = None) -> str:
        old_serial, old_trim = stored(self._board)
        if len(serial or "") > 32 or not 0.9 <= float(trim or 1) <= 1.1:
            raise Refusal("RANGE")
        program(self._board, serial or old_serial, float(trim or old_trim))
        return "OK"

    def measure(self) -> Process:
        board, design, defects = self._board, self._design, self._defects
        hertz: Any = design.frequency - defects.get("injects_240", 0)
        rate = hertz * SAMPLES_PER_CYCLE
        count = round((design.window - defects.get("short_window", 0)) * rate)
        board.write("injection_hz", hertz)
        if "no_settling" not in defects:
            yield design.settling
        codes = yield from board.capture(("voltage", "current"), rate, count)
        board.write("injection_hz", 0)

        v = (codes[0] - 2048) * VOLTS_PER_CODE * stored(board)[1]
        i = (codes[1] - 2048) * AMPS_PER_CODE
        if self._release == "1.0":
            ohms, volts, amps = _rms_and_crossings(v, i)
        else:
            ohms, volts, amps = _correlate(v, i, defects)
        if amps < MIN_CURRENT:
            raise Refusal("OPEN LEAD")
        per_volt, per_amp = self._ranges
        ohms, volts, amps = ohms * per_volt / per_amp, volts * per_volt, amps * per_amp
        if not self._repeat:
            self.last = (volts / amps if "modulus" in defects else ohms, volts, amps)
        self._repeat = "stale_reading" in defects and not self._repeat
        return self.last[0]
