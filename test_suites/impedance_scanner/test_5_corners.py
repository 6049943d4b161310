"""The node at the ends of its temperature and supply ranges."""

import pytest

from cellrig.uncertainty import largest

from .shared import SHORT, dc_errors


@pytest.mark.profiles("certification")
def test_at_corner(scanner, blocks, measure, corner):
    """The drive stays within its limit, and the readings within theirs."""
    blocks.select(blocks.stand.table[0])
    sweep = blocks.watch(scanner, SHORT)
    voltage, temperature = dc_errors(sweep.scan, blocks)

    measure("drive.amplitude", largest(point.amplitude for point in sweep.points))
    measure("dc.voltage_error", voltage)
    measure("dc.temperature_error", temperature)
    measure("spectrum.magnitude", largest(p.magnitude_error(sweep.scan) for p in sweep.points))
    measure("spectrum.phase", largest(p.phase_error(sweep.scan) for p in sweep.points))
