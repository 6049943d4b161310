"""TI's bq76920, bq76930 and bq76940 battery monitors, register by register.

It follows TI's data sheet for the family. No real chip has confirmed it, so it is unverified.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Protocol

from crccheck.crc import Crc8Smbus

from cellrig.simulator.world import Process, World, random

SYS_STAT, CELLBAL1, SYS_CTRL1, SYS_CTRL2, PROTECT1, PROTECT2, PROTECT3 = 0, 1, 4, 5, 6, 7, 8
OV_TRIP, UV_TRIP, VC1, BAT, TS1, CC = 0x09, 0x0A, 0x0C, 0x2A, 0x2C, 0x32
ADCGAIN1, ADCOFFSET, ADCGAIN2 = 0x50, 0x51, 0x59
WRITABLE = (0, 0x1F, 0x1F, 0x1F, 0x1F, 0xFF, 0xBF, 0x7F, 0xFF, 0xFF, 0xFF, 0x3F)  # by register
OCD, SCD, OV, UV, OVRD_ALERT, XREADY, CC_READY = 1, 2, 4, 8, 0x10, 0x20, 0x80  # in SYS_STAT
TEMP_SEL, ADC_EN, LOAD_PRESENT = 8, 0x10, 0x80  # in SYS_CTRL1
CHG_ON, DSG_ON, CC_ONESHOT, CC_EN, DELAY_DIS = 1, 2, 0x20, 0x40, 0x80  # in SYS_CTRL2
CUTS = {CHG_ON: OV | OVRD_ALERT | XREADY, DSG_ON: UV | OCD | SCD | OVRD_ALERT | XREADY}

# Thresholds in mV, with RSNS at 0 and at 1, and delays in seconds.
SCD_LEVELS = (22, 33, 44, 56, 67, 78, 89, 100), (44, 67, 89, 111, 133, 155, 178, 200)
OCD_LEVELS = (
    (8, 11, 14, 17, 19, 22, 25, 28, 31, 33, 36, 39, 42, 44, 47, 50),
    (17, 22, 28, 33, 39, 44, 50, 56, 61, 67, 72, 78, 83, 89, 94, 100),
)
SCD_DELAYS = 70e-6, 100e-6, 200e-6, 400e-6
OCD_DELAYS = 0.008, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28
OV_DELAYS, UV_DELAYS = (1, 2, 4, 8), (1, 4, 8, 16)

PERIOD, TEMPERATURE_PERIODS, I2C_START = 0.25, 8, 1e-3
FIRST_READING = {5: 0.25, 10: 0.4, 15: 0.8}  # seconds after a boot, by the number of inputs
CC_STEP, TS_STEP, TOP_CODE = 8.44e-6, 382e-6, 2**14 - 1
UV_LEAST = 0x518  # an input that reads less is taken to be unused
PULL_UP = 10e3


def inputs_for(cells: int) -> list[int]:
    """The input of each cell, from 0, on the smallest chip that fits. The rest are shorted."""
    if not 3 <= cells <= 15:
        raise ValueError(f"a bq769x0 takes 3 to 15 cells, not {cells}")
    groups = math.ceil(cells / 5)
    sizes = [cells // groups + (group < cells % groups) for group in range(groups)]
    return [5 * group + at for group, size in enumerate(sizes) for at in (*range(size - 1), 4)]


class Pins(Protocol):
    """The circuit around the chip."""

    def cells(self) -> Sequence[float]:
        """The volts across each of its 5, 10 or 15 inputs."""

    def shunt(self) -> float:
        """The volts across the shunt, positive in charge."""

    def thermistor(self, number: int) -> float:
        """The ohms at TS1, TS2 or TS3, counted from 0."""

    def die_temperature(self) -> float: ...

    def load_present(self) -> bool:
        """Whether a load pulls the pack's minus terminal up."""


