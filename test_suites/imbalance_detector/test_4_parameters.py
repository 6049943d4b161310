"""The parameters in the EEPROM: as many of the five as the unit file says how to write."""

import math
from contextlib import suppress
from dataclasses import replace

import pytest

from cellrig.errors import UnitRefused

from .ratings import GATE_MARGIN

pytestmark = pytest.mark.feature("writable_parameters")
beyond_eol = pytest.mark.profiles("regression", "certification")
needs_offset = pytest.mark.needs("pack_offset and pack_offset2 and pack_bank2")


@pytest.fixture
def changes(detector, ratings):
    """Another value for each writable parameter."""
    values = {name: 2 * value for name, value in vars(ratings.parameters).items()}
    values["min_voltage"] = round(abs(ratings.min_voltage - 0.1), 6)
    return {name: values[name] for name in detector.writable}


@pytest.fixture
def check_interval(pack, response, measure, ratings):
    def check(interval, resistance, **conditions):
        pack.interval = interval
        event = pack.fault(1, resistance, phase=conditions.get("phase"))
        measure("parameters.interval_trips", response(event), **conditions)
        if event.latency is not None:
            measure("parameters.interval_latency", event.latency / interval, **conditions)

    return check


@pytest.fixture
def check_decisions(pack, response, measure, ratings):
    """Tries a fault just to each side of the gates, the threshold and the factor."""

    def check(now):
        pack.interval, current = now.interval, 1.1 * now.min_current
        trip = now.threshold * current
        fault = 1.4 * trip
        for side, sign in (("below", -1), ("above", 1)):

            def judge(name, event, side=side):
                measure(f"parameters.{side}", response(event), parameter=name)

            pack.simulate(max(now.min_voltage + sign * GATE_MARGIN, 0.0))
            pack.discharge(current)
            judge("min_voltage", pack.step(1, fault))
            pack.simulate(ratings.test_voltage)
            pack.discharge((1 + 0.1 * sign) * now.min_current)
            judge("min_current", pack.step(1, fault))
            pack.discharge(current)
            judge("threshold", pack.step(1, (1 + 0.1 * sign) * trip))
            judge("factor", pack.step(1, fault, shift=fault / (now.factor - 1) * (1 - 0.3 * sign)))

    return check


def test_parameters_survive_a_power_cycle(detector, changes, power_cycle, measure, ratings):
    """Every parameter is kept through a loss of power."""
    with detector.configured(**changes) as changed:
        power_cycle()
        measure("parameters.kept", detector.parameters() == changed)
    measure("parameters.restored", detector.parameters() == ratings.parameters)


@beyond_eol
@needs_offset
def test_parameters_take_effect(detector, pack, discharging, response, measure, ratings):
    """Each parameter moves its own decision, so that a fault which would trip no longer does."""
    fault = ratings.fault_resistance
    shift = fault * discharging / (2 * ratings.factor)
    measure("parameters.as_shipped", response(pack.fault(1, fault, shift)))
    raised = {
        "min_current": ratings.min_current * math.ceil(1.15 * discharging / ratings.min_current),
        "min_voltage": round(ratings.test_voltage + 0.1, 2),
        "factor": 4 * ratings.factor,
        "threshold": ratings.threshold * math.ceil(1.15 * fault / ratings.threshold),
    }
    for name in (name for name in raised if name in detector.writable):
        with detector.configured(**{name: raised[name]}):
            measure("parameters.raised", response(pack.fault(1, fault, shift)), parameter=name)

    # Only with a low factor does the largest change differ much from the deviation.
    if "factor" in detector.writable:
        with suppress(UnitRefused), detector.configured(factor=2):
            drop = 0.9 * ratings.threshold * discharging
            for phase in (0.25, 0.75):  # lest a sample fall between the fault and the shift
                event = pack.fault(1, drop / discharging, 0.6 * drop, phase=phase)
                measure("threshold.below", response(event), factor=2, phase=phase)


@beyond_eol
@pytest.mark.feature("writable_interval")
def test_interval_takes_effect(detector, discharging, check_interval, ratings):
    """With twice the interval, the alarm takes twice as long."""
    with detector.configured(interval=2 * ratings.interval) as changed:
        check_interval(changed.interval, ratings.fault_resistance)


