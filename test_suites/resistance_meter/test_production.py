"""The end-of-line steps that write to the unit."""

import pytest

from cellrig.uncertainty import mean, nominal

pytestmark = pytest.mark.profiles("eol")


@pytest.mark.production
@pytest.mark.feature("programmable")
@pytest.mark.needs("unit.trim")
def test_trim_gain(meter, standards, measure):
    """The gain is trimmed on one standard, unless it is so far off that the board is faulty."""
    standard = standards.select(standards.trim)
    as_found = mean(meter.resistances(3)) / standard - 1
    trim = meter.read("trim") / (1 + as_found)

    small_error = measure("accuracy.as_found", as_found)
    if measure("accuracy.trim", trim - 1) and small_error:
        meter.write("trim", nominal(trim))


def test_verify_gain(meter, standards, measure):
    """As it is left, the meter is accurate on the standard for verifying, or else on each."""
    for name in standards.verify:
        standard = standards.select(name)
        error = mean(meter.resistances(3)) / standard - 1
        limit = "real_part.error" if standards.is_reactive(name) else "accuracy.as_left"
        measure(limit, error, **({"standard": name} if len(standards.verify) > 1 else {}))


@pytest.mark.production
@pytest.mark.feature("programmable")
@pytest.mark.needs("unit.serial")
def test_program_serial(meter, serial_number, measure):
    """Only a unit that has passed is given its serial number."""
    meter.write("serial", serial_number)
    measure("identity.serial", meter.read("serial") == serial_number)
