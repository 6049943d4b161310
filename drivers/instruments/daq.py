"""Any NI DAQ, in the rig file's names and the units of the quantities wired to it."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from cellrig.drivers.context import Context
from cellrig.drivers.instruments import daq_fit
from cellrig.drivers.instruments.abilities import StatedAccuracy, slot_of
from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.drivers.instruments.capture import Capture, Channel
from cellrig.drivers.instruments.tones import MAX_TABLE, table
from cellrig.drivers.instruments.wiring import Input, Line, Output
from cellrig.errors import NotPossible, RigError, suggest
from cellrig.quantity import show, value_in

if TYPE_CHECKING:
    from cellrig.drivers.instruments.daqmx import Device

MAX_SAMPLES = 20_000_000  # in one capture, over all its channels
WATCHDOG, LONGEST_WATCHDOG = 30.0, 34.0  # seconds
ZERO = 0.01  # volts within which an output reads back as off
OPTIONS = ("watchdog", "accuracy")

Wired = TypeVar("Wired")


class Daq(Instrument):
    """Analogue inputs and outputs and digital lines, by their names in the rig file."""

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
        if not (spec.driver or re.match(r"(?i)ni(?![a-z])|usb|pci|pxi|cdaq", spec.model)):
            raise ValueError(
                f"model: '{spec.model}' is not an NI device, such as 'ni-6211', or 'ni-daq' for "
                "any. For another maker's, name a class of your own in `driver`."
            )
        for option in () if spec.driver else spec.options.keys() - set(OPTIONS):
            raise ValueError(f"options: no option '{option}'. {suggest(option, OPTIONS)}")
        try:
            stated = spec.options.get("accuracy")
            self._stated = None if stated is None else StatedAccuracy.model_validate(stated)
        except ValidationError as error:
            raise ValueError(f"options: accuracy: {error.errors()[0]['msg']}") from None
        self._watchdog = value_in(spec.options.get("watchdog", WATCHDOG), "s")
        if not 0 <= self._watchdog <= LONGEST_WATCHDOG:
            raise ValueError(f"options: the watchdog takes 0 (none) to {LONGEST_WATCHDOG:g} s")
        daq_fit.confirm_names(inputs, outputs, lines)
        self.inputs, self.outputs, self.lines = inputs, outputs, lines
        self._channels: dict[str, Channel] = {}
        self._loops: dict[str, str] = {}  # the internal input that reads back each output
        self._sensed, self._driven = (
            sorted({each.line for each in lines.values() if each.direction == way})
            for way in ("in", "out")
        )
        if both := set(self._sensed) & set(self._driven):
            raise ValueError(f"{min(both)} is both an input and an output under [lines]")
        self._levels: list[bool] | None = None  # of the driven lines, as last set
        self._connection: Device | None = None
        self._serial: int | None = None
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
            product, serial, self.simulated = self._device.identify()
            daq_fit.confirm_model(self.role, self.spec.address, self.spec.model, product)
            if serial != self._serial:  # an input's errors must stay the same variables
                self._fit(product)
            self._serial = serial
        except RigError:
            self.close()
            raise
        number = "VIRTUAL" if self.simulated else f"{serial:08X}"
        modules = [f"{slot} {each.product}" for slot, each in self._device.modules.items() if slot]
        self.identity = ",".join(["National Instruments", product, number, *modules])

    def _fit(self, product: str) -> None:
        """Refuse wiring that the device lacks, and say what it cannot confirm."""
        device = self._device
        self._channels, doubts = daq_fit.channels(device, self.inputs, self._stated)
        for name, line in self.lines.items():
            kind = "di" if line.direction == "in" else "do"
            daq_fit.module_of(device, f"lines.{name}.line", kind, line.line)
        for name, output in self.outputs.items():
            module = daq_fit.module_of(device, f"outputs.{name}.channel", "ao", output.channel)
            if device.has_input(loop := re.sub(r"(ao\d+)", r"_\1_vs_aognd", output.channel)):
                self._loops[output.channel] = loop
            else:
                blind = "cannot read its outputs back, so it is unconfirmed that they reach zero"
                doubts.append(f"the {module.product} {blind}")
        if self._driven and self._watchdog and not device.has_watchdog():
            self._watchdog = 0.0
            doubts.append(f"the {product} has no watchdog, so a line stays high if the PC fails")
        for doubt in doubts:
            self.context.warn(f"{self.role}: {doubt}.")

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
        steps: list[Callable[[], None]] = [
            partial(self._device.release_output, each) for each in channels
        ]
        steps += [partial(self._device.hold, each, 0.0) for each in channels]
        if self._driven:
            steps += [self._device.release_lines, partial(self._drive, [False] * len(self._driven))]
        if self._loops:
            steps.append(self._confirm_zero)
        failures = []
        for step in steps:
            try:
                step()
            except RigError as failure:
                failures.append(failure)
        if failures:
            raise failures[0]
        super().off()

    def _internal(self, channels: Sequence[str], count: int) -> np.ndarray:
        inputs = [Input.model_construct(channel=c, terminals="differential") for c in channels]
        self._device.prepare(inputs, min(10_000, self._fastest(channels)), count)
        self._device.start()
        found = self._device.read(len(inputs), count)
        self._device.clear("ai")
        return found

    def _confirm_zero(self) -> None:
        found = self._internal(list(self._loops.values()), 4).mean(axis=1)
        for channel, volts in zip(self._loops, found, strict=True):
            if not abs(volts) <= ZERO and not self._plays_a_sine:
                raise RigError(f"{self.role}: {channel} is still at {show(volts, 'V')}.")

    @cached_property
    def _plays_a_sine(self) -> bool:
        """Whether it is one of NI MAX's simulated devices, whose every input reads a sine."""
        slots = [slot for slot, each in self._device.modules.items() if each.channels["ai"]]
        if not (self.simulated and slots):
            return False
        ground = f"{slots[0]}/_aignd_vs_aignd".removeprefix("/")
        try:
            fake = bool(np.abs(self._internal([ground], 100)).max() > ZERO)
        except RigError:
            return False
        if fake:
            self.context.warn(f"{self.role}: NI MAX simulates it, so its readings mean nothing.")
        return fake

    def _fastest(self, channels: Sequence[str]) -> float:
        counts = Counter(map(slot_of, channels))
        return min(self._device.modules[slot].rate_for(count) for slot, count in counts.items())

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
        self.refuse_outside("a rate", rate, 0.1, 1e9, "Hz")
        self.refuse_outside("a capture", seconds, 0, math.inf, "s")
        count = max(round(min(seconds * rate, 2 * MAX_SAMPLES)), 1)
        with self._acquiring(names, count, rate, wait=wait, seconds=seconds) as capture:
            yield capture

    @contextmanager
    def _acquiring(
        self,
        names: str | Sequence[str],
        count: int,
        rate: float,
        arm: Callable[[float], None] = lambda rate: None,
        wait: bool = True,
        seconds: float = 0.0,  # that it must last, even if the device picks a higher rate
    ) -> Iterator[Capture]:
        device, clock = self._device, self.context.clock
        names = [names] if isinstance(names, str) else names
        channels = {name: self._find(name, "inputs", self._channels) for name in names}
        if self._recording:
            raise RigError(f"{self.role}: a recording is under way, and it can make only one.")
        inputs = [each.wiring for each in channels.values()]
        if inputs and rate > (fastest := self._fastest([each.channel for each in inputs])):
            raise NotPossible(
                f"{self.role}: it is too slow to sample {', '.join(channels)} at "
                f"{show(rate, 'Hz')}. The most is {show(fastest, 'Hz')}."
            )
        if not 0 < count * len(channels) <= MAX_SAMPLES:
            raise RigError(f"{self.role}: a capture holds 1 to {MAX_SAMPLES:,} samples in all.")
        if seconds:
            rate = max(rate, *(device.module(each.channel).slowest for each in inputs))
        try:
            self._recording = True
            rate, count, delays = device.prepare(inputs, rate, count, seconds)
            arm(rate)
            device.start()
            skew = delays[1] if len(delays) > 1 else 0.0
            capture = Capture(channels, rate, skew, clock.now(), delays=delays)
            yield capture
            taken = (clock.now() - capture.start) * rate
            if wait:
                clock.sleep(max(count - taken, 0.0) / rate)
            elif taken > count + 1:
                raise RigError(f"{self.role}: the recording ran out after {count / rate:g} s.")
            else:
                count = min(max(math.floor(taken), 1), count)
            volts = device.read(len(channels), count)
        except BaseException:
            device.clear("ai")
            raise
        finally:
            self._recording = False
        capture.fill(volts)

    # Analogue outputs

    def _drive_for(
        self, name: str, samples: ArrayLike, rate: float = 0.0
    ) -> tuple[str, np.ndarray]:
        output = self._find(name, "outputs", self.outputs)
        module = self._device.module(output.channel)
        values = np.ravel(np.asarray(samples, dtype=float))
        if not 0 < len(values) <= MAX_TABLE:
            raise RigError(f"{self.role}: an output takes 1 to {MAX_TABLE:,} samples.")
        low, high = sorted(volts * output.gain for volts in module.output_range)
        if output.limit is not None:
            low, high = max(low, -output.limit), min(high, output.limit)
        for extreme in (values.max(), values.min()):  # NaN, if there is one
            self.refuse_outside(name, float(extreme), low, high, output.unit)
        if rate > module.output_rate:
            raise NotPossible(
                f"{self.role}: it is too slow to play {name} at {show(rate, 'Hz')}. "
                f"The most is {show(module.output_rate, 'Hz')}."
            )
        self.energised |= bool(values.any())
        return output.channel, values / output.gain

    def hold(self, name: str, value: float) -> None:
        """Keep an output at one level."""
        channel, volts = self._drive_for(name, value)
        self._device.hold(channel, float(volts[0]))

    def generate(self, name: str, samples: ArrayLike, rate: float) -> float:
        """Repeat a table on an output until `hold` or `off`. Gives the actual rate."""
        return self._device.play(*self._drive_for(name, samples, rate), rate, once=False)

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
        module = self._device.module(self._find(name, "outputs", self.outputs).channel)
        with self._zeroing(name):
            if tones:
                self.generate(name, *table(self.role, tones, module.timebase, module.output_rate))
            yield

    def stimulate(
        self, name: str, samples: ArrayLike, rate: float, inputs: str | Sequence[str]
    ) -> Capture:
        """Play a table once while sampling inputs, from one start trigger. It ends at zero."""
        channel, volts = self._drive_for(name, samples, rate)

        def arm(actual: float) -> None:
            if not math.isclose(self._device.play(channel, volts, actual, once=True), actual):
                raise RigError(f"{self.role}: {name} cannot run at the inputs' {actual:g} Hz.")

        with self._zeroing(name), self._acquiring(inputs, len(volts), rate, arm) as capture:
            return capture

    # Digital lines

    def read_line(self, name: str) -> bool:
        """Whether a digital line is high."""
        line = self._find(name, "lines", self.lines)
        key, lines = ("di", self._sensed) if line.direction == "in" else ("do", self._driven)
        return self._device.read_lines(key, lines)[lines.index(line.line)]

    def overhear_line(self, name: str) -> bool:
        """An input, read for another process that holds the DAQ but is too busy to look."""
        self._device.join_lines()
        return self.read_line(name)

    def write_line(self, name: str, level: bool) -> None:
        """Set a digital output, and read it back."""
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
            if level != wanted and not self._plays_a_sine:
                state = "high" if level else "low"
                raise RigError(f"{self.role}: {line} reads back {state}, which is not as set.")
