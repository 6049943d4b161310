"""A virtual bench with a simple circuit on every instrument, and the drivers to work it."""

from contextlib import ExitStack

import numpy as np
import pytest

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.catalogue import create
from cellrig.drivers.instruments.stock import stock_profile
from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments.models import serve
from cellrig.simulator.world import World

WIRING = {
    "supply": {"channel": 1},
    "cell_simulator": {"channels": [1, 2, 3]},
    "switch": {"channels": [101, 102, 103, 110]},
    "lcus-relay": {"channels": [1, 2, 8]},
    "numato-relay": {"channels": [0, 1, 10]},
}


def resistor_across(source, ohms):
    def sense():
        amps = min(source.voltage / (ohms + source.resistance), source.current_limit) * source.on
        return amps * ohms, amps

    source.sense = sense


class Bench:
    """A 16 V battery on the load, resistors on the sources, and a cell behind relay 320."""

    def __init__(self, cleanup, seed=1, real_time=False):
        self.cleanup, self.servers = cleanup, {}
        self.world = World(seed, real_time)
        self.context = Context(self.world)
        self.equipment = parts = Equipment.idle(self.world)
        parts.load.sense = lambda: (16.0, parts.load.level * parts.load.on)
        for channel in (1, 2, 3):
            resistor_across(parts.supply[channel], 10)
            resistor_across(parts.cell_simulator[channel], 100)
        resistor_across(parts.emulator, 50)
        parts.mains.sense = lambda: ((1000, 1000, 1000), 0.95)
        parts.relays.add(320)
        parts.dmm[320] = lambda t: 3.7 + 0.5 * np.sqrt(2) * np.sin(2 * np.pi * 300 * t)
        parts.impedances[320] = lambda frequency: (0.018 + 0.002j, 3.7)

    def server(self, model):
        if model not in self.servers:
            self.servers[model] = serve(model, self.world, self.equipment)
            self.cleanup.callback(self.servers[model].close)
        return self.servers[model]

    def address(self, model):
        return self.server(model).keys["address"]

    def create(self, model, /, **described):
        role = stock_profile(model).role
        usual = {"model": model, "timeout": 20} | self.server(model).keys
        spec = InstrumentSpec(**usual | WIRING.get(model, WIRING.get(role, {})) | described)
        driver = create(role, spec, self.context)
        self.cleanup.callback(driver.close)
        return driver

    def open(self, model, /, **described):
        driver = self.create(model, **described)
        driver.open()
        return driver

    def front_panel(self, model, line):
        """Change an instrument behind its driver's back."""
        return self.server(model).instrument.answer(line).strip()


@pytest.fixture
def benches():
    with ExitStack() as cleanup:
        yield lambda **options: Bench(cleanup, **options)


@pytest.fixture
def bench(benches):
    return benches()
