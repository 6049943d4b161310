import random

import pytest
from scipy.stats import hypergeom

from cellrig.analysis.drift import fisher


def test_it_is_the_tail_of_the_hypergeometric_distribution():
    draw = random.Random(1)
    for _ in range(200):
        base, new = draw.randint(1, 300), draw.randint(1, 300)
        had, failed = draw.randint(0, base), draw.randint(0, new)
        wanted = hypergeom.sf(failed - 1, base + new, had + failed, new)
        assert fisher(failed, new, had + failed, base + new) == pytest.approx(wanted, abs=1e-8)


def test_a_chance_that_is_exactly_on_a_threshold_is_not_below_it():
    assert fisher(3, 3, 3, 6) == 1 / 20