@beyond_eol
@needs_offset
def test_stored_parameters_govern(detector, changes, power_cycle, check_decisions, check_interval):
    """After a power cycle, each changed parameter decides to both sides of its new value."""
    with detector.configured(**changes) as now:
        power_cycle()
        check_decisions(now)
        check_interval(now.interval, 1.4 * now.threshold)


@beyond_eol
@needs_offset
@pytest.mark.virtual_only  # no range is laid down, so a real unit is spared them
def test_odd_values_govern(rig, detector, check_decisions, check_interval, ratings):
    """Values that are lower than rated, or no whole multiple, decide at once as they read back."""
    shares = {"min_current": 1.5, "interval": 1.5, "min_voltage": 0.9375, "threshold": 0.7}
    shares["factor"] = 0.7 if ratings.factor >= 5 else 1.5
    rated = {name: getattr(ratings, name) for name in detector.writable}
    with detector.configured(**rated):
        for name, value in rated.items():
            with suppress(UnitRefused):
                detector.write(name, round(shares[name] * value, 9))
        rig.clock.sleep(ratings.interval)
        check_decisions(now := detector.parameters())
        for phase in (0.0, 0.5):
            check_interval(now.interval, 1.4 * now.threshold, phase=phase)


@beyond_eol
@pytest.mark.virtual_only  # it would wear a real unit's memory
def test_stored_again_and_again(detector, changes, power_cycle, count_wrapped, measure, ratings):
    """The last value is the one that is kept, after more writes than a byte can count."""
    name, changed = [*changes.items()][-1]
    rated = getattr(ratings, name)
    with detector.configured(**{name: rated}):
        for count, value in enumerate(130 * [changed, rated] + [changed], 1):
            detector.write(name, value)
            if count_wrapped() or count in (70, 261):
                power_cycle()
                kept = detector.parameters() == replace(ratings.parameters, **{name: value})
                measure("parameters.kept", kept, writes=count)


@beyond_eol
@pytest.mark.virtual_only  # a real unit that stored such a value might never boot again
def test_unusual_values(detector, pack, alarm, check_interval, power_cycle, measure, ratings):
    """A value that is large, zero or negative is refused, or else kept: never wrapped or lost."""
    rated = {name: getattr(ratings, name) for name in detector.writable}
    large = {
        "min_voltage": ratings.highest_voltage,
        "min_current": ratings.highest_current // 0.1 / 10,
    }
    rounds = {
        "long": {k: x * {"interval": 11, "threshold": 4}.get(k, 1) for k, x in rated.items()},
        "large": {k: large.get(k, 26 * x) for k, x in rated.items()},
    }
    if all(link.spec.protocol == "text" for link in detector.links.values()):
        wrap = {k: 65.536 * (1000 if k == "factor" else 1) + x / 2 for k, x in rated.items()}
        rounds |= {"past 16 bits": wrap, "zero": dict.fromkeys(rated, 0)}
        rounds["negative"] = {name: -value for name, value in rated.items()}
    for kind, values in rounds.items():
        with detector.configured(**rated):
            for name, value in values.items():
                honest = _is_honest(detector, name, value)
                measure("parameters.honest", honest, parameter=name, value=kind)
            held = detector.parameters()
            power_cycle()
            measure("parameters.kept", detector.parameters() == held, values=kind)
            if kind == "long" and (fault := 1.1 * held.threshold) * held.min_current < 0.5:
                pack.interval = held.interval
                pack.simulate(ratings.highest_voltage)
                pack.discharge(1.1 * held.min_current)
                pack.fault(1, 0.9 * held.threshold)
                measure("parameters.below", alarm.over(1), parameter="threshold", value=kind)
                check_interval(held.interval, fault, value=kind)
                pack.stop()
    power_cycle()  # so that it need not wait out an interval that it took
    measure("parameters.restored", detector.parameters() == ratings.parameters)


def _is_honest(detector, name, value):
    """Whether a write changes nothing but its own parameter, and that only towards the value."""
    before = vars(detector.parameters())
    try:
        detector.write(name, value)
    except UnitRefused:
        return vars(detector.parameters()) == before
    after = vars(detector.parameters())
    old, new = before[name], after[name]
    limited = min(old, value) < new < max(old, value)  # to the end of its range
    return (limited or math.isclose(new, value, rel_tol=1e-4)) and after == before | {name: new}
