"""Faults that can be planted in the virtual string monitor."""

from cellrig.simulator.stand import Defect

DEFECTS = (
    Defect(
        "swapped_cell_channels",
        "The leads of cells 41 and 42 go to each other's relay",
        "mapping.wrong_cells",
        board=True,
    ),
    Defect(
        "stuck_cell_relay",
        "The sense contacts of cell 77's relay are welded shut",
        "mapping.wrong_cells",
        board=True,
    ),
    Defect(
        "last_cell_off_by_one",
        "The scan selects the last cell but one in place of the last",
        "mapping.wrong_cells",
    ),
    Defect(
        "one_baseline_for_all",
        "Every cell is judged against the first cell's baseline",
        "per_cell.wrong_alarms",
    ),
    Defect(
        "alarm_level_off",
        "The warning and the fault come at a higher resistance than is set",
        "threshold.",
        size=0.05,
        unit="1",
    ),
    Defect(
        "swapped_modbus_words",
        "Modbus sends the low word of each resistance first",
        "protocols.differences",
    ),
    Defect(
        "baselines_lost",
        "The memory that holds baselines and thresholds forgets them at power-off",
        "settings.lost",
        board=True,
    ),
    Defect("missed_daily_scan", "Every third daily scan is left out", "schedule.resistance"),
    Defect(
        "monitor_gain_off",
        "The gain of the voltage amplifier is too high",
        "accuracy.resistance",
        board=True,
        size=0.03,
        unit="1",
    ),
    Defect(
        "cell_crosstalk",
        "Part of each cell's response carries over into the next cell's",
        "crosstalk.",
        board=True,
        size=0.03,
        unit="1",
    ),
)
