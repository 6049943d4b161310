"""Quick checks of the board, which every profile runs."""

import pytest

from cellrig.errors import UnitRefused
from cellrig.uncertainty import largest

from .shared import judge_dc, judge_spectrum, missing


@pytest.mark.feature("identity")
def test_identity(scanner, serial_number, measure):
    """The node answers, is the one on the label, and names its firmware."""
    measure("identity.serial", scanner.read("serial") == serial_number != "")
    measure("identity.firmware", scanner.read("firmware") != "")


@pytest.mark.feature("baseline")
def test_invents_no_baseline(scanner, measure, ratings):
    """As it comes, the node has no baseline, or one that it could have learnt."""
    try:
        frequency, resistance = scanner.baseline()
    except UnitRefused:
        is_sound = True
    else:
        is_sound = bool(abs(frequency / ratings.frequencies - 1).min() < 0.05) and resistance > 0

    measure("baseline.plausible", is_sound)


def test_relay(scanner, blocks, measure):
    """The relay closes with no inrush once the DC voltage is known, and is open afterwards."""
    blocks.select(blocks.stand.lowest)
    sweep = blocks.watch(scanner, scanner.short)

    measure("relay.delay", sweep.delay)
    measure("relay.inrush", sweep.inrush)
    measure("relay.open_current", blocks.current_if_moved(blocks.usual_voltage))
    first = sweep.points[0].tone.start
    shown = sweep.capture.between(first - 0.06, first + 0.04)
    curve = {"Current": (shown.time("block_current") - first, shown["block_current"])}
    measure.trace("As the relay closes", curve, unit="A", x_label="From the first tone", x_unit="s")


def test_drive(scanner, blocks, measure):
    """The perturbation is a clean sine within its voltage and current limits, also on 5 mΩ."""
    for block in (blocks.stand.table[0], blocks.stand.lowest):
        blocks.select(block)
        points = blocks.watch(scanner, scanner.short).points

        measure("drive.amplitude", largest(point.amplitude for point in points), standard=block)
        measure("drive.current", largest(point.current for point in points), standard=block)
        measure("drive.distortion", largest(point.distortion for point in points), standard=block)

    shown = points[-1].capture
    curve = {"Voltage": (shown.time("block_ac") - points[-1].tone.start, shown["block_ac"])}
    measure.trace("The last tone, on 5 mΩ", curve, unit="V", x_label="Time", x_unit="s")


def test_short_scan(scanner, blocks, measure):
    """Voltage, temperature and the spectrum of the top decade agree with the rig's own."""
    blocks.select(blocks.stand.table[0])
    sweep = blocks.watch(scanner, scanner.short)

    rated = len(scanner.plan(scanner.short))
    measure("sequence.missing_tones", missing(rated, sweep.points, sweep.scan))
    judge_dc(measure, sweep.scan, blocks)
    judge_spectrum(measure, sweep)
