"""What the monitor reads, against the dummy string's standards."""

import numpy as np
import pytest

from cellrig.uncertainty import mean

from .dummy_string import worst

full = pytest.mark.profiles("regression", "certification")


def test_every_channel_reads_its_own_cell(monitor, string, measure):
    """One scan gives each cell's own voltage and resistance, and the temperature, accurately."""
    string.energise()
    scan = monitor.scan()

    strangers = string.strangers(scan.voltages, scan.resistances)
    measure("mapping.wrong_cells", len(strangers))
    if strangers:
        measure.note(first_wrong_cells=", ".join(map(str, strangers[:12])))
    measure("accuracy.resistance", worst(scan.resistances / string.resistances - 1))
    measure("accuracy.voltage", worst(scan.voltages - string.voltages()))
    if monitor.has("temperatures"):
        measure("accuracy.temperature", string.temperature_error(scan.temperatures))
    measure.trace(
        "Error of each cell's resistance",
        {"Error": scan.resistances / string.nominal - 1},
        x=string.cells,
        x_label="Cell",
        unit="1",
        style="points",
    )


@full
def test_measures_single_cells(monitor, string, rig, measure, ratings):
    """Fresh from power-up, it gives the first, the last and a middle cell when asked for each."""
    rig.power_cycle()
    cells = [ratings.cells, 1, string.ageing_cell]
    errors = [monitor.measure(cell) / string.resistances[cell - 1] - 1 for cell in cells]

    measure("accuracy.resistance", worst(np.array(errors)), asked="singly")


@full
def test_no_crosstalk(monitor, string, measure):
    """When one cell's resistance rises by 60 %, no other cell's reading moves."""
    before = monitor.scan().resistances
    string.age(string.nearest(1.6))
    after = monitor.scan().resistances

    measure("crosstalk.shift", worst((after / before - 1)[string.cells != string.ageing_cell]))


@full
@pytest.mark.feature("injection")
@pytest.mark.needs("string_current")
def test_injects_270_hz(monitor, string, measure):
    """The current has its rated frequency, 270 Hz in the paper, and flows for long enough."""
    frequency, duration = string.injection(lambda: monitor.measure(1), monitor.cell_time)

    measure("injection.frequency", frequency)
    measure("injection.duration", duration)


@full
def test_reports_the_real_part(monitor, string, measure):
    """On a cell with reactance the reading is |Z|·cos φ, not |Z|."""
    real = string.make_reactive()
    readings = [monitor.measure(string.ageing_cell) for _ in range(6)]

    measure("real_part.error", mean(readings) / real - 1)


@full
def test_an_open_lead_is_a_fault(monitor, string, measure):
    """A cell with a broken sense lead raises a fault, and has no number."""
    string.open_lead()

    measure("open_lead.gives_number", monitor.can_measure(string.ageing_cell))
    if monitor.has("faults"):
        measure(
            "open_lead.alarm", "fault" if monitor.latest("faults", string.ageing_cell) else "none"
        )
