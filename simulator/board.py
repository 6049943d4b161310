"""A unit's circuit board: all that its firmware can see and do."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from cellrig.errors import InputError, suggest
from cellrig.simulator.wire import REPLY_TIME, Connection
from cellrig.simulator.world import Net, Process, World


@dataclass(frozen=True, eq=False)
class Adc:
    """A converter channel, whose codes 0 to 2**bits - 1 span `low` to `high` of its net."""

    net: Net
    low: float
    high: float
    bits: int = 12
    noise: float = 0.0  # rms, in the net's unit


class Firmware(Protocol):
    """One boot of a program. Its RAM is this object, which power-off discards."""

    def main(self) -> Process:
        """Runs from reset."""

    def on_uart(self, data: bytes) -> Process:
        """Runs when bytes arrive."""


class Eeprom(bytearray):
    """It can tell how a loss of power in mid-write would have left it.

    Bytes are stored one at a time, in the order of the writes, and each from low to high.
    """

    _start: bytes | None = None  # its content when `follow` was called

    def follow(self) -> None:
        """Begin to note every byte that changes."""
        self._start, self._seen = bytes(self), bytearray(self)
        self._changes: list[tuple[int, int]] = []

    def __setitem__(self, place: Any, value: Any) -> None:
        self._note()  # struct.pack_into and the like do not come through here
        super().__setitem__(place, value)
        self._note()

    def stages(self) -> list[bytes]:
        """Stop following, and give each content that it has passed through, but for the ends."""
        self._note()
        content, self._start, found = bytearray(self._start or b""), None, []
        for address, byte in self._changes[:-1]:
            content[address] = byte
            found.append(bytes(content))
        return found

    def _note(self) -> None:
        if self._start is not None and self != self._seen:
            pairs = enumerate(zip(self._seen, self, strict=True))
            self._changes += [(address, new) for address, (old, new) in pairs if old != new]
            self._seen[:] = self


class Uart:
    def __init__(self, board: "Board", baud: int = 115_200) -> None:
        self.byte_time = 10 / baud
        self._board = board
        self._host: Connection | None = None
        self._begun = self._replies = 0  # messages that it began to send, and has sent

    def send(self, data: bytes) -> Process:
        """Transmit one whole message."""
        self._begun += 1
        yield len(data) * self.byte_time
        self._replies += 1
        if self._host:
            self._host.send(data)

    def serve(self, host: Connection) -> None:
        self._host = host
        while data := host.receive():
            self._deliver(data, getattr(host, "timeout", REPLY_TIME))

    def _deliver(self, data: bytes, timeout: float) -> None:
        world, board = self._board.world, self._board
        with world.hold():
            world.sleep(len(data) * self.byte_time)
            if board.firmware:
                begun, replies = self._begun, self._replies
                board.run(board.firmware.on_uart(data))
                if not world.real_time:
                    # Time stops where the host gives up, so that a late reply is late for it too.
                    world.sleep(timeout, until=lambda: self._replies > replies)
                    if self._begun > begun and self._replies == replies:
                        world.sleep(REPLY_TIME, until=lambda: self._replies > replies)


class Board:
    """ADC channels, outputs (pins and DAC codes), input pins, a UART and an EEPROM.

    Firmware in C knows each channel, output and input by its position here.
    """

    def __init__(
        self,
        world: World,
        serial: str,
        adc: Mapping[str, Adc],
        outputs: Sequence[str] = (),
        inputs: Mapping[str, Callable[[], bool]] | None = None,
        eeprom_bytes: int = 4096,
    ) -> None:
        self.world, self.serial = world, serial
        self.adc, self.inputs = dict(adc), dict(inputs or {})
        self.outputs = dict.fromkeys(outputs, 0)
        self.on_output: Callable[[str], None] = lambda name: None  # the circuit's reaction
        self.eeprom = Eeprom(b"\xff" * eeprom_bytes)
        self.eeprom_holds = True
        self.faults: list[str] = []  # why C firmware stopped, to explain its silence
        self.uart = Uart(self)
        self.firmware: Firmware | None = None  # None while it is off
        self._processes: list[Process] = []
        self.booted = world.time
        self.tells_time = False  # whether its firmware has read the tick counter
        self._skipped = 0  # microseconds
        self._stuck: set[str] = set()
        self._noise = world.noise("adc", serial)

    def spoil(self, fault: str, channel: str, size: float) -> None:
        """Plant a fault that any board can have. Sizes are shares of the gain or of the span."""
        known = self.outputs if fault == "output_stuck" else self.adc
        if channel not in known:
            raise InputError(f"The board has no '{channel}' for {fault}. {suggest(channel, known)}")
        if fault == "output_stuck":
            self._stuck.add(channel)
            return
        adc = self.adc[channel]
        span = adc.high - adc.low
        gain = {"adc_gain": 1 + size, "adc_stuck": 0.0}.get(fault, 1.0)
        offset, noise = (size * span * (fault == each) for each in ("adc_offset", "adc_noise"))
        self.adc[channel] = replace(
            adc, net=lambda t: adc.net(t) * gain + offset, noise=math.hypot(adc.noise, noise)
        )

    def power_on(self, firmware: Firmware) -> None:
        self.firmware, self.booted, self._skipped = firmware, self.world.time, 0
        self.run(firmware.main())

    def power_off(self) -> None:
        self.firmware = None
        for process in self._processes:
            process.close()
        for name in self.outputs:
            self.write(name, 0)
        if not self.eeprom_holds:
            self.eeprom[:] = b"\xff" * len(self.eeprom)

    def micros(self) -> int:
        """The tick counter: microseconds since power-up. Firmware should tell the time by this."""
        self.tells_time = True
        return round(self.uptime * 1e6)

    @property
    def uptime(self) -> float:
        return self.world.time - self.booted + self._skipped / 1e6

    def skip(self, micros: int) -> None:
        """Put the tick counter forward, as if the present wait had been that much longer."""
        self._skipped += micros

    def run(self, process: Process) -> None:
        """Start a firmware task, which lasts until it returns or the power goes."""
        self._processes = [each for each in self._processes if each.gi_frame]  # type: ignore[attr-defined]
        self._processes.append(self.world.start(process))

    def write(self, output: str, value: int) -> None:
        if self.outputs[output] != value and output not in self._stuck:
            self.outputs[output] = value
            self.on_output(output)

    def read(self, channel: str) -> int:
        """One conversion, now."""
        adc = self.adc[channel]
        level = float(adc.net(self.world.time)) + adc.noise * self._noise.standard_normal()
        top = 1 << adc.bits
        code = round((level - adc.low) / (adc.high - adc.low) * top)
        return code if 0 <= code < top else 0 if code < 0 else top - 1

    def capture(
        self, channels: Sequence[str], rate: float, count: int
    ) -> Generator[float, None, np.ndarray]:
        """Convert channels together, as DMA would: `codes = yield from board.capture(...)`."""
        adcs = [self.adc[name] for name in channels]
        probe = self.world.probe([adc.net for adc in adcs], rate, count)
        yield count / rate
        noise, low, span, top = _scales(*adcs)
        levels = probe.values + noise * self._noise.standard_normal(probe.values.shape)
        codes = np.rint((levels - low) / span * top)
        return np.minimum(np.maximum(codes, 0), top - 1).astype(np.int64)


@lru_cache(maxsize=64)
def _scales(*adcs: Adc) -> tuple[np.ndarray, ...]:
    """The noise, low end, span and number of codes of some channels, each as a column."""
    rows = [(adc.noise, adc.low, adc.high - adc.low, 2**adc.bits) for adc in adcs]
    return tuple(np.reshape(rows, (-1, 4)).T[:, :, None])
