"""The `pack` fixture: four banks in series, real or simulated, and the faults put into them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import RigError
from cellrig.quantity import show
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, nominal

from .pack_event import ALARM_LEVEL, BANKS, INPUTS, WINDOW, Event, voltages
from .stand import Settings

RATE = 1000.0
GLITCH_RATE = 5000.0
# In intervals of the unit: quiet before a disturbance, under it, and for the unit to get over it.
LEAD, HOLD, RECOVERY = 2, 5, 4
RESTED = 0.02  # volts from the wanted open-circuit voltage, within which the cells are left alone


class Pack:
    """Each disturbance is recorded, and is a rig error unless the DAQ saw what was asked for."""

    banks = BANKS

    def __init__(self, rig: Rig) -> None:
        self.interval = 0.1  # between the unit's samples, which paces each disturbance
        self._rig, self._daq = rig, rig.instrument("daq")
        self._settings = rig.settings("imbalance_detector", Settings)
        self._current = 0.0
        self._simulated: Sequence[float] | None = None

    # The source

    def simulate(self, volts: float | Sequence[float]) -> None:
        """Put the cell simulator in place of the cells, at one voltage or one for each bank."""
        self.stop()  # under load, a change of voltage would itself be a fault
        levels = np.broadcast_to(volts, len(BANKS)).tolist()
        simulator = self._rig.instrument("cell_simulator")
        for channel, level in zip(self._settings.simulator_channels, levels, strict=True):
            if self._simulated:
                simulator.set_voltage(channel, level)
            else:
                simulator.source(channel, level, self._settings.simulator_current)
        self._connect("pack_simulator", "pack_cells")
        self._simulated = levels

    def rest_at(self, volts: float) -> None:
        """Connect the real cells, rested at this open-circuit voltage. This can take hours."""
        settings, rig = self._settings, self._rig
        if not settings.empty_voltage + 0.1 <= volts <= settings.full_voltage:
            raise RigError(f"The pack's cells cannot rest at {show(volts, 'V')}.")
        self._connect("pack_cells", "pack_simulator")
        self._simulated = None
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
                if nominal(rig.instrument("supply").current()) < settings.end_current:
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
        found = [nominal(volts) for volts in voltages(self._daq.capture(INPUTS, WINDOW, RATE))]
        if np.ptp(found) > self._settings.max_spread or min(found) < self._settings.empty_voltage:
            listed = ", ".join(f"{volts:.3f}" for volts in found)
            raise RigError(f"The pack's banks are at {listed} V. Balance or replace its cells.")
        return float(np.mean(found))

    # The current

    def discharge(self, current: float) -> None:
        if self._current < 0:
            self.stop()
        floor = None if self._simulated else len(BANKS) * self._settings.empty_voltage
        self._current = current
        self._rig.instrument("load").sink(current, floor)

    def charge(self, volts: float | None = None) -> None:
        """Charge the real cells at their rated current, up to `volts` a bank or else to full."""
        if not self._rig.relays.is_closed("pack_cells"):
            raise RigError("Only the real cells can be charged. Call pack.rest_at first.")
        self.stop()
        settings = self._settings
        limit = min(volts or math.inf, settings.full_voltage)
        self._current = -settings.charge_current
        self._rig.instrument("supply").source(len(BANKS) * limit, settings.charge_current)

    def stop(self) -> None:
        if self._current:
            self._rig.instrument("load" if self._current > 0 else "supply").off()
        self._current = 0.0

    # The rig's own readings

    def reference(self) -> tuple[list[Reading], Reading, Reading]:
        """The bank voltages, the discharge current and the temperature at the unit's sensor."""
        capture = self._daq.capture([*INPUTS, "pack_temperature"], 2 * WINDOW, RATE)
        self._confirm_steady(capture)
        return voltages(capture), capture.mean("pack_current"), capture.mean("pack_temperature")

    def idle(self, intervals: float) -> np.ndarray:
        """The unit's alarm output, high or low, over a while in which nothing happens."""
        capture = self._daq.capture("pack_alarm", intervals * self.interval, RATE)
        return capture["pack_alarm"] > ALARM_LEVEL

    # Disturbances

    def fault(
        self,
        bank: int,
        resistance: float,
        shift: float = 0.0,
        intervals: float = HOLD,
        phase: float | None = None,
    ) -> Event:
        """Switch a resistor into a bank, and out again.

        With it, every bank drops by `shift` volts. `phase` says where in an interval it falls.
        """
        self._route(bank, resistance)
        drops = {each: shift + (each == bank) * self._current * resistance for each in BANKS}

        @contextmanager
        def inserted() -> Iterator[None]:
            self._daq.write_line("pack_fault", True)
            if shift:  # second, or a sample between the two would hide the shift in its V1
                self._daq.hold("pack_offset", -shift)
            yield
            self._daq.write_line("pack_fault", False)
            if shift:
                self._daq.hold("pack_offset", 0)

        with self._offsetting(BANKS if shift else ()):
            return self._record(inserted(), drops, intervals, phase)

    def step(self, bank: int, drop: float) -> Event:
        """Lower one bank's sensed voltage for a while, as a fault of any size would."""

        @contextmanager
        def lowered() -> Iterator[None]:
            self._daq.hold("pack_offset", -drop)
            yield
            self._daq.hold("pack_offset", 0)

        with self._offsetting([bank]):
            return self._record(lowered(), {each: drop * (each == bank) for each in BANKS}, HOLD)

    def load_step(self, current: float) -> Event:
        """Jump to another discharge current, and back."""

        @contextmanager
        def stepped(before: float) -> Iterator[None]:
            self.discharge(current)
            yield
            self.discharge(before)

        event = self._record(stepped(self._current), {}, HOLD)
        _confirm("current", event.current, current, 0.02)
        return event

    def glitches(self, bank: int, drop: float, seconds: float, count: int = 3) -> Event:
        """Pulses in one sense lead, timed by the DAQ, each at another point of the interval."""
        gap = (RECOVERY + 1 / count) * self.interval + math.ceil(
            seconds / self.interval
        ) * self.interval
        lead = LEAD * self.interval
        times = np.arange(round((lead + count * gap) * GLITCH_RATE)) / GLITCH_RATE - lead
        table = -drop * ((times >= 0) & (times % gap < seconds))
        with self._offsetting([bank]):
            capture = self._daq.stimulate("pack_offset", table, GLITCH_RATE, INPUTS)
        event = Event(capture, lead, lead, lead + (count - 1) * gap + seconds, seconds / 4)
        return self._confirmed(event, {each: drop * (each == bank) for each in BANKS})

    def _route(self, bank: int, resistance: float) -> None:
        standards = [self._rig.spec.standards.get(name) for name in self._settings.resistors]
        relays = {each.relay: each.resistance for each in standards if each and each.relay}
        fitting = [r for r, ohms in relays.items() if math.isclose(ohms, resistance, rel_tol=0.02)]
        if not fitting:
            raise RigError(
                f"The rig has no fault resistor of {show(resistance, 'Ω')}. Add it under "
                "[standards], and to resistors under [stands.imbalance_detector]."
            )
        wanted = {fitting[0], f"pack_bank{bank}"}
        every = [*relays, *(f"pack_bank{each}" for each in BANKS)]
        closed = set(filter(self._rig.relays.is_closed, every))
        self._rig.relays.open(*sorted(closed - wanted))
        self._rig.relays.close(*sorted(wanted - closed))

    @contextmanager
    def _offsetting(self, banks: Sequence[int]) -> Iterator[None]:
        for bank in banks:
            self._daq.write_line(f"pack_offset{bank}", True)
        yield
        for bank in banks:
            self._daq.write_line(f"pack_offset{bank}", False)

    def _record(
        self,
        disturbance: AbstractContextManager[None],
        drops: Mapping[int, float],
        intervals: float,
        phase: float | None = None,
    ) -> Event:
        clock, interval = self._rig.clock, self.interval
        longest = (LEAD + 1 + intervals + RECOVERY) * interval + 10
        with self._daq.recording(INPUTS, longest, RATE, wait=False) as capture:
            clock.sleep(max(LEAD * interval, 2 * WINDOW))
            if phase is not None:
                clock.sleep((phase * interval - clock.now()) % interval)
            asked = clock.now() - capture.start
            with disturbance:
                applied = clock.now() - capture.start
                clock.sleep(max(intervals * interval, 2 * WINDOW))
                removed = clock.now() - capture.start
            clock.sleep(RECOVERY * interval)
        return self._confirmed(Event(capture, asked, applied, removed), drops)

    def _confirmed(self, event: Event, drops: Mapping[int, float]) -> Event:
        self._confirm_steady(event.before)
        for bank, drop in drops.items():
            _confirm(f"drop in bank {bank}", event.drops[bank - 1], drop, 0.004)
        return event

    def _confirm_steady(self, capture: Capture) -> None:
        _confirm("current", capture.mean("pack_current"), self._current, 0.02)
        for bank, found, wanted in zip(
            BANKS, voltages(capture), self._simulated or (), strict=False
        ):
            _confirm(f"voltage of bank {bank}", found, wanted, 0.015, share=0)


def _confirm(what: str, found: Reading, wanted: float, floor: float, share: float = 0.02) -> None:
    if not abs(nominal(found) - wanted) <= floor + share * abs(wanted):
        unit = "A" if what == "current" else "V"
        raise RigError(
            f"The pack's {what} is {show(nominal(found), unit)}, not {show(wanted, unit)}. "
            "Check the stand's wiring."
        )
