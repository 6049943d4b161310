"""Identity, injection and noise: what every board is checked for."""

import numpy as np
import pytest

from cellrig.analysis import lockin
from cellrig.errors import RigError
from cellrig.uncertainty import mean, nominal, normal, spread, within

CURRENT, VOLTAGE = "meter_current", "cell_ripple"


@pytest.mark.attended(optional=True)
@pytest.mark.profiles("eol")
def test_visual_inspection(meter, operator, measure):
    """The operator finds the powered unit in order."""
    measure("inspection.lamp", operator.confirm("Is the green power lamp lit?"))


def test_identity(meter, measure, ratings):
    """The unit is the expected model, and names its firmware."""
    measure("identity.model", meter.read("model") == ratings.model)
    measure("identity.firmware", meter.read("firmware") != "")


def test_injected_current(meter, cells, daq, measure, ratings):
    """The DAQ sees the rated frequency, amplitude and duration during one reading."""
    standard = cells.select(ratings.trim_cell)
    with daq.recording([CURRENT, VOLTAGE], ratings.injection_time + 0.1, 20_000) as capture:
        meter.resistance()
    time, current = capture.time(CURRENT), capture[CURRENT]
    measure.trace("Injected current", {"Current": current}, x=time, unit="A", x_unit="s")

    flowing = time[np.abs(current) > ratings.injection_current / 4]
    if not measure("injection.present", len(flowing) > 100):
        return
    steady = capture.between(flowing[0] + 0.01, flowing[-1] - 0.005)
    frequency = lockin.frequency(steady.time(CURRENT), steady[CURRENT])
    resistance, _ = steady.impedance(VOLTAGE, CURRENT, frequency)
    if abs(nominal(resistance / standard) - 1) > 0.02:
        raise RigError(f"The rig itself does not find {ratings.trim_cell} at its certified value.")

    measure("injection.frequency", within(frequency, 1e-4 * frequency, "DAQ timebase"))
    measure("injection.amplitude", steady.amplitude(CURRENT, frequency))
    measure("injection.duration", normal(np.ptp(flowing), 0.1 / frequency, "edge resolution"))


def test_real_part(meter, cells, measure, ratings):
    """On a cell with as much reactance as resistance, it reports the resistance."""
    standard = cells.select(ratings.reactive_cell)
    readings = meter.resistances(2 if measure.profile == "eol" else 20)
    measure("real_part.error", mean(readings) / standard - 1)


def test_repeatability(meter, cells, measure, ratings):
    """Readings of a small resistance scatter no more than the paper's noise allows."""
    standard = cells.select(ratings.paper_cell)
    readings = meter.resistances(10 if measure.profile == "eol" else 40)
    measure("repeatability.spread", spread(readings) / standard)
