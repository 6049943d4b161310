"""The corners of temperature and supply."""

from contextlib import nullcontext

import pytest

from cellrig.uncertainty import mean

from .ripple import Ripple


@pytest.mark.profiles("certification")
def test_at_corner(corner, meter, standards, rig, measure, ratings):
    """Accuracy holds at each temperature and supply corner, under ripple if it is rated for it."""
    standard = standards.select(standards.trim)
    rated = ratings.mains and ratings.harmonics
    with Ripple(rig).injecting(ratings.charger_harmonics) if rated else nullcontext():
        measure("corner.error", mean(meter.resistances(30)) / standard - 1)
