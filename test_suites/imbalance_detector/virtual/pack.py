"""The stand: real or simulated cells, a fault resistor, and offsets in the sense leads."""

from functools import partial
from typing import Any

import numpy as np

from cellrig.simulator.cells import Cell
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import Process, random

from ..stand import Settings

# A Panasonic 18650PF at 25 °C, measured by P. Kollmeyer. Both ends are our extension.
OCV = (
    *((0.0, 2.8), (0.05, 3.225), (0.10, 3.340), (0.15, 3.392), (0.20, 3.458), (0.25, 3.509)),
    *((0.30, 3.547), (0.40, 3.604), (0.50, 3.664), (0.60, 3.773), (0.70, 3.862), (0.80, 3.947)),
    *((0.90, 4.057), (0.95, 4.101), (1.0, 4.169), (1.023, 4.2)),
)
CAPACITY = 5.2  # Ah, as the currents of the paper's Figure 5 imply
RESISTANCE = 0.009  # two cells of 18 mΩ
POLARISATION = (0.006, 20 / 0.006)  # assumed: 6 mΩ with a time constant of 20 s
SAFE_VOLTS, SAFE_AMPS = (2.5, 4.25), 12.0
STEP = 15.0  # seconds between solutions while current flows; the CV tail takes about 120 s
CELLS, SIMULATOR = "pack_cells", "pack_simulator"  # the relays of the two sources


