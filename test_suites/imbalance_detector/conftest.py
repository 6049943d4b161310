"""How the suite starts the detector, and reads its answer to a disturbance."""

import pytest

from cellrig.fixtures.needs import needs
from cellrig.fixtures.wear import count_wrapped
from cellrig.uncertainty import within

from .alarm import Alarm
from .fixtures import pack  # so that a copy of this folder uses its own

SEARCH_STEPS = 7


@pytest.fixture
@needs("cell_simulator", "unit_supply or cell_simulator")
def detector(request, rig, pack, ratings):
    """The unit, running. One that lives on its cells gets them first."""
    if ratings.boot_time:
        pack.simulate(ratings.test_voltage)
        rig.clock.sleep(ratings.boot_time)
    return request.getfixturevalue("cellrig_unit")


@pytest.fixture
def power_cycle(rig, pack, ratings):
    """Takes the unit's power away, and gives it back with the pack as it was."""

    def by_its_cells():
        levels, current = pack.levels, pack.current
        pack.remove()
        rig.clock.sleep(ratings.boot_time)
        pack.simulate(levels)
        rig.reboot()
        rig.clock.sleep(ratings.boot_time)
        pack.discharge(current)

    return by_its_cells if ratings.boot_time else rig.power_cycle


@pytest.fixture
@needs(
    "pack_alarm if alarm_output", "pack_alarm or unit.alarm", "pack_current", "load or pack_drive"
)
def alarm(rig, detector, pack, power_cycle):
    """The unit's alarm, cleared."""
    alarm = Alarm(rig, detector, pack, power_cycle)
    alarm.clear()
    return alarm


@pytest.fixture
def response(alarm):
    """Puts the unit's answer to an event into words, and clears its alarm for the next one."""

    def describe(event):
        if (words := alarm.after(event)) != "no alarm":
            alarm.clear()
        return words

    return describe


@pytest.fixture
def discharging(pack, ratings, alarm):
    """The state that most tests start from: simulated cells, discharging at about 0.5C."""
    pack.simulate(ratings.test_voltage)
    pack.discharge(ratings.current_at(0.5, pack.most_discharge))
    return pack.current


@pytest.fixture
def find_threshold(pack, ratings, response):
    """Searches by halves for the smallest step that trips, and gives it as the rig measured it."""

    def search(bank, current):
        pack.discharge(current)
        low, high = 0.5 * ratings.threshold, 2 * ratings.threshold
        nearest = {}
        for _ in range(SEARCH_STEPS):
            middle = (low + high) / 2
            event = pack.step(bank, middle * current)
            tripped = response(event) != "no alarm"
            nearest[tripped] = event.per_ampere
            low, high = (low, middle) if tripped else (middle, high)
        # If every step tripped, or none did, this is the end of the search and far out of limits.
        found = sum(nearest.values()) / len(nearest)
        return within(found, high - low, "search resolution")

    return search
