"""The suite's fixtures. A BMS lives on its cells, so each test starts it from cold."""

import pytest

from cellrig.fixtures.needs import needs

from .balancer import Balancer
from .model import Specification
from .pack import Pack
from .protection import Protection


@pytest.fixture
@needs("cell_simulator and pack_drive and pack_current and switch_voltage")
def pack(cellrig_rig, ratings):
    """The simulated battery, with every cell at rest and the unit awake."""
    pack = Pack(cellrig_rig, ratings)
    pack.connect()
    return pack


@pytest.fixture(autouse=True)
def bms(pack, cellrig_unit):
    """The unit, which can answer only once the pack is on. So every record identifies it."""
    pack.unit = cellrig_unit
    cellrig_unit.restarted()
    return cellrig_unit


@pytest.fixture
def each_channel(pack, ratings, measure):
    """Gives a protection once for each cell or thermistor, and restores the unit in between."""

    def each(name, only_last=False):
        count = 1 if "current" in name else ratings.cells
        count = ratings.thermistors.count if "temperature" in name else count
        for channel in [count] if only_last else range(1, count + 1):
            measure.step(f"{name.replace('_', ' ').capitalize()} {channel}", channel / count)
            yield (protection := Protection.of(pack, name, channel))
            if channel < count:
                protection.finish()
        protection.relax()

    return each


@pytest.fixture
def balancer(pack, ratings):
    """Every cell below the start of balancing, in a state in which the unit should balance."""
    return Balancer(pack, ratings.balancing)


@pytest.fixture
def model(bms, pack, ratings):
    """The specification, for exploration."""
    return Specification(bms, pack, ratings)
