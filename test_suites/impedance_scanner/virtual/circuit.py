"""A scanner node's board, and the current that its output stage drives through a block."""

import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from cellrig.simulator.board import Adc, Board, Uart
from cellrig.simulator.buses.can import CanBus, Controller, Frame
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import Process, random

from .blocks import Admittance

SUPPLY = 12.0
COMMAND = 0x100  # plus a node's number: the only identifiers that its controller passes on
DC_SPAN = 16.384  # volts, of the DC channel and of the 16-bit offset DAC
AC_SPAN = 0.064  # volts either way, of the AC channel
CURRENT_SPAN = 6.0  # amperes either way
TONE_SPAN = 0.032  # volts peak at the full scale of the 12-bit tone DAC
DRIVE = 0.024  # volts peak, which leaves room for the stage's tolerance below 25 mV
CLAMP = 8.0  # amperes, at which the output stage limits itself

_ORDERS = np.array([1, 3, 5, 7])


def _harmonics(dead_zone: float) -> np.ndarray:
    """The odd harmonics of a unit sine, less what lies within ±dead_zone."""
    angles = np.linspace(0, 2 * np.pi, 256, endpoint=False)
    wave = np.sin(angles) - np.clip(np.sin(angles), -dead_zone, dead_zone)
    return -np.fft.rfft(wave)[_ORDERS].imag / 128


class _CanPort(Uart):
    """The CAN controller, which firmware reaches through the board's serial port.

    Each frame, either way, is its identifier in two bytes, low first, and eight bytes of data.
    """

    def __init__(self, board: Board, bus: CanBus, accepted: Iterable[int]) -> None:
        super().__init__(board)
        self._controller, self._unsent = Controller(bus), b""
        self._controller.listen(self._on_frame, accepted)

    def send(self, data: bytes) -> Process:
        self._unsent += data
        while len(self._unsent) >= 10:
            frame, self._unsent = self._unsent[:10], self._unsent[10:]
            self._controller.send(Frame(int.from_bytes(frame[:2], "little") & 0x7FF, frame[2:]))
        yield from ()

    def _on_frame(self, frame: Frame) -> None:
        board = self._board
        if board.firmware and len(frame.data) == 8 and not frame.extended:
            board.run(board.firmware.on_uart(frame.id.to_bytes(2, "little") + frame.data))


class _RackBoard(Board):
    """Samples once a capture is over, so that the world need not visit 109 probes at each event.

    That gives the same codes, as nothing but its own firmware changes a rack node's circuit.
    """

    def capture(
        self, channels: Sequence[str], rate: float, count: int
    ) -> Generator[float, None, np.ndarray]:
        times = self.world.time + np.arange(count) / rate
        yield count / rate
        rows = []
        for adc in (self.adc[name] for name in channels):
            level = adc.net(times) + adc.noise * self._noise.standard_normal(count)
            rows.append((level - adc.low) / (adc.high - adc.low) * 2**adc.bits)
        return np.clip(np.rint(rows), 0, 4095).astype(np.int64)


