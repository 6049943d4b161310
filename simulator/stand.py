"""What every virtual unit is built from, and what it gives back to the bench."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cellrig import files
from cellrig.errors import suggest
from cellrig.products import Product
from cellrig.simulator.board import Board, Firmware
from cellrig.simulator.equipment import AMBIENT, AnalogueOutput, Equipment, Source
from cellrig.simulator.wire import HOST, Connection, Server
from cellrig.simulator.wiring import Standard, Wiring
from cellrig.simulator.world import Net, World, random

TIMED = ("text", "frames", "modbus")  # a lab's own link may wait for longer than its `timeout`


@dataclass(frozen=True)
class Defect:
    """A fault that can be planted in a virtual unit."""

    name: str
    description: str
    shows_in: str = ""  # the start of the name of a measurement that points at the cause
    board: bool = False  # a board fault, which the eol profile must catch too
    size: float | None = None  # how far from good, so that 0 is no defect
    unit: str = ""
    feature: str = ""  # of the unit file, without which the unit cannot have this fault


@dataclass(frozen=True)
class Build:
    """Which unit to put on the bench."""

    product: Product  # whose virtual unit
    serial: str
    wiring: Wiring = field(default_factory=Wiring)
    kind: str = ""  # the name of its place on the bench
    release: str | None = None  # None for the latest
    defects: Mapping[str, float] = field(default_factory=dict)  # sizes by name; 1 if it has none
    options: Mapping[str, Any] = field(default_factory=dict)  # the unit file's [virtual] table
    ratings: Any = None
    features: Sequence[str] = ()
    supply: float | None = None  # its rated supply voltage
    links: Mapping[str, Any] = field(default_factory=dict)  # the unit file's, checked
    unit_file: Path = Path()  # for errors in `options`, and the files that they name
    library: Path | None = None  # C firmware to run instead of the reference
    faults: Sequence[tuple[str, str, float]] = ()  # a lab's own, as `Board.spoil` takes them
    factory_fresh: bool = False  # as it comes off the line, before any programming or trim
    rehearsal: bool = False  # under --virtual, where a unit that cannot work is refused

    def tolerances(self) -> np.random.Generator:
        """This unit's own component values, the same in every run."""
        return random("parts", self.kind, self.serial)


