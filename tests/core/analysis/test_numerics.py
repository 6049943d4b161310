"""Our few numerical routines against SciPy's, on seeded random problems."""

import numpy as np
import pytest
from scipy import ndimage, optimize, special

from cellrig.analysis import numerics


@pytest.fixture(params=range(5))
def random(request):
    return np.random.default_rng(request.param)


def test_the_tails_of_f_and_t(random):
    for _ in range(200):
        one, other = np.ceil(10 ** random.uniform(0, [3, 5])).tolist()
        f = 10 ** random.uniform(-4, 3)
        assert numerics.f_tail(f, one, other) == pytest.approx(special.fdtrc(one, other, f), 1e-6, 1e-250)  # fmt: skip
        assert numerics.f_tail(f * f, 1, other) == pytest.approx(2 * special.stdtr(other, -f), 1e-6, 1e-7)  # fmt: skip
    assert [numerics.f_tail(f, 3, 8) for f in (0.0, np.inf)] == [1, 0]
    assert np.isnan(numerics.f_tail(np.nan, 3, 8))


def test_beta_quantiles(random):
    for a, b in random.integers(1, [30, 3000], (10, 2)).tolist():
        assert numerics.beta_quantile(a, b, 0.95) == pytest.approx(special.betaincinv(a, b, 0.95))


@pytest.mark.parametrize("count", [1, 3, 4, 5, 300])  # for two values, SciPy reads past its array
def test_a_running_median(random, count):
    values = random.integers(0, 6, count) / 2
    assert list(numerics.median_of_five(values)) == list(ndimage.median_filter(values, 5, mode="mirror"))  # fmt: skip


def test_weights_that_are_not_negative(random):
    for rows, columns in random.integers(2, 60, (20, 2)):
        times, constants = np.logspace(-3, 3, rows), 10 ** random.uniform(-3, 3, columns)
        nearly_alike = 1 / (1 + np.outer(times, constants))
        for basis in (random.normal(size=(rows, columns)), nearly_alike):
            wanted = basis @ random.normal(0.3, 1, columns) + random.normal(0, 0.01, rows)
            weights = numerics.non_negative(basis, wanted)
            least = optimize.nnls(basis, wanted, maxiter=100 * columns)[1]
            assert weights.min() >= 0
            assert np.linalg.norm(basis @ weights - wanted) == pytest.approx(least, 1e-4, 1e-6)


@pytest.mark.parametrize("bounds", [(-3, 3), (-3, 0.5)], ids=["free", "at a bound"])
def test_a_fit_within_bounds(random, bounds):
    times = np.linspace(0, 8, 50)

    def decay(logs):
        return np.exp(-times / np.exp(logs[0])) + 2 * np.exp(-times / np.exp(logs[1]))

    measured, start = decay([-1, 1]) + random.normal(0, 0.01, 50), np.array([-2.0, 0.2])
    theirs = optimize.least_squares(lambda x: decay(x) - measured, start, bounds=bounds).x
    assert numerics.refine(lambda x: decay(x) - measured, start, bounds, 20) == pytest.approx(theirs, abs=1e-3)  # fmt: skip
