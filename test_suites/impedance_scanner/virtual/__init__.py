"""The impedance scanner of Lee, Kim & Choi 2016: the node under test, and a rack of others."""

from functools import partial

from cellrig.simulator.buses.can import CanBus
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import Process, random

from ..stand import Stand as Settings
from .blocks import Admittance, network, vrla
from .circuit import SUPPLY, Node
from .defects import DEFECTS
from .design import Design, design_for
from .firmware import Firmware

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)


def install(stand: Stand) -> None:
    build, wiring = stand.build, stand.settings("impedance_scanner", Settings)
    design = design_for(stand, wiring)
    bus = CanBus(stand.world, design.bitrate)
    node = Node(stand, bus, design.node, build.serial, build.defects, drive=design.drive)
    release, least = build.release or RELEASES[-1], 0.75 * (build.supply or SUPPLY)
    boot = partial(Firmware, node.board, design.ratings, release, build.defects)
    stand.power(node.board, boot, least)
    stand.serve(stand.port("scanner_can", "can"), bus.serve, one_client=False)
    _wire_blocks(stand, node, wiring, design)
    _wire_rack(stand, bus, wiring, design)


def _wire_blocks(stand: Stand, node: Node, wiring: Settings, design: Design) -> None:
    equipment, (source, gain) = stand.equipment, stand.output("block_source")
    names = [*wiring.table, *wiring.changed, wiring.lowest, wiring.reactive]
    *batteries, lowest, reactive = stand.standards("impedance_scanner", names)
    cells = {each.relay: vrla(each.resistance) for each in batteries}
    cells[lowest.relay] = network(lowest.resistance)
    cells[reactive.relay] = network(reactive.resistance, (0.1, 32.0))
    cells[stand.relay(wiring.sample)] = design.cell.build() if design.cell else vrla(0.065, True)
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


def _wire_rack(stand: Stand, bus: CanBus, wiring: Settings, design: Design) -> None:
    """Good nodes with the other numbers, each on a resistor a step above the one before."""
    rated, unplugged = design.ratings, wiring.unplugged(design.nodes, design.node)
    rack: list[Node] = []
    relays, supply = stand.equipment.relays, stand.unit_supply
    rack_relay, unplug_relay = stand.relay(wiring.rack), stand.relay(wiring.unplug)

    def build() -> Process:
        """Late, since most runs never use it, and not while the switch owes a reply."""
        yield 0.2
        for number in sorted({*range(1, design.nodes + 1)} - {design.node}):
            rack.append(node := Node(stand, bus, number, f"RACK-{number}", {}, True, design.drive))
            ohms = wiring.rack_resistance * (1 + wiring.rack_step) ** number
            volts = wiring.held_at(rated.min_voltage, rated.max_voltage)
            node.connect(Admittance(network(ohms)), volts)
        follow_relays()

    to_do = [build()]

    def follow_relays() -> None:
        live = supply.on and rack_relay in relays
        if live and to_do:
            stand.world.start(to_do.pop())
        for number, board in ((node.number, node.board) for node in rack):
            powered = live and not (number == unplugged and unplug_relay in relays)
            if powered and not board.firmware:
                board.power_on(Firmware(board, rated, RELEASES[-1], {}))
            elif board.firmware and not powered:
                board.power_off()

    stand.world.watchers.append(follow_relays)