class Node:
    """The output stage holds the block's terminals at its offset plus a tone.

    The current is the exact response of the block's circuit, with the transient at each change.
    """

    def __init__(
        self,
        stand: Stand,
        bus: CanBus,
        number: int,
        serial: str,
        defects: Mapping[str, float],
        in_rack: bool = False,
        drive: float = DRIVE,
    ) -> None:
        self._world, self._defects = stand.world, defects
        # A node for another drive has its stage and its converters scaled to suit.
        size, supply = drive / DRIVE, stand.build.supply or SUPPLY
        ac_span, current_span = AC_SPAN * max(size, 1), CURRENT_SPAN * size
        self._clamp = CLAMP * size
        spread: Callable[[float, float], float] = random("parts", stand.build.kind, serial).uniform
        dc, ac, shunt, tone, self._offset_gain = (
            1 + spread(-bound, bound) for bound in (0.001, 0.003, 0.003, 0.01, 0.002)
        )
        shunt *= 1 + defects.get("wrong_shunt", 0)
        tone *= 1 + defects.get("drive_40mv", 0) / DRIVE
        dead_zone = spread(0.001, 0.004) + defects.get("crossover_distortion", 0)
        self._shape = size * tone * TONE_SPAN / 4096 * _harmonics(dead_zone)
        sensor, chamber = spread(-0.5, 0.5), stand.equipment.chamber
        channels = {
            "dc": Adc(
                lambda t: self.terminals(t) * dc * stand.drift(15e-6, 20e-6, supply),
                *(0, DC_SPAN, 12, 0.003),
            ),
            "ac": Adc(
                lambda t: (self.terminals(t) - self._offset) * ac * stand.drift(20e-6),
                *(-ac_span, ac_span, 12, 30e-6),
            ),
            "current": Adc(
                lambda t: self.current(t) * shunt * stand.drift(70e-6, 100e-6, supply),
                *(-current_span, current_span, 12, 0.002 * size),
            ),
            "temperature": Adc(lambda t: chamber.temperature + sensor + 0 * t, -50, 150, 12, 0.05),
        }
        outputs = ("offset", "amplitude", "frequency", "relay")
        switches = {f"node{bit}": partial(bool, number >> bit & 1) for bit in range(7)}
        layout = _RackBoard if in_rack else Board
        self.number, self.board = number, layout(stand.world, serial, channels, outputs, switches)
        # The rack's nodes are spared each other's commands, which they would only ignore.
        heard = (0, number) if in_rack else range(128)
        self.board.uart = _CanPort(self.board, bus, [COMMAND + each for each in heard])
        self.board.on_output = self._solve

        self.rest = 0.0  # the block's voltage with no current
        self._block: Admittance | None = None
        self._closed = False
        self._offset = self._step = self._tone_start = self._since = 0.0
        self._omegas = self._volts = np.zeros(len(_ORDERS))
        # Each mode has a level, a phasor for each harmonic, and a part that decays. The current
        # is the imaginary part of their sum.
        self._levels = self._transients = np.zeros(0)
        self._phasors = np.zeros((0, len(_ORDERS)))

    def connect(self, block: Admittance | None, volts: float) -> None:
        """Put the node on a block, with `volts` more in series."""
        rest = block.voltage + volts if block else 0.0
        if (block, rest) != (self._block, self.rest):
            if block is not self._block:
                self._levels = np.zeros(0)
            self._block, self.rest = block, rest
            self._solve("")

    def _solve(self, output: str) -> None:
        now, outputs, block = self._world.time, self.board.outputs, self._block
        modes = 0.0
        if block and len(self._levels):
            modes = self._steady(now) + self._transients * np.exp(block.poles * (now - self._since))
        welded = self._closed and "relay_stays_closed" in self._defects
        self._closed = welded or bool(outputs["relay"])
        self._offset = outputs["offset"] * DC_SPAN / 65536 * self._offset_gain
        if output == "frequency":
            self._tone_start = now
        if not (block and self._closed):
            self._levels = np.zeros(0)
            return
        most = self._clamp * block.ohmic
        self._step = min(max(self._offset - self.rest, -most), most)
        self._omegas = 2e-6 * math.pi * outputs["frequency"] * _ORDERS
        self._volts = outputs["amplitude"] * self._shape
        self._levels = -1j * self._step * block.residues / block.poles
        response = block.residues[:, None] / (1j * self._omegas - block.poles[:, None])
        self._phasors = response * self._volts
        self._since, self._transients = now, modes - self._steady(now)

    def _steady(self, time: float) -> Any:
        turns = np.exp(1j * self._omegas * (time - self._tone_start))
        return self._levels + self._phasors @ turns

    def _tones(self, times: Any, phasors: np.ndarray) -> Any:
        angles = np.multiply.outer(times - self._tone_start, self._omegas) + np.angle(phasors)
        return np.sin(angles) @ np.abs(phasors)

    def excursion(self, times: Any) -> np.ndarray | float:
        """The block's voltage, less its value at rest."""
        return self._step + self._tones(times, self._volts) if len(self._levels) else 0.0 * times

    def terminals(self, times: Any) -> np.ndarray | float:
        return self.rest + self.excursion(times)

    def current(self, times: Any) -> np.ndarray | float:
        """Into the block."""
        if not (self._block and len(self._levels)):
            return 0.0 * times
        decays = np.exp(np.multiply.outer(np.maximum(times - self._since, 0), self._block.poles))
        settling = (self._levels.sum() + decays @ self._transients).imag
        return np.clip(
            settling + self._tones(times, self._phasors.sum(axis=0)), -self._clamp, self._clamp
        )
