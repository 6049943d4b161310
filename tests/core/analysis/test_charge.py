"""Charges built from closed forms, so every expected value is known beforehand."""

import numpy as np
import pytest
from pytest import approx

from cellrig.analysis.charge import find_charges


def rest(seconds, volts, amps=0.0):
    return np.full(seconds, float(volts)), np.full(seconds, float(amps))


def cc(seconds, amps, start, end):
    return np.linspace(start, end, seconds), np.full(seconds, float(amps))


def cv(seconds, volts, start, end):
    return np.full(seconds, float(volts)), np.geomspace(start, end, seconds)


def log(*steps, every=1):
    voltage, current = (np.concatenate(each) for each in zip(*steps, strict=True))
    return np.arange(len(voltage), dtype=float)[::every], voltage[::every], current[::every]


PLAIN = rest(100, 3.4), cc(3000, 2, 3.5, 4.2), cv(1500, 4.2, 2, 0.1), rest(600, 4.19)


def test_a_plain_charge_gives_its_settings():
    (charge,) = find_charges(*log(*PLAIN))
    assert (charge.start, charge.cc_current, charge.cv_voltage) == (100, 2, 4.2)
    assert charge.handover_time == approx(3005, abs=6)  # the current is 2 % down after 10 s
    assert charge.end_current == approx(0.1)
    assert charge.charge_ah == approx((6000 + 1500 * 1.9 / np.log(20)) / 3600, rel=1e-3)
    assert charge.whole


@pytest.mark.parametrize("seed", range(25))
def test_noise_offset_coarse_readings_and_slow_logging_change_little(seed):
    random = np.random.default_rng(seed)
    every = int(random.choice([1, 5, 30]))
    time, voltage, current = log(*PLAIN, every=every)
    voltage = voltage + random.normal(0, random.choice([2e-4, 3e-3]), len(time))
    current = current + random.normal(random.uniform(-0.01, 0.01), 0.003, len(time))
    (charge,) = find_charges(time, voltage.round(random.choice([2, 4])), current)
    assert charge.cc_current == approx(2, abs=0.015)
    assert charge.cv_voltage == approx(4.2, abs=0.002)
    assert charge.handover_time == approx(3005, abs=15 + every)
    assert charge.end_current == approx(0.1, abs=0.025)


@pytest.mark.parametrize("injected", [slice(200, 1400), slice(100, 30100)])
@pytest.mark.parametrize("ramp", [1, 600])
def test_an_injection_and_a_step_down_to_cv(injected, ramp):
    down = np.linspace(375, 364, ramp), np.linspace(8, 2, ramp)
    steps = rest(100, 336), cc(30000, 8, 345, 375), down, cv(4000, 364, 2, 0.5), rest(100, 363)
    time, voltage, current = log(*steps)
    sine = 3 * np.sin(2 * np.pi * 0.01 * time[injected])
    current[injected] += sine
    voltage[injected] += 1.2 * sine
    (charge,) = find_charges(time, voltage, current)
    assert charge.cc_current == approx(8, rel=0.005)
    assert charge.cv_voltage == 364
    assert charge.handover_time == approx(30000, abs=55)
    assert charge.end_current == approx(0.5)


@pytest.mark.parametrize("tau", [3, 8, 20])
def test_the_top_of_a_ramp_down_to_cv_is_not_the_plateau(tau):
    time = np.arange(0, 1700, 0.05)
    for knee in np.arange(1300, 1304, 0.25):  # wherever it falls among the samples
        after = np.maximum(time - knee, 0)
        ramp = 364 + 12 * np.exp(-np.maximum(after - 1, 0) / tau / 3)
        current = (7 * np.exp(-after / tau) + np.exp(-after / 500)) * (time > 5) * (time < 1600)
        (charge,) = find_charges(time, np.minimum(340 + time * 36 / knee, ramp), current)
        assert charge.cv_voltage == approx(364, abs=0.4)


@pytest.mark.parametrize("tau", [3, 12, 40])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_slow_slide_down_to_cv_is_not_the_plateau(tau, noise):
    time = np.arange(0, 1700, 0.05)
    after = np.maximum(time - 1300, 0)
    voltage = np.minimum(340 + time * 36 / 1300, 364 + 12 * np.exp(-after / tau))
    current = (7 * np.exp(-after / tau) + np.exp(-after / 500)) * (time > 5) * (time < 1600)
    voltage += np.random.default_rng(tau).normal(0, noise, len(time))
    (charge,) = find_charges(time, voltage, current)
    assert charge.cv_voltage == approx(364, abs=0.35)
    assert (charge.handover_time, charge.duration) == approx((1295, 1595), abs=1)


