"""An open bench as a test sees it: instruments, standards, and the unit with its power."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Literal, TypeVar, cast, overload

from cellrig import files, store
from cellrig.clock import Clock, WallClock
from cellrig.drivers.links.catalogue import link_class
from cellrig.drivers.units.base import Unit
from cellrig.drivers.units.spec import Power, UnitSpec
from cellrig.errors import InputError, NotPossible, RigError, suggest
from cellrig.record import Equipment
from cellrig.rigs import equipment, relays
from cellrig.rigs.links import guard_link
from cellrig.rigs.safety import LOCK_TIME, Safety
from cellrig.rigs.spec import RigSpec, Standard
from cellrig.uncertainty import Reading

if TYPE_CHECKING:
    from cellrig.drivers.instruments.base import Instrument
    from cellrig.drivers.instruments.cell_simulator import CellSimulator
    from cellrig.drivers.instruments.chamber import Chamber
    from cellrig.drivers.instruments.daq import Daq
    from cellrig.drivers.instruments.dmm import Dmm
    from cellrig.drivers.instruments.emulator import Emulator
    from cellrig.drivers.instruments.load import Load
    from cellrig.drivers.instruments.mains import Mains
    from cellrig.drivers.instruments.power_analyser import PowerAnalyser
    from cellrig.drivers.instruments.reference_meter import ReferenceMeter
    from cellrig.drivers.instruments.supply import Supply
    from cellrig.drivers.instruments.switch import Switch


Driver = TypeVar("Driver")


class _InRole(Generic[Driver]):
    """`rig.load` is `rig.instrument("load")`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._role = name

    def __get__(self, rig: "Rig | None", owner: type) -> Driver:
        return cast(Driver, rig.instrument(self._role) if rig else self)


