"""The whole sweep, and the paper's Table I."""

from itertools import pairwise
from typing import Any

import numpy as np
import pytest

from cellrig.quantity import show
from cellrig.uncertainty import largest, mean, nominal

from .product import TABLE_FREQUENCY
from .shared import bode, judge_spectrum, missing, nyquist, table

pytestmark = pytest.mark.profiles("regression", "certification")


def watch_whole_sweep(scanner, blocks):
    """No one sample rate suits many decades, so the DAQ watches a sweep for each two, by name."""
    rated, done = scanner.ratings, 0
    sweeps: dict[str, Any] = {}
    while done < rated.points:
        top = scanner.down_to(done) if done else np.inf
        done = len(scanner.plan(rated.frequencies[done] / 100))
        lowest = scanner.down_to(done)
        band = f"below {show(top, 'Hz', 2)}" if sweeps else f"from {show(lowest, 'Hz', 2)}"
        sweeps[band] = blocks.watch(scanner, lowest, below=top)
    points = [point for sweep in sweeps.values() for point in sweep.points]
    return sweeps, points, sweeps[band].scan


def test_spectrum(scanner, blocks, measure):
    """On a real battery, the node's spectrum is that of the rig's own lock-in."""
    blocks.select(blocks.stand.sample)
    sweeps, points, scan = watch_whole_sweep(scanner, blocks)

    for band, sweep in sweeps.items():
        judge_spectrum(measure, sweep, band=band)
    measure.note({"Open-circuit voltage of the sample (V)": round(blocks.own_voltage, 3)})
    own = [point.tone.frequency for point in points], [point.impedance for point in points]
    nyquist(measure, "Nyquist plot", {"Node": scan.impedance, "Rig": own[1]})
    bode(measure, {"Node": (scan.frequency, scan.impedance), "Rig": own})
    table(measure, f"Spectrum of node {scanner.node}", scan)


def test_order_and_cycles(scanner, blocks, measure, ratings):
    """The DAQ sees every tone, from high to low, for its rated cycles."""
    blocks.select(blocks.stand.table[0])
    _, points, scan = watch_whole_sweep(scanner, blocks)
    tones = [point.tone for point in points]

    measure("sequence.missing_tones", missing(ratings.points, points, scan))
    measure("sequence.falling", all(a.frequency > b.frequency for a, b in pairwise(tones)))
    pairs = zip(points, scan.frequency, strict=False)
    measure("sequence.frequency_error", largest(p.frequency / said - 1 for p, said in pairs))
    planned = ratings.frequencies
    pairs = zip(points, planned, strict=False)
    measure("sequence.plan_error", largest(p.frequency / rated - 1 for p, rated in pairs))
    for band, low, high in (
        ("from 10 Hz", 10, np.inf),
        ("1 to 10 Hz", 1, 10),
        ("below 1 Hz", 0, 1),
    ):
        # A tone right on the edge of a band may have the cycles of either side.
        if any(1.02 * low < each < 0.98 * high for each in planned):
            found = [t.cycles for t in tones if 1.01 * low < t.frequency < 0.99 * high]
            worst = max(((abs(n - ratings.cycles(low)), n) for n in found), default=(0, 0))[1]
            measure("sequence.cycles", worst, band=band)
    measure("drive.amplitude", largest(point.amplitude for point in points), band="whole sweep")
    counts = {"Cycles": ([tone.frequency for tone in tones], [tone.cycles for tone in tones])}
    measure.trace(
        "Cycles of each tone", counts, style="points", x_label="Frequency", x_unit="Hz", log_x=True
    )


def test_waits_for_the_block_to_settle(scanner, blocks, measure, ratings):
    """Each tone's first cycle is left out, so its transient does not reach the result."""
    blocks.select(blocks.stand.reactive)
    last_decade = scanner.down_to(max(len(scanner.plan(10 * ratings.lowest_frequency)), 1))
    sweep = blocks.watch(scanner, ratings.lowest_frequency, below=last_decade)

    measure("settling.error", largest(point.error(sweep.scan) for point in sweep.points))


@pytest.mark.feature("table_one")
def test_table_one(scanner, blocks, measure, ratings):
    """Five blocks read as their certificates say, and stand beside the paper's Table I."""
    resistances, scans = [], {}
    for number, block in enumerate(blocks.stand.table, 1):
        measure.step(f"Block {number}", (number - 1) / len(blocks.stand.table))
        blocks.select(block)
        scans[f"Block {number}"] = whole = scanner.scan(ratings.lowest_frequency)
        repeats = [
            whole,
            *(
                scanner.scan(max(min(scanner.short, 700.0), ratings.lowest_frequency))
                for _ in range(4)
            ),
        ]
        resistances.append(found := mean([scan.nearest(TABLE_FREQUENCY).real for scan in repeats]))

        measure("table.resistance", found, block=number)
        measure("table.error", found / blocks.resistance(block) - 1, block=number)

    average = sum(resistances) / len(resistances)
    measure("table.mean", average)
    measure(
        "table.spread", (sum((r - average) ** 2 for r in resistances) / len(resistances)) ** 0.5
    )
    certified = [nominal(blocks.resistance(block)) for block in blocks.stand.table]
    bars = {"style": "bars", "x_label": "Block"}
    side_by_side = {"Node": resistances, "Certificate": certified}
    measure.trace(
        "Blocks side by side, at 789 Hz", side_by_side, label="Resistance", unit="Ω", **bars
    )
    nyquist(measure, "Blocks side by side", {name: scan.impedance for name, scan in scans.items()})
    for name, scan in scans.items():
        table(measure, name, scan)
        measure.note({name: f"{scan.voltage:.3f} V, {scan.temperature:.1f} °C"})
