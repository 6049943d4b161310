"""The voltage window, the schedule, the baseline and the alarm."""

from itertools import pairwise

import pytest

from cellrig.uncertainty import largest, nominal, within

from .shared import SHORT

pytestmark = pytest.mark.profiles("regression", "certification")


@pytest.mark.parametrize("edge", ["lower", "upper"])
def test_voltage_window(scanner, blocks, measure, ratings, edge):
    """Just outside its window the node raises an alarm and leaves the block alone."""
    limit, outwards = (
        (ratings.min_voltage, -0.05) if edge == "lower" else (ratings.max_voltage, 0.05)
    )
    blocks.select(blocks.stand.table[0])

    blocks.trim_voltage(limit + outwards)
    with blocks.counting_sweeps(10) as sweeps:
        scanner.sweep(SHORT)
    measure("window.alarm", scanner.read("voltage_alarm"), edge=edge)
    measure("window.sweeps_outside", len(sweeps), edge=edge)

    blocks.trim_voltage(limit - outwards)
    with blocks.counting_sweeps(10) as sweeps:
        scanner.sweep(SHORT)
    measure("window.false_alarm", scanner.read("voltage_alarm"), edge=edge)
    measure("window.sweeps_inside", len(sweeps), edge=edge)
    reported = within(scanner.read("voltage"), 0.0005, "resolution")
    measure("dc.voltage_error", reported - blocks.voltage(), edge=edge)


def test_periodic_sweeps(scanner, blocks, measure, rig):
    """Set to repeat, the node sweeps on time until it is stopped."""
    period = 5.0
    blocks.select(blocks.stand.table[0])
    with blocks.counting_sweeps(6 * period) as sweeps:
        with scanner.repeating(period, SHORT):
            rig.clock.sleep(3.5 * period)
        rig.clock.sleep(2 * period)

    measure("periodic.sweeps", len(sweeps))
    if len(sweeps) > 1:
        measure("periodic.error", largest((b - a) / period - 1 for a, b in pairwise(sweeps)))


def test_baseline(scanner, blocks, measure, ratings, rig):
    """The baseline comes from 30 sweeps, at the frequency nearest the real axis, and is kept."""
    block = blocks.stand.table[0]
    blocks.select(block)
    nearest = min(blocks.watch(scanner, SHORT).points, key=lambda point: abs(point.impedance.imag))
    with blocks.counting_sweeps(
        2 * ratings.baseline_sweeps * scanner.duration(SHORT) + 1
    ) as sweeps:
        scanner.learn(SHORT)
    frequency, resistance = scanner.baseline()
    rig.power_cycle()

    measure("baseline.sweeps", len(sweeps))
    measure("baseline.frequency", within(frequency, 0.001, "resolution"))
    measure("baseline.nearest_axis", abs(frequency / nearest.tone.frequency - 1) < 0.05)
    measure(
        "baseline.error", within(resistance, 0.5e-6, "resolution") / blocks.resistance(block) - 1
    )
    measure("baseline.kept", scanner.baseline() == (frequency, resistance))


def test_alarm(scanner, blocks, measure):
    """A change of 19 % from the baseline, up or down, raises no alarm. One of 21 % does."""
    blocks.select(blocks.stand.table[0])
    scanner.learn(SHORT)
    frequency, baseline = scanner.baseline()
    new = blocks.resistance(blocks.stand.table[0])
    far_down, down, up, far_up = blocks.stand.changed
    shares = {}

    def alarms_on(block):
        blocks.select(block)
        shares[block] = scanner.scan(SHORT).nearest(frequency).real / baseline
        return scanner.read("impedance_alarm")

    for side, inside, outside in (("fall", down, far_down), ("rise", up, far_up)):
        measure("alarm.quiet", early := alarms_on(inside), side=side)
        measure("alarm.raised", raised := alarms_on(outside), side=side)
        if raised and not early:
            quiet, alarming = (blocks.resistance(block) / new for block in (inside, outside))
            gap = abs(nominal(alarming - quiet))
            measure(
                "alarm.threshold", within((quiet + alarming) / 2, gap / 2, "resolution"), side=side
            )

    measure.trace(
        "Four changed blocks against the alarm thresholds",
        {"Node": [shares[block] for block in blocks.stand.changed]},
        style="points",
        label="Share of the baseline",
        unit="1",
        x_label="Block",
        levels={"Alarm on a rise": 1.2, "Alarm on a fall": 0.8},
    )
