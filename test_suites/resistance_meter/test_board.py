"""Identity, injection and noise: what every board is checked for."""

import pytest

from cellrig.uncertainty import mean, spread


@pytest.mark.attended(optional=True)
@pytest.mark.profiles("eol")
def test_visual_inspection(meter, operator, measure):
    """The operator finds the powered unit in order."""
    measure("inspection.lamp", operator.confirm("Is the green power lamp lit?"))


@pytest.mark.feature("identity")
@pytest.mark.needs("unit.model")
def test_identity(meter, measure, ratings):
    """The unit is the expected model, and names its firmware."""
    measure("identity.model", meter.read("model") == ratings.model)
    if meter.has("firmware"):
        measure("identity.firmware", meter.read("firmware") != "")


@pytest.mark.feature("injection")
@pytest.mark.needs("daq and meter_current and cell_ripple")
def test_injected_current(injection):
    """The DAQ sees the rated frequency, amplitude and duration during one reading."""
    injection.check_against_a_standard()


@pytest.mark.feature("reactive_cell")
def test_real_part(meter, standards, measure):
    """On a cell with as much reactance as resistance, it reports the resistance."""
    standard = standards.select(standards.reactive)
    readings = meter.resistances(2 if measure.profile == "eol" else 20)
    measure("real_part.error", mean(readings) / standard - 1)


def test_repeatability(meter, standards, measure):
    """Readings of a small resistance scatter no more than the meter's noise allows."""
    standard = standards.select(standards.small)
    readings = meter.resistances(10 if measure.profile == "eol" else 40)
    measure("repeatability.spread", spread(readings) / standard)
