"""The monitor in service: its ports, its schedules, an ageing string and disorderly use."""

import numpy as np
import pytest

from cellrig.errors import NotPossible
from cellrig.uncertainty import largest

from .model import Ageing
from .product import READINGS, worst_alarm

pytestmark = pytest.mark.profiles("regression", "certification")

# From which day the ageing cell has which multiple of its resistance. The paper shows such a rise
# and prints no values, so these are ours.
HISTORY = {
    160: 1.04,
    215: 1.1,
    265: 1.19,
    300: 1.29,
    310: 1.31,
    340: 1.4,
    368: 1.49,
    375: 1.51,
    392: 1.6,
}


@pytest.mark.feature("several_ports")
def test_every_protocol_gives_the_same_values(monitor, string, settings_kept, measure, ratings):
    """Each port holds the same voltages, temperatures, resistances and alarms as the first."""
    if len(monitor.ports("resistances")) < 2:
        raise NotPossible("Only one link maps resistances. Take several_ports out of features.")
    string.energise()
    if monitor.has("baselines"):
        ratios = [1, (ratings.warning_level or 1) + 0.05, (ratings.fault_level or 1) + 0.1]
        monitor.configure(baselines=string.nominal / np.resize(ratios, ratings.cells))
    monitor.scan()

    for port in monitor.ports("resistances")[1:]:
        signals = [signal for signal in READINGS if port in monitor.ports(signal)]
        differences = sum(monitor.differences(signal, port) for signal in signals)
        measure("protocols.differences", differences, port=port)


@pytest.mark.feature("voltage_schedule")
def test_measures_voltage_every_minute(monitor, string, rig, measure, ratings):
    """Left alone, the monitor follows a change of voltage on time: each minute, in the paper."""
    rig.power_cycle()
    string.energise()
    intervals = monitor.update_intervals(
        "voltages", string.ageing_cell, string.toggle_voltage, ratings.voltage_interval, count=3
    )

    for number, interval in enumerate(intervals, 1):
        measure("schedule.voltage", interval, interval=number)


@pytest.mark.feature("interval_setting")
def test_takes_another_interval(monitor, string, settings_kept, rig, measure, ratings):
    """Set to twice its interval, it keeps to that once the old one has run out."""
    period = 2 * ratings.voltage_interval
    string.energise()
    monitor.write("voltage_interval", period)
    rig.clock.sleep(1.1 * ratings.voltage_interval)
    intervals = monitor.update_intervals(
        "voltages", string.ageing_cell, string.toggle_voltage, period, count=2
    )

    measure("schedule.set_interval", largest(each / period - 1 for each in intervals))


@pytest.mark.feature("resistance_schedule")
def test_measures_resistance_every_day(monitor, string, measure, ratings):
    """Left alone, the monitor follows a change of resistance on time, three times running."""
    intervals = monitor.update_intervals(
        "resistances",
        string.ageing_cell,
        string.toggle_resistance,
        ratings.resistance_interval,
        count=3,
    )

    for number, interval in enumerate(intervals, 1):
        measure("schedule.resistance", interval, interval=number)
        measure.step(f"Interval {number} of 3", number / 3)


@pytest.mark.feature("long_run")
@pytest.mark.virtual_only
def test_400_days_of_ageing(monitor, string, settings_kept, measure, ratings):
    """One cell ages. Its alarms come on the days that it crosses each line, and no other's do."""
    baselines = monitor.scan().resistances
    monitor.configure(baselines=baselines)
    if monitor.has("voltage_interval"):
        monitor.configure(voltage_interval=12 * 3600)  # to save 576,000 scans
    cell, others = string.ageing_cell, string.cells != string.ageing_cell
    levels = {"Warning": ratings.warning_level, "Fault": ratings.fault_level}
    history = {  # without the taps at which either alarm would be right
        day: tap
        for day, ratio in HISTORY.items()
        if (tap := string.nearest(ratio)) and all(abs(tap - x) > 0.009 for x in levels.values())
    }
    days = np.array(sorted({*range(10, 401, 10), *history, *(day - 1 for day in history)}))
    applied, read, seen, spread = [], [], [], {}
    for day, ratio in string.replay(days.tolist(), history):
        applied.append(ratio)
        seen.append(monitor.alarms())
        spread[day] = monitor.column("resistances") / baselines
        read.append(spread[day][cell - 1])

    alarms = np.array(seen)
    expected = worst_alarm(*(np.array(applied) > level for level in levels.values()))
    began = [days[alarms[:, cell - 1] == alarm] for alarm in ("warning", "fault")]
    marks = {f"Day {on[0]}": on[0] for on in began if len(on)}
    measure("ageing.wrong_days", int(np.sum(alarms[:, cell - 1] != expected)))
    measure("ageing.false_alarms", int(np.sum(alarms[:, others] != "none")))
    measure.trace(
        "400 days of resistance against the baseline",
        {
            f"Cell {cell}": (days, read),
            "Highest other cell": (list(spread), [each[others].max() for each in spread.values()]),
        },
        x_label="Day",
        label="Resistance",
        unit="1",
        levels=levels,
        marks=marks,
    )
    measure.trace(
        "Each cell against its baseline on day 400",
        {"Resistance": spread[400]},
        x=string.cells,
        x_label="Cell",
        unit="1",
        style="bars",
        levels=levels,
    )


@pytest.mark.profiles("regression")
def test_exploration(explore, model):
    """It keeps the rules of model.py through random scans, settings and faults."""
    explore(model, steps=44, length=22)


@pytest.mark.profiles("regression")
@pytest.mark.virtual_only
def test_long_uptime(explore, monitor, string, ratings):
    """Its schedule goes on while the usual tick counters wrap, and afterwards."""
    explore.across_wraps(Ageing(monitor, string, ratings), steps=2)


@pytest.mark.profiles("regression")
@pytest.mark.virtual_only
def test_many_measurements(explore, model):
    """It still reads true after more measurements than a byte can count."""
    explore.repeat(model, "measure_a_cell", times=260, steps=4)
