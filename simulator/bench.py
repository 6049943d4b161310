"""The virtual bench: instruments and units on one circuit, served on loopback."""

import threading
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any

from cellrig.simulator import catalogue
from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments import models
from cellrig.simulator.stand import Build, Stand
from cellrig.simulator.wire import HOST, Server
from cellrig.simulator.world import World

DAQ_MODEL = "ni-6363"
INTERLOCK_LINE = 0


class Bench:
    def __init__(self, seed: int, builds: Iterable[Build], real_time: bool = False) -> None:
        self.world = World(seed, real_time)
        self.equipment = Equipment.idle(self.world)
        self.guard_closed = True
        self.equipment.digital_in[INTERLOCK_LINE] = lambda: self.guard_closed
        self.servers: dict[str, Server] = {}  # by instrument model or port name
        self.ports: dict[str, str] = {}
        self.stands: dict[str, Stand] = {}
        self._cleanup = ExitStack()
        self.install(builds)
        if real_time:
            closed = threading.Event()
            self._cleanup.callback(closed.set)
            threading.Thread(target=self._keep_time, args=[closed], daemon=True).start()

    def install(self, builds: Iterable[Build]) -> None:
        with ExitStack() as cleanup, self.world.hold():
            for build in builds:
                stand = self.stands[build.kind] = Stand(self.world, self.equipment, build, cleanup)
                catalogue.package(build.kind).install(stand)
                self.ports |= stand.ports
                self.servers |= stand.servers
            self._cleanup.push(cleanup.pop_all())

    def _keep_time(self, closed: threading.Event) -> None:
        while not closed.wait(0.002):
            self.world.now()

    def serve(self, model: str) -> Mapping[str, str]:
        """Start an instrument, once for each model, and give its address as a rig file would."""
        if model == DAQ_MODEL:
            from cellrig.simulator.instruments.daq import VirtualDaq

            self.daq = daq = VirtualDaq(self.world, self.equipment)
            self._cleanup.callback(daq.close)
            return {"address": "Dev1", "server": daq.address}
        if model not in self.servers:
            self.servers[model] = models.serve(model, self.world, self.equipment)
            self._cleanup.callback(self.servers[model].close)
        return {"address": f"TCPIP0::{HOST}::{self.servers[model].port}::SOCKET"}

    def power_cycle(self, model: str) -> None:
        served: Any = self.daq if model == DAQ_MODEL else self.servers[model]
        served.power_cycle()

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