class Pack:
    """Current is positive in discharge. Between solutions it is steady."""

    def __init__(self, stand: Stand, count: int) -> None:
        self._world, self._equipment = world, equipment = stand.world, stand.equipment
        wiring = stand.settings("imbalance_detector", Settings)
        self.banks = banks = range(count)
        owned = stand.wiring.instruments.get("cell_simulator", {}).get("channels", ())
        # A stand for practice has no unit file, and must not ask for channels that none will use.
        channels = wiring.channels(count, owned if stand.build.ratings else (), stand.wiring.path)
        self._sources = {name: stand.relay(name) for name in (CELLS, SIMULATOR)}
        self._bank_relays = [stand.relay(f"pack_bank{bank + 1}") for bank in banks]
        self._resistors = stand.standards("imbalance_detector", wiring.resistors)
        self._faulting = stand.line("pack_fault")
        lines = (f"pack_offset{bank + 1}" for bank in banks)
        self._offsetting = [
            stand.line(name if name in stand.wiring.lines else "pack_offset_others")
            for name in lines
        ]
        self._drive, self._drive_gain = stand.output("pack_drive")
        self._offset, self._offset_gain = stand.output("pack_offset")
        self._charger = stand.supply("supply")
        parts = random("pack")
        self.cells = [
            Cell(OCV, CAPACITY * capacity, RESISTANCE * resistance, [POLARISATION], soc=0.5)
            for capacity, resistance in 1 + parts.uniform(-1, 1, (count, 2)) * (0.003, 0.03)
        ]
        self._simulated = [equipment.cell_simulator[each] for each in channels]
        self._source: str | None = None  # whichever is connected
        self._inserted = [0.0] * count
        self._solved = 0.0
        self._stepping = False
        self.current = self._drawn = self._fed = 0.0
        world.watchers.append(self._solve)

        equipment.load.sense = lambda: (self._terminals(), self._drawn)
        self._charger.sense = self._at_charger
        equipment.dmm |= {n: self._across for n in self._sources.values() if n is not None}
        for bank in banks:
            self._simulated[bank].sense = partial(self._at_simulator, bank)
        # The rig's own amplifiers are a little off too, within what the rig file allows.
        gains, offsets = 1 + parts.uniform(-2e-4, 2e-4, count), parts.uniform(-2e-4, 2e-4, count)
        for bank in banks:
            amplified = partial(self._amplified, bank, gains[bank], offsets[bank])
            stand.feed(f"pack_bank{bank + 1}", amplified)
        stand.feed("pack_current", lambda times: 1.0006 * self.sensed_current(times))
        stand.feed("pack_high_current", lambda times: 0.9995 * self.sensed_current(times))
        stand.feed("pack_temperature", lambda times: equipment.chamber.temperature)

    def sensed(self, bank: int, times: Any) -> np.ndarray | float:
        """A bank's voltage at the unit's connector."""
        volts = self._bank(bank, times)
        if self._offsetting[bank]():
            return volts + self._offset_gain * self._offset(times)
        return volts

    def sensed_current(self, times: Any) -> np.ndarray | float:
        """At the unit's sensor, through which the drive's loop passes as well."""
        driven = self._source == SIMULATOR
        return self.current + self._drive_gain * self._drive(times) if driven else self.current

    def _amplified(self, bank: int, gain: float, offset: float, times: Any) -> Any:
        return gain * self.sensed(bank, times) + offset

    def _bank(self, bank: int, times: Any) -> Any:
        if self._source == CELLS:
            volts = self.cells[bank].voltage(-self.current, times - self._solved)
        elif self._source == SIMULATOR:
            volts = self._at_simulator(bank)[0]
        else:
            return 0.0
        return volts - self.current * self._inserted[bank]

    def _across(self, times: Any) -> Any:
        return sum(self._bank(bank, times) for bank in self.banks)

    def _terminals(self) -> float:
        return self._across(self._world.time)

    def _at_charger(self) -> tuple[float, float]:
        charger = self._charger
        if not charger.on:
            return 0.0, 0.0  # its contactor is behind a blocking diode
        return self._terminals() if self._fed else charger.voltage, self._fed

    def _at_simulator(self, bank: int) -> tuple[float, float]:
        channel = self._simulated[bank]
        amps = self.current if self._source == SIMULATOR else 0.0
        if not channel.on or amps >= channel.current_limit > 0:  # at its limit, it collapses
            return 0.0, amps
        return channel.voltage - amps * channel.resistance, amps

    def _solve(self) -> None:
        relays = self._equipment.relays
        connected = [name for name, relay in self._sources.items() if relay in relays]
        if self._sources[SIMULATOR] is None and not connected:
            connected = [SIMULATOR]  # a bench with no real cells needs no relay
        if not (self._source or connected):
            return
        if CELLS in (self._source, *connected):
            for cell in self.cells:
                amps = self.current if self._source == CELLS else 0.0
                cell.step(-amps, self._world.time - self._solved)
            self._solved = self._world.time
        self._source = connected[0] if connected else None

        conductance = sum(1 / each.resistance for each in self._resistors if each.relay in relays)
        faulted = [self._faulting() and relay in relays for relay in self._bank_relays]
        self._inserted = [1 / conductance if fault and conductance else 0.0 for fault in faulted]
        self._drawn = self._fed = self.current = 0.0
        if self._source and (conductance or not any(faulted)):  # or else the path is open
            self._flow()
        if self._source == CELLS:
            self._check_ratings()
            if self.current and not self._stepping:
                self._stepping = True
                self._world.start(self._step(), STEP)

    def _flow(self) -> None:
        load, charger = self._equipment.load, self._charger
        parts = self.cells if self._source == CELLS else self._simulated
        volts, ohms = self._terminals(), sum(self._inserted) + sum(p.resistance for p in parts)
        ohms = max(ohms, 1e-4)  # the leads
        if load.on and volts > load.min_voltage:
            wanted = {
                "current": load.level,
                "power": load.level / volts,
                "resistance": volts / (ohms + load.level),
                "voltage": max(volts - load.level, 0.0) / ohms,
            }[load.mode]
            self._drawn = min(wanted, (volts - load.min_voltage) / ohms)
            if self._source == SIMULATOR:
                most = min(channel.current_limit * channel.on for channel in self._simulated)
                self._drawn = min(self._drawn, most)
        if charger.on and self._source == CELLS:
            wanted_fed = (charger.voltage - volts) / ohms + self._drawn
            self._fed = min(max(wanted_fed, 0.0), charger.current_limit)
        self.current = self._drawn - self._fed

    def _step(self) -> Process:
        self._solve()
        while self.current and self._source == CELLS:
            yield STEP
            self._solve()
        self._stepping = False

    def _check_ratings(self) -> None:
        volts = [cell.voltage(-self.current) for cell in self.cells]
        ratings = {
            "the pack was connected across the cell simulator": self._sources[SIMULATOR]
            in self._equipment.relays,
            f"a bank of the pack fell below {SAFE_VOLTS[0]} V": min(volts) < SAFE_VOLTS[0],
            f"a bank of the pack rose above {SAFE_VOLTS[1]} V": max(volts) > SAFE_VOLTS[1],
            f"the pack carried more than {SAFE_AMPS:g} A": abs(self.current) > SAFE_AMPS,
        }
        damage = self._world.damage
        damage += [what for what, exceeded in ratings.items() if exceeded and what not in damage]
