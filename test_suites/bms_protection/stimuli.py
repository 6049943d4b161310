"""The three things that the rig simulates: the cells, the pack's current and a thermistor."""

import math
from collections.abc import Sequence

import numpy as np

from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import NotPossible, RigError
from cellrig.quantity import show
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, nominal, within

from .ratings import Direction, Ratings, Thermistors

SIGN = {"charge": -1, "discharge": 1}  # of the rig's current
PROBE = 0.3  # of the continuous current: what tells whether a switch is on
WINDOW, RATE = 0.02, 2000.0  # of a look at the current
PUSHING = 1.0  # volts across the switches that show that the source is trying
ZERO_C, AT_25 = 273.15, 298.15


class Stimulus:
    """Keeps the moment of its last change, which the computer can only bracket."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.changed_at = within(0.0, 0.0, "command timing")

    def _changed(self, since: float) -> None:
        half = (self._rig.clock.now() - since) / 2
        self.changed_at = within(since + half, half, "command timing")


class Cells(Stimulus):
    """Cells count from 1, at the pack's negative end."""

    def __init__(self, rig: Rig, ratings: Ratings) -> None:
        super().__init__(rig)
        self._simulator, self._ratings = rig.cell_simulator, ratings
        self.numbers = range(1, ratings.cells + 1)
        channels = self._simulator.spec.channels or self.numbers
        if len(channels) < ratings.cells:
            raise NotPossible(f"The cell simulator has fewer than {ratings.cells} channels.")
        self._channels = dict(zip(self.numbers, channels, strict=False))
        self._levels: dict[int, float] = {}

    def on(self) -> None:
        """From the lowest up, as a BMS is meant to be connected."""
        bleed = self._ratings.balancing.current if self._ratings.balancing else 0.0
        for cell, channel in self._channels.items():
            self._simulator.source(channel, self._ratings.rest_voltage, 0.5 + 2 * bleed)
            self._levels[cell] = self._ratings.rest_voltage

    def off(self) -> None:
        self._simulator.off()
        self._levels.clear()

    def set(self, cell: int, volts: float) -> None:
        if self._levels[cell] != (volts := round(volts, 4)):
            since = self._rig.clock.now()
            self._simulator.set_voltage(self._channels[cell], volts)
            self._changed(since)
            self._levels[cell] = volts

    def set_all(self, volts: float | Sequence[float]) -> None:
        for cell, level in enumerate(np.broadcast_to(volts, len(self.numbers)).tolist(), 1):
            self.set(cell, level)

    def rest(self, cell: int) -> None:
        self.set(cell, self._ratings.rest_voltage)

    def level(self, cell: int) -> Reading:
        """The cell's voltage, as the simulator measures it."""
        found, wanted = self._simulator.voltage(self._channels[cell]), self._levels[cell]
        if abs(nominal(found) - wanted) > 0.02 and self.current(cell) < 0.4:
            raise RigError(f"Cell {cell} is at {show(nominal(found), 'V')}, not {wanted:g} V.")
        return found

    def current(self, cell: int) -> Reading:
        return self._simulator.current(self._channels[cell])


