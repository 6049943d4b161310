"""The whole sweep, from 1 kHz to 0.1 Hz, and the paper's Table I."""

from itertools import pairwise

import numpy as np
import pytest

from cellrig.uncertainty import largest, mean, nominal

from .shared import SHORT, bode, missing, nyquist, table

pytestmark = pytest.mark.profiles("regression", "certification")

TABLE_FREQUENCY = 789.0


def watch_whole_sweep(scanner, blocks):
    """No one sample rate suits four decades, so the DAQ watches two sweeps."""
    fast = blocks.watch(scanner, 10.0)
    return fast, blocks.watch(scanner, scanner.ratings.lowest_frequency, below=10.0)


def test_spectrum(scanner, blocks, measure):
    """On a real battery, the node's spectrum is that of the rig's own lock-in."""
    blocks.select(blocks.stand.sample)
    fast, slow = watch_whole_sweep(scanner, blocks)
    scan, points = slow.scan, fast.points + slow.points

    for band, sweep in (("from 10 Hz", fast), ("below 10 Hz", slow)):
        magnitude = largest(point.magnitude_error(sweep.scan) for point in sweep.points)
        measure("spectrum.magnitude", magnitude, band=band)
        measure(
            "spectrum.phase", largest(p.phase_error(sweep.scan) for p in sweep.points), band=band
        )
    measure.note({"Open-circuit voltage of the sample (V)": round(blocks.own_voltage, 3)})
    own = [point.tone.frequency for point in points], [point.impedance for point in points]
    nyquist(measure, "Nyquist plot", {"Node": scan.impedance, "Rig": own[1]})
    bode(measure, {"Node": (scan.frequency, scan.impedance), "Rig": own})
    table(measure, f"Spectrum of node {scanner.node}", scan)


def test_order_and_cycles(scanner, blocks, measure, ratings):
    """The DAQ sees every tone, from high to low, for 10, 8 or 4 cycles."""
    blocks.select(blocks.stand.table[0])
    fast, slow = watch_whole_sweep(scanner, blocks)
    points = fast.points + slow.points
    tones = [point.tone for point in points]

    measure("sequence.missing_tones", missing(ratings.points, points, slow.scan))
    measure("sequence.falling", all(a.frequency > b.frequency for a, b in pairwise(tones)))
    pairs = zip(points, slow.scan.frequency, strict=False)
    measure("sequence.frequency_error", largest(p.frequency / said - 1 for p, said in pairs))
    for band, low, high, rated in (
        ("from 10 Hz", 10, np.inf, ratings.cycles_high),
        ("1 to 10 Hz", 1, 10, ratings.cycles_middle),
        ("below 1 Hz", 0, 1, ratings.cycles_low),
    ):
        excess = [tone.cycles - rated for tone in tones if low <= tone.frequency < high]
        measure("sequence.cycles", rated + max(excess, key=abs) if excess else 0, band=band)
    measure("drive.amplitude", largest(point.amplitude for point in points), band="whole sweep")
    counts = {"Cycles": ([tone.frequency for tone in tones], [tone.cycles for tone in tones])}
    measure.trace(
        "Cycles of each tone", counts, style="points", x_label="Frequency", x_unit="Hz", log_x=True
    )


def test_waits_for_the_block_to_settle(scanner, blocks, measure, ratings):
    """Each tone's first cycle is left out, so its transient does not reach the result."""
    blocks.select(blocks.stand.reactive)
    sweep = blocks.watch(scanner, ratings.lowest_frequency, below=1.0)

    measure("settling.error", largest(point.error(sweep.scan) for point in sweep.points))


def test_table_one(scanner, blocks, measure, ratings):
    """Five blocks read as their certificates say, and stand beside the paper's Table I."""
    resistances, scans = [], {}
    for number, block in enumerate(blocks.stand.table, 1):
        measure.step(f"Block {number}", (number - 1) / len(blocks.stand.table))
        blocks.select(block)
        scans[f"Block {number}"] = whole = scanner.scan(ratings.lowest_frequency)
        repeats = [whole, *(scanner.scan(SHORT) for _ in range(4))]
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
