"""How the suite reads the detector's answer to a disturbance."""

import pytest

from cellrig.uncertainty import nominal, within

from .fixtures import detector, pack  # so that a copy of this folder uses its own

SEARCH_STEPS = 7


@pytest.fixture
def response(detector, pack, ratings):
    """Puts the unit's answer to an event into words, and clears its alarm for the next one.

    An alarm must show both on the output, which the DAQ watches, and over the link.
    """

    def describe(event):
        reported, output = detector.alarm(), event.alarm_output
        if reported or output.any():
            detector.clear_alarm()
        if output[0]:
            return "alarm from the start"
        if event.alarm is None:
            return "alarm over the link only" if reported else "no alarm"
        if not output[-1]:
            return "alarm that does not last"
        if not reported:
            return "alarm on the output only"
        if nominal(event.alarm) < event.asked:
            return "alarm before the event"
        return "late alarm" if nominal(event.alarm) > event.removed + event.margin else "alarm"

    pack.interval = ratings.interval
    detector.clear_alarm()
    return describe


@pytest.fixture
def discharging(pack, ratings, response):
    """The state that most tests start from: simulated cells, discharging at 0.5C."""
    pack.simulate(ratings.test_voltage)
    pack.discharge(0.5 * ratings.one_c)
    return 0.5 * ratings.one_c


@pytest.fixture
def find_threshold(pack, ratings, response):
    """Searches by halves for the smallest step that trips, and gives it as the DAQ measured it."""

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
