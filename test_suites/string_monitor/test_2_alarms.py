"""Baselines, thresholds and alarms."""

import numpy as np
import pytest

from cellrig.uncertainty import mean, nominal, normal

from .product import worst_alarm

pytestmark = [pytest.mark.feature("alarms"), pytest.mark.usefixtures("settings_kept")]
full = pytest.mark.profiles("regression", "certification")


def test_settings_survive_a_power_cycle(monitor, string, rig, measure):
    """Every cell keeps a baseline and two thresholds of its own."""
    written = {
        "baselines": 400e-6 + 1e-6 * string.cells,
        "warning_levels": 1.11 + string.cells % 17 / 100,
        "fault_levels": 1.51 + string.cells % 19 / 100,
    }
    written = {name: values for name, values in written.items() if monitor.has(name)}
    monitor.configure(**written)
    rig.power_cycle()
    found = monitor.settings()

    lost = [~np.isclose(found[name], values, rtol=1e-4, atol=0) for name, values in written.items()]
    measure("settings.lost", int(np.sum(lost)))


@full
def test_alarms_either_side_of_the_thresholds(monitor, string, measure, ratings):
    """One point below each level of alarm, and one above: 129, 131, 149 and 151 % in the paper."""
    cell = string.ageing_cell
    when_new = np.mean([monitor.measure(cell) for _ in range(8)])

    def alarm_at(ratio):
        """The baseline makes up for what the nearest tap lacks."""
        string.age(tap := string.nearest(ratio))
        monitor.write("baselines", when_new * tap / ratio, index=cell - 1)
        monitor.measure(cell)
        return monitor.alarm(cell)

    measure("alarm.at_129", alarm_at(ratings.warning_level - 0.01))
    measure("alarm.at_131", alarm_at(ratings.warning_level + 0.01))
    measure("alarm.at_149", alarm_at(ratings.fault_level - 0.01))
    measure("alarm.at_151", alarm_at(ratings.fault_level + 0.01))


@full
def test_thresholds_found_by_search(monitor, string, measure, ratings):
    """With the cell at 140 %, a search over its baseline finds where each alarm begins."""
    cell = string.ageing_cell
    when_new = [monitor.measure(cell) for _ in range(8)]
    aged = normal(mean(when_new), np.std(when_new, ddof=1), "repeatability")
    aged *= string.age(string.nearest(1.4))
    baselines = nominal(aged) / (ratings.fault_level + 0.5), nominal(aged)

    measure("threshold.warning", aged / monitor.trip_baseline(cell, "warning", *baselines))
    measure("threshold.fault", aged / monitor.trip_baseline(cell, "fault", *baselines))


@full
def test_each_cell_has_its_own_baseline(monitor, string, rig, measure, ratings):
    """Baselines that put the cells at different ratios raise each cell's own alarm."""
    warning, fault = ratings.warning_level, ratings.fault_level
    # Seven is in step with no bank of relays, nor with a byte of flags.
    pattern = [1, fault + 0.1, (warning + fault) / 2, 1, (1 + warning) / 2, 1, 0.8]
    ratios = np.resize(pattern, ratings.cells)
    expected = worst_alarm(ratios > warning, ratios > fault)
    monitor.configure(baselines=string.nominal / ratios)
    found = monitor.scan().resistances / monitor.column("baselines")

    measure("per_cell.wrong_alarms", int(np.sum(monitor.alarms() != expected)), setting="baseline")
    measure.trace(
        "Resistance of each cell against its baseline",
        {"Resistance": found},
        x=string.cells,
        x_label="Cell",
        unit="1",
        style="bars",
        levels={"Warning": warning, "Fault": fault},
    )

    rig.power_cycle()  # it may forget an alarm, but must not invent one
    invented = (monitor.alarms() != "none") & (expected == "none")
    measure("per_cell.wrong_alarms", int(np.sum(invented)), setting="after a power cycle")
    monitor.finish()  # it may scan at power-up


@full
@pytest.mark.feature("cell_thresholds")
def test_each_cell_has_its_own_thresholds(monitor, string, measure, ratings):
    """With every cell at 140 %, its own thresholds decide its alarm."""
    monitor.configure(
        baselines=string.nominal / 1.4,
        warning_levels=np.resize([1.5, 1.3, 1.1], ratings.cells),
        fault_levels=np.resize([1.7, 1.5, 1.3], ratings.cells),
    )
    expected = np.resize(["none", "warning", "fault"], ratings.cells)
    monitor.scan()

    measure("per_cell.wrong_alarms", int(np.sum(monitor.alarms() != expected)), setting="levels")
