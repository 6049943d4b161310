"""The virtual bench: instruments and units on one circuit, served on loopback."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from cellrig.products import Product
from cellrig.simulator import catalogue
from cellrig.simulator.connections import UNWIRABLE, is_meter
from cellrig.simulator.equipment import Equipment, Sink, Source
from cellrig.simulator.harness import Harness, unwired
from cellrig.simulator.instruments import models
from cellrig.simulator.stand import Build, Stand
from cellrig.simulator.wire import Server
from cellrig.simulator.wiring import Wiring
from cellrig.simulator.world import World

SUPPLIES = ("supply", "unit_supply")
_ONE_OF_A_KIND = (*UNWIRABLE, "load", "emulator", "cell_simulator")


def has_twin(model: str) -> bool:
    """Whether the bench can simulate this model of instrument."""
    return model.lower() in models.names()


class Bench:
    def __init__(self, seed: int, builds: Iterable[Build], real_time: bool = False) -> None:
        self.world = World(seed, real_time)
        self.equipment = Equipment.idle(self.world)
        self.guard_closed = True
        # Until a rig file says which line is the interlock, any may be.
        self.equipment.digital_in |= dict.fromkeys(range(32), lambda: self.guard_closed)
        self.servers: dict[str, Server] = {}  # by instrument or port name
        self.ports: dict[str, str] = {}
        self.stands: dict[str, Stand] = {}
        self.roles: dict[str, Equipment] = {}  # the terminals of each role's instrument
        self._names: dict[str, str] = {}  # of each role's instrument
        self._twins: dict[str, models.Twin] = {}
        self._cleanup = ExitStack()
        self.install(builds)
        if real_time:
            closed = threading.Event()
            self._cleanup.callback(closed.set)
            threading.Thread(target=self._keep_time, args=[closed], daemon=True).start()

    def connect(self, wiring: Wiring) -> None:
        """Give each of a rig file's instruments its terminals. Roles at one address share one."""
        if not self.roles:
            self.equipment.digital_in.clear()
        if line := wiring.lines.get(wiring.interlock or ""):
            self.equipment.digital_in[line.number] = lambda: self.guard_closed
        for role, described in wiring.instruments.items():
            if role in self.roles:
                continue
            known = ((k, v) for k, v in wiring.instruments.items() if k in self.roles)
            if mate := next((k for k, other in known if _is_one(described, other)), None):
                self.roles[role], self._names[role] = self.roles[mate], self._names[mate]
                continue
            model = described["model"].lower()
            self._names[role] = f"{model} {role}" if model in self._names.values() else model
            self.roles[role] = self._terminals(role)

    def _terminals(self, role: str) -> Equipment:
        if is_meter(role):
            return replace(self.equipment)
        if role in _ONE_OF_A_KIND or (role in SUPPLIES and not self.roles.keys() & set(SUPPLIES)):
            return self.equipment
        return replace(self.equipment, supply=defaultdict(Source), load=Sink(), emulator=Source())

    def install(self, builds: Iterable[Build]) -> None:
        with ExitStack() as cleanup, self.world.hold():
            for build in builds:
                self.connect(build.wiring)
                stand = Stand(self.world, self.equipment, build, cleanup, self.roles)
                catalogue.model(build.product).install(stand)
                self.stands[build.kind] = stand
                self.ports |= stand.ports
                self.servers |= stand.servers
            self._cleanup.push(cleanup.pop_all())

    def _bare(self, wiring: Wiring) -> Stand:
        build = Build(Product("", Path()), "", wiring)
        return Stand(self.world, self.equipment, build, self._cleanup, self.roles)

    def wire(self, wiring: Wiring) -> None:
        """Solve [wiring] with no unit on it."""
        with self.world.hold():
            Harness(self._bare(wiring), None).watch_the_unwired()

    def watch_the_unfed(self, wiring: Wiring) -> None:
        """An input that nothing feeds would read zero and blame the unit, so refuse its use."""
        for name, pin in wiring.inputs.items():
            self.equipment.analogue_in.setdefault(pin.number, unwired(self._bare(wiring), name))

    def _keep_time(self, closed: threading.Event) -> None:
        while not closed.wait(0.002):
            self.world.now()

    def serve(self, model: str, role: str = "", offset: int = 0) -> Mapping[str, Any]:
        """Start an instrument, once, and give its address as a rig file would.

        With an `offset` it is a further board of the switch.
        """
        name = f"{model} from {offset}" if offset else self._names.get(role, model)
        if name not in self._twins:
            terminals = self.roles.get(role, self.equipment)
            self._twins[name] = twin = models.serve(model, self.world, terminals, offset)
            self._cleanup.callback(twin.close)
            if isinstance(twin, Server):
                self.servers[name] = twin
            else:
                self.daq: Any = twin
        return self._twins[name].keys

    def power_cycle(self, name: str) -> None:
        """Switch an instrument off and on again, by its role or its model."""
        self._twins[self._names.get(name, name)].power_cycle()

    def energised(self) -> list[str]:
        """What is on, as someone standing at the bench would see it."""
        with self.world.hold():
            bench = self.equipment
            outputs = bench.analogue_out.values()
            states = {
                "mains": bench.mains.on,
                "load": bench.load.on,
                "emulator": bench.emulator.on,
                **{f"supply {number}": each.on for number, each in bench.supply.items()},
                **{
                    role: own.load.on or own.emulator.on or any(s.on for s in own.supply.values())
                    for role, own in self.roles.items()
                    if own.supply is not bench.supply
                },
                "cell simulator": any(each.on for each in bench.cell_simulator.values()),
                "analogue outputs": any(each.level or each.table is not None for each in outputs),
                "digital outputs": any(bench.digital_out.values()),
                "relays": bool(bench.relays),
            }
        return [name for name, on in states.items() if on]

    def firmware_faults(self) -> list[str]:
        boards = [stand.board for stand in self.stands.values() if stand.board]
        return [fault for board in boards for fault in board.faults]

    def close(self) -> None:
        self._cleanup.close()


def _is_one(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two roles are one instrument. At the address "virtual", no two share a channel."""
    same = all(str(first[key]).lower() == str(second[key]).lower() for key in ("model", "address"))
    return same and (first["address"] != "virtual" or first["channel"] != second["channel"])
