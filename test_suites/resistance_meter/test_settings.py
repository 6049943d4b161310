"""What the meter stores: its gain trim and its serial number."""

import re
from contextlib import suppress

import pytest

from cellrig.errors import UnitError, UnitRefused
from cellrig.uncertainty import mean, within

pytestmark = [
    pytest.mark.profiles("regression", "certification"),
    pytest.mark.feature("programmable"),
]
# A longer one, a shorter one after it, digits alone, and the longest that a unit file allows.
SERIALS = (
    "RM-2026.07_x9",
    "A1",
    "00042",
    "RM-0123456789ABCDEFGH",
    "RM-0123456789ABCDEFGHIJKLMNOPQRS",
)


@pytest.fixture
def trim_as_found(meter):
    found = meter.read("trim")
    yield found
    with suppress(UnitError):  # the test has then failed already
        meter.write("trim", found)


@pytest.mark.needs("unit.trim")
def test_trim_is_a_gain_factor(meter, trim_as_found, standards, rig, measure):
    """A trim scales the readings at once, and still does after the power has been off."""
    standards.select(standards.pair[1])
    meter.write("trim", 1.0)
    untrimmed = mean(meter.resistances(24))
    for trim in (1.0149, 0.9851, 1.0072):
        meter.write("trim", trim)
        for when in ("at once", "after a power cycle"):
            conditions = {"trim": f"{trim:g}", "when": when}
            measure(
                "trim.read_back", within(meter.read("trim") - trim, 5e-7, "digits"), **conditions
            )
            measure("trim.effect", mean(meter.resistances(16)) / untrimmed / trim - 1, **conditions)
            rig.reboot()


@pytest.mark.virtual_only  # a real unit keeps the serial number that it was given
@pytest.mark.needs("unit.serial", "unit.trim")
def test_serial_is_stored_whole(meter, trim_as_found, rig, measure):
    """A serial number is stored exactly or refused, and neither it nor the trim harms the other."""
    kept = found = meter.read("serial")
    meter.write("trim", trim := 1.011)
    for serial in SERIALS:
        with suppress(UnitRefused):
            meter.write("serial", serial)
            kept = serial
        at_once = meter.read("serial")
        rig.reboot()
        rebooted = meter.read("serial")
        measure("trim.read_back", within(meter.read("trim") - trim, 5e-7, "digits"), serial=serial)
        meter.write("trim", trim := round(trim - 0.004, 3))
        trimmed = meter.read("serial")
        rig.reboot()
        measure(
            "serial.kept",
            {at_once, rebooted, trimmed, meter.read("serial")} == {kept},
            serial=serial,
        )
    if re.fullmatch(r"[\w.-]+", found):
        with suppress(UnitRefused):  # it may take its serial number only once
            meter.write("serial", found)
