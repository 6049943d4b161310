"""An NI X Series DAQ, in the rig file's names and the units of the quantities wired to it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.drivers.instruments.capture import Capture, Channel
from cellrig.drivers.instruments.wiring import OUTPUT_RANGE, TIMEBASE, Input, Line, Output
from cellrig.errors import RigError, suggest
from cellrig.quantity import show, value_in

if TYPE_CHECKING:
    from cellrig.drivers.instruments.daqmx import Device

MODEL = "ni-6363"
MAX_SAMPLES = 20_000_000  # in one capture, over all its channels
MAX_TABLE = 400_000  # samples of an output, which must fit one gRPC message
CLIPS_AT = 1.03  # of the range; the converter's last code is at about 1.05
WATCHDOG, LONGEST_WATCHDOG = 30.0, 34.0  # seconds
ZERO = 0.01  # volts within which an output reads back as off

Wired = TypeVar("Wired")


class Daq(Instrument):
    self_checking = True
    concurrent = ("read_line",)  # the interlock must not wait for a long transfer

    def __init__(
        self,
        role: str,
        spec: InstrumentSpec,
        context: Context,
        inputs: Mapping[str, Input],
        outputs: Mapping[str, Output],
        lines: Mapping[str, Line],
    ) -> None:
        super().__init__(role, spec, context)
        if spec.model.lower() != MODEL:
            raise ValueError(f"'{spec.model}' is not a DAQ. {suggest(spec.model, [MODEL])}")
        for option in spec.options.keys() - {"watchdog"}:
            raise ValueError(f"options: no option '{option}'. {suggest(option, ['watchdog'])}")
        self._watchdog = value_in(spec.options.get("watchdog", WATCHDOG), "s")
        if not 0 <= self._watchdog <= LONGEST_WATCHDOG:
            raise ValueError(f"options: the watchdog takes 0 (none) to {LONGEST_WATCHDOG:g} s")
        self.inputs, self.outputs, self.lines = inputs, outputs, lines
        self._channels = {name: Channel(name, wiring) for name, wiring in inputs.items()}
        self._sensed, self._driven = (
            sorted({each.line for each in lines.values() if each.direction == way})
            for way in ("in", "out")
        )
        if both := set(self._sensed) & set(self._driven):
            raise ValueError(f"{min(both)} is both an input and an output under [lines]")
        self._levels: list[bool] | None = None  # of the driven lines, as last set
        self._connection: Device | None = None
        self._serial = 0
        self._recording = False

    @property
    def _device(self) -> "Device":
        if not self._connection:
            raise RigError(f"{self.role}: not connected.")
        return self._connection

    def _find(self, name: str, table: str, wired: Mapping[str, Wired]) -> Wired:
        if name not in wired:
            hint = suggest(name, wired)
            raise RigError(f"{self.role}: the rig file has no [{table}.{name}]. {hint}")
        return wired[name]

    def open(self) -> None:
        from cellrig.drivers.instruments.daqmx import Device  # nidaqmx is slow to import

        self.close()
        self._connection = Device(self.role, self.spec, self.context)
        try:
            product, self._serial, self.simulated = self._device.identify()
            if "6363" not in product:
                raise RigError(f"{self.role}: {self.spec.address} is a {product}, not an NI 6363.")
        except RigError:
            self.close()
            raise
        serial = "VIRTUAL" if self.simulated else f"{self._serial:08X}"
        self.identity = f"National Instruments,{product},{serial}"

    def close(self) -> None:
        connection, self._connection, self._levels = self._connection, None, None
        if connection:
            connection.close()

    def check(self) -> None:
        if self._device.check() != self._serial:
            raise RigError(f"{self.role}: {self.spec.address} is now another device.")
        if self._levels and any(self._levels):
            self._confirm_lines(self._levels)

    def off(self) -> None:
        channels = sorted({output.channel for output in self.outputs.values()})
        steps: list[Callable[[], None]] = [partial(self._device.hold, c, 0.0) for c in channels]
        if self._driven:
            steps += [self._device.release_lines, partial(self._drive, [False] * len(self._driven))]
        if channels:
            steps.append(partial(self._confirm_zero, channels))
        failures = []
        for step in steps:
            try:
                step()
            except RigError as failure:
                failures.append(failure)
        if failures:
            raise failures[0]
        super().off()

    def _confirm_zero(self, channels: Sequence[str]) -> None:
        # An X Series device routes each output to an input inside itself.
        loops = [
            Input.model_construct(channel=f"_{channel}_vs_aognd", terminals="differential")
            for channel in channels
        ]
        self._device.prepare(loops, 10_000, 4)
        self._device.start()
        found = self._device.read(len(loops), 4).mean(axis=1)
        self._device.clear("ai")
        for channel, volts in zip(channels, found, strict=True):
            if not abs(volts) <= ZERO:
                raise RigError(f"{self.role}: {channel} is still at {show(volts, 'V')}.")

    # Analogue inputs

    def capture(self, names: str | Sequence[str], seconds: float, rate: float) -> Capture:
        """Sample inputs together."""
        with self.recording(names, seconds, rate) as capture:
            return capture

    @contextmanager
    def recording(
        self, names: str | Sequence[str], seconds: float, rate: float, wait: bool = True
    ) -> Iterator[Capture]:
        """Sample while the block runs, and fill the capture when `seconds` have passed.

        Without `wait` it ends with the block, which must not outlast it.
        """
        self.refuse_outside("a rate", rate, 0.1, 2e6, "Hz")
        self.refuse_outside("a capture", seconds, 0, MAX_SAMPLES / rate, "s")
        # The rate can only be coerced upwards, and the capture must still last as long.
        count = round(seconds * TIMEBASE / math.floor(TIMEBASE / rate + 1e-6))
        with self._acquiring(names, max(count, 1), rate, wait=wait) as capture:
            yield capture

    @contextmanager
    def _acquiring(
        self,
        names: str | Sequence[str],
        count: int,
        rate: float,
        arm: Callable[[float], None] = lambda rate: None,
        wait: bool = True,
    ) -> Iterator[Capture]:
        names = [names] if isinstance(names, str) else names
        channels = {name: self._find(name, "inputs", self._channels) for name in names}
        if self._recording:
            raise RigError(f"{self.role}: a recording is under way, and it can make only one.")
        if not 0 < count * len(channels) <= MAX_SAMPLES:
            raise RigError(f"{self.role}: a capture holds 1 to {MAX_SAMPLES:,} samples in all.")
        device, clock = self._device, self.context.clock
        try:
            self._recording = True
            rate, skew = device.prepare([each.wiring for each in channels.values()], rate, count)
            arm(rate)
            device.start()
            capture = Capture(channels, rate, skew, clock.now())
            yield capture
            taken = (clock.now() - capture.start) * rate
            if wait:
                clock.sleep(max(count - taken, 0.0) / rate)
            elif taken > count + 1:
                raise RigError(f"{self.role}: the recording ran out after {count / rate:g} s.")
            else:
                count = min(max(math.floor(taken), 1), count)
            volts = device.read(len(channels), count)
        finally:
            self._recording = False
            device.clear("ai")
        for (name, channel), row in zip(channels.items(), volts, strict=True):
            if not np.maximum(row.max(), -row.min()) <= CLIPS_AT * channel.wiring.range:
                raise RigError(
                    f"{self.role}: {name} went beyond its range of {channel.wiring.range:g} V, so "
                    f"the capture is void. Check its wiring, and [inputs.{name}] in the rig file."
                )
        capture.volts = volts

    # Analogue outputs

    def _drive_for(self, name: str, samples: ArrayLike) -> tuple[str, np.ndarray]:
        output = self._find(name, "outputs", self.outputs)
        values = np.ravel(np.asarray(samples, dtype=float))
        if not 0 < len(values) <= MAX_TABLE:
            raise RigError(f"{self.role}: an output takes 1 to {MAX_TABLE:,} samples.")
        limit = OUTPUT_RANGE * abs(output.gain)
        limit = limit if output.limit is None else min(limit, output.limit)
        peak = float(values[np.abs(values).argmax()])  # NaN, if there is one
        self.refuse_outside(name, peak, -limit, limit, output.unit)
        self.energised |= bool(peak)
        return output.channel, values / output.gain

    def hold(self, name: str, value: float) -> None:
        """Keep an output at one level."""
        channel, volts = self._drive_for(name, value)
        self._device.hold(channel, float(volts[0]))

    def generate(self, name: str, samples: ArrayLike, rate: float) -> float:
        """Repeat a table on an output until `hold` or `off`. Gives the actual rate."""
        return self._device.play(*self._drive_for(name, samples), rate, once=False)

    @contextmanager
    def _zeroing(self, name: str) -> Iterator[None]:
        # An output whose task ends keeps its last value.
        try:
            yield
        except BaseException:
            with suppress(RigError):  # the first failure says more, and `off` follows
                self.hold(name, 0)
            raise
        self.hold(name, 0)

    @contextmanager
    def playing(self, name: str, tones: Mapping[float, float]) -> Iterator[None]:
        """Play sine waves, given as {frequency: peak amplitude}, while the block runs."""
        if not all(1e-3 <= frequency <= 20e3 for frequency in tones):
            raise RigError(f"{self.role}: it plays tones from 1 mHz to 20 kHz.")
        with self._zeroing(name):
            if tones:
                self.generate(name, *self._table(tones))
            yield

    def _table(self, tones: Mapping[float, float]) -> tuple[np.ndarray, float]:
        lowest = min(tones)
        ratios = [Fraction(frequency / lowest).limit_denominator(10_000) for frequency in tones]
        repeats = math.lcm(*(ratio.denominator for ratio in ratios))
        fewest = 64 * int(max(ratios) * repeats)
        if 2 * fewest > MAX_TABLE:
            raise RigError(f"{self.role}: these tones share no short period. Round them.")
        # Of many lengths, take the one whose rate lies nearest to one that the DAQ has.
        counts = np.arange(fewest, 2 * fewest)
        divisors = TIMEBASE * repeats / (lowest * counts)
        best = np.abs(np.rint(divisors) / divisors - 1).argmin()
        turns = 2 * np.pi * repeats * np.arange(counts[best]) / counts[best]
        waves = [a * np.sin(float(r) * turns) for r, a in zip(ratios, tones.values(), strict=True)]
        return np.sum(waves, axis=0), TIMEBASE / round(divisors[best])

    def stimulate(
        self, name: str, samples: ArrayLike, rate: float, inputs: str | Sequence[str]
    ) -> Capture:
        """Play a table once while sampling inputs, from one start trigger. It ends at zero."""
        channel, volts = self._drive_for(name, samples)

        def arm(actual: float) -> None:
            if not math.isclose(self._device.play(channel, volts, actual, once=True), actual):
                raise RigError(f"{self.role}: {name} cannot run at the inputs' {actual:g} Hz.")

        with self._zeroing(name), self._acquiring(inputs, len(volts), rate, arm) as capture:
            return capture

    # Digital lines

    def read_line(self, name: str) -> bool:
        line = self._find(name, "lines", self.lines)
        key, lines = ("di", self._sensed) if line.direction == "in" else ("do", self._driven)
        return self._device.read_lines(key, lines)[lines.index(line.line)]

    def overhear_line(self, name: str) -> bool:
        """An input, read for another process that holds the DAQ but is too busy to look."""
        self._device.join_lines()
        return self.read_line(name)

    def write_line(self, name: str, level: bool) -> None:
        line = self._find(name, "lines", self.lines)
        if line.direction != "out":
            raise RigError(f'{self.role}: [lines.{name}] is an input. Set direction = "out".')
        levels = list(self._levels or self._device.read_lines("do", self._driven))
        levels[self._driven.index(line.line)] = bool(level)
        self.energised |= bool(level)
        if level and self._watchdog:
            self._device.guard_lines(self._driven, self._watchdog)
        self._drive(levels)

    def _drive(self, levels: list[bool]) -> None:
        self._levels = None
        self._device.write_lines(self._driven, levels)
        self._confirm_lines(levels)
        self._levels = levels

    def _confirm_lines(self, levels: Sequence[bool]) -> None:
        found = self._device.read_lines("do", self._driven)
        for line, wanted, level in zip(self._driven, levels, found, strict=True):
            if level != wanted:
                state = "high" if level else "low"
                raise RigError(f"{self.role}: {line} reads back {state}, which is not as set.")
