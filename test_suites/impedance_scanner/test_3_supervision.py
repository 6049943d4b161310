"""The voltage window, the schedule, the baseline, the alarm, and all of those in disorder."""

import math
from itertools import pairwise

import numpy as np
import pytest

from cellrig.errors import NotPossible
from cellrig.uncertainty import largest, nominal, within

from .model import Ageing, Specification

pytestmark = pytest.mark.profiles("regression", "certification")

MARGIN = 0.008  # of the baseline: so near to the threshold, either answer is right
CLOSE = 0.03  # two blocks that differ by no more place a threshold well


@pytest.mark.parametrize("edge", ["lower", "upper"])
def test_voltage_window(scanner, blocks, measure, ratings, edge):
    """Just outside its window the node raises an alarm and leaves the block alone."""
    limit, outwards = (
        (ratings.min_voltage, -0.05) if edge == "lower" else (ratings.max_voltage, 0.05)
    )
    blocks.select(blocks.stand.table[0])

    patience = 3 * scanner.duration(scanner.short) + 5

    blocks.trim_voltage(limit + outwards)
    with blocks.counting_sweeps(patience) as sweeps:
        scanner.sweep(scanner.short)
    if scanner.has("voltage_alarm"):
        measure("window.alarm", scanner.read("voltage_alarm"), edge=edge)
    measure("window.sweeps_outside", len(sweeps), edge=edge)

    blocks.trim_voltage(limit - outwards)
    with blocks.counting_sweeps(patience) as sweeps:
        scanner.sweep(scanner.short)
    if scanner.has("voltage_alarm"):
        measure("window.false_alarm", scanner.read("voltage_alarm"), edge=edge)
    measure("window.sweeps_inside", len(sweeps), edge=edge)
    reported = within(scanner.read("voltage"), 0.0005, "resolution")
    measure("dc.voltage_error", reported - blocks.voltage(), edge=edge)


@pytest.mark.feature("schedule")
def test_periodic_sweeps(scanner, blocks, measure, rig):
    """Set to repeat, the node sweeps on time until it is stopped."""
    period = math.ceil(3 * scanner.duration(scanner.short))
    blocks.select(blocks.stand.table[0])
    with blocks.counting_sweeps(6 * period) as sweeps:
        with scanner.repeating(period, scanner.short):
            rig.clock.sleep(3.5 * period)
        rig.clock.sleep(2 * period)

    measure("periodic.sweeps", len(sweeps))
    if len(sweeps) > 1:
        measure("periodic.error", largest((b - a) / period - 1 for a, b in pairwise(sweeps)))


@pytest.mark.feature("schedule")
def test_a_long_period(scanner, blocks, measure, rig):
    """A period of five minutes, which neither a byte of seconds nor 16 bits of ms can hold."""
    period, lowest = 300, scanner.short
    blocks.select(blocks.stand.table[0])
    with scanner.repeating(period, lowest):
        start = rig.clock.now()
        rig.clock.sleep(2 * scanner.duration(lowest))  # the first sweep may come at once
        early = blocks.sweeps_in(start + 0.99 * period - rig.clock.now())
        on_time = blocks.sweeps_in(0.02 * period + 2 * scanner.duration(lowest))

    measure("periodic.long", (early, on_time) == (0, 1))


@pytest.mark.feature("schedule")
def test_stopped_in_mid_tone(scanner, blocks, measure, ratings, rig):
    """Told to stop while it drives the block, the node lets go of it."""
    lowest = scanner.down_to(len(scanner.plan(ratings.highest_frequency / 100)))
    blocks.select(blocks.stand.table[0])
    scanner.start(lowest)
    rig.clock.sleep(0.75 * scanner.duration(lowest))
    scanner.command("stop")
    scanner.wait(scanner.duration(lowest))  # it may finish the sweep

    measure("relay.open_current", blocks.current_if_moved(blocks.usual_voltage))


