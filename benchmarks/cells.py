"""A string monitor's scan must cost no more than in proportion to its cells, on every link."""

import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from cellrig import test_suites
from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.catalogue import link_class
from cellrig.drivers.units.spec import load_unit
from cellrig.fixtures import suites
from cellrig.fixtures.builds import builds
from cellrig.fixtures.options import RunOptions
from cellrig.simulator.bench import Bench
from cellrig.test_suites.string_monitor.product import READINGS, StringMonitor

FEW, MANY = 192, 1920
ROUNDS = 5
SUITE = Path(test_suites.__path__[0], "string_monitor")


def monitor_of(cells: int, cleanup: ExitStack) -> StringMonitor:
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    text = (SUITE / "unit.toml").read_text(encoding="utf-8").replace(f"= {FEW}", f"= {cells}")
    (folder / "unit.toml").write_text(text, encoding="utf-8")
    (folder / "monitor.dbc").write_bytes((SUITE / "monitor.dbc").read_bytes())
    spec = load_unit(folder / "unit.toml")

    (build,) = builds(suites.resolve(["string_monitor"]), RunOptions())
    bench = Bench(1, [replace(build, links=spec.links, options={"cells": cells})])
    cleanup.callback(bench.close)
    supply = bench.stands[build.kind].unit_supply
    supply.on, supply.voltage = True, 24.0
    bench.equipment.relays.add(build.wiring.power_relay(build.kind))
    bench.world.changed()

    context = Context(bench.world)
    links = {
        name: link_class(link.protocol)(name, link, Port(address=bench.ports[link.port]), context)
        for name, link in spec.links.items()
    }
    ratings = spec.ratings.model_copy(update={"scan_time": spec.ratings.scan_time * cells / FEW})
    monitor = StringMonitor(links, ratings, bench.world)
    cleanup.callback(monitor.close)
    return monitor


def cost(monitor: StringMonitor, port: str) -> float:
    """CPU seconds, of the rig and the virtual unit together, to scan and read every value."""
    start = time.process_time()
    monitor.scan()
    for signal in READINGS:
        monitor.column(signal, port)
    return time.process_time() - start


def measure() -> list[tuple[str, float, str]]:
    results = []
    with ExitStack() as cleanup:
        few, many = monitor_of(FEW, cleanup), monitor_of(MANY, cleanup)
        for port in few.ports("resistances"):
            rounds = [(cost(few, port), cost(many, port)) for _ in range(ROUNDS)]
            small, large = map(min, zip(*rounds, strict=True))
            what = f"Cost of a scan per cell, {MANY} cells over {FEW}, read through {port}"
            results.append((what, large / MANY / (small / FEW), "<= 1.2"))  # 1 is linear
    return results


if __name__ == "__main__":
    for what, figure, target in measure():
        print(f"{what}: {figure:.2f} ({target})")
