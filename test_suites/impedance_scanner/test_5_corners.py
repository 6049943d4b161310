"""The node at the ends of its temperature and supply ranges."""

import numpy as np
import pytest

from cellrig.uncertainty import largest

from .shared import judge_dc, judge_spectrum


@pytest.mark.profiles("regression")
def test_readings_over_their_range(scanner, blocks, measure, ratings, rig):
    """Voltage and temperature are right across the window, and in simulation also in frost."""
    blocks.select(blocks.stand.table[0])
    if scanner.has("temperature") and rig.has("chamber") and not rig.clock.real:
        coldest = rig.spec.instruments["chamber"].envelope.min_temperature
        rig.instrument("chamber").set(-10.0 if coldest is None else max(coldest, -10.0))
        rig.clock.sleep(1200)
    for volts in np.linspace(ratings.min_voltage + 0.1, ratings.max_voltage - 0.1, 4):
        blocks.set_voltage(float(volts))
        judge_dc(measure, scanner.scan(scanner.down_to(2)), blocks, voltage=f"{volts:.1f} V")


@pytest.mark.profiles("certification")
def test_at_corner(scanner, blocks, measure, corner):
    """The drive stays within its limit, and the readings within theirs."""
    blocks.select(blocks.stand.table[0])
    sweep = blocks.watch(scanner, scanner.short)

    measure("drive.amplitude", largest(point.amplitude for point in sweep.points))
    judge_dc(measure, sweep.scan, blocks)
    judge_spectrum(measure, sweep)