class Bq769x0:
    """It starts in SHIP mode. Call `changed` whenever the shunt's voltage may have moved.

    It calls `on_output` when `charge_on`, `discharge_on`, `balancing`, `alert` or `awake` changes.
    """

    def __init__(
        self,
        world: World,
        serial: str,
        pins: Pins,
        on_output: Callable[[], None],
        inputs: int = 15,
        address: int = 0x08,
        crc: bool = True,
    ) -> None:
        self._world, self._pins, self._on_output = world, pins, on_output
        self.inputs, self.address, self._crc = inputs, address, crc
        parts, self._noise = random("bq769x0", serial), world.noise("bq769x0", serial)
        self.gain = int(parts.integers(372, 390))  # µV for each code
        self.offset = int(parts.integers(30, 56))  # mV
        self._errors = parts.uniform(-1.5e-3, 1.5e-3, inputs).tolist()  # that the trim leaves
        self._registers = bytearray(256)
        self._pointer = self._shut = 0
        self._booted = math.inf
        self._tasks: dict[int, Process] = {}  # the converters', and each timer by its flag
        self._beyond: dict[int, float] = {}  # since when, for OV and UV
        self._shunt = self._area = self._integrated = 0.0
        self._told: object = None

    # Its pins

    @property
    def awake(self) -> bool:
        return self._booted < math.inf

    @property
    def charge_on(self) -> bool:
        return bool(self._registers[SYS_CTRL2] & CHG_ON)

    @property
    def discharge_on(self) -> bool:
        return bool(self._registers[SYS_CTRL2] & DSG_ON)

    @property
    def alert(self) -> bool:
        return bool(self._registers[SYS_STAT])

    @property
    def balancing(self) -> list[int]:
        """The inputs whose switches are on. The real ones pause for 30 % of each period."""
        bits = self._registers[CELLBAL1 : CELLBAL1 + 3]
        return [n for n in range(self.inputs) if bits[n // 5] >> n % 5 & 1] if any(bits) else []

    def boot(self) -> None:
        """A pulse on TS1."""
        if self.awake:
            return
        registers, trim = self._registers, self.gain - 365
        registers[SYS_CTRL1], registers[OV_TRIP], registers[UV_TRIP] = ADC_EN, 0xAC, 0x97
        # The bits around the gain are reserved, and a driver must mask them.
        registers[ADCGAIN1], registers[ADCGAIN2] = trim >> 3 << 2 | 0x11, (trim & 7) << 5 | 0x03
        registers[ADCOFFSET] = self.offset & 0xFF
        self._booted = self._world.time
        self._tasks[0] = self._world.start(self._convert())
        self.changed()

    def ship(self) -> None:
        """It loses its supply, or is told to shut down."""
        for task in self._tasks.values():
            task.close()
        self._tasks, self._beyond, self._booted, self._shut = {}, {}, math.inf, 0
        self._registers = bytearray(256)
        self._tell()

    def override(self) -> None:
        """Something else drives ALERT high."""
        if self.awake and not self.alert:
            self._raise(OVRD_ALERT)

    def upset(self) -> None:
        """An internal fault, as from a transient: DEVICE_XREADY."""
        if self.awake:
            self._registers[CELLBAL1 : CELLBAL1 + 3] = bytes(3)
            self._raise(XREADY)

    def changed(self) -> None:
        if not self.awake:
            return
        self._integrate()
        self._shunt = self._pins.shunt()
        first, second = self._registers[PROTECT1 : PROTECT2 + 1]
        for flag, millivolts, delay in (
            (SCD, SCD_LEVELS[first >> 7][first & 7], SCD_DELAYS[first >> 3 & 3]),
            (OCD, OCD_LEVELS[first >> 7][second & 15], OCD_DELAYS[second >> 4 & 7]),
        ):
            if -self._shunt * 1e3 <= millivolts:
                if timer := self._tasks.pop(flag, None):
                    timer.close()
            elif flag not in self._tasks:
                self._tasks[flag] = self._world.start(self._trip(flag), self._delay(delay))
        self._tell()

    # The bus

    def transfer(self, written: bytes, count: int) -> bytes | None:
        if self._world.time < self._booted + I2C_START:
            return None
        if written:
            self._pointer, data = written[0], written[1:]
            before = bytes([self.address << 1, self._pointer])
            for at in range(0, len(data) - self._crc, 1 + self._crc):
                if self._crc and _check(before + data[at : at + 1]) != data[at + 1]:
                    return None
                self._write(self._pointer, data[at])
                self._pointer, before = (self._pointer + 1) & 0xFF, b""
        found = bytearray()
        while len(found) < count:
            before = b"" if found else bytes([self.address << 1 | 1])
            found.append(self._read(self._pointer))
            if self._crc:
                found.append(_check(before + bytes(found[-1:])))
            self._pointer = (self._pointer + 1) & 0xFF
        return bytes(found[:count])

    def _read(self, register: int) -> int:
        loaded = register == SYS_CTRL1 and not self.charge_on and self._pins.load_present()
        return self._registers[register] | LOAD_PRESENT * loaded

    def _write(self, register: int, value: int) -> None:
        registers = self._registers
        if not self.awake or register >= len(WRITABLE):
            return
        was = registers[register]
        if register == SYS_STAT:
            registers[SYS_STAT] &= ~value
        elif not CELLBAL1 + self.inputs // 5 <= register < SYS_CTRL1:
            registers[register] = value & WRITABLE[register]
        if register == SYS_CTRL1:
            if self._shut and value & 3 == 2:
                self.ship()
            self._shut = was & 3 == 0 and value & 3 == 1
        if register == SYS_CTRL2:
            if value & (CC_EN | CC_ONESHOT) and not was & (CC_EN | CC_ONESHOT):
                self._tasks[CC_READY] = self._world.start(self._count())
            elif was & (CC_EN | CC_ONESHOT) and not value & (CC_EN | CC_ONESHOT):
                self._tasks.pop(CC_READY).close()
        self._raise(0)
        if register in (PROTECT1, PROTECT2) or (register == SYS_STAT and value & (OCD | SCD)):
            self.changed()

    # Inside

    def _tell(self) -> None:
        outputs = self.awake, self.alert, self._registers[SYS_CTRL2] & 3, self.balancing
        if self._told != outputs:
            self._told = outputs
            self._on_output()

    def _raise(self, flags: int) -> None:
        """A FET stays off for as long as a fault that cuts it is flagged."""
        self._registers[SYS_STAT] |= flags
        for fet, faults in CUTS.items():
            if self._registers[SYS_STAT] & faults:
                self._registers[SYS_CTRL2] &= ~fet
        self._tell()

    def _delay(self, seconds: float) -> float:
        return 0.0 if self._registers[SYS_CTRL2] & DELAY_DIS else seconds

    def _trip(self, flag: int) -> Process:
        del self._tasks[flag]
        self._raise(flag)
        yield from ()

    def _store(self, register: int, code: int) -> None:
        self._registers[register : register + 2] = (code & 0xFFFF).to_bytes(2, "big")

    def _integrate(self) -> None:
        self._area += self._shunt * (self._world.time - self._integrated)
        self._integrated = self._world.time

    def _count(self) -> Process:
        """The coulomb counter gives the mean of each period."""
        while self._registers[SYS_CTRL2] & (CC_EN | CC_ONESHOT):
            self._integrate()
            self._area = 0.0
            yield PERIOD
            self._integrate()
            code = round(self._area / PERIOD / CC_STEP + 0.3 * self._noise.standard_normal())
            self._store(CC, min(max(code, -(2**15)), 2**15 - 1))
            self._registers[SYS_CTRL2] &= ~CC_ONESHOT
            self._raise(CC_READY)

    def _convert(self) -> Process:
        yield FIRST_READING[self.inputs]
        period = 0
        while True:
            if self._registers[SYS_CTRL1] & ADC_EN:
                self._convert_cells()
                if period % TEMPERATURE_PERIODS == 0:
                    self._convert_temperatures()
            period += 1
            yield PERIOD

    def _convert_cells(self) -> None:
        noise, registers = self._noise.standard_normal(self.inputs).tolist(), self._registers
        codes = [
            _code(((volts + error) * 1e3 - self.offset) * 1e3 / self.gain + 0.5 * each)
            for volts, error, each in zip(self._pins.cells(), self._errors, noise, strict=True)
        ]
        for number, code in enumerate(codes):
            self._store(VC1 + 2 * number, code)
        self._store(BAT, sum(codes) // 4)
        high, low = 0x2008 | registers[OV_TRIP] << 4, 0x1000 | registers[UV_TRIP] << 4
        for flag, is_beyond, delay in (
            (OV, max(codes) > high, OV_DELAYS[registers[PROTECT3] >> 4 & 3]),
            (UV, any(UV_LEAST <= x < low for x in codes), UV_DELAYS[registers[PROTECT3] >> 6]),
        ):
            now = self._world.time
            if not is_beyond:
                self._beyond.pop(flag, None)
            elif now - self._beyond.setdefault(flag, now) > self._delay(delay) - PERIOD / 2:
                self._raise(flag)

    def _convert_temperatures(self) -> None:
        for number in range(self.inputs // 5):
            if self._registers[SYS_CTRL1] & TEMP_SEL:
                volts = 3.3 * (1 - PULL_UP / (PULL_UP + self._pins.thermistor(number)))
            else:
                volts = 1.2 - 0.0042 * (self._pins.die_temperature() - 25)
            self._store(TS1 + 2 * number, _code(volts / TS_STEP))


def _code(level: float) -> int:
    return min(max(round(level), 0), TOP_CODE)


@cache
def _check(data: bytes) -> int:
    return int(Crc8Smbus.calc(data))
