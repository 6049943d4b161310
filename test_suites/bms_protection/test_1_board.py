"""What every good board does before anything goes wrong."""

import pytest

from .marks import for_each
from .ratings import DIRECTIONS

MARGIN = 1.1  # tolerances, so that the rig's own error cannot fail a unit that is just inside


def test_rated_current(pack, measure, ratings):
    """It carries its continuous current both ways, for longer than any protection waits."""
    longest = max(each.longest_delay for each in ratings.protections.values())
    for direction in DIRECTIONS:
        amps = ratings.continuous(direction)
        pack.loop.drive(direction, amps)
        pack.wait(longest)
        measure("switch.conducts", pack.loop.flows(direction, amps), direction=direction)


@pytest.mark.needs("rest_current and rest_shunt")
def test_current_at_rest(pack, measure):
    """It draws little from its cells."""
    measure("rest.current", pack.rest_current())


@for_each("voltage", "current", "temperature")
def test_protection_acts(name, bms, pack, each_channel, measure):
    """It holds just short of the trip level's tolerance, and stops the current just past it."""
    # Where the unit reports its readings, the tests of sensing vouch for the other channels.
    reported = bms.has("temperatures" if "temperature" in name else "cells")
    for protection in each_channel(name, only_last=reported):
        rated, margin = protection.rated.trip, MARGIN * protection.step
        where = {"protection": name, **protection.conditions}
        measure("protection.holds", not protection.trips(rated - margin)[0], **where)
        measure("protection.trips", protection.trips(rated + margin)[0], **where)
