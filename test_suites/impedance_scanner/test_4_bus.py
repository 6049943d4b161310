"""Many nodes on one CAN bus."""

from contextlib import suppress

import pytest

from cellrig.errors import NotPossible, UnitError
from cellrig.uncertainty import nominal

pytestmark = pytest.mark.profiles("regression", "certification")


@pytest.fixture
def nodes(ratings):
    if ratings.nodes < 2:
        raise NotPossible("The unit is rated for one node. Take string out of its features.")
    return range(1, ratings.nodes + 1)


@pytest.mark.feature("addressing")
def test_ignores_other_nodes_commands(scanner, blocks, measure, rig):
    """Commands to the numbers that differ from the node's own by one bit, or by one, do nothing."""
    own, patience = scanner.node, 2 * scanner.duration(scanner.short) + 2
    others = {own + 1, own - 1, *(own ^ 1 << bit for bit in range(7))} & set(range(1, 128))
    blocks.select(blocks.stand.table[0])
    with blocks.counting_sweeps(20 * patience) as sweeps:
        for other in sorted(others):
            with suppress(UnitError):  # that node is not there to answer
                scanner.start(scanner.short, other)
            rig.clock.sleep(scanner.duration(scanner.short))
    with blocks.counting_sweeps(patience) as asked_for:
        scanner.sweep(scanner.short)

    measure("addressing.stray_sweeps", len(sweeps))
    measure("addressing.own_sweeps", len(asked_for))


@pytest.mark.feature("string")
@pytest.mark.parametrize("started", ["singly", "together"])
def test_whole_string(scanner, blocks, measure, nodes, started):
    """Every node's spectrum arrives whole, and is that of its own block."""
    few = scanner.down_to(3)
    blocks.select(blocks.stand.lowest)  # unlike any block of the rack
    with blocks.rack():
        for addressed in nodes if started == "singly" else [nodes]:
            scanner.start(few, addressed)
        scanner.wait(scanner.duration(few), nodes)
        scans = (
            {n: scanner.result(n) for n in nodes} if started == "singly" else scanner.results(nodes)
        )

    found = {
        node: scan.impedance.real.mean() for node, scan in scans.items() if len(scan.frequency)
    }
    wired = {node: blocks.rack_resistance(node) for node in nodes}
    wired[scanner.node] = nominal(blocks.resistance(blocks.stand.lowest))
    wrong = [n for n in found if abs(found[n] / wired[n] - 1) > blocks.stand.rack_step / 2]
    arrived = sum(len(scan.frequency) for scan in scans.values())

    measure("string.nodes", len(found), started=started)
    measure("string.lost_points", len(nodes) * len(scanner.plan(few)) - arrived, started=started)
    measure("string.misattributed", len(wrong), started=started)
    if wrong:
        measure.note({"Misattributed nodes": ", ".join(map(str, wrong))})
    if started == "together":
        bars = {"x": list(found), "x_label": "Node", "style": "bars"}
        measure.trace("Nodes side by side", {"Resistance": list(found.values())}, unit="Ω", **bars)


@pytest.mark.feature("string")
def test_silent_node_is_named(scanner, blocks, measure, nodes):
    """A node that has lost its plug is named, and the others still answer."""
    with blocks.rack(), blocks.unplugged():
        silent = scanner.silent(nodes)

    measure("string.silent_named", silent == [blocks.stand.unplugged(len(nodes), scanner.node)])
    measure.note({"Silent nodes": ", ".join(map(str, silent)) or "none"})
