"""The bench's instruments and parts, joined into a circuit as the rig file's [wiring] says."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from cellrig.simulator.connections import CHAMBER, Connection, Connections, is_meter
from cellrig.simulator.equipment import Sink, Source
from cellrig.simulator.network import LEAST_OHMS, Branch, Law, Network
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import Net, random

LINE_HIGH, LINE_OHMS, LINE_THRESHOLD = 5.0, 50.0, 1.4  # a DAQ's digital lines
LOAD_OHMS = 0.005  # what an electronic load cannot go below


class Harness:
    def __init__(self, stand: Stand, terminals: Collection[str] | None) -> None:
        self._stand, self._wiring, self._world = stand, stand.wiring, stand.world
        self.network = Network(self._world.cannot)
        self._world.watchers.append(self.network.changed)
        self._parts: dict[str, list[Branch]] = {}
        read = Connections(stand.wiring, terminals)
        self.connections, self.wired, self._kind = read.by_name, read.wired, read.kind
        for name in (*(terminals or ()), *self.wired):
            self.network.node(name)
        for name, connections in self.connections.items():
            self._join(name, connections)

    def _closed(self, connection: Connection, relay: int | None = None) -> Callable[[], bool]:
        relay = self._wiring.relays[connection.relay] if connection.relay else relay
        relays, resting = self._stand.equipment.relays, connection.normally == "closed"
        return lambda: relay is None or (relay in relays) != resting

    def _add(
        self,
        name: str,
        connection: Connection,
        law: Callable[[bool], Law | None],
        relay: int | None = None,
    ) -> Branch:
        closed, leads = self._closed(connection, relay), connection.resistance or 0.0

        def through_leads(first: bool) -> Law | None:
            own = law(first) if closed() else None
            return own and own._replace(ohms=own.ohms + leads)

        branch = self.network.add(*connection.ends, through_leads)
        self._parts.setdefault(name, []).append(branch)
        return branch

    def _join(self, name: str, connections: list[Connection]) -> None:
        kind, first, stand = self._kind(name), connections[0], self._stand
        if kind == "part":
            for each in connections:
                self._passive(name, each)
        elif kind == "standards":
            draw = random("standards", self._world.seed, name).standard_normal()
            standard = self._wiring.standards[name].built(draw)
            law = Law(first.voltage, standard.resistance)
            self._add(name, first, lambda _: law, standard.relay).impedance = standard.impedance
        elif kind == "inputs":
            self._input(name, first)
        elif kind == "outputs":
            self._output(name, first)
        elif kind == "lines":
            self._line(name, first)
        elif is_meter(name):
            self._meter(name, connections)
        elif name == "cell_simulator":
            channels = self._wiring.instruments[name]["channels"]
            for channel, low, high in zip(channels, first.to, first.to[1:], strict=False):
                cell = first.model_copy(update={"to": [high, low]})
                self._source(name, cell, stand.terminals(name).cell_simulator[channel])
        else:  # a lab's own role may be any of the three
            if name not in ("load", "emulator"):
                power = (
                    self._wiring.power_relay(stand.build.kind) if name == "unit_supply" else None
                )
                self._source(name, first, stand.supply(name), power)
            if name not in ("load", "supply", "unit_supply"):
                self._source(name, first, stand.terminals(name).emulator)
            if name not in ("emulator", "supply", "unit_supply"):
                self._sink(name, first, stand.terminals(name).load)

    def _passive(self, name: str, connection: Connection) -> None:
        self._add(name, connection, lambda _: Law(connection.voltage, 0.0))

    def _source(self, name: str, to: Connection, source: Source, relay: int | None = None) -> None:
        def law(_: bool) -> Law | None:
            limits = -source.sink_limit, source.current_limit
            return Law(source.voltage, source.resistance, *limits) if source.on else None

        def sense() -> tuple[float, float]:
            self.network.solve()
            if not closed():
                return source.voltage if source.on else 0.0, 0.0
            return branch.voltage + branch.current * (to.resistance or 0.0), branch.current

        branch, closed = self._add(name, to, law, relay), self._closed(to, relay)
        source.sense = sense

    def _sink(self, name: str, to: Connection, load: Sink) -> None:
        def law(first: bool) -> Law | None:
            if not load.on or (load.mode == "power" and first):
                return None
            if load.mode == "voltage":
                return Law(max(load.level, load.min_voltage), LEAST_OHMS, high=0.0)
            if load.mode == "resistance":
                return Law(0.0, load.level, high=0.0)
            amps = load.level / max(branch.voltage, 0.1) if load.mode == "power" else load.level
            return Law(load.min_voltage, LOAD_OHMS, -amps, 0.0)

        def sense() -> tuple[float, float]:
            self.network.solve()
            volts = branch.voltage + branch.current * (to.resistance or 0.0)
            return (volts, -branch.current) if closed() else (0.0, 0.0)

        branch, closed = self._add(name, to, law), self._closed(to)
        load.sense = sense

    def _output(self, name: str, to: Connection) -> None:
        (output, gain), amperes = self._stand.output(name), self._wiring.outputs[name].unit == "A"

        def law(_: bool) -> Law:
            if output.table is not None:
                self._world.cannot(f"[wiring] is solved for DC, so '{name}' cannot play a waveform")
            level = gain * output.level
            if amperes and to.voltage:  # its compliance, at which it gives up
                return Law(math.copysign(to.voltage, level), 0.0, min(level, 0), max(level, 0))
            return Law(0.0, 1.0, level, level) if amperes else Law(level, 0.0)

        self._add(name, to, law)

    def _line(self, name: str, to: Connection) -> None:
        pin, high, closed = self._wiring.lines[name], self._stand.line(name), self._closed(to)
        if pin.direction == "out":
            self._add(name, to, lambda _: Law(LINE_HIGH * high(), LINE_OHMS))
        elif name != self._wiring.interlock:
            self._stand.equipment.digital_in[pin.number] = lambda: (
                closed() and self.network.voltage(*to.ends) > LINE_THRESHOLD
            )

    def _input(self, name: str, to: Connection) -> None:
        pin, closed = self._wiring.inputs[name], self._closed(to)
        # The amplifier is off too, by up to half of what the rig file allows.
        errors = random("amplifier", name).uniform(-0.5, 0.5, 2) * (pin.tolerance, pin.offset)

        def quantity(_: Any) -> float:
            self.network.solve()
            if to.through:  # out of a source, and into anything else at its first node
                true = sum(each.current for each in self._parts.get(to.through, ()))
                gives = (
                    self._kind(to.through) in ("instruments", "outputs") and to.through != "load"
                )
                true *= 1 if gives else -1
            elif to.to == [CHAMBER]:
                true = self._stand.equipment.chamber.temperature
            else:
                true = self.network.voltage(*to.ends)
            return true * closed() * (1 + errors[0]) + errors[1]

        self._stand.feed(name, quantity)

    def _meter(self, role: str, connections: list[Connection]) -> None:
        routes = [(self._closed(each), each.ends) for each in connections]

        def ends() -> tuple[str, str] | None:
            chosen = {pair for closed, pair in routes if closed()}
            if len(chosen) > 1 and (harm := f"relays short the {role}'s inputs") not in damage:
                damage.append(harm)
            return min(chosen, default=None)

        def volts(times: Any) -> Any:
            return (self.network.voltage(*pair) if (pair := ends()) else 0.0) + np.zeros_like(times)

        def impedance(frequency: float) -> tuple[complex, float]:
            ohms = self.network.impedance(*pair, frequency) if (pair := ends()) else math.inf
            return complex(min(ohms.real, 1e9), ohms.imag), float(volts(0.0))

        damage, meter = self._world.damage, self._stand.terminals(role)
        # These terminals are the meter's alone, behind a relay that is always closed.
        meter.relays, meter.dmm, meter.impedances = {0}, {0: volts}, {0: impedance}

    def watch_the_unwired(self) -> None:
        """An instrument that is wired to nothing would blame the unit, so using one is refused."""
        stand, roles = self._stand, self._wiring.instruments.keys() - self.connections.keys()
        outputs: dict[str, Callable[[], Any]] = {
            "supply": lambda: stand.supply("supply").on,
            "load": lambda: stand.equipment.load.on,
            "emulator": lambda: stand.equipment.emulator.on,
            "cell_simulator": lambda: any(c.on for c in stand.equipment.cell_simulator.values()),
        }

        def watch() -> None:
            for role in roles & outputs.keys():
                if outputs[role]():
                    unwired(stand, role)(0.0)

        self._world.watchers.append(watch)
        for role in filter(is_meter, roles):
            meter, net = stand.terminals(role), unwired(stand, role)
            meter.relays, meter.dmm = {0}, {0: net}
            meter.impedances = {0: lambda frequency, net=net: (1e9 + net(0.0), 0.0)}  # type: ignore[misc]
        analyser = unwired(stand, "power_analyser", "the virtual unit draws no mains power")
        stand.equipment.mains.sense = lambda: ((analyser(0.0), 0.0, 0.0), 1.0)


def unwired(stand: Stand, name: str, why: str = "") -> Net:
    """A net that reads zero, and says that it should not have been read."""
    why = why or f"'{name}' is wired to nothing. Add it to [wiring] in {stand.wiring.path.name}"

    def net(times: Any) -> Any:
        stand.world.cannot(why)
        return 0.0 * times

    return net