@dataclass
class Stand:
    """One unit's place on the bench. It finds each part by its name in the rig file.

    A bench may lack what only some tests use, so a missing relay never closes, a missing input
    is not fed, and a missing output stays at zero.
    """

    world: World
    equipment: Equipment
    build: Build
    cleanup: ExitStack
    roles: Mapping[str, Equipment] = field(default_factory=dict)  # each instrument's terminals
    ports: dict[str, str] = field(default_factory=dict)  # addresses, by their rig file names
    servers: dict[str, Server] = field(default_factory=dict)
    board: Board | None = None
    truth: dict[str, Any] = field(default_factory=dict)  # for cellrig's own tests; never a suite

    def __post_init__(self) -> None:
        self.wiring = self.build.wiring
        self.unit_supply = self.supply("unit_supply")

    # The rig file's parts

    def terminals(self, role: str) -> Equipment:
        return self.roles.get(role, self.equipment)

    def supply(self, role: str) -> Source:
        if not (described := self.wiring.instruments.get(role)):
            return Source()
        return self.terminals(role).supply[described["channel"] or 1]

    def relay(self, name: str) -> int | None:
        return self.wiring.relays.get(name)

    def feed(self, name: str, quantity: Net, swing: float = math.inf) -> None:
        """Give a DAQ input its quantity, through an amplifier whose output stops at ±`swing`."""
        if not (pin := self.wiring.inputs.get(name)):
            return
        gain = pin.gain
        self.equipment.analogue_in[pin.number] = (
            (lambda times: gain * quantity(times))
            if swing == math.inf
            else (lambda times: np.minimum(np.maximum(gain * quantity(times), -swing), swing))
        )

    def output(self, name: str) -> tuple[AnalogueOutput, float]:
        """A DAQ output, and the gain of its amplifier."""
        pin = self.wiring.outputs.get(name)
        return (self.equipment.analogue_out[pin.number], pin.gain) if pin else (AnalogueOutput(), 1)

    def line(self, name: str) -> Callable[[], bool]:
        """What tells whether the DAQ drives a line high."""
        pin = self.wiring.lines.get(name)
        return (lambda: self.equipment.digital_out[pin.number]) if pin else bool

    def settings(self, table: str, model: type[files.Model]) -> files.Model:
        """A table under [stands] in the rig file."""
        return files.check(
            model, self.wiring.stands.get(table, {}), self.wiring.path, "stands", table
        )

    def standards(self, table: str, names: Sequence[str]) -> list[Standard]:
        """The standards that a table under [stands] names."""
        known = self.wiring.standards
        if lacking := [name for name in names if name not in known]:
            problem = f"no standard {', '.join(map(repr, lacking))}. {suggest(lacking[0], known)}"
            raise files.bad_key(self.wiring.path, f"stands.{table}", problem)
        return [known[name] for name in names]

    def free_standards(self) -> dict[int, Standard]:
        """By relay: the standards that no table under [stands] claims."""
        values = [value for table in self.wiring.stands.values() for value in table.values()]
        claimed = [each for v in values for each in (v if isinstance(v, list) else [v])]
        return {
            standard.relay: standard
            for name, standard in self.wiring.standards.items()
            if standard.relay is not None and name not in claimed
        }

    # The unit

    def port(self, usual: str, protocol: str, **settings: str) -> str:
        """The port on which the unit file has this protocol."""
        links = self.build.links
        for link in links.values():
            if link.protocol == protocol and settings.items() <= vars(link).items():
                return link.port
        for name, link in links.items():
            if link.port == usual and not self.build.library and ":" not in link.protocol:
                problem = f"the virtual {self.build.kind} speaks {protocol} on the port '{usual}'"
                raise files.bad_key(self.build.unit_file, f"links.{name}.protocol", problem)
        return usual

    def serve(
        self, port: str, serve: Callable[[Connection], None], one_client: bool = True
    ) -> None:
        """Offer a byte stream as one of the rig file's ports."""
        self.servers[port] = server = Server(serve, one_client)
        self.cleanup.callback(server.close)
        for link in self.build.links.values():
            if link.port == port and link.protocol in TIMED:
                server.timeout = link.timeout
        if not self.world.real_time:
            # A message that gets no answer must act at the simulated moment at which it was sent.
            server.keeps_order = True
            self.world.inlets.append(settle := partial(server.settle, self.world.pause))
            self.cleanup.callback(self.world.inlets.remove, settle)
        self.ports[port] = f"socket://{HOST}:{server.port}"

    def when_powered(self, min_voltage: float, follow: Callable[[bool], None]) -> None:
        """Tell `follow` whenever the unit's supply comes or goes."""
        supply, relay = self.unit_supply, self.wiring.power_relay(self.build.kind)
        rated = self.build.supply
        if "unit_supply" not in self.wiring.instruments or (self.build.links and rated is None):
            self.unit_supply = Source(on=True, voltage=rated or min_voltage)  # it has its own
            follow(True)
            return
        if self.build.rehearsal and rated is not None and rated < min_voltage:
            needed = f"the virtual {self.build.kind} needs at least {min_voltage:g} V"
            raise files.bad_key(self.build.unit_file, "supply.voltage", needed)
        powered = False

        def watch() -> None:
            nonlocal powered
            live = supply.on and supply.voltage >= min_voltage
            if powered != (live and (relay is None or relay in self.equipment.relays)):
                follow(powered := not powered)

        self.world.watchers.append(watch)

    def power(self, board: Board, firmware: Callable[[], Firmware], min_voltage: float) -> None:
        """Boot new `firmware` whenever the unit's supply reaches the board."""
        self.board = board
        for fault in self.build.faults:
            board.spoil(*fault)
        if self.build.library:
            from cellrig.simulator import sil

            firmware = sil.firmware(board, self.build.library, self.cleanup)
        self.when_powered(
            min_voltage, lambda on: board.power_on(firmware()) if on else board.power_off()
        )

    def drift(self, per_kelvin: float, per_volt: float = 0.0, nominal_supply: float = 0.0) -> float:
        """A gain of about 1 that moves with the chamber and the unit's supply."""
        warming = self.equipment.chamber.temperature - AMBIENT
        return 1 + per_kelvin * warming + per_volt * (self.unit_supply.voltage - nominal_supply)