def test_of_several_steps_the_last_is_described():
    steps = cc(600, 6, 3.6, 4.2), cc(500, 4, 4.1, 4.2), cc(400, 3, 4.15, 4.2), cv(900, 4.2, 3, 0.2)
    (charge,) = find_charges(*log(rest(10, 3.3), *steps, rest(10, 4.1)))
    assert charge.cc_current == 3
    assert charge.handover_time == approx(1503, abs=4)


def test_pauses_do_not_split_a_charge():
    time, voltage, current = log(*PLAIN)
    current[(time % 300 > 290) & (time < 4400)] = 0
    (charge,) = find_charges(time, voltage, current)
    assert (charge.start, charge.end_current) == (100, approx(0.1))


def test_each_cycle_is_found_and_a_float_stage_left_out():
    floating, discharge = cv(9000, 4.05, 0.05, 0.02), cc(3600, -2, 4.0, 3.2)
    charges = find_charges(*log(*[*PLAIN[:3], floating, discharge] * 3))
    assert [charge.duration for charge in charges] == [4499] * 3
    assert [charge.since_discharge_ah for charge in charges] == approx([1.93] * 3, abs=0.01)


@pytest.mark.parametrize("every", [20, 60, 120, 300, 600])
@pytest.mark.parametrize("taper", [0.1, 0.3, 1.2, 2.5, 4, 8])  # in rows, beyond the first
def test_a_taper_of_a_few_rows_is_found(every, taper):
    for lead in range(every + 1, 2 * every, every // 5):  # wherever it falls among the rows
        held = cv(int(every * (1 + taper)), 16.8, 1.6, 0.1)
        steps = rest(lead, 13.2), cc(2400, 1.6, 13.6, 16.8), held, cc(1200, -2, 16, 12)
        time, voltage, current = log(*steps, every=every)
        if not np.any((current > 0) & (current < 0.8 * 1.6)):
            continue
        (charge,) = find_charges(time, voltage, current)
        assert (charge.cc_current, charge.cv_voltage) == approx((1.6, 16.8), rel=2e-3)
        assert charge.end_current == current[current > 0][-1]


def test_a_log_of_each_steps_ends_alone():
    time = [0, 1, 3600, 3600.1, 5000, 5001]
    (charge,) = find_charges(time, [3.4, 3.5, 4.2, 4.2, 4.2, 4.19], [0, 2, 2, 1.99, 0.1, 0])
    assert (charge.cc_current, charge.cv_voltage, charge.end_current) == (2, 4.2, 0.1)


def test_a_log_that_stops_during_cv_says_so():
    (charge,) = find_charges(*log(*PLAIN[:2], cv(300, 4.2, 2, 1)))
    assert not charge.whole


@pytest.mark.parametrize(
    "steps",
    [
        [rest(100, 3.7)],
        [cc(3000, -2, 4.1, 3.0)],
        [rest(10, 3.4), cc(3000, 2, 3.5, 4.2), rest(100, 4.1)],
        [cc(3000, 0.2, 3.35, 3.352), cc(3000, 0.1, 3.351, 3.353)],  # LiFePO4 is flat by itself
        [cc(3000, 2, 3.5, 4.2), rest(1, 4.2, 0.9), rest(100, 4.1)],  # a row caught at the cut-off
        [rest(10, 4.1), cv(1500, 4.2, 2, 0.1)],
        [(np.linspace(3, 4.2, 3000), 8 / np.linspace(3, 4.2, 3000))],  # constant power
        [(350 + np.sin(np.arange(2000) / 16), 8 + 3 * np.sin(np.arange(2000) / 16))],
    ],
)
def test_what_is_not_cc_cv_is_not_reported(steps):
    assert find_charges(*log(*steps)) == []


@pytest.mark.parametrize("seed", range(40))
def test_a_random_walk_raises_nothing(seed):
    random = np.random.default_rng(seed)
    count = int(random.choice([1, 2, 7, 30, 400]))
    time = np.cumsum(random.choice([0, 1, 60], count))
    voltage = 4 + random.normal(0, 0.001, count).cumsum()
    for charge in find_charges(time, voltage, 1 + random.normal(0, 0.05, count).cumsum()):
        assert 0 <= charge.handover_time <= charge.duration
