"""NI-DAQmx tasks on one device or chassis, in volts and physical channels."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import grpc
import nidaqmx
import numpy as np
from nidaqmx import errors, stream_readers, stream_writers
from nidaqmx.constants import AcquisitionType, Level, TerminalConfiguration
from nidaqmx.system.watchdog import WatchdogTask
from nidaqmx.types import DOExpirationState

from cellrig.drivers.context import Context
from cellrig.drivers.instruments import daqmx_survey
from cellrig.drivers.instruments.abilities import Module, slot_of
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.daqmx_survey import asked
from cellrig.drivers.instruments.daqmx_wire import TimedChannel, explain
from cellrig.drivers.instruments.wiring import Input
from cellrig.errors import NotPossible, RigError

_TERMINALS = {
    "single-ended": TerminalConfiguration.RSE,
    "differential": TerminalConfiguration.DIFF,
    "non-referenced": TerminalConfiguration.NRSE,
    "pseudo-differential": TerminalConfiguration.PSEUDO_DIFF,
}
_TRIAL = f"trial {os.getpid()}"  # a task that is never started; the guardian makes its own

# The actual rate, the count, and how long after the clock each input is converted.
Timing = tuple[float, int, list[float]]


class Device:
    """Tasks are named for what they hold, so that a later process can clear a dead one's."""

    def __init__(self, role: str, spec: InstrumentSpec, context: Context) -> None:
        self.role, self._spec, self._context = role, spec, context
        self.modules: dict[str, Module] = {}  # known once it has been identified
        self._sensing = threading.RLock()  # another thread reads the interlock
        self._channel = TimedChannel(spec.server, spec.timeout) if spec.server else None
        self._tasks: dict[str, Any] = {}
        self._clocked: set[str] = set()  # outputs that are playing a table
        # Making a task takes longer than a short capture, so the last one is kept, stopped.
        self._inputs: Sequence[tuple[str, str | None, float]] = []
        self._timed: dict[tuple[float, int, float], Timing] = {}  # what it was last set to
        self._capturing = False
        with self._doing("connect"):
            self._device = nidaqmx.system.Device(spec.address, grpc_options=self._options(""))

    def _options(self, name: str, behaviour: str = "INITIALIZE_SERVER_SESSION") -> Any:
        return self._channel and nidaqmx.GrpcSessionOptions(
            self._channel,
            name,
            initialization_behavior=nidaqmx.SessionInitializationBehavior[behaviour],
        )

    @contextmanager
    def _doing(self, what: str, task: str = "") -> Iterator[None]:
        """Logs a step, puts its failure into words, and leaves no half-made task behind."""
        self._context.log(self.role, ">", what)
        try:
            yield
        except BaseException as error:
            self.clear(task)
            if isinstance(error, errors.Error):
                self._context.log(self.role, "<", str(error))
                cause = explain(error, self._spec.server)
                raise RigError(f"{self.role}: could not {what}: {cause}") from None
            raise

    def _create(self, key: str, kind: Callable[..., Any] = nidaqmx.Task) -> Any:
        self.clear(key)
        name = f"cellrig {self._spec.address} {key}"
        try:
            self._tasks[key] = kind(name, grpc_options=self._options(name))
        except errors.RpcError as error:
            if error.rpc_code != grpc.StatusCode.ALREADY_EXISTS:
                raise
            # The server keeps a task running after its client has died. We hold the lock now.
            kind(name, grpc_options=self._options(name, "AUTO")).close()
            self._tasks[key] = kind(name, grpc_options=self._options(name))
        return self._tasks[key]

    def clear(self, key: str) -> None:
        self._clocked.discard(key)
        if key == "ai":
            self._inputs, self._timed, self._capturing = [], {}, False
        if task := self._tasks.pop(key, None):
            with suppress(errors.Error):
                task.close()

    def close(self) -> None:
        for key in list(self._tasks):
            self.clear(key)
        if self._channel:
            self._channel.close()

    def identify(self) -> tuple[str, int, bool]:
        """Product type, serial number, and whether it says that it is simulated."""
        with self._doing(f"identify {self._spec.address}"):
            found = self._device.product_type, self._device.serial_num, self._device.is_simulated
            self.modules = daqmx_survey.modules(self._device)
            return found

    def module(self, channel: str) -> Module:
        return self.modules[slot_of(channel)]

    def _physical(self, channel: str) -> str:
        return f"{self.module(channel).name}/{channel.removeprefix(f'{slot_of(channel)}/')}"

    def terminals(self, channel: str) -> list[str]:
        """The ways in which an input can be wired, the usual one first."""
        with self._doing(f"ask about {channel}"):
            name, options = self._physical(channel), self._options("")
            physical = nidaqmx.system.PhysicalChannel(name, grpc_options=options)
            offered = asked(lambda: physical.ai_term_cfgs, [])
        return [word for word, each in _TERMINALS.items() if each in offered or not offered]

    def has_input(self, channel: str) -> bool:
        """Whether it has an internal channel, which it does not list. Nothing is reserved."""
        with self._doing(f"look for {channel}", _TRIAL):
            add = self._create(_TRIAL).ai_channels.add_ai_voltage_chan
            found = asked(lambda: add(self._physical(channel)), None) is not None
        self.clear(_TRIAL)
        return found

    def has_watchdog(self) -> bool:
        with self._doing("look for a watchdog", _TRIAL):
            try:
                self._create(_TRIAL, partial(WatchdogTask, self._spec.address, timeout=-1))
            except errors.DaqError as error:
                return error.error_code == -50103  # it has one, which is in use
        self.clear(_TRIAL)
        return True

    def check(self) -> int:
        """Feeds the watchdog, raises the error of a stopped table, and gives the serial number."""
        with self._doing("check its tasks"):
            for key in self._clocked:
                self._tasks[key].is_task_done()
            if "watchdog" in self._tasks:
                self._tasks["watchdog"].reset_timer()
            return self._device.serial_num

    def prepare(
        self, inputs: Sequence[Input], rate: float, count: int, seconds: float = 0.0
    ) -> Timing:
        """Set up a capture of `count` samples, or of more if it takes more to fill `seconds`."""
        channels = " ".join(each.channel for each in inputs)
        wanted = [(each.channel, each.terminals, each.range) for each in inputs]
        with self._doing(f"set up {count} samples of {channels} at {rate:g} Hz", "ai"):
            if wanted != self._inputs or self._capturing:
                add = self._create("ai").ai_channels.add_ai_voltage_chan
                for channel, terminals, span in wanted:
                    wiring = _TERMINALS[terminals or "single-ended"]
                    add(self._physical(channel), "", wiring, min_val=-span, max_val=span)
                self._inputs = wanted
            self._capturing = True
            if (timing := (rate, count, seconds)) not in self._timed:
                self._timed = {timing: self._time(self._tasks["ai"], *timing)}
            return self._timed[timing]

    def _time(self, task: Any, rate: float, count: int, seconds: float) -> Timing:
        # DAQmx refuses a finite capture of one sample.
        task.timing.cfg_samp_clk_timing(rate, samps_per_chan=max(count, 2))
        actual = task.timing.samp_clk_rate
        if round(seconds * actual) > count:
            count = round(seconds * actual)
            task.timing.cfg_samp_clk_timing(rate, samps_per_chan=max(count, 2))
        return actual, count, self._delays(task, [slot_of(each[0]) for each in self._inputs])

    def _delays(self, task: Any, slots: list[str]) -> list[float]:
        """Each module converts its own inputs in turn, starting with the sample clock."""
        skews = dict.fromkeys(slots, 0.0)
        for slot, inputs in Counter(slots).items():
            if inputs > 1 and not (module := self.modules[slot]).simultaneous:
                timing = task.timing[module.name] if slot else task.timing
                if not (rate := asked(partial(getattr, timing, "ai_conv_rate"), None)):
                    untold = "does not tell the skew between its inputs, so phases are unconfirmed"
                    self._context.warn(f"{self.role}: the {module.product} {untold}.")
                skews[slot] = 1 / (rate or module.shared)
        return [skews[slot] * slots[:place].count(slot) for place, slot in enumerate(slots)]

    def start(self) -> None:
        with self._doing("start the capture", "ai"):
            self._tasks["ai"].start()

    def read(self, channels: int, count: int) -> np.ndarray:
        """The finished capture, as channels by samples."""
        if not (self._capturing and (task := self._tasks.get("ai"))):
            raise RigError(f"{self.role}: the capture was stopped before its end, so it is void.")
        volts = np.full((channels, count), np.nan)  # so that samples never sent cannot read as 0 V
        with self._doing("read the capture", "ai"):
            reader = stream_readers.AnalogMultiChannelReader(task.in_stream)
            reader.verify_array_shape = False
            found = reader.read_many_sample(volts, count, self._spec.timeout + volts.size * 1e-5)
            task.stop()  # which also lets go of the hardware
            self._capturing = False
        if found != count or np.isnan(volts[-1, -1]):
            raise RigError(f"{self.role}: the capture is short of {count} samples, so it is void.")
        return volts

    def _output(self, channel: str) -> Any:
        task = self._create(channel)
        low, high = self.module(channel).output_range
        task.ao_channels.add_ao_voltage_chan(self._physical(channel), min_val=low, max_val=high)
        return task

    def _rivals(self, channel: str) -> set[str]:
        """The other outputs of its module that have a task. A plain device can mix them."""
        slot = slot_of(channel)
        return {key for key in self._tasks if slot and slot_of(key) == slot} - {channel}

    def release_output(self, channel: str) -> None:
        """On a chassis, end an output's task, also a dead process's: it blocks its neighbours."""
        if slot_of(channel):
            with self._doing(f"release {channel}", channel):
                self._create(channel)
            self.clear(channel)

    def hold(self, channel: str, volts: float) -> None:
        if playing := self._rivals(channel) & self._clocked:
            raise NotPossible(
                f"{self.role}: {channel} cannot be set while {min(playing)} plays a table, "
                "since one module cannot do both. Wire them to different modules."
            )
        with self._doing(f"set {channel} to {volts:g} V", channel):
            if channel not in self._tasks or channel in self._clocked:
                self._output(channel).start()
            writer = stream_writers.AnalogSingleChannelWriter(self._tasks[channel].out_stream)
            writer.write_one_sample(volts, self._spec.timeout)

    def play(self, channel: str, volts: np.ndarray, rate: float, once: bool) -> float:
        """Repeat a table, or play it `once` as the next capture starts. Gives the actual rate."""
        with self._doing(f"play {len(volts)} samples on {channel} at {rate:g} Hz", channel):
            for held in self._rivals(channel) - self._clocked:
                self.clear(held)  # it keeps its level
            task = self._output(channel)
            self._clocked.add(channel)
            mode = AcquisitionType.FINITE if once else AcquisitionType.CONTINUOUS
            task.timing.cfg_samp_clk_timing(rate, sample_mode=mode, samps_per_chan=len(volts))
            if once:
                trigger = f"/{self._spec.address}/ai/StartTrigger"
                task.triggers.start_trigger.cfg_dig_edge_start_trig(trigger)
            writer = stream_writers.AnalogSingleChannelWriter(task.out_stream)
            writer.verify_array_shape = False
            writer.write_many_sample(volts)
            actual = task.timing.samp_clk_rate
            task.start()
            return actual

    def _lines(self, key: str, lines: Sequence[str]) -> Any:
        if key not in self._tasks:
            task = self._create(key)
            add = task.do_channels.add_do_chan if key == "do" else task.di_channels.add_di_chan
            add(",".join(map(self._physical, lines)))
            task.start()
        return self._tasks[key]

    def join_lines(self) -> None:
        """Share the task in which a server's other client reads the inputs."""
        if self._channel and "di" not in self._tasks:
            name = f"cellrig {self._spec.address} di"
            with self._doing("join the task of the DI lines"):
                options = self._options(name, "ATTACH_TO_SERVER_SESSION")
                self._tasks["di"] = nidaqmx.Task(name, grpc_options=options)

    def read_lines(self, key: str, lines: Sequence[str]) -> list[bool]:
        """The levels of all the inputs ("di"), or of all the outputs ("do")."""
        levels = np.zeros(len(lines), dtype=bool)
        with self._sensing, self._doing(f"read the {key.upper()} lines", key):
            reader = stream_readers.DigitalSingleChannelReader(self._lines(key, lines).in_stream)
            reader.verify_array_shape = False
            reader.read_one_sample_multi_line(levels, self._spec.timeout)
        return levels.tolist()

    def write_lines(self, lines: Sequence[str], levels: Sequence[bool]) -> None:
        high = " ".join(line for line, level in zip(lines, levels, strict=True) if level)
        with self._doing(f"set {high or 'no line'} high", "do"):
            writer = stream_writers.DigitalSingleChannelWriter(self._lines("do", lines).out_stream)
            writer.verify_array_shape = False
            writer.write_one_sample_multi_line(np.array(levels, dtype=bool), self._spec.timeout)

    def guard_lines(self, lines: Sequence[str], timeout: float) -> None:
        """Arm or feed the watchdog, which takes the lines low if it is not fed in time."""
        with self._doing("feed its watchdog", "watchdog"):
            if "watchdog" in self._tasks:
                self._tasks["watchdog"].reset_timer()
                return
            if "" not in self.modules and (self._clocked or self._capturing):
                late = "went high during a capture or a table, when its watchdog could not start"
                self._context.warn(f"{self.role}: a line {late}.")
                return
            with self._sensing:
                for key in [] if "" in self.modules else list(self._tasks):
                    self.clear(key)  # a chassis starts its watchdog only while no task runs
                task = self._watchdog(timeout)
                task.cfg_watchdog_do_expir_states(
                    [DOExpirationState(self._physical(line), Level.LOW) for line in lines]
                )
                task.start()

    def release_lines(self) -> None:
        """Disarm the watchdog, also a dead process's. One that has fired blocks every write."""
        # If this fails, the write that follows and its read-back say whether that matters.
        with suppress(RigError), self._doing("disarm its watchdog"):
            (self._tasks.get("watchdog") or self._watchdog(-1)).clear_expiration()
        self.clear("watchdog")

    def _watchdog(self, timeout: float) -> Any:
        return self._create("watchdog", partial(WatchdogTask, self._spec.address, timeout=timeout))
