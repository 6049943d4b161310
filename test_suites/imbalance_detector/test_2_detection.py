"""When the alarm must come, and when it must not. The cell simulator stands in for the cells."""

import pytest

from cellrig import uncertainty
from cellrig.fixtures.exploration import junk

from .ratings import GATE_MARGIN, GLITCH

pytestmark = pytest.mark.feature("alarm")
beyond_eol = pytest.mark.profiles("regression", "certification")
needs_offset = pytest.mark.needs("pack_offset and pack_offset2 and pack_bank2")
CLEAR_OF_NOISE = 0.006  # volts between the smallest change and where the factor would decide


def test_each_bank(pack, discharging, response, measure, ratings):
    """A fault in any one bank raises the alarm."""
    for bank in pack.banks:
        measure("bank.trips", response(pack.fault(bank, ratings.fault_resistance)), bank=bank)


@beyond_eol
@pytest.mark.feature("names_bank")
@pytest.mark.needs("unit.alarm")
def test_alarm_names_the_bank(pack, discharging, response, alarm, measure, ratings):
    """The unit reports the bank that was at fault, whether it fell or rose."""
    drop = GLITCH * ratings.threshold * discharging
    if 2 in pack.glitching:  # which must not be remembered against that bank
        measure("glitch.trips", response(pack.glitches(2, drop, 1.5 * ratings.interval, count=1)))
    for bank in pack.banks:
        sign = -1 if bank % 2 else 1
        response(pack.step(bank, sign * 1.3 * ratings.threshold * discharging))
        measure("bank.named", alarm.bank == bank, bank=bank)


@beyond_eol
@needs_offset
def test_each_bank_counts_as_the_smallest(pack, discharging, response, measure, ratings):
    """If every bank falls but one, the changes differ as much as in a fault."""
    drop = 1.3 * ratings.threshold * discharging
    for bank in pack.banks:
        measure("bank.still", response(pack.step(bank, -drop, shift=drop)), bank=bank)


@beyond_eol
def test_threshold(pack, discharging, find_threshold, measure, ratings):
    """The smallest deviation that trips is the same per ampere at a low and at a high current."""
    currents = {
        ratings.current_at(c, pack.most_discharge): bank for bank, c in ((1, 0.3), (3, 0.9))
    }
    for current, bank in currents.items():
        rate = f"{current / ratings.one_c:.2g}C"
        measure("threshold", find_threshold(pack.bank(bank), current), rate=rate)


@beyond_eol
def test_extremes(pack, response, measure, ratings):
    """It decides rightly at its highest current, and on faults of many times the threshold."""
    pack.simulate(ratings.highest_voltage)
    room = ratings.largest_drop / ratings.threshold
    highest = min(ratings.highest_current, pack.most_discharge, room / 1.1)
    lowest = 1.1 * ratings.min_current
    # Each large one lies just past a power of two, in the stock unit's mV and mV/A.
    cases = [(max(highest, lowest), 0.9), (max(highest, lowest), 1.1)]
    cases += [(lowest, share) for share in (1.87, 3.75, 7.4, 14.8) if share * lowest <= room]
    for current, share in cases:
        pack.discharge(current)
        event = pack.step(pack.banks[-1], share * ratings.threshold * current)
        conditions = {"current": f"{current:.3g} A", "step": f"{share} × threshold"}
        measure(
            "threshold.above" if share > 1 else "threshold.below", response(event), **conditions
        )


@beyond_eol
@pytest.mark.feature("alarm_output")
@pytest.mark.needs("pack_alarm")
def test_latency(pack, discharging, response, measure, ratings):
    """The alarm comes on the third abnormal sample, wherever in an interval the fault falls."""
    faults, latencies = 10, []
    for number in range(faults):
        event = pack.fault(2, ratings.fault_resistance, intervals=8, phase=number / faults)
        measure("latency.trips", response(event), fault=number + 1)
        if event.latency is not None:
            measure("latency.from_fault", event.latency, fault=number + 1)
            latencies.append(event.latency)

    # Faults spread evenly over the interval wait half of it, on average, for their first sample.
    if len(latencies) == faults:
        wait = uncertainty.within(ratings.interval / 2, ratings.interval / 2 / faults, "sampling")
        measure("latency.from_first_sample", sum(latencies) / faults - wait)


@beyond_eol
@pytest.mark.feature("reports_banks")
def test_while_it_is_questioned(rig, detector, pack, discharging, response, measure, ratings):
    """Traffic on its link neither hurries its samples nor holds them up."""
    known = ("banks", "current", "temperature", "alarm", "threshold", "serial")
    signals = list(filter(detector.has, known))

    def question(seconds):
        end = rig.clock.now() + seconds
        while rig.clock.now() < end:
            for signal in signals:
                detector.read(signal)
                rig.clock.sleep(ratings.interval / 10)

    pack.meanwhile = question
    event = pack.fault(2, ratings.fault_resistance, intervals=8)
    measure("busy.trips", response(event))
    if event.latency is not None:
        measure("busy.latency", event.latency / ratings.interval)

    pack.meanwhile = None
    with junk.half_sent(rig, detector.text_links):
        event = pack.fault(2, ratings.fault_resistance)
    measure("busy.trips", response(event), link="in mid-message")


