"""The monitor in the chamber. Last, since the chamber takes its time to cool."""

import pytest

from .dummy_string import worst


@pytest.mark.profiles("regression", "certification")
@pytest.mark.feature("temperatures")
@pytest.mark.needs("chamber")
def test_reads_a_hot_string(monitor, string, measure, ratings):
    """The temperatures are right at both ends of their range too."""
    if ratings.min_temperature is not None:
        string.soak(ratings.min_temperature)
        cold = monitor.scan().temperatures
        measure("accuracy.temperature", string.temperature_error(cold), string="cold")
    string.soak(ratings.max_temperature)
    scan = monitor.scan()

    measure("accuracy.temperature", string.temperature_error(scan.temperatures))


@pytest.mark.profiles("certification")
def test_accuracy_at_the_corners(monitor, string, corner, measure):
    """Accuracy holds over the monitor's range of temperature and supply."""
    string.energise()
    scan = monitor.scan()

    measure("accuracy.resistance", worst(scan.resistances / string.resistances - 1))
    measure("accuracy.voltage", worst(scan.voltages - string.voltages()))
    if monitor.has("temperatures"):
        measure("accuracy.temperature", string.temperature_error(scan.temperatures))
