"""Each protection's levels and delay, on every cell and every thermistor."""

from .marks import THOROUGH, for_each
from .protection import Protection

pytestmark = THOROUGH
OTHER = {"charge": "discharge", "discharge": "charge"}


@for_each("voltage", "current", "temperature")
def test_delay(name, each_channel, measure):
    """After a step past its level, the current stops when the rated delay is over."""
    for protection in each_channel(name):
        timed = protection.timed()
        measure(f"{name}.delay", timed.delay, **protection.conditions)
    look = {"unit": "A", "x_unit": "s", "x_label": "Time since the step"}
    marks = {"Rated delay": protection.rated.delay}
    measure.trace("The pack's current", {"Current": timed.curve}, marks=marks, **look)


@for_each("voltage", "current", "temperature")
def test_trip_level(name, each_channel, measure):
    """The level at which the current stops, found by search."""
    for protection in each_channel(name):
        measure(f"{name}.trip", protection.trip_level(), **protection.conditions)


@for_each("voltage", "temperature")
def test_release_level(name, each_channel, measure):
    """The level at which it conducts again after a trip, found by search."""
    for protection in each_channel(name):
        measure(f"{name}.release", protection.release_level(), **protection.conditions)


@for_each("voltage", "current", "temperature")
def test_trip_and_return(name, bms, pack, each_channel, measure, ratings):
    """It rides through brief excursions, says so when it trips, and then comes back as rated."""
    for protection in each_channel(name, only_last=True):
        direction = protection.direction
        if (rides := protection.rides_through()) is not None:
            measure("protection.holds", rides, protection=name, against="brief excursions")
        measure("protection.trips", protection.trips(protection.past)[0], protection=name)
        if "current" not in name and bms.has(switch := f"{direction}_switch"):
            pack.wait(2 * ratings.interval)
            measure("protection.trips", not bms.read(switch), protection=name, by="its report")
        if "voltage" in name and ratings.separate_switches:
            other = OTHER[direction]
            measure("switch.conducts", pack.loop.flows(other), direction=other, during=name)
        if "current" in name and protection.rated.release_delay is not None:
            measure("switch.conducts", protection.comes_back(), direction=direction, after=name)


@for_each("voltage", "temperature")
def test_two_faults(name, pack, measure, ratings):
    """It stays off while another protection trips and releases."""
    lasting = Protection.of(pack, name)
    other = "overvoltage" if name == "undervoltage" else "undervoltage"
    passing = Protection.of(pack, other, ratings.cells)
    lasting.trips(lasting.past)
    passing.apply(passing.past)
    pack.wait(passing.rated.longest_delay)
    passing.relax()
    pack.wait(passing.release_time)
    stopped = not pack.loop.flows(lasting.direction)
    measure("protection.trips", stopped, protection=name, after=other)