@beyond_eol
@needs_offset
def test_glitches(pack, discharging, alarm, response, measure, ratings):
    """A sensing glitch of one or two samples is ignored. One of three samples is a fault."""
    drop, interval = GLITCH * ratings.threshold * discharging, ratings.interval
    for samples in (1, 2):
        event = pack.glitches(2, drop, (samples - 0.05) * interval)
        measure("glitch.trips", response(event), samples=samples)
    measure.trace(
        "Two-sample glitches",
        event.curves,
        label="Bank voltage",
        unit="V",
        x_label="Time",
        x_unit="s",
    )

    # One normal sample between them is enough to start the count again.
    event = pack.pulses(2, drop, 1.8 * interval, 3.1 * interval, count=20)
    measure("glitch.trips", response(event), samples="a train")

    event = pack.glitches(2, drop, 3.05 * interval, count=1)
    measure("glitch.persisting", response(event), samples=3)

    # A rest starts the count again too.
    if pack.most_charge >= discharging and pack.short_discharges(2, drop):  # a slow bench cannot
        measure("glitch.trips", alarm.over(1), samples="parted by rests")


@beyond_eol
def test_first_sample_follows(rig, pack, discharging, alarm, measure, ratings):
    """A bank that drifts under load, or moves between two discharges, is no fault."""
    trip = ratings.threshold * discharging
    pack.simulate(ratings.highest_voltage)
    pack.discharge(discharging)
    pack.move(1, ratings.highest_voltage - GLITCH * trip, step=0.6 * trip)
    measure("drift.trips", alarm.over(4), moved="under load")

    pack.simulate([*pack.levels[:-1], ratings.highest_voltage - 1.5 * trip])
    pack.discharge(discharging)
    measure("drift.trips", alarm.over(6), moved="at rest")

    trickle, charge = 0.5 * ratings.min_current, -min(discharging, pack.most_charge)
    for moved, current, sign in (("in a trickle", trickle, 1), ("on charge", charge, -1)):
        for amps in (discharging, current):
            pack.discharge(amps, driven=current < 0)
            rig.clock.sleep(2.2 * ratings.interval)
        pack.move(pack.banks[-1], pack.levels[-1] + sign * 1.5 * trip, step=GLITCH * trip)
        pack.discharge(discharging, driven=current < 0)
        measure("drift.trips", alarm.over(6), moved=moved)


@beyond_eol
def test_current_gate(rig, pack, discharging, response, measure, ratings):
    """A fault counts only above the minimum current."""
    for side, share in (("below", 0.9), ("above", 1.1)):
        pack.discharge(share * ratings.min_current)
        measure(f"gate.current.{side}", response(pack.fault(1, ratings.fault_resistance)))

    # Every sample is gated, and not only V1: the current falls just after the bank does.
    delays = []

    def fall(seconds):
        began = rig.clock.now()
        pack.discharge(0.9 * ratings.min_current)
        delays.append(rig.clock.now() - began)
        rig.clock.sleep(seconds)

    pack.meanwhile = fall
    event = pack.step(1, 2 * ratings.threshold * pack.current)
    if event.applied - event.asked + delays[0] < 1.5 * ratings.interval:  # a slow bench cannot
        measure("gate.current.below", response(event), current="falling")


@beyond_eol
def test_only_in_discharge(pack, discharging, response, measure, ratings):
    """A fault is ignored at rest, and at any charging current that the bench can drive."""
    highest = min(ratings.highest_current, pack.most_charge)
    for current in sorted({0.0, min(discharging, highest), highest}):
        pack.discharge(-current)
        drop = min(1.5 * ratings.threshold * max(current, discharging), ratings.largest_drop)
        measure("charging.trips", response(pack.step(2, drop)), charge=f"{current:.3g} A")


@beyond_eol
def test_voltage_gate(rig, pack, discharging, response, measure, ratings):
    """A fault counts only while every bank was above the minimum voltage before it."""
    below, above = (ratings.min_voltage + margin for margin in (-GATE_MARGIN, GATE_MARGIN))
    for low in reversed(pack.banks):
        pack.simulate([below if bank == low else ratings.test_voltage for bank in pack.banks])
        pack.discharge(discharging)
        event = pack.fault(pack.bank(low + 1), ratings.fault_resistance)
        measure("gate.voltage.below", response(event), low_bank=low)

    # The gate opens and shuts within one discharge, too.
    for side, level, banks in (("above", above, (1, 2)), ("below", below, (1,))):
        rig.clock.sleep(3 * ratings.interval)  # so that it has seen the level before
        pack.move(1, level, step=0.5 * ratings.threshold * discharging)
        for bank in banks:
            event = pack.fault(bank, ratings.fault_resistance)
            measure(f"gate.voltage.{side}", response(event), bank=bank)


@beyond_eol
@needs_offset
def test_factor_gate(pack, discharging, response, measure, ratings):
    """Amid a shift of all banks, a fault counts only if it stands out by the factor."""
    pack.simulate(ratings.highest_voltage)
    pack.discharge(discharging)
    # As large as can be, so that the shift is measured well and may lie close to the gate.
    drop = max(
        0.9 * ratings.largest_drop * (1 - 1 / ratings.factor),
        GLITCH * ratings.threshold * discharging,
    )
    edge = drop / (ratings.factor - 1)
    margin = min(max(CLEAR_OF_NOISE / edge, 0.07), 0.4)
    for side, shift in (("below", edge * (1 + margin)), ("above", edge * (1 - margin))):
        measure(f"gate.factor.{side}", response(pack.step(pack.banks[-1], drop, shift)))


@beyond_eol
def test_agrees_with_the_algorithm(pack, discharging, response, measure, ratings):
    """On steps up and down, the unit decides as the algorithm does on the rig's own samples."""
    for bank, share in ((1, -1.3), (2, -0.8), (3, 0.9), (4, 1.1)):
        event = pack.step(pack.bank(bank), share * ratings.threshold * discharging)
        expected = "no alarm" if event.detect(ratings.parameters).bank is None else "alarm"
        measure("algorithm.agrees", response(event) == expected, step=f"{-share:+} × threshold")
