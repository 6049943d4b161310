"""An NI 6363: its tasks, converters and clocks, and the errors that NI's driver gives."""

import math
import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from cellrig.simulator.equipment import Equipment
from cellrig.simulator.world import Net, Probe, Process, World, random

DEVICE = "Dev1"
START_TIME = 0.030
TRANSFER_TIME = 0.001  # of one unclocked read or write
TIMEBASE = 100e6
WORKING_VOLTAGE = 11.0
CODE = 32e-6  # of the range
NOISE = {0.1: 17e-6, 0.2: 21e-6, 0.5: 27e-6, 1: 38e-6, 2: 64e-6, 5: 157e-6, 10: 315e-6}  # by range
_CHANNELS = {
    "ai": r"ai([12]?\d|3[01])|_ao[0-3]_vs_aognd",
    "ao": r"ao[0-3]",
    **dict.fromkeys(("di", "do", "watchdog"), r"port0/line([12]?\d|3[01])"),
}


class DaqError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


def _unsupported(what: str) -> DaqError:
    return DaqError(-200077, f"Requested value is not a supported value for this property: {what}.")


def _number(channel: str) -> int:
    return int(re.findall(r"\d+", channel)[-1])


@dataclass
class Task:
    kind: str = ""
    channels: dict[str, float] = field(default_factory=dict)  # with their ranges
    rate: float = 0.0  # 0 without a sample clock
    count: int = 1
    continuous: bool = False
    triggered: bool = False
    running: bool = False
    table: np.ndarray | None = None
    probe: Probe | None = None
    taken: int = 0  # samples that have been read
    player: Process | None = None
    patience: float = -1.0  # of a watchdog; negative for no end
    deadline: float = math.inf

    def set_clock(self, rate: float, count: int, continuous: bool) -> None:
        width = len(self.channels)
        fastest = 2.857e6 if self.kind == "ao" else 2e6 if width <= 1 else 1e6 / width
        if not 0 < rate <= fastest:
            raise _unsupported(f"a sample rate of {rate:g}, where the most is {fastest:g}")
        if not 2 <= count <= 2**25:
            raise _unsupported(f"{count} samples per channel")
        if self.kind != "ao" and (continuous or self.kind != "ai"):
            raise _unsupported("the virtual device clocks only outputs and finite captures")
        self.rate = TIMEBASE / math.floor(TIMEBASE / rate + 1e-6)
        self.count, self.continuous = count, continuous

    @property
    def skew(self) -> float:
        """The fastest conversion plus 10 µs to settle, or else an even share of the period."""
        return min(11e-6, 1 / (self.rate * len(self.channels))) if self.rate else 11e-6

    def claims(self) -> set[str]:
        """What it reserves while it runs: there is one converter, and one output clock."""
        if self.kind == "ai":
            return {"converter"}
        if self.kind == "watchdog":
            return {"watchdog"}
        return {*self.channels, *(["output clock"] if self.rate else [])}


