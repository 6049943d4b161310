"""The paper's experiments, on real cells. They are for its own four banks and ratings."""

import pytest

pytestmark = [
    pytest.mark.profiles("regression", "certification"),
    pytest.mark.feature("paper"),
    pytest.mark.needs("load", "supply", "pack_cells", "pack_fault", "pack_bank1 and pack_bank4"),
]

RESTING_VOLTAGES = (3.6, 3.8, 4.0, 4.2)
C_RATES = (0.2, 0.5, 1.2, 1.5)
MILLIVOLTS = ((45, 84, 219, 273), (40, 94, 230, 305), (39, 105, 245, 306), (47, 101, 240, 308))
FIGURE_5 = [point / 1000 for row in MILLIVOLTS for point in row]


def test_doubled_bank(pack, response, measure, ratings):
    """Figure 5: a bank of doubled resistance deviates in proportion to current, and never trips."""
    events = {}
    for row, volts in enumerate(RESTING_VOLTAGES):
        measure.step(f"Bringing the pack to rest at {volts} V", row / len(RESTING_VOLTAGES))
        pack.rest_at(volts)
        for c_rate in C_RATES:
            pack.discharge(c_rate * ratings.one_c)
            event = events[volts, c_rate] = pack.fault(2, ratings.doubled_resistance)
            point = {"ocv": f"{volts} V", "rate": f"{c_rate}C"}
            measure("doubled.deviation", event.deviation, **point)
            measure("doubled.trips", response(event), **point)

    moment = sum(event.deviation * event.current for event in events.values())
    measure("doubled.resistance", moment / sum(event.current**2 for event in events.values()))
    highest, lowest = (
        sum(events[volts, c_rate].deviation for volts in RESTING_VOLTAGES)
        for c_rate in (C_RATES[-1], C_RATES[0])
    )
    measure("doubled.proportion", highest / lowest)
    measure.trace(
        "Deviation of a doubled bank, beside the paper's Figure 5",
        {"Measured": [event.deviation for event in events.values()], "Paper": FIGURE_5},
        x=[event.current for event in events.values()],
        style="points",
        label="Deviation",
        unit="V",
        x_label="Discharge current",
        x_unit="A",
    )


@pytest.mark.parametrize(("c_rate", "resistance"), [(0.5, 0.100), (1.0, 0.075)], ids=["0.5C", "1C"])
def test_trips_as_in_the_paper(pack, response, measure, ratings, c_rate, resistance):
    """Figure 8: it trips on 100 mV/A at 0.5C, and on 75 mV/A at 1C."""
    pack.rest_at(RESTING_VOLTAGES[-1])
    pack.discharge(c_rate * ratings.one_c)
    event = pack.fault(2, resistance)

    measure("paper.deviation", event.per_ampere, rate=f"{c_rate:g}C")
    measure("paper.trips", response(event), rate=f"{c_rate:g}C")
    measure.trace(
        f"Bank voltages around the fault, at {c_rate:g}C",
        event.curves,
        label="Bank voltage",
        unit="V",
        x_label="Time",
        x_unit="s",
        levels={"Alarm line": event.alarm_line(ratings.threshold)},
        marks=event.marks,
    )


def test_healthy_load_steps(pack, response, measure, ratings):
    """A jump in the load moves every bank alike, and raises no alarm."""
    pack.rest_at(4.0)
    for before, after in ((0.1, 1.5), (0.25, 1.5), (1.5, 0.25)):
        pack.discharge(before * ratings.one_c)
        event = pack.load_step(after * ratings.one_c)
        measure("load_step.trips", response(event), step=f"{before}C to {after}C")


def test_no_trip_while_charging(pack, response, measure, ratings):
    """Figure 7: a fault that would trip in discharge is ignored on charge."""
    pack.rest_at(4.0)
    pack.charge()
    measure("charging.trips", response(pack.fault(2, ratings.fault_resistance)))
