"""The cost of scanning a string of impedance scanner nodes, from 11 nodes to 110."""

import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.can import CanLink
from cellrig.drivers.units.spec import load_unit
from cellrig.fixtures import suites
from cellrig.fixtures.builds import builds
from cellrig.fixtures.options import RunOptions
from cellrig.simulator.bench import Bench
from cellrig.test_suites import impedance_scanner as suite
from cellrig.test_suites.impedance_scanner.product import ImpedanceScanner

FEW, MANY = 11, 110


def scan(count: int, together: bool) -> tuple[float, float]:
    """CPU seconds, of host and nodes alike, and rig seconds for 40 points from each node."""
    unit = load_unit(Path(suite.__file__).with_name("unit.toml"))
    with ExitStack() as cleanup:
        (build,) = builds(suites.resolve(["impedance_scanner"]), RunOptions())
        bench = Bench(1, [replace(build, options={"nodes": count})])
        cleanup.callback(bench.close)
        world, supply = bench.world, bench.stands[build.kind].unit_supply
        supply.on, supply.voltage = True, unit.supply.voltage
        closed = ("impedance_scanner_power", "scanner_rack", "block_sample")
        bench.equipment.relays |= {build.wiring.relays[name] for name in closed}
        world.changed()
        world.sleep(1)
        port = Port(address=bench.ports["scanner_can"])
        link = CanLink("can", unit.links["can"], port, Context(world))
        scanner = ImpedanceScanner({"can": link}, unit.ratings, world)
        cleanup.callback(scanner.close)
        scanner.read("serial")

        nodes, lowest = range(1, count + 1), unit.ratings.lowest_frequency
        cpu, rig = time.process_time(), world.time
        for addressed in [nodes] if together else nodes:
            scanner.start(lowest, addressed)
        scanner.wait(scanner.duration(lowest), nodes)
        scans = scanner.results(nodes).values() if together else map(scanner.result, nodes)
        assert sum(len(each.frequency) for each in scans) == count * unit.ratings.points
        return time.process_time() - cpu, world.time - rig


def measure() -> list[tuple[str, float, str]]:
    figures = []
    for how, together in (("together", True), ("singly", False)):
        few, many = (min(scan(count, together) for _ in range(3)) for count in (FEW, MANY))
        for what, cost in (("CPU time", 0), ("rig time", 1)):
            ratio = many[cost] / MANY / (few[cost] / FEW)
            figures.append((f"{what} a node, {MANY} over {FEW} nodes, {how}", ratio, "<= 1.2"))
    return figures


if __name__ == "__main__":
    for what, figure, target in measure():
        print(f"{what}: {figure:.2f} (target {target})")
