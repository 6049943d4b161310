"""The protections as test parameters. A unit that lacks one is excused its tests."""

import pytest

from .ratings import PROTECTIONS

THOROUGH = pytest.mark.profiles("regression", "certification")
LADDER = pytest.mark.needs("thermistor1 and ladder_a1 and ladder_b1 and ladder_b")


def for_each(*kinds: str) -> pytest.MarkDecorator:
    """Repeat a test for each protection on a "voltage", a "current" or a "temperature"."""
    cases = [
        pytest.param(name, marks=[pytest.mark.feature(name), *[LADDER] * ("temperature" in name)])
        for name in PROTECTIONS
        if name.endswith(kinds)
    ]
    return pytest.mark.parametrize("name", cases)
