"""The pack at rest or under a steady current: real or simulated cells, and the rig's readings."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property

import numpy as np

from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import NotPossible, RigError
from cellrig.quantity import show
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, nominal, within

from .pack_event import WINDOW
from .stand import Settings

RATE = 1000.0
RESTED = 0.02  # volts from the wanted open-circuit voltage, within which the cells are left alone
HEADROOM = 0.95  # of an instrument's limit
CURRENT_INPUTS = ("pack_current", "pack_high_current")


class Source:
    """Current is positive in discharge.

    On simulated cells it is the load's if that can take it, and otherwise `pack_drive`'s, which
    passes through the unit's sensor and the rig's shunt but not through the cells.
    """

    def __init__(self, rig: Rig, banks: int = 4, interval: float = 0.1) -> None:
        self.banks = tuple(range(1, banks + 1))
        self.interval = interval  # between the unit's samples, which paces each disturbance
        self.current = 0.0  # as it was asked for
        self.levels: list[float] = []  # of simulated cells, likewise
        self._rig = rig
        self._settings = rig.settings("imbalance_detector", Settings)
        self._inputs = rig.spec.inputs if rig.has("daq") else {}
        self._recorded = [bank for bank in self.banks if f"pack_bank{bank}" in self._inputs]
        self._path = ""  # what carries the current: the load, the supply or pack_drive
        self._stopped = rig.clock.now()
        self._read_back: dict[int, Reading] = {}  # from the simulator, since each bank was set

    # The cells

    @cached_property
    def _channels(self) -> list[int]:
        owned = self._rig.cell_simulator.spec.channels
        return self._settings.channels(len(self.banks), owned, self._rig.path)

    @cached_property
    def _simulator_current(self) -> float:
        allowed = self._rig.cell_simulator.spec.envelope.current
        return min(self._settings.simulator_current, allowed or math.inf)

    def simulate(self, volts: float | Sequence[float]) -> None:
        """Put the cell simulator in place of the cells, at one voltage or one for each bank."""
        # Under load a change of voltage would itself be a fault, so the unit sees a rest first.
        self.stop()
        self._rig.clock.sleep(max(self._stopped + 1.2 * self.interval - self._rig.clock.now(), 0))
        levels = np.round(np.broadcast_to(volts, len(self.banks)), 4).tolist()
        simulator = self._rig.cell_simulator
        for bank, channel, level in zip(self.banks, self._channels, levels, strict=True):
            if not self.levels:
                simulator.source(channel, level, self._simulator_current)
            elif level != self.levels[bank - 1]:
                simulator.set_voltage(channel, level)
                self._read_back.pop(bank, None)
        if "pack_simulator" in self._rig.relays:  # a bench with no real cells needs none
            self._connect("pack_simulator", "pack_cells")
        self.levels = levels

    def move(self, bank: int, volts: float, step: float) -> None:
        """Take a simulated bank to another voltage under load, by one `step` at a time."""
        start = self.levels[bank - 1]
        for level in np.linspace(start, volts, math.ceil(abs(volts - start) / step) + 1)[1:]:
            self._rig.cell_simulator.set_voltage(self._channels[bank - 1], round(level, 4))
            self._rig.clock.sleep(1.2 * self.interval)
        self.levels[bank - 1] = round(volts, 4)
        self._read_back.pop(bank, None)

    def remove(self) -> None:
        """Take the cells and the current away."""
        if unconfirmed := self._rig.stimuli_off():
            raise RigError(" ".join(unconfirmed))
        self.current, self._path, self.levels, self._read_back = 0.0, "", [], {}

    def rest_at(self, volts: float) -> None:
        """Connect the real cells, rested at this open-circuit voltage. This can take hours."""
        settings, rig = self._settings, self._rig
        if not settings.empty_voltage + 0.1 <= volts <= settings.full_voltage:
            raise RigError(f"The pack's cells cannot rest at {show(volts, 'V')}.")
        if unseen := [bank for bank in self.banks if bank not in self._recorded]:
            raise NotPossible(f"Real cells must be watched, so it needs pack_bank{unseen[0]}.")
        self._connect("pack_cells", "pack_simulator")
        self.levels, self._read_back = [], {}
        self.stop()
        if abs((found := self._checked_voltage()) - volts) <= RESTED:
            return
        with rig.unit_off() if rig.mounted else nullcontext():
            if found > volts:  # go below, so that every rest follows a charge as in the paper
                self.discharge(settings.discharge_current)
                for _ in self._polls(120.0):
                    if self._checked_voltage() < volts - 0.06:
                        break
            self.charge(volts)
            for _ in self._polls(600.0):
                self._checked_voltage()
                if nominal(rig.supply.current()) < settings.end_current:
                    break
            self.stop()
            rig.clock.sleep(settings.rest)
        if abs((found := self._checked_voltage()) - volts) > RESTED:
            raise RigError(f"The pack rests at {show(found, 'V')} a bank, not {show(volts, 'V')}.")

    def _connect(self, source: str, other: str) -> None:
        relays = self._rig.relays
        if not relays.is_closed(source):
            self.stop()
            if other in relays and relays.is_closed(other):  # an end-of-line bench has no cells
                relays.open(other)
            relays.close(source)

    def _polls(self, period: float) -> Iterator[None]:
        for _ in range(math.ceil(self._settings.max_time / period)):
            self._rig.clock.sleep(period)
            yield
        raise RigError(
            f"The pack did not reach its voltage in {show(self._settings.max_time, 's')}."
        )

    def _checked_voltage(self) -> float:
        names = [f"pack_bank{bank}" for bank in self.banks]
        capture = self._rig.daq.capture(names, WINDOW, RATE)
        found = [float(capture[name].mean()) for name in names]
        if np.ptp(found) > self._settings.max_spread or min(found) < self._settings.empty_voltage:
            listed = ", ".join(f"{volts:.3f}" for volts in found)
            raise RigError(f"The pack's banks are at {listed} V. Balance or replace its cells.")
        return float(np.mean(found))

    # The current

    @property
    def _most_by_load(self) -> float:
        if not self._rig.has("load"):
            return 0.0
        load, volts = self._rig.load, sum(self.levels)
        limits = [load.spec.envelope, *getattr(getattr(load, "profile", None), "ratings", ())[:1]]
        if any(volts > (each.voltage or math.inf) for each in limits):
            return 0.0
        amps = [each.current or math.inf for each in limits]
        amps += [(each.power or math.inf) / max(volts, 1.0) for each in limits]
        return HEADROOM * min(*amps, self._simulator_current)

    @property
    def most_charge(self) -> float:
        """The largest charging current that this bench can give with simulated cells."""
        if not (self._rig.has("daq") and (drive := self._rig.spec.outputs.get("pack_drive"))):
            return 0.0
        readable = max(map(self._span, CURRENT_INPUTS))
        return min(drive.limit or 10 * abs(drive.gain), readable)

    @property
    def most_discharge(self) -> float:
        """The largest discharge that this bench can give, with the simulated cells as they are."""
        readable = max(map(self._span, CURRENT_INPUTS)) or math.inf  # or else the load reads it
        if most := max(min(self._most_by_load, readable), self.most_charge):
            return most
        raise NotPossible(f"It needs a load for {show(sum(self.levels), 'V')}, or pack_drive.")

    def _span(self, name: str) -> float:
        wiring = self._inputs.get(name)
        return HEADROOM * wiring.range / abs(wiring.gain) if wiring else 0.0

    def _current_input(self, current: float) -> str:
        """The finest input that can read a current, if the DAQ has any."""
        there = [name for name in CURRENT_INPUTS if name in self._inputs]
        return next((x for x in there if abs(current) <= self._span(x)), there[-1] if there else "")

    def discharge(self, current: float, *, driven: bool = False) -> None:
        """On simulated cells, a negative current is a charge.

        A `driven` current is `pack_drive`'s, which changes direction with no rest between.
        """
        path = "load"
        if self.levels and (driven or not 0 <= current <= self._most_by_load):
            most = self.most_discharge if current > 0 else self.most_charge
            if abs(current) > most / HEADROOM or (current < 0 and not most):
                wanted, can = show(abs(current), "A"), show(most, "A")
                raise NotPossible(f"It needs a pack_drive for {wanted}, and can give only {can}.")
            path = "pack_drive" if abs(current) <= self.most_charge else path
        if path != self._path or not current:
            self.stop()
        if current:
            self.current, self._path = current, path
        if current and path == "load":
            floor = None if self.levels else len(self.banks) * self._settings.empty_voltage
            self._rig.load.sink(current, floor)
        elif current:
            self._rig.daq.hold("pack_drive", current)

    def charge(self, volts: float | None = None) -> None:
        """Charge the real cells at their rated current, up to `volts` a bank or else to full."""
        if not self._rig.relays.is_closed("pack_cells"):
            raise RigError("Only the real cells can be charged. Call pack.rest_at first.")
        self.stop()
        settings = self._settings
        limit = min(volts or math.inf, settings.full_voltage)
        self.current, self._path = -settings.charge_current, "supply"
        self._rig.supply.source(len(self.banks) * limit, settings.charge_current)

    def stop(self) -> None:
        if self._path == "pack_drive":
            self._rig.daq.hold("pack_drive", 0)
        elif self._path:
            self._rig.instrument(self._path).off()
        if self._path:
            self._stopped = self._rig.clock.now()
        self.current, self._path = 0.0, ""

    # The rig's own readings

    def reference(self) -> tuple[list[Reading], Reading, Reading]:
        """The bank voltages, the discharge current and the temperature at the unit's sensor."""
        capture = self._capture("pack_temperature")
        return *self._steady(capture, self.current), self._temperature(capture)

    def steady(self) -> tuple[list[Reading], Reading]:
        """The bank voltages and the current."""
        return self._steady(self._capture(), self.current)

    def voltages(self) -> list[Reading]:
        return self.steady()[0]

    def amperes(self) -> Reading:
        return self.steady()[1]

    def temperature(self) -> Reading:
        return self._temperature(self._capture("pack_temperature"))

    def _names(self, *more: str, current: float = 0.0) -> list[str]:
        """The inputs to record: those of the banks, the current and `more` that the DAQ has."""
        amps = self._current_input(max(abs(current), abs(self.current)))
        names = (*(f"pack_bank{bank}" for bank in self._recorded), amps, *more)
        return [name for name in names if name in self._inputs]

    def _capture(self, *more: str) -> Capture | None:
        names = self._names(*more)
        return self._rig.daq.capture(names, 2 * WINDOW, RATE) if names else None

    def _temperature(self, capture: Capture | None) -> Reading:
        if capture and "pack_temperature" in capture.channels:
            return capture.mean("pack_temperature")
        return self._rig.chamber.temperature()

    def _simulated_voltage(self, bank: int) -> Reading:
        if bank not in self._read_back:
            self._read_back[bank] = self._rig.cell_simulator.voltage(self._channels[bank - 1])
        return self._read_back[bank]

    def _steady(self, capture: Capture | None, asked: float) -> tuple[list[Reading], Reading]:
        """The bank voltages and the current, which must be as they were asked for."""
        names = capture.channels if capture else ()
        volts = [
            capture.mean(name)
            if capture and (name := f"pack_bank{bank}") in names
            else self._simulated_voltage(bank)
            for bank in self.banks
        ]
        if capture and (amps := [name for name in CURRENT_INPUTS if name in names]):
            current = capture.mean(amps[0])
        else:
            current = (
                self._rig.load.current() if self._rig.has("load") else within(0.0, 0.0, "no load")
            )
        confirm("current", current, asked, 0.02)
        for bank, found, wanted in zip(self.banks, volts, self.levels, strict=False):
            confirm(f"voltage of bank {bank}", found, wanted, 0.015, share=0)
        return volts, current


def confirm(what: str, found: Reading, wanted: float, floor: float, share: float = 0.02) -> None:
    if not abs(nominal(found) - wanted) <= floor + share * abs(wanted):
        unit = "A" if what == "current" else "V"
        raise RigError(
            f"The pack's {what} is {show(nominal(found), unit)}, not {show(wanted, unit)}. "
            "Check the stand's wiring."
        )