class Thermistor(Stimulus):
    """Two ladders of resistors, which take the place of one of the unit's own thermistors.

    The idle ladder is set and then switched in, so that the unit sees no value in between.
    """

    def __init__(self, rig: Rig, rated: Thermistors) -> None:
        super().__init__(rig)
        self._rated, self._relays = rated, rig.relays
        self.numbers = range(1, rated.count + 1)
        self._ladders: list[dict[str, Reading | float]] = [{}, {}]
        for ladder, letter in zip(self._ladders, "ab", strict=True):
            while rig.has(name := f"ladder_{letter}{len(ladder) + 1}"):
                ladder[name] = 1 / rig.certified(name)
        needed = ["ladder_a1", "ladder_b1", "ladder_b", *(f"thermistor{n}" for n in self.numbers)]
        if lacking := [name for name in needed if not rig.has(name)]:
            raise NotPossible(f"It needs {' and '.join(lacking)}.")
        self._siemens: Reading | float = 0.0

    def set(self, sensor: int, celsius: float) -> None:
        rated = self._rated
        wanted = math.exp(rated.beta * (1 / AT_25 - 1 / (celsius + ZERO_C))) / rated.resistance
        self._present(sensor, wanted)
        if not self._siemens or abs(nominal(self.level(sensor)) - celsius) > rated.accuracy:
            ohms = show(1 / wanted, "Ω")
            raise NotPossible(f"The ladder cannot give {ohms}, which stands for {celsius:g} °C.")

    def level(self, sensor: int) -> Reading:
        """The temperature that the ladder stands for, by its resistors' certificates."""
        ratio = self._siemens * self._rated.resistance
        return 1 / (1 / AT_25 - np.log(ratio) / self._rated.beta) - ZERO_C

    def open_circuit(self, sensor: int) -> None:
        self._present(sensor, 0.0)

    def short_circuit(self, sensor: int) -> None:
        self._relays.close("thermistor_short")
        self._relays.close(f"thermistor{sensor}")

    def rest(self, sensor: int) -> None:
        """Give the unit its own thermistor back."""
        for name in (f"thermistor{sensor}", "thermistor_short"):
            if self._rig.has(name) and self._relays.is_closed(name):
                self._relays.open(name)

    def _present(self, sensor: int, siemens: float) -> None:
        relays, relay = self._relays, f"thermistor{sensor}"
        live, on_b = relays.is_closed(relay), relays.is_closed("ladder_b")
        ladder = self._ladders[on_b != live]
        left, chosen = siemens + min(map(nominal, ladder.values())) / 2, []
        for name in sorted(ladder, key=lambda each: nominal(ladder[each]), reverse=True):
            if nominal(ladder[name]) <= left:
                left -= nominal(ladder[name])
                chosen.append(name)
        relays.open(*(name for name in ladder if name not in chosen and relays.is_closed(name)))
        relays.close(*(name for name in chosen if not relays.is_closed(name)))
        since = self._rig.clock.now()
        if live:
            (relays.open if on_b else relays.close)("ladder_b")
        else:
            relays.close(relay)
        self._changed(since)
        self._siemens = sum(ladder[name] for name in chosen)


class Loop:
    """A low-voltage current source around the unit's switches and shunt, and the rig's shunt."""

    def __init__(self, rig: Rig, ratings: Ratings) -> None:
        self._daq, self._ratings = rig.daq, ratings
        names = [name for name in ("pack_current_low", "pack_current") if rig.has(name)]
        inputs = {name: self._daq.inputs[name] for name in names}
        self._spans = {name: each.range / abs(each.gain) for name, each in inputs.items()}
        limit = self._daq.outputs["pack_drive"].limit or math.inf
        self.most = min(limit, self._spans["pack_current"] / 1.02)
        self._amps = 0.0

    def drive(self, direction: Direction, amps: float | None = None) -> None:
        """Push a current through the unit. By default it is a small one."""
        amps = PROBE * self._ratings.continuous(direction) if amps is None else amps
        if amps > self.most:
            most = show(self.most, "A")
            raise NotPossible(f"This bench gives {most}, and the test needs {show(amps, 'A')}.")
        if self._amps != SIGN[direction] * amps:
            self._amps = SIGN[direction] * amps
            self._daq.hold("pack_drive", self._amps)

    def stop(self) -> None:
        self.drive("discharge", 0.0)

    def input_for(self, amps: float) -> str:
        """The finest of the rig's current inputs that can show this much."""
        fitting = (name for name, span in self._spans.items() if span > 1.2 * abs(amps))
        return next(fitting, "pack_current")

    def _look(self) -> tuple[Reading, Capture]:
        name = self.input_for(self._amps)
        capture = self._daq.capture([name, "switch_voltage"], WINDOW, RATE)
        return capture.mean(name), capture

    def current(self) -> Reading:
        """Positive in discharge."""
        return self._look()[0]

    def flows(self, direction: Direction, amps: float | None = None) -> bool:
        """Whether the unit passes a current. The rig goes on pushing it afterwards."""
        self.drive(direction, amps)
        found, capture = self._look()
        share = nominal(found) / self._amps
        # A dead source must not pass for a switch that is off, nor a weak one for a trip held off.
        if abs(share - 1) > 0.2 and np.abs(capture["switch_voltage"]).mean() < PUSHING:
            raise RigError(
                f"The pack's current is {show(nominal(found), 'A')}, not "
                f"{show(self._amps, 'A')}, and the unit is not stopping it. Check pack_drive."
            )
        return share > 0.1
