"""What the meter stores: its gain trim and its serial number."""

import re
from contextlib import suppress

import pytest

from cellrig.errors import UnitError, UnitRefused
from cellrig.uncertainty import mean, within

from .product import SAVE_TIME

pytestmark = [
    pytest.mark.profiles("regression", "certification"),
    pytest.mark.feature("programmable"),
    pytest.mark.needs("unit.trim"),
]
LONGEST = "RM-0123456789ABCDEFGHIJKLMNOPQRS"  # that a unit file allows by default
SERIALS = ("RM-2026.07_x9-1", "A1", "00042", LONGEST[:21], LONGEST)
SHORTEST_FIELD = 15  # characters


@pytest.fixture
def restart(meter, rig):
    """Cycles the power once the meter has had time to save. Its trim is put back at the end."""
    found = meter.read("trim")

    def cycle():
        rig.clock.sleep(SAVE_TIME)
        rig.reboot()

    yield cycle
    with suppress(UnitError):  # the test has then failed already
        meter.write("trim", found)
        rig.clock.sleep(SAVE_TIME)


def off_by(meter, trim):
    return within(meter.read("trim") - trim, 5e-7, "digits")


def test_trim_is_a_gain_factor(meter, standards, restart, measure):
    """A trim scales the readings at once, and still does after the power has been off."""
    standards.select(max(standards.pair, key=lambda name: standards.impedance(name).real))
    meter.write("trim", 1.0)
    untrimmed = mean(meter.resistances(24))

    def check(trim, when):
        measure("trim.read_back", off_by(meter, trim), trim=f"{trim:g}", when=when)
        error = mean(meter.resistances(16)) / untrimmed / trim - 1
        measure("trim.effect", error, trim=f"{trim:g}", when=when)

    for trim in (1.0149, 0.9851, 1.0072):
        meter.write("trim", trim)
        check(trim, "at once")
        restart()
        check(trim, "after a power cycle")


@pytest.mark.virtual_only  # it would wear a real unit's memory
def test_trim_is_stored_again_and_again(meter, restart, measure):
    """The last trim is the one that is kept, however many came before it."""
    for count in range(1, 301):
        meter.write("trim", trim := round(0.99 + count % 19 / 1000, 3))
        if count in (2, 5, 70, 300):
            restart()
            measure("trim.read_back", off_by(meter, trim), writes=count)


@pytest.mark.virtual_only  # a real unit keeps the serial number that it was given
@pytest.mark.needs("unit.serial")
def test_serial_is_stored_whole(meter, restart, measure):
    """A serial number is stored or refused, and neither it nor the trim harms the other."""
    found = meter.read("serial")
    meter.write("serial", usual := "RM-0042")
    allowed = [usual]
    measure("serial.kept", meter.read("serial") == usual, serial=usual)
    meter.write("trim", trim := 1.011)
    for serial in SERIALS:
        with suppress(UnitRefused):
            meter.write("serial", serial)
            allowed = [serial, *(serial[:n] for n in range(SHORTEST_FIELD, len(serial)))]
        seen = {meter.read("serial")}
        measure("trim.read_back", off_by(meter, trim), serial=serial, when="at once")
        restart()
        seen.add(meter.read("serial"))
        measure("trim.read_back", off_by(meter, trim), serial=serial, when="after a power cycle")
        meter.write("trim", trim := round(trim - 0.004, 3))
        restart()
        seen.add(meter.read("serial"))
        measure("serial.kept", len(seen) == 1 and seen <= set(allowed), serial=serial)
        measure.note({f"Read back after {serial}": ", ".join(sorted(map(str, seen)))})
    if re.fullmatch(r"[\w.-]+", found):
        with suppress(UnitRefused):  # it may take a serial number only once
            meter.write("serial", found)
