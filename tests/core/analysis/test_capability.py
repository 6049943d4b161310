"""Expected values are from the NIST/SEMATECH e-Handbook of Statistical Methods, or by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellrig.analysis.capability import capability, signals

FLOW_RATES = [49.6, 47.6, 49.9, 51.3, 47.8, 51.2, 52.6, 52.4, 53.6, 52.1]  # section 6.3.2.2


def test_control_limits_match_the_handbook():
    found = capability(FLOW_RATES, None, None)
    assert found.mean == pytest.approx(50.81)
    assert found.control_limits == pytest.approx((45.8159, 55.8041), abs=1e-4)
    assert found.range_limit == pytest.approx(3.267 * 1.8778, abs=1e-3)
    assert signals(FLOW_RATES, found.mean, found.within) == {}
    assert (found.cp, found.cpk, found.pp, found.ppk) == (None,) * 4


def test_indices_match_the_handbook():
    """Section 6.1.6: limits of 8 and 20, a mean of 16 and a standard deviation of 2."""
    overall = capability([14, 16, 18], 8, 20)
    assert (overall.pp, overall.ppk) == pytest.approx((1.0, 0.6667), abs=1e-4)
    within = capability([16 - 1.128, 16 + 1.128] * 5, 8, 20)
    assert (within.cp, within.cpk) == pytest.approx((1.0, 0.6667), abs=1e-4)
    lower = capability([14, 16, 18], 8, None)
    assert (lower.pp, lower.ppk) == (None, pytest.approx(1.3333, abs=1e-4))


def test_drift_lowers_ppk_and_leaves_cpk():
    noise = np.random.default_rng(1).normal(0, 1, 5000)
    steady, drifting = (capability(noise + np.linspace(-d, d, 5000), -6, 6) for d in (0, 3))
    assert (steady.cpk, steady.ppk, drifting.cpk) == pytest.approx((2, 2, 2), rel=0.04)
    assert drifting.ppk == pytest.approx(1, rel=0.04)  # the ramp adds a variance of 3


def test_a_mean_outside_the_limits_gives_a_negative_index():
    assert capability([21, 23, 25], 8, 20).ppk == pytest.approx(-0.5)


def test_equal_values_claim_no_capability():
    found = capability([0.1] * 7, 0, 1)
    assert (found.cp, found.cpk, found.pp, found.ppk) == (None,) * 4
    assert signals([0.1] * 7, found.mean, found.within) == {}


@pytest.mark.parametrize("values", [[], [1.0], [1.0, np.nan], [1.0, np.inf]])
def test_too_few_or_missing_values_are_refused(values):
    with pytest.raises(ValueError, match="at least two"):
        capability(values, 0, 2)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 3.1, 0], {"beyond 3σ": [1]}),
        ([0, 3.0, 0], {}),
        ([2.1, 0, 2.1, 0], {"2 of 3 beyond 2σ": [2]}),
        ([2.1, 0, -2.1, 0, 0, -2.1], {}),
        ([1.1, 1.1, 0, 1.1, 1.1], {"4 of 5 beyond 1σ": [4]}),
        ([1.1, 1.1, 0, 0, 1.1, 1.1], {}),
        ([0.5] * 9, {"8 on one side": [7, 8]}),
        ([0.5] * 7 + [-0.5], {}),
        ([-0.5, -0.3, -0.1, 0.1, 0.3, 0.5], {"6 rising or falling": [5]}),
        ([-0.5, -0.3, -0.1, 0.1, 0.3, 0.3], {}),
    ],
)
def test_each_rule_fires_at_its_threshold_and_no_sooner(values, expected, side):
    assert signals(side * np.array(values), 0, 1) == expected


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_indices_do_not_depend_on_the_unit_or_the_origin(seed, scale, origin):
    values = np.random.default_rng(seed).normal(1, 1, 20)
    plain = capability(values, -4, 5)
    moved = capability((values + origin) * scale, (origin - 4) * scale, (origin + 5) * scale)
    assert (moved.cp, moved.cpk, moved.ppk) == pytest.approx((plain.cp, plain.cpk, plain.ppk))
    assert plain.cpk <= plain.cp


@pytest.mark.parametrize("count", [10, 50])
def test_the_intervals_hold_the_true_index_95_times_in_100(count):
    samples = np.random.default_rng(count).normal(2, 1, (2000, count))
    found = [capability(values, -6, 6) for values in samples]
    for name in ("cpk_interval", "ppk_interval"):
        low, high = np.array([getattr(each, name) for each in found]).T
        assert np.mean((low < 4 / 3) & (high > 4 / 3)) == pytest.approx(0.95, abs=0.015)
