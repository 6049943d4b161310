"""What the meter stores: its gain trim and its serial number."""

import re
from contextlib import suppress

import pytest

from cellrig.errors import RigError, UnitError, UnitRefused
from cellrig.uncertainty import mean, within

from .product import SAVE_TIME, WILD_TRIMS

pytestmark = [
    pytest.mark.profiles("regression", "certification"),
    pytest.mark.feature("programmable"),
    pytest.mark.needs("unit.trim"),
]
LONGEST = "RM-0123456789ABCDEFGHIJKLMNOPQRS"  # that a unit file allows by default
SERIALS = ("RM-2026.07_x9-1", "A1", "SN0042", "00042", LONGEST[:21], LONGEST)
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


def put_back(meter, serial):
    if re.fullmatch(r"[\w.-]+", serial):
        with suppress(UnitRefused):  # it may take a serial number only once
            meter.write("serial", serial)


def offer(meter, serial, held):
    """Write a serial number, and give what the meter may hold after that."""
    cuts = [serial, *(serial[:n] for n in range(SHORTEST_FIELD, len(serial)))]
    try:
        meter.write("serial", serial)
    except UnitRefused:
        return [held]
    except (UnitError, RigError) as error:  # the longest line that it takes is left open
        if len(serial) <= (SHORTEST_FIELD if isinstance(error, UnitError) else len(LONGEST)):
            raise
        return [*cuts, held]
    return cuts


def test_trim_is_a_gain_factor(meter, standards, restart, measure):
    """A trim scales the readings at once, and still does after the power has been off."""
    standards.select(max(standards.pair, key=lambda name: standards.impedance(name).real))
    meter.write("trim", 1.0)
    untrimmed = mean(meter.resistances(24))

    def check(trim, when):
        measure("trim.read_back", off_by(meter, trim), trim=f"{trim:g}", when=when)
        error = mean(meter.resistances(16)) / untrimmed / trim - 1
        measure("trim.effect", error, trim=f"{trim:g}", when=when)

    for trim in (1.0149, 0.9851, 1.0072345678912):
        meter.write("trim", trim)
        check(trim, "at once")
        restart()
        check(trim, "after a power cycle")


@pytest.mark.virtual_only  # it would wear a real unit's memory
def test_trim_is_stored_again_and_again(meter, rig, restart, count_wrapped, measure):
    """The last trim is the one that is kept, however many came before it."""
    trims = [round(0.99 + count % 19 / 1000, 3) for count in range(1, 301)]
    trims += [1.01, trims[-1]]  # away from the trim that it booted with, and back
    trims += [0.985, 1.015, 1.0]
    for count, trim in enumerate(trims, 1):
        meter.write("trim", trim)
        rig.clock.sleep(SAVE_TIME)
        if count_wrapped() or count in (2, 5, 70, 300) or count > 301:
            restart()
            measure("trim.read_back", off_by(meter, trim), writes=count)


@pytest.mark.virtual_only  # a real unit that took such a trim might be left with it
def test_refused_trim_changes_nothing(meter, standards, restart, measure):
    """A trim that it refuses, at either end, reaches neither its readings nor its memory."""
    standard = standards.select(standards.trim)
    meter.write("trim", trim := 1.003)
    for wild in WILD_TRIMS:
        try:
            meter.write("trim", wild)
        except UnitRefused:
            pass
        else:
            meter.write("trim", trim)
        error = within(abs(meter.resistance() / standard - 1), 0.005, "noise")
        measure("freshness.error", error, offered=f"{wild:g}")
        measure("trim.read_back", off_by(meter, trim), offered=f"{wild:g}", when="at once")
        restart()
        measure("trim.read_back", off_by(meter, trim), offered=f"{wild:g}", when="afterwards")


@pytest.mark.virtual_only  # a real unit keeps the serial number that it was given
@pytest.mark.needs("unit.serial")
def test_serial_is_stored_whole(meter, restart, measure):
    """A serial number is stored or refused, and neither it nor the trim harms the other."""
    found = meter.read("serial")
    meter.write("serial", held := "RM-0042")
    measure("serial.kept", meter.read("serial") == held, serial=held)
    meter.write("trim", trim := 1.011)
    for serial in SERIALS:
        allowed = offer(meter, serial, held)
        seen = {held := meter.read("serial")}
        measure("trim.read_back", off_by(meter, trim), serial=serial, when="at once")
        restart()
        seen.add(meter.read("serial"))
        measure("trim.read_back", off_by(meter, trim), serial=serial, when="after a power cycle")
        meter.write("trim", trim := round(trim - 0.004, 3))
        restart()
        seen.add(meter.read("serial"))
        measure("serial.kept", len(seen) == 1 and seen <= set(allowed), serial=serial)
        measure.note({f"Read back after {serial}": ", ".join(sorted(map(str, seen)))})
    put_back(meter, found)


@pytest.mark.virtual_only  # a real unit keeps the serial number that it was given
@pytest.mark.needs("unit.serial")
def test_serial_of_each_length(meter, restart, measure):
    """A serial number that just fills its field, or is too long for it, harms nothing."""
    found = held = meter.read("serial")
    meter.write("trim", trim := 0.993)
    wrong = []
    for serial in ((2 * LONGEST)[:n] for n in (*range(SHORTEST_FIELD, 34), 40, 48)):
        allowed = offer(meter, serial, held)
        held = meter.read("serial")
        wrong += [len(serial)] * (held not in allowed)
    measure("serial.kept", not wrong, when="at once")
    measure("trim.read_back", off_by(meter, trim), when="at once")
    if wrong:
        measure.note({"Lengths that went wrong": ", ".join(map(str, wrong))})

    meter.write("trim", trim := 1.006)  # with no power cycle since the serial number
    restart()
    measure("serial.kept", meter.read("serial") == held, when="after a power cycle")
    measure("trim.read_back", off_by(meter, trim), when="after a power cycle")
    put_back(meter, found)
