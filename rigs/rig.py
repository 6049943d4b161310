"""An open bench: locked, guarded, watched while it waits, and left safe."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from cellrig import files, store
from cellrig.clock import Clock, WallClock
from cellrig.drivers.context import Context
from cellrig.drivers.links.catalogue import link_class
from cellrig.drivers.units.base import Unit
from cellrig.drivers.units.spec import UnitSpec
from cellrig.errors import InputError, RigError, suggest
from cellrig.record import Equipment
from cellrig.rigs import instruments, relays
from cellrig.rigs.guardian import Guardian
from cellrig.rigs.locks import Locks, Shared
from cellrig.rigs.spec import RigSpec, Standard
from cellrig.rigs.watch import WatchedClock
from cellrig.uncertainty import Reading

LOCK_TIME = 5.0  # seconds to wait for the bench: enough for a dead run's guardian to finish


class Rig:
    """`private` names roles and ports that die with this process, and need no lock or guard."""

    def __init__(
        self,
        spec: RigSpec,
        path: Path,
        clock: Clock | None = None,
        private: Collection[str] = (),
    ) -> None:
        self.spec, self.path = spec, path
        self.checks: list[Callable[[], None]] = []  # more to watch; each may raise RigError
        self.unit: Unit | None = None
        self._private = private
        self._context = Context(clock or WallClock(), permit=self._check_interlock)
        self.warnings = self._context.warnings
        self.clock = WatchedClock(self._context.clock, self.watch)
        self._locks = Locks()
        try:
            self._instruments = instruments.build(spec, self._context, self._locks, self.clock)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.relays = relays.Relays(spec, lambda: self.instrument("switch"))
        if "switch" in self._instruments:
            relays.guard(spec, self._instruments["switch"])
        self._owned = False
        self._supply_voltage: float | None = None
        self._guardian: Guardian | None = None
        self._unit_spec: UnitSpec | None = None
        self._standards: dict[str, Reading] = {}

    def open(self, folder: Path | None = None, guardian: Guardian | None = None) -> None:
        """Lock and guard the bench, make it safe, whoever left it how, and arm its protection."""
        if folder:
            self.transcribe(folder)
        lasting = {k: v for k, v in self.spec.instruments.items() if k not in self._private}
        for role, described in lasting.items():
            self._locks.take_instrument(described, role in self.spec.shared, LOCK_TIME)
        self._owned = True
        if lasting:
            self._guardian = guardian or Guardian()
            shared = [role for role in self.spec.shared if role in lasting]
            guarded = self.spec.model_copy(update={"instruments": lasting, "shared": shared})
            self._guardian.arm(guarded, folder)
            self.checks.append(self._guardian.check)
        for instrument in self._instruments.values():
            instrument.open()
        if unconfirmed := self.make_safe():
            raise RigError(unconfirmed[0])
        for instrument in self._instruments.values():
            instrument.arm()

    def transcribe(self, folder: Path) -> None:
        self._context.transcript.open(folder / store.TRANSCRIPT)

    def resume(self) -> None:
        """Take up a bench that has stood open, where anyone may have touched an instrument."""
        self.self_check()
        # A shared instrument's driver forgets its state between turns, so a check is not enough.
        shared = {k: v for k, v in self._instruments.items() if k in self.spec.shared}
        if unconfirmed := instruments.make_safe(self.spec.safe_state, shared, self._context.clock):
            raise RigError(unconfirmed[0])
        for instrument in self._instruments.values():
            instrument.arm()

    def close(self) -> list[str]:
        """Leave the bench safe and let it go. Gives whatever could not be confirmed."""
        unconfirmed = self.make_safe() if self._owned else []
        self._owned = False
        if self.unit:
            self.unit.close()
        for instrument in self._instruments.values():
            instrument.close()
        self._locks.release()
        self._context.transcript.close()
        if self._guardian:
            self._guardian.dismiss(safe=not unconfirmed)
        return unconfirmed

    def instrument(self, role: str) -> Any:
        if role not in self._instruments:
            raise RigError(f"{self.path.name} has no [instruments.{role}], which this test needs.")
        return self._instruments[role]

    def reserve(self, role: str) -> AbstractContextManager[None]:
        """Keep other slots off a shared instrument, as while a relay routes a signal to it."""
        instrument = self.instrument(role)
        return instrument.turn() if isinstance(instrument, Shared) else nullcontext()

    def standard(self, name: str) -> Standard:
        if name not in self.spec.standards:
            hint = suggest(name, self.spec.standards)
            raise RigError(f"{self.path.name} has no standard '{name}'. {hint}")
        self._standards.setdefault(name, self.spec.standards[name].certified(name))
        return self.spec.standards[name]

    def certified(self, name: str) -> Reading:
        """A standard's resistance, with its certificate's uncertainty."""
        self.standard(name)
        return self._standards[name]

    def settings(self, stand: str, model: type[files.Model]) -> files.Model:
        """A table under [stands] in the rig file, checked against `model`."""
        return files.check(model, self.spec.stands.get(stand, {}), self.path, "stands", stand)

    def equipment(self) -> list[Equipment]:
        """The instruments, and the standards used so far."""
        found = [
            (role, spec.model, spec.address, self._instruments[role], spec.calibration)
            for role, spec in self.spec.instruments.items()
        ]
        found += [
            (f"standard {name}", "Four-wire standard", "", None, self.standard(name).calibration)
            for name in self._standards
        ]
        return [
            Equipment(
                role=role,
                model=model,
                address=address,
                identity=driver.identity if driver else "",
                simulated=driver.simulated if driver else bool(self._private),
                certificate=calibration.certificate if calibration else None,
                calibration_due=calibration.due if calibration else None,
            )
            for role, model, address, driver, calibration in found
        ]

    # Watching

    def _check_interlock(self) -> None:
        line = self.spec.envelope.interlock
        if line and not self.instrument("daq").read_line(line):
            raise RigError(f"The interlock '{line}' is open. Close the guard, and run again.")

    def watch(self) -> None:
        """Confirm that what is energised is as it was set, and inside the envelope."""
        for check in self.checks:
            check()
        if energised := [each for each in self._instruments.values() if each.energised]:
            self._check_interlock()
            for instrument in energised:
                instrument.check()

    def self_check(self) -> None:
        """Confirm the whole bench, before a unit is blamed."""
        self.watch()
        for instrument in self._instruments.values():
            if not instrument.energised:
                instrument.check()

    # The safe state

    def make_safe(self) -> list[str]:
        """Switch everything off, in the rig file's order. Gives whatever could not be confirmed."""
        with self.clock.unwatched():
            return instruments.make_safe(self.spec.safe_state, self._instruments, self.clock)

    def stimuli(self) -> dict[str, Any]:
        """The instruments that are energised, other than to power the unit."""
        live = {role: each for role, each in self._instruments.items() if each.energised}
        live.pop("unit_supply", None)
        if "switch" in live and live["switch"].closed == set(self._power_relays()):
            del live["switch"]
        return live

    def stimuli_off(self) -> list[str]:
        """The safe state between tests, which leaves the unit powered."""
        if not (live := self.stimuli()):
            return []
        with self.clock.unwatched():
            return instruments.make_safe(
                self.spec.safe_state, live, self.clock, self._power_relays()
            )

    # The unit

    def mount(self, spec: UnitSpec) -> Unit:
        """Connect to a unit, in place of any other, and power it up."""
        self.unmount()
        context = replace(self._context, clock=self.clock)
        links = {}
        for name, link in spec.links.items():
            port = self.spec.ports[link.port]
            if link.port not in self._private:
                self._locks.take(port.address, LOCK_TIME)
            links[name] = link_class(link.protocol)(name, link, port, context)
        self.unit, self._unit_spec = spec.unit_class(links, spec.ratings, self.clock), spec
        if links and next(iter(spec.links.values())).protocol == "text":
            self.unit.connect(next(iter(links)))  # before power, as opening a port can reset a unit
        if spec.supply and "unit_supply" in self._instruments:
            self.power_on()
        return self.unit

    def unmount(self) -> None:
        if self.unit and self._unit_spec:
            if self._unit_spec.supply and "unit_supply" in self._instruments:
                self.instrument("unit_supply").off()
                self.relays.open(*self._power_relay_names())
            self.unit.close()
        self.unit = self._unit_spec = None

    def _power_relay_names(self) -> list[str]:
        names = [f"{self._unit_spec.stand}_power", "unit_power"] if self._unit_spec else []
        return [name for name in names if name in self.relays][:1]

    def power_doubt(self) -> str:
        """Why a silent unit may have had no power, where the rig file gives a reason."""
        if not (self._unit_spec and self._unit_spec.supply):
            return ""
        if "unit_supply" not in self._instruments:
            return f"{self.path.name} has no unit_supply, so the rig did not power it."
        if self.spec.relays and not self._power_relay_names():
            return f"If a relay switches its power, call that unit_power in {self.path.name}."
        return ""

    def _power_relays(self) -> list[int]:
        return [self.spec.relays[name] for name in self._power_relay_names()]

    def _power(self) -> Any:
        if not (self._unit_spec and self._unit_spec.supply):
            raise RigError("This test powers the unit, so it needs a unit file with a [supply].")
        return self._unit_spec.supply

    def power_on(self) -> None:
        """Supply the unit and let it boot if it was off."""
        power, supply = self._power(), self.instrument("unit_supply")
        booting = not supply.energised
        if booting:
            self.relays.close(*self._power_relay_names())
        supply.source(self._supply_voltage or power.voltage, power.current)
        if booting and self.unit:
            self.unit.restarted()
            self.clock.sleep(power.boot_time)

    @contextmanager
    def supplied_at(self, voltage: float | None) -> Iterator[None]:
        """Run the unit from another voltage for a block, through any power cycle."""
        if voltage is None:
            yield
            return
        self._supply_voltage = voltage
        try:
            self.power_on()
            yield
        finally:
            self._supply_voltage = None
            if self.instrument("unit_supply").energised:
                self.power_on()

    @contextmanager
    def unit_off(self) -> Iterator[None]:
        """Take the unit's power away for a block."""
        power = self._power()
        self.instrument("unit_supply").off()
        self.clock.sleep(power.off_time)
        yield
        self.power_on()

    def power_cycle(self) -> None:
        with self.unit_off():
            pass

    def reboot(self) -> None:
        """Start over with a unit that has just been flashed, by its power if the rig has that."""
        if self._unit_spec and self._unit_spec.supply and "unit_supply" in self._instruments:
            self.power_cycle()
        elif self.unit:
            self.unit.restarted()

    def restore_power(self) -> None:
        """Bring back a mounted unit that an earlier test left off."""
        supply = self._instruments.get("unit_supply")
        if self._unit_spec and self._unit_spec.supply and supply and not supply.energised:
            self.power_on()
