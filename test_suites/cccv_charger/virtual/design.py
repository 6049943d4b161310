"""The two chargers that can be built: what their boards and firmware are designed for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Design:
    phases: int
    current: float  # of the CC stage
    voltage: float  # of the CV stage
    cutoff: float
    guard: float  # the firmware holds the battery below this voltage
    trip: float  # and shuts down above this one
    empty: float  # open-circuit voltage
    max_temperature: float  # of the battery
    loop_gain: float  # of the voltage loop, in amperes per volt and tick
    estimates: bool  # whether it injects, and estimates the state of charge
    voltage_span: float  # of the ADC, and where the power stage's own clamp holds
    current_span: float  # of the ADC
    drive_span: float  # peak mains current at the DAC's full scale


DESIGNS = {
    # Lee & Won 2015: 28 lead-acid blocks, from a 10 kW three-phase boost converter.
    "lead_acid": Design(
        phases=3,
        current=8.0,
        voltage=28 * 13.0,
        cutoff=0.5,
        guard=28 * 14.15,
        trip=28 * 14.5,
        empty=28 * 11.8,
        max_temperature=50.0,
        loop_gain=0.3,
        estimates=True,
        voltage_span=420.0,
        current_span=30.0,
        drive_span=40.0,
    ),
    # Song & Huh 2018: a 2P4S pack of 18650 cells, from a single-phase adapter.
    "li_ion": Design(
        phases=1,
        current=1.25,
        voltage=4 * 4.2,
        cutoff=0.125,
        guard=4 * 4.23,
        trip=4 * 4.35,
        empty=4 * 3.0,
        max_temperature=50.0,
        loop_gain=0.4,
        estimates=False,
        voltage_span=20.0,
        current_span=2.5,
        drive_span=0.5,
    ),
}

BITS = 16  # of the ADC and the DAC
MAINS_SPAN = 250.0  # peak volts, line to neutral
TEMPERATURE_SPAN = 125.0
