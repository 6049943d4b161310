"""The impedance scanner of Lee, Kim & Choi 2016: the node under test, and a rack of 109 more."""

from typing import Annotated

from pydantic import Field

from cellrig import files
from cellrig.simulator.buses.can import CanBus
from cellrig.simulator.measured_cell import MeasuredCell
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import random

from ..stand import Stand as Settings
from .blocks import Admittance, network, vrla
from .circuit import Node
from .defects import DEFECTS
from .firmware import Firmware

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)


class _Options(files.Section):
    cell: MeasuredCell | None = None  # in the place of the sample block
    nodes: Annotated[int, Field(ge=1, le=127)] = 110


def install(stand: Stand) -> None:
    build = stand.build
    options = files.check(_Options, build.options, build.unit_file, "virtual")
    bus = CanBus(stand.world)
    node = Node(stand, bus, 1, build.serial, build.defects)
    release = build.release or RELEASES[-1]
    stand.power(node.board, lambda: Firmware(node.board, release, build.defects), 9.0)
    stand.serve(stand.port("scanner_can", "can"), bus.serve, one_client=False)
    wiring = stand.settings("impedance_scanner", Settings)
    _wire_blocks(stand, node, wiring, options)
    _wire_rack(stand, bus, wiring, options.nodes)


def _wire_blocks(stand: Stand, node: Node, wiring: Settings, options: _Options) -> None:
    equipment, (source, gain) = stand.equipment, stand.output("block_source")
    names = [*wiring.table, *wiring.changed, wiring.lowest, wiring.reactive]
    *batteries, lowest, reactive = stand.standards("impedance_scanner", names)
    cells = {each.relay: vrla(each.resistance) for each in batteries}
    cells[lowest.relay] = network(lowest.resistance)
    cells[reactive.relay] = network(reactive.resistance, (0.1, 32.0))
    cells[stand.relay(wiring.sample)] = options.cell.build() if options.cell else vrla(0.065, True)
    blocks = {relay: Admittance(cell) for relay, cell in cells.items() if relay is not None}

    def follow_bench() -> None:
        closed = sorted(equipment.relays & blocks.keys())
        if len(closed) > 1 and (harm := "Two of the scanner's blocks were joined.") not in damage:
            damage.append(harm)
        node.connect(blocks[closed[0]] if closed else None, gain * source.level)

    damage = stand.world.damage
    stand.world.watchers.append(follow_bench)
    # The stand's own parts are off by amounts within the rig file's tolerances.
    ac, shunt, dc = 1 + random("scanner stand").uniform(-1, 1, 3) * (1e-3, 1e-3, 3e-4)
    stand.feed("block_ac", lambda times: node.excursion(times) * ac, swing=9.5)
    stand.feed("block_current", lambda times: node.current(times) * shunt)
    stand.feed("block_dc", lambda times: node.terminals(times) * dc)
    stand.feed("block_temperature", lambda times: equipment.chamber.temperature + 0 * times)


def _wire_rack(stand: Stand, bus: CanBus, wiring: Settings, count: int) -> None:
    """Good nodes from number 2 up, each on a resistor a step above that of the one before."""
    rack: list[Node] = []
    relays, supply = stand.equipment.relays, stand.unit_supply
    rack_relay, unplug_relay = stand.relay(wiring.rack), stand.relay(wiring.unplug)

    def follow_relays() -> None:
        live = supply.on and rack_relay in relays
        if live and not rack:  # built late, since most runs never use it
            for number in range(2, count + 1):
                rack.append(node := Node(stand, bus, number, f"RACK-{number}", {}, in_rack=True))
                ohms = wiring.rack_resistance * (1 + wiring.rack_step) ** number
                node.connect(Admittance(network(ohms)), wiring.voltage)
        for number, board in ((node.number, node.board) for node in rack):
            powered = live and not (number == wiring.unplugged_node and unplug_relay in relays)
            if powered and not board.firmware:
                board.power_on(Firmware(board, RELEASES[-1], {}))
            elif board.firmware and not powered:
                board.power_off()

    stand.world.watchers.append(follow_relays)