@pytest.mark.feature("baseline")
def test_baseline(scanner, blocks, measure, ratings, rig):
    """The baseline takes its rated sweeps, lies nearest the real axis, and is kept."""
    block = blocks.stand.table[0]
    blocks.select(block)
    nearest = min(
        blocks.watch(scanner, scanner.short).points, key=lambda point: abs(point.impedance.imag)
    )
    was_quiet = scanner.has("impedance_alarm") and not scanner.read("impedance_alarm")
    with blocks.counting_sweeps(
        2 * ratings.baseline_sweeps * scanner.duration(scanner.short) + 1
    ) as sweeps:
        scanner.learn(scanner.short)
    if was_quiet:
        measure("alarm.quiet", scanner.read("impedance_alarm"), side="after learning")
    frequency, resistance = scanner.baseline()
    rig.power_cycle()

    measure("baseline.sweeps", len(sweeps))
    measure("baseline.frequency", within(frequency, 0.001, "resolution"))
    measure("baseline.nearest_axis", abs(frequency / nearest.tone.frequency - 1) < 0.05)
    true = blocks.resistance(block, frequency)
    measure("baseline.error", within(resistance, 0.5e-6, "resolution") / true - 1)
    measure("baseline.kept", scanner.baseline() == (frequency, resistance))


def bracket(ohms, threshold):
    """A block to learn, and the two that lie nearest either side of a multiple of it."""
    side, found = np.sign(threshold - 1), []
    for new in ohms:
        past = {name: side * (nominal(each / ohms[new]) - threshold) for name, each in ohms.items()}
        inside = [name for name in past if -abs(threshold - 1) <= past[name] + 1e-9 < -MARGIN]
        if inside and (outside := [name for name in past if past[name] > MARGIN]):
            quiet, loud = max(inside, key=past.__getitem__), min(outside, key=past.__getitem__)
            found.append((max(past[loud] - past[quiet], CLOSE), (new, quiet, loud)))
    if not found:
        raise NotPossible(
            f"No block of this stand has less or more than {threshold:.0%} of another."
        )
    return min(found, key=lambda each: each[0])[1]


@pytest.mark.feature("change_alarm")
def test_alarm(scanner, blocks, measure, ratings, rig):
    """A change just short of the rated one, up or down, raises no alarm. One just past it does."""
    stand, lowest = blocks.stand, scanner.short
    blocks.select(learnt := stand.table[0])
    scanner.learn(lowest)
    frequency, _ = scanner.baseline()
    ohms = {name: blocks.resistance(name, frequency) for name in (learnt, *stand.changed)}
    levels, shares = {"fall": 1 - ratings.alarm_change, "rise": 1 + ratings.alarm_change}, []

    def alarms_on(block):
        blocks.select(block)
        at, baseline = scanner.baseline()
        shares.append(scanner.scan(lowest).nearest(at).real / baseline)
        return scanner.read("impedance_alarm")

    for side, threshold in levels.items():
        new, inside, outside = bracket(ohms, threshold)
        if new != learnt:
            blocks.select(learnt := new)
            scanner.learn(lowest)
        measure("alarm.quiet", early := alarms_on(inside), side=side)
        measure("alarm.raised", raised := alarms_on(outside), side=side)
        quiet, alarming = ohms[inside] / ohms[new], ohms[outside] / ohms[new]
        if (gap := abs(nominal(alarming - quiet))) > CLOSE:
            rig.safety.context.warn(
                f"The stand's blocks place the alarm on a {side} only between {nominal(quiet):.0%} "
                f"and {nominal(alarming):.0%} of the baseline. Add nearer blocks."
            )
        if raised and not early:
            middle = within((quiet + alarming) / 2, gap / 2, "resolution")
            measure("alarm.threshold", middle, side=side)

    measure.trace(
        "Four changed blocks against the alarm thresholds",
        {"Node": sorted(shares)},
        style="points",
        label="Share of the baseline",
        unit="1",
        x_label="Block",
        levels={f"Alarm on a {side}": level for side, level in levels.items()},
    )


@pytest.fixture
def model(scanner, blocks, ratings):
    return Specification(scanner, blocks, ratings)


@pytest.mark.profiles("regression")
def test_exploration(model, explore):
    """Jobs, blocks and voltages come in random order, and it keeps the rules of model.py."""
    explore(model, steps=48, length=24)


@pytest.mark.virtual_only
@pytest.mark.profiles("regression")
def test_long_uptime(scanner, blocks, ratings, explore):
    """It sweeps on time across each wrap of the usual tick counters."""
    model = Ageing(scanner, blocks, ratings)
    explore.across_wraps(model, steps=1, tour=[min(1.5 * model.period, 50)])  # in mid-schedule


@pytest.mark.virtual_only
@pytest.mark.profiles("regression")
def test_many_sweeps(model, explore):
    """A count of its sweeps may overflow a byte, and nothing else changes."""
    explore.repeat(model, "sweep_one_point", times=260, steps=4)
