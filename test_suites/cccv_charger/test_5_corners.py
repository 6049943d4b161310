"""The output at the ends of the charger's ranges of temperature and supply."""

import pytest

pytestmark = pytest.mark.profiles("certification")


def test_output_at_the_corners(corner, bench, battery, measure):
    """Current and voltage stay within their limits."""
    bench.start_in_cc()
    current = bench.steady_current()
    bench.start_in_cv()
    voltage, _ = battery.read(1.0)

    measure("cc.current", current)
    measure("cv.voltage", voltage)