class Device:
    def __init__(self, world: World, equipment: Equipment) -> None:
        self.tasks: dict[str, Task] = {}
        self.expired = False  # the watchdog has fired
        self._world, self._equipment = world, equipment
        self._noise = cache(lambda channel: world.noise("daq", channel))

    def reset(self) -> None:
        """Every task ends, and every output falls to zero."""
        for task in self.tasks.values():
            self.stop(task)
        self.tasks.clear()
        self.expired = False
        for output in self._equipment.analogue_out.values():
            output.level = 0.0
        self._equipment.digital_out.clear()
        self._world.changed()

    def find(self, device: str) -> None:
        if device.lower() != DEVICE.lower():
            raise DaqError(-200220, f"Device identifier is invalid: {device}.")

    def add(self, task: Task, kind: str, names: str, span: float = 0.0) -> None:
        if task.kind not in ("", kind):
            raise DaqError(-200559, "Task cannot contain channels of different types.")
        if span > max(NOISE):
            raise _unsupported(f"a range of {span:g} V")
        for name in names.split(","):
            device, _, channel = name.strip().lower().partition("/")
            self.find(device)
            if not re.fullmatch(_CHANNELS[kind], channel):
                raise DaqError(-200170, f"Physical channel does not exist on this device: {name}.")
            if channel in task.channels:
                raise DaqError(-200489, f"The task already has a channel of this name: {name}.")
            task.kind, task.channels[channel] = kind, min(r for r in NOISE if r >= span)

    def start(self, task: Task) -> None:
        if not task.channels:
            raise DaqError(-200478, "There are no channels in the task.")
        if task.running:
            raise DaqError(-200479, "This operation cannot be performed while the task is running.")
        if any(other.running and other.claims() & task.claims() for other in self.tasks.values()):
            raise DaqError(-50103, "The specified resource is reserved.")
        if task.kind == "ao" and task.rate and task.table is None:
            raise DaqError(-200462, "Generation cannot be started, because the buffer is empty.")
        task.running = True
        self._world.sleep(START_TIME)
        if task.kind == "ao" and task.rate and not task.triggered:
            self._play(task)
        elif task.kind == "watchdog" and self._world.real_time:  # simulated hours are no silence
            self.feed(task)
            self._world.start(self._guard(task))
        elif task.kind == "ai" and task.rate:
            self._acquire(task)
            for other in self.tasks.values():
                if other.running and other.triggered and other.kind == "ao" and not other.player:
                    self._play(other)

    def stop(self, task: Task) -> None:
        if task.probe:
            self._world.release(task.probe)
        if task.player:
            task.player.close()
            self._freeze(task)
        task.running, task.probe, task.player = False, None, None

    def done(self, task: Task) -> bool:
        if task.probe:
            return self._world.time >= task.probe.end
        if task.player:
            return self._equipment.analogue_out[_number(next(iter(task.channels)))].table is None
        return not task.running

    # Analogue inputs

    def _net(self, channel: str) -> Net:
        if channel.startswith("_ao"):
            return self._equipment.analogue_out[_number(channel)]
        return self._equipment.analogue_in.get(_number(channel), lambda times: 0.0)

    def _acquire(self, task: Task) -> None:
        nets = [self._net(channel) for channel in task.channels]
        rate = task.rate or 1 / TRANSFER_TIME
        task.probe, task.taken = self._world.probe(nets, rate, task.count, task.skew), 0

    def read(self, task: Task, count: int, timeout: float) -> np.ndarray:
        if not task.running:
            self.start(task)
        if not task.rate:
            self._acquire(task)
        if not task.probe:
            raise DaqError(-200525, "The task has no analogue inputs to read.")
        probe, first = task.probe, task.taken
        last = task.count if count < 0 else first + count
        if last > task.count:
            raise DaqError(-200278, "Attempted to read a sample beyond the final sample acquired.")
        wait = probe.end - (task.count - last) / (task.rate or 1) - self._world.time
        if 0 <= timeout < wait:
            self._world.sleep(timeout)
            raise DaqError(-200284, "Some or all of the samples have not yet been acquired.")
        self._world.sleep(wait)
        task.taken = last
        rows = zip(task.channels.items(), probe.values[:, first:last], strict=True)
        return np.array([self._convert(channel, span, row) for (channel, span), row in rows])

    def _convert(self, channel: str, span: float, volts: np.ndarray) -> np.ndarray:
        if (peak := np.abs(volts).max(initial=0.0)) > WORKING_VOLTAGE:
            self._world.damage.append(
                f"DAQ input {channel} saw {peak:.3g} V, and is rated for {WORKING_VOLTAGE:g} V"
            )
        gain, offset = random("daq", channel, span).uniform(-1, 1, 2) * (60e-6, 35e-6 * span)
        noise = NOISE[span] * self._noise(channel).standard_normal(len(volts))
        codes = np.rint((volts * (1 + gain) + offset + noise) / (CODE * span))
        return np.clip(codes, -(2**15), 2**15 - 1) * (CODE * span)

    # Analogue outputs

    def write(self, task: Task, volts: np.ndarray, start: bool) -> None:
        if task.kind != "ao" or len(task.channels) != 1:
            raise _unsupported("the virtual device writes to tasks of one analogue output")
        ((channel, span),) = task.channels.items()
        if not np.all(np.abs(volts) <= span):
            raise DaqError(-200561, "Attempted to write a value outside the channel's range.")
        task.table = np.rint(volts / (CODE * 10)) * (CODE * 10)
        if start and not task.running:
            self.start(task)
        if not task.rate:
            self._world.sleep(TRANSFER_TIME)
            self._equipment.analogue_out[_number(channel)].level = float(task.table[-1])
            self._world.changed()

    def _play(self, task: Task) -> None:
        assert task.table is not None
        output = self._equipment.analogue_out[_number(next(iter(task.channels)))]
        # An output's table wraps round, so one that plays once is padded with its last value.
        output.table = (
            task.table if task.continuous else np.append(task.table, [task.table[-1]] * 2)
        )
        output.rate, output.start = task.rate, self._world.time
        task.player = self._world.start(self._finish(task))
        self._world.changed()

    def _finish(self, task: Task) -> Process:
        if not task.continuous:
            yield task.count / task.rate
            self._freeze(task)

    def _freeze(self, task: Task) -> None:
        """An output that stops keeps its last value."""
        output = self._equipment.analogue_out[_number(next(iter(task.channels)))]
        output.level, output.table = float(output(self._world.time)), None
        self._world.changed()

    # Digital lines

    def _transfer(self, task: Task) -> list[int]:
        if not task.running:
            self.start(task)
        self._world.sleep(TRANSFER_TIME)
        return [_number(line) for line in task.channels]

    def read_lines(self, task: Task) -> list[bool]:
        if task.kind == "do":
            return [self._equipment.digital_out[line] for line in self._transfer(task)]
        return [bool(self._equipment.digital_in.get(line, bool)()) for line in self._transfer(task)]

    def write_lines(self, task: Task, levels: list[bool]) -> None:
        if task.kind != "do" or len(levels) != len(task.channels):
            raise DaqError(-200463, "The data does not match the output lines of the task.")
        if self.expired:
            raise DaqError(-200678, "Write failed, because a watchdog timer task expired.")
        self._equipment.digital_out.update(zip(self._transfer(task), levels, strict=True))
        self._world.changed()

    def feed(self, task: Task) -> None:
        if task.patience >= 0:
            task.deadline = self._world.time + task.patience

    def _guard(self, task: Task) -> Process:
        while task.running and (left := task.deadline - self._world.time) > 1e-9:
            yield left
        if task.running:
            self.expired = True
            self._equipment.digital_out.update(dict.fromkeys(map(_number, task.channels), False))
            self._world.changed()
