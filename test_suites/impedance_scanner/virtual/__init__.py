"""The impedance scanner of Lee, Kim & Choi 2016: the node under test, and a rack of 109 more."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cellrig import files
from cellrig.simulator.buses.can import CanBus
from cellrig.simulator.measured_cell import MeasuredCell
from cellrig.simulator.stand import UNIT_SUPPLY, Stand
from cellrig.simulator.world import random

from .blocks import Admittance, network, vrla
from .circuit import Node
from .defects import DEFECTS
from .firmware import Firmware

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)

POWER_RELAY, UNPLUG_RELAY, SAMPLE_RELAY, RACK_RELAY = 214, 215, 220, 308
UNPLUGGED_NODE = 7
TABLE_I = (0.0651, 0.0663, 0.0653, 0.0643, 0.0643)


class _Options(files.Section):
    cell: MeasuredCell | None = None  # in the place of the sample block
    nodes: Annotated[int, Field(ge=1, le=127)] = 110


def install(stand: Stand) -> None:
    build = stand.build
    options = files.check(_Options, build.options, build.unit_file, "virtual")
    bus = CanBus(stand.world)
    node = Node(stand, bus, 1, build.serial, build.defects)
    release = build.release or RELEASES[-1]
    stand.power(node.board, POWER_RELAY, lambda: Firmware(node.board, release, build.defects), 9.0)
    stand.serve("scanner_can", bus.serve, one_client=False)
    _wire_blocks(stand, node, options)
    _wire_rack(stand, bus, options.nodes)


def _wire_blocks(stand: Stand, node: Node, options: _Options) -> None:
    equipment = stand.equipment
    cells = {301 + place: vrla(ohms) for place, ohms in enumerate(TABLE_I)}
    cells |= {216 + n: vrla(TABLE_I[0] * share) for n, share in enumerate((0.79, 0.81, 1.19, 1.21))}
    cells |= {306: network(0.005), 307: network(0.02, (0.1, 32.0))}
    cells[SAMPLE_RELAY] = options.cell.build() if options.cell else vrla(0.065, live=True)
    blocks = {relay: Admittance(cell) for relay, cell in cells.items()}

    def follow_bench() -> None:
        closed = sorted(equipment.relays & blocks.keys())
        if len(closed) > 1 and (harm := "Two of the scanner's blocks were joined.") not in damage:
            damage.append(harm)
        node.connect(blocks[closed[0]] if closed else None, 2 * equipment.analogue_out[1].level)

    def preamplifier(times: Any) -> Any:
        return np.clip(node.excursion(times) * 100 * ac, -9.5, 9.5)

    damage = stand.world.damage
    stand.world.watchers.append(follow_bench)
    # The stand's own parts are off by amounts within the rig file's tolerances.
    ac, shunt, dc = 1 + random("scanner stand").uniform(-1, 1, 3) * (1e-3, 1e-3, 3e-4)
    equipment.analogue_in |= {
        18: preamplifier,
        19: lambda times: node.current(times) * shunt,
        20: lambda times: node.terminals(times) * 0.5 * dc,
        21: lambda times: equipment.chamber.temperature * 0.01 + 0 * times,
    }


def _wire_rack(stand: Stand, bus: CanBus, count: int) -> None:
    """Good nodes from number 2 up, each on a resistor 2.5 % above that of the one before."""
    rack: list[Node] = []
    relays, supply = stand.equipment.relays, stand.equipment.supply[UNIT_SUPPLY]

    def follow_relays() -> None:
        live = supply.on and RACK_RELAY in relays
        if live and not rack:  # built late, since most runs never use it
            for number in range(2, count + 1):
                rack.append(node := Node(stand, bus, number, f"RACK-{number}", {}, in_rack=True))
                node.connect(Admittance(network(0.01 * 1.025**number)), 12.6)
        for number, board in ((node.number, node.board) for node in rack):
            powered = live and not (number == UNPLUGGED_NODE and UNPLUG_RELAY in relays)
            if powered and not board.firmware:
                board.power_on(Firmware(board, RELEASES[-1], {}))
            elif board.firmware and not powered:
                board.power_off()

    stand.world.watchers.append(follow_relays)
