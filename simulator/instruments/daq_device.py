"""An NI device or chassis: its tasks, converters and clocks, and the errors of NI's driver."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments.daq_models import Card, Model, pin
from cellrig.simulator.world import Net, Probe, Process, World, random

START_TIME = 0.030
TRANSFER_TIME = 0.001  # of one unclocked read or write
WORKING_VOLTAGE = 11.0
OUTPUT_CODE = 320e-6  # volts


class DaqError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


def _unsupported(what: str) -> DaqError:
    return DaqError(-200077, f"Requested value is not a supported value for this property: {what}.")


def _slot(channel: str) -> int:
    return int(found[1]) if (found := re.match(r"mod(\d+)/", channel)) else 0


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

    def claims(self) -> set[str]:
        """What it reserves while it runs: there is one converter, and one output clock."""
        if self.kind == "ai":
            return {"converter"}
        if self.kind == "watchdog":
            return {"watchdog"}
        return {*self.channels, *(["output clock"] if self.rate else [])}


class Device:
    def __init__(self, world: World, equipment: Equipment, model: Model) -> None:
        self.model = model
        self.plays_a_sine = False  # on every input, as NI MAX's simulated devices do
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

    def slot_of(self, device: str) -> int:
        """0 for the device or chassis itself."""
        slots = {f"{self.model.name}Mod{slot}".lower(): slot for slot in self.model.cards if slot}
        slots[self.model.name.lower()] = 0
        if device.lower() not in slots:
            raise DaqError(-200220, f"Device identifier is invalid: {device}.")
        return slots[device.lower()]

    def _card(self, channel: str) -> Card:
        return self.model.cards[_slot(channel)]

    def channel(self, kind: str, name: str) -> tuple[Card, str]:
        """A physical channel's card, and its name there."""
        device, _, channel = name.strip().lower().partition("/")
        if card := self.model.cards.get(self.slot_of(device)):
            known = card.channels("do" if kind == "watchdog" else kind)
            if kind == "ai" and known:
                known += ["_aignd_vs_aignd"]
                known += [f"_{each}_vs_aognd" for each in card.channels("ao") if card.reads_back]
            if channel in known:
                return card, channel
        raise DaqError(-200170, f"Physical channel does not exist on this device: {name}.")

    def add(self, task: Task, kind: str, names: str, span: float = 0.0, terminals: int = 0) -> None:
        if task.kind not in ("", kind):
            raise DaqError(-200559, "Task cannot contain channels of different types.")
        for name in names.split(","):
            card, channel = self.channel(kind, name)
            if terminals and not terminals & card.terminals_of(channel):
                raise _unsupported(f"this terminal configuration of {name}")
            if not (spans := [r for r in (card.noise if kind == "ai" else [10]) if r >= span]):
                raise _unsupported(f"a range of {span:g} V")
            slot = self.slot_of(name.strip().partition("/")[0])
            if (channel := f"mod{slot}/{channel}" if slot else channel) in task.channels:
                raise DaqError(-200489, f"The task already has a channel of this name: {name}.")
            task.kind, task.channels[channel] = kind, min(spans)

    def set_clock(self, task: Task, rate: float, count: int, continuous: bool) -> None:
        if task.kind != "ao" and (continuous or task.kind != "ai"):
            raise _unsupported("the virtual device clocks only outputs and finite captures")
        for slot, width in Counter(map(_slot, task.channels)).items():
            card = self.model.cards[slot]
            fastest = card.multi_rate / (1 if card.simultaneous else width)
            fastest = card.single_rate if width == 1 else fastest
            if not 0 < rate <= (fastest := card.output_rate if task.kind == "ao" else fastest):
                raise _unsupported(f"a sample rate of {rate:g}, where the most is {fastest:g}")
        if not 2 <= count <= 2**25:
            raise _unsupported(f"{count} samples per channel")
        task.rate = self.model.timebase / math.floor(self.model.timebase / rate + 1e-6)
        task.count, task.continuous = count, continuous

    def skew(self, task: Task, slot: int) -> float:
        """The fastest conversion plus 10 µs to settle, or else an even share of the period."""
        card, width = self.model.cards[slot], list(map(_slot, task.channels)).count(slot)
        if card.simultaneous or not width:
            return 0.0
        return min(1 / card.multi_rate + 10e-6, 1 / (task.rate * width) if task.rate else 1.0)

    def _conflict(self, task: Task) -> None:
        running = [other for other in self.tasks.values() if other.running]
        if any(other.claims() & task.claims() for other in running):
            raise DaqError(-50103, "The specified resource is reserved.")
        if 0 in self.model.cards:
            return
        if task.kind == "watchdog" and running:
            raise DaqError(-201477, "The watchdog task must be reserved before any other task.")
        for other in running:
            together = {*map(_slot, other.channels)} & {*map(_slot, task.channels)}
            if together and task.kind == other.kind == "ao" and bool(task.rate) != bool(other.rate):
                raise DaqError(-50103, "A module cannot have timed and on-demand tasks together.")

    def start(self, task: Task) -> None:
        if not task.channels:
            raise DaqError(-200478, "There are no channels in the task.")
        if task.running:
            raise DaqError(-200479, "This operation cannot be performed while the task is running.")
        self._conflict(task)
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
            return self._equipment.analogue_out[pin(next(iter(task.channels)))].table is None
        return not task.running

    # Analogue inputs

    def _net(self, channel: str, delay: float) -> Net:
        net: Net
        if self.plays_a_sine:
            return lambda times: 9.7 * np.sin(2 * np.pi * 50 * times + 1)
        if "_aignd" in channel:
            return lambda times: 0.0
        if "_ao" in channel:
            net = self._equipment.analogue_out[pin(channel)]
        else:
            net = self._equipment.analogue_in.get(pin(channel), lambda times: 0.0)
        return (lambda times: net(times + delay)) if delay else net

    def _acquire(self, task: Task) -> None:
        slots = list(map(_slot, task.channels))
        delays = [slots[:n].count(slot) * self.skew(task, slot) for n, slot in enumerate(slots)]
        nets = list(map(self._net, task.channels, delays))
        rate = task.rate or 1 / TRANSFER_TIME
        task.probe, task.taken = self._world.probe(nets, rate, task.count), 0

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
        card = self._card(channel)
        gain, offset = random("daq", channel, span).uniform(-1, 1, 2) * card.errors * (1, span)
        noise = card.noise[span] * self._noise(channel).standard_normal(len(volts))
        half = 2 ** (card.bits - 1)
        code = card.top / half * span
        codes = np.rint((volts * (1 + gain) + offset + noise) / code)
        return np.clip(codes, -half, half - 1) * code

    # Analogue outputs

    def write(self, task: Task, volts: np.ndarray, start: bool) -> None:
        if task.kind != "ao" or len(task.channels) != 1:
            raise _unsupported("the virtual device writes to tasks of one analogue output")
        ((channel, span),) = task.channels.items()
        if not np.all(np.abs(volts) <= span):
            raise DaqError(-200561, "Attempted to write a value outside the channel's range.")
        task.table = np.rint(volts / OUTPUT_CODE) * OUTPUT_CODE
        if start and not task.running:
            self.start(task)
        if not task.rate:
            self._world.sleep(TRANSFER_TIME)
            self._equipment.analogue_out[pin(channel)].level = float(task.table[-1])
            self._world.changed()

    def _play(self, task: Task) -> None:
        assert task.table is not None
        output = self._equipment.analogue_out[pin(next(iter(task.channels)))]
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
        output = self._equipment.analogue_out[pin(next(iter(task.channels)))]
        output.level, output.table = float(output(self._world.time)), None
        self._world.changed()

    # Digital lines

    def _transfer(self, task: Task) -> list[int]:
        if not task.running:
            self.start(task)
        self._world.sleep(TRANSFER_TIME)
        return [pin(line) for line in task.channels]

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
            self._equipment.digital_out.update(dict.fromkeys(map(pin, task.channels), False))
            self._world.changed()
