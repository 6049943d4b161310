"""Accuracy, and the behaviour of the measuring method on a quiet cell."""

from itertools import combinations, groupby

import numpy as np
import pytest

from cellrig.uncertainty import largest, mean, nominal, spread, within

pytestmark = pytest.mark.profiles("regression", "certification")


def test_accuracy(meter, standards, measure):
    """The meter agrees with four-wire standards across its range."""
    points = []
    for name in standards.all:
        standard = standards.select(name)
        error = mean(meter.resistances(30)) / standard - 1
        limit = "real_part.error" if standards.is_reactive(name) else "accuracy.error"
        measure(limit, error, standard=name)
        points.append((nominal(standard), nominal(error)))

    ohms, errors = np.array(points).T
    look = {"style": "points", "unit": "1", "x_label": "Standard", "x_unit": "Ω", "log_x": True}
    measure.trace("Error against the standards", {"Error": errors}, x=ohms, **look)


@pytest.mark.feature("injection", "reactive_cell")
def test_independent_of_start_phase(meter, standards, measure, ratings):
    """The reading does not depend on where in the tone's cycle it begins."""
    standard = standards.select(standards.reactive)
    readings = meter.resistances(32, stagger=1 / ratings.injection_frequency / 32)
    measure("start_phase.spread", spread(readings) / standard)


def test_each_reading_is_new(meter, standards, measure):
    """When the cell changes, the very next reading follows it."""
    each_way = [name for a, b in combinations(standards.all, 2) for name in (a, b, a)]
    large = min(standards.impedance(name).real for name in standards.pair)  # beside the noise
    errors = []
    for name, _ in groupby(standards.pair * 3 + each_way):
        standard = standards.select(name)
        errors.append((meter.resistance() - standard) / max(nominal(standard), large))
    measure("freshness.error", within(largest(errors), 0.005, "noise"))


def test_open_lead(meter, standards, measure):
    """With no cell connected it gives an error and no number, and afterwards it recovers."""
    standards.disconnect()
    measure("open_lead.refused", meter.refuses())
    standards.select(standards.trim)
    measure("open_lead.recovers", not meter.refuses())


@pytest.mark.virtual_only
def test_long_open_lead(meter, standards, rig, measure):
    """Powered up with no cell, it refuses more readings than a byte can count, and then reads."""
    standards.disconnect()
    if rig.has("unit_supply"):
        rig.reboot()
    measure("open_lead.refused", all(meter.refuses() for _ in range(260)))
    standard = standards.select(standards.trim)
    measure("freshness.error", within(abs(meter.resistance() / standard - 1), 0.005, "noise"))
