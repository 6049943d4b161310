"""The board: sense inputs, bleed resistors, thermistors, two switches and a shunt."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from cellrig.simulator.unit import VirtualUnit

from .defects import DEFECTS
from .firmware import Firmware

MOST_CELLS, MOST_THERMISTORS = 24, 6
SHARE = 0.25  # of a rated tolerance that a part may use up
PULL_DOWN = 1e-6  # amperes on each sense input, which make an open lead read as an empty cell
BODY_DIODE, ON_DROP = 0.7, 0.15  # volts; the second at the larger continuous current
EXCITATION, AT_25 = 3.3, 298.15
DRIFT = 5e-6  # of its voltage reference, for each kelvin
IDLE, AT_ONCE = 600.0, 1e-5  # seconds


class Board(VirtualUnit[Any]):
    terminals = (
        *("battery_minus", "pack_minus"),
        *(f"cell{n}" for n in range(MOST_CELLS + 1)),
        *(f"{name}{n + 1}" for name in ("ntc", "probe") for n in range(MOST_THERMISTORS)),
    )
    defects = DEFECTS
    releases = ("10",)  # as JBD's one byte shows release 1.0
    wakes_on_change = True

    def __init__(self) -> None:
        ratings = self.ratings
        self._planted = {each.name: self.defect(each.name) for each in DEFECTS}
        self._program: Firmware | None = None
        self._outputs: object = None
        self._taps = [self.terminal(f"cell{n}") for n in range(ratings.cells + 1)]
        for lower, upper in pairwise(self._taps):
            upper.sink(PULL_DOWN, to=lower)
        drawn = (
            0.6 * ratings.rest_current * self.part("regulator", 0.2) * (1 + self.defect("leaky"))
        )
        self._taps[-1].sink(drawn, to=self.battery_minus)
        self._fit_converters()
        self._fit_thermistors()

    def _error(self, part: str, bound: float) -> float:
        return self.part(part, SHARE * bound) - 1

    def _fit_converters(self) -> None:
        ratings, balancing = self.ratings, self.ratings.balancing
        bounds = [ratings.voltage_accuracy, ratings.overvoltage.tolerance]
        bounds += [ratings.undervoltage.tolerance, ratings.rest_voltage / 200]
        if balancing:
            bounds += [balancing.tolerance, balancing.difference or math.inf]
        self._bound = min(bounds)
        self._offsets = [self._error(f"cell {n}", self._bound) for n in range(ratings.cells)]
        self._gains = [1 + self.defect("cell_gain") * (n == 1) for n in range(ratings.cells)]
        self._drift = self.part("drift", DRIFT * min(self._bound / 0.01, 1)) - 1

        smaller, larger = sorted((ratings.charge_current, ratings.discharge_current))
        shares = [ratings.current_accuracy, ratings.current_error / larger]
        shares += [x.tolerance / x.trip for k, x in ratings.protections.items() if "current" in k]
        shares += [ratings.coulomb_counting.accuracy] if ratings.coulomb_counting else []
        self._shunt = 1 + self._error("shunt", min(shares)) + self.defect("current_gain")
        least = ratings.coulomb_counting.current if ratings.coulomb_counting else smaller
        self._zero = self._error("zero", min(shares) * min(least, smaller) / 10)
        self._on_ohms = ON_DROP / larger

    def _fit_thermistors(self) -> None:
        rated, self._ntcs = self.ratings.thermistors, []
        if not rated:
            return
        heat = [x.tolerance for k, x in self.ratings.protections.items() if "temperature" in k]
        bound = min([rated.accuracy, *heat]) * rated.beta / 390**2  # as a share of the resistance
        # Its own thermistors lie in the room, and not in the chamber.
        room = rated.resistance * math.exp(rated.beta * (1 / (self.ambient + 273.15) - 1 / AT_25))
        for n in range(1, rated.count + 1):
            self.terminal(f"probe{n}").resistor(room)
            error = self._error(f"pull-up {n}", bound) + self.defect("wrong_pull_up") * (n == 1)
            self._ntcs.append(ntc := self.terminal(f"ntc{n}"))
            ntc.source(EXCITATION, resistance=rated.resistance * (1 + error))
        if self.defect("swapped_thermistors"):
            self._ntcs[0], self._ntcs[-1] = self._ntcs[-1], self._ntcs[0]

    # Its converters

    def _cell_voltages(self) -> list[float]:
        true = [upper - lower for lower, upper in pairwise(tap.voltage for tap in self._taps)]
        if self._planted["swapped_cells"]:
            true[0], true[1] = true[1], true[0]
        reference = 1 + self._drift * (self.ambient - 25)
        parts = zip(true, self._gains, self._offsets, strict=True)
        return [
            min(max(volts * gain * reference + offset, 0.0), 6.0) for volts, gain, offset in parts
        ]

    def _temperatures(self) -> list[float]:
        shares = (min(max(ntc.voltage / EXCITATION, 1e-4), 1 - 1e-4) for ntc in self._ntcs)
        logs = (math.log(share / (1 - share)) / self.ratings.thermistors.beta for share in shares)
        return [1 / max(1 / AT_25 + each, 1e-3) - 273.15 for each in logs]

    def _amps(self) -> float:
        return float(-self.pack_minus.current * self._shunt + self._zero)

    # Its outputs

    def _drive(self, charge: bool, discharge: bool, bleeding: list[bool]) -> bool:
        """Gives whether anything changed."""
        if self._outputs == (outputs := (charge, discharge, bleeding)):
            return False
        self._outputs, planted = outputs, self._planted
        charge = charge or bool(planted["charge_switch_shorted"])
        discharge = discharge or bool(planted["discharge_switch_shorted"])
        discharge = discharge and not planted["discharge_switch_dead"]
        pack, battery, ohms = self.pack_minus, self.battery_minus, self._on_ohms
        pack.resistor(ohms if charge and discharge else None, to=battery)
        pack.diode(BODY_DIODE if discharge and not charge else None, to=battery, ohms=ohms)
        battery.diode(BODY_DIODE if charge and not discharge else None, to=pack, ohms=ohms)
        rated = self.ratings.balancing
        for n, (lower, upper) in enumerate(pairwise(self._taps) if rated else ()):
            on = bleeding[n] or (n == 1 and bleeding[0] and planted["bleeder_bridged"])
            on = on and not (n == 2 and planted["bleeder_open"])
            amps = rated.current * (1 + self._error(f"bleeder {n}", rated.current_tolerance))
            upper.resistor(
                rated.start / amps / (1 - planted["bleeder_weak"]) if on else None, lower
            )
        return True

    def run(self) -> Iterator[float]:
        """It samples at every interval. A sample that could show nothing new is skipped."""
        ratings, due, wake = self.ratings, 0.0, 0.0
        least = ratings.cells * ratings.undervoltage.trip / 2
        while True:
            now, sample = self.now, (self.now // ratings.interval + 1) * ratings.interval
            if self._taps[-1].voltage - self.battery_minus.voltage < least:
                self._program = None
                self._drive(False, False, [False] * ratings.cells)
                yield IDLE
                continue
            if not self._program:
                self._program, due = Firmware(ratings, self._planted.__getitem__, now), now
            program = self._program
            program.on_current(now, self._amps())
            if now >= due:
                program.on_sample(now, self._cell_voltages(), self._temperatures())
                due = now + IDLE
            if now < wake:  # the rig has changed something
                due = min(due, sample)
            if self._drive(program.allows("charge"), program.allows("discharge"), program.bleeding):
                due, wake = min(due, sample), now + AT_ONCE
            else:
                wake = due = min(due, program.due)
            yield max(wake - now, AT_ONCE)

    # Its signals

    @property
    def awake(self) -> bool:  # type: ignore[override]
        return self._program is not None

    @property
    def _running(self) -> Firmware:
        assert self._program
        self._program.count(self.now)
        return self._program

    @property
    def cells(self) -> list[float]:
        return [max(volts + self.noise(self._bound / 40), 0.0) for volts in self._running.cells]

    @property
    def voltage(self) -> float:
        return sum(self._running.cells)

    @property
    def current(self) -> float:
        amps = self._running.amps + self.noise(self.ratings.charge_current / 10_000)
        return float(-amps if self.ratings.charge_is_positive else amps)

    @property
    def temperatures(self) -> list[float]:
        return [min(max(each, -40.0), 150.0) for each in self._running.temperatures]

    @property
    def remaining_capacity(self) -> float:
        return self._running.charge

    @property
    def capacity(self) -> float:
        return self._running.capacity

    @property
    def soc(self) -> float:
        return self._running.charge / (self._running.capacity or 1.0)

    @property
    def charge_switch(self) -> bool:
        return self._running.allows("charge")

    @property
    def discharge_switch(self) -> bool:
        return self._running.allows("discharge")

    @property
    def balancing(self) -> list[bool]:
        return self._running.bleeding