class Rig:
    """A bench: its clock, its instruments by role, its relays and the unit's power."""

    load: "_InRole[Load]" = _InRole()
    supply: "_InRole[Supply]" = _InRole()
    unit_supply: "_InRole[Supply]" = _InRole()
    emulator: "_InRole[Emulator]" = _InRole()
    cell_simulator: "_InRole[CellSimulator]" = _InRole()
    switch: "_InRole[Switch]" = _InRole()
    dmm: "_InRole[Dmm]" = _InRole()
    daq: "_InRole[Daq]" = _InRole()
    mains: "_InRole[Mains]" = _InRole()
    power_analyser: "_InRole[PowerAnalyser]" = _InRole()
    reference_meter: "_InRole[ReferenceMeter]" = _InRole()
    chamber: "_InRole[Chamber]" = _InRole()

    def __init__(
        self,
        spec: RigSpec,
        path: Path,
        clock: Clock | None = None,
        private: Collection[str] = (),  # roles and ports that die with this process
    ) -> None:
        self.spec, self.path = spec, path
        self.mounted: Unit | None = None
        self.expected: UnitSpec | None = None  # to be mounted on first use
        try:
            self.safety = safety = Safety(spec, clock or WallClock(), private)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.clock, self.warnings = safety.clock, safety.context.warnings
        self.checks: list[Callable[[], None]] = safety.checks
        self._private = private
        self._instruments = {name: role.driver for name, role in safety.roles.items()}
        self.relays = relays.Relays(spec, lambda: self.instrument("switch"))
        if "switch" in self._instruments:
            relays.guard(spec, self._instruments["switch"])
        self._supply_voltage: float | None = None
        self._unit_spec: UnitSpec | None = None
        self._standards: dict[str, Reading] = {}

    def open(self, folder: Path | None = None) -> None:
        """Take the bench, and make it safe. Its logs go in `folder`."""
        if folder:
            self.transcribe(folder)
        self.safety.open(folder)

    def transcribe(self, folder: Path) -> None:
        self.safety.context.transcript.open(folder / store.TRANSCRIPT)

    def close(self) -> list[str]:
        """Leave the bench safe and let it go. Gives whatever could not be confirmed."""
        with ExitStack() as after:
            after.callback(self.safety.context.transcript.close)
            return self.safety.close(self.mounted.close if self.mounted else lambda: None)

    def stimuli_off(self) -> list[str]:
        """Switch off all but the unit's power. Gives whatever could not be confirmed."""
        return self.safety.stimuli_off([self.spec.relays[n] for n in self._power_relay_names()])

    def has(self, name: str) -> bool:
        """Whether the rig file has a role, a wire, a relay, a standard or a port of this name."""
        spec = self.spec
        wired = (spec.inputs, spec.outputs, spec.lines, spec.relays, spec.standards, spec.ports)
        return any(name in each for each in (self._instruments, *wired))

    @overload
    def instrument(self, role: Literal["load"]) -> "Load": ...
    @overload
    def instrument(self, role: Literal["supply", "unit_supply"]) -> "Supply": ...
    @overload
    def instrument(self, role: Literal["emulator"]) -> "Emulator": ...
    @overload
    def instrument(self, role: Literal["cell_simulator"]) -> "CellSimulator": ...
    @overload
    def instrument(self, role: Literal["switch"]) -> "Switch": ...
    @overload
    def instrument(self, role: Literal["dmm"]) -> "Dmm": ...
    @overload
    def instrument(self, role: Literal["daq"]) -> "Daq": ...
    @overload
    def instrument(self, role: Literal["mains"]) -> "Mains": ...
    @overload
    def instrument(self, role: Literal["power_analyser"]) -> "PowerAnalyser": ...
    @overload
    def instrument(self, role: Literal["reference_meter"]) -> "ReferenceMeter": ...
    @overload
    def instrument(self, role: Literal["chamber"]) -> "Chamber": ...
    @overload
    def instrument(self, role: str) -> "Instrument": ...
    def instrument(self, role: str) -> "Instrument":
        """The instrument in a role."""
        if role not in self._instruments:
            raise NotPossible(
                f"{self.path.name} has no [instruments.{role}], which this test needs."
            )
        return self._instruments[role]

    @contextmanager
    def reserve(self, role: str) -> Iterator[None]:
        """Keep other slots off a shared instrument, as while a relay routes a signal to it."""
        turns, held = getattr(self.instrument(role), "turns", None), self.safety.roles[role]
        stack = ExitStack()
        try:
            if turns:
                held.own(lambda: stack.enter_context(turns.turn()))
            yield
        finally:
            held.own(stack.close)

    def standard(self, name: str) -> Standard:
        """A standard's table in the rig file. The run's record then lists it as used."""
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
        return equipment.listed(self.spec, self._instruments, self._standards, bool(self._private))

    # The unit

    @property
    def unit(self) -> Unit:
        """The unit under test, powered up."""
        if not self.mounted and not self.expected:
            raise RigError("No unit is on the bench. Give its unit file, or ask for its fixture.")
        return self.mounted or self.mount(cast(UnitSpec, self.expected))

    def mount(self, spec: UnitSpec) -> Unit:
        """Connect to a unit, in place of any other, and power it up."""
        self.unmount()
        context = self.safety.context
        links = {}
        for name, link in spec.links.items():
            port = self.spec.ports[link.port]
            if link.port not in self._private:
                self.safety.locks.take(port.address, LOCK_TIME)
            links[name] = link_class(link.protocol)(name, link, port, context)
            guard_link(links[name], self.safety)
        self.mounted, self._unit_spec = spec.unit_class(links, spec.ratings, self.clock), spec
        self.mounted.connect_early()
        if spec.supply and "unit_supply" in self._instruments:
            self.power_on()
        return self.mounted

    def unmount(self) -> None:
        if self.mounted and self._unit_spec:
            if self._unit_spec.supply and "unit_supply" in self._instruments:
                self.instrument("unit_supply").off()
                self.relays.open(*self._power_relay_names())
            self.mounted.close()
        self.mounted = self._unit_spec = None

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

    def _power(self) -> Power:
        if self.expected and not self.mounted:
            self.mount(self.expected)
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
        if booting and self.mounted:
            self.mounted.restarted()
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
        if self.mounted:
            self.mounted.powering_off()
        self.instrument("unit_supply").off()
        self.clock.sleep(power.off_time)
        yield
        self.power_on()

    def power_cycle(self) -> None:
        """Take the unit's power away, give it back, and let the unit boot."""
        with self.unit_off():
            pass

    def reboot(self) -> None:
        """Start over with a unit that has just been flashed, by its power if the rig has that."""
        if self._unit_spec and self._unit_spec.supply and "unit_supply" in self._instruments:
            self.power_cycle()
        elif self.mounted:
            self.mounted.restarted()

    def restore_power(self) -> None:
        """Bring back a mounted unit that an earlier test left off."""
        supply = self._instruments.get("unit_supply")
        if self._unit_spec and self._unit_spec.supply and supply and not supply.energised:
            self.power_on()
