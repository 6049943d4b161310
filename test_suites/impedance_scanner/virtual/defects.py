"""The faults that can be planted in a virtual scanner node."""

from cellrig.simulator.stand import Defect

DEFECTS = (
    Defect(
        "crossover_distortion",
        "The push-pull stage has lost its bias, and ignores the first 20 % of the drive",
        "drive.distortion",
        board=True,
        size=0.2,
        unit="1",
    ),
    Defect(
        "drive_40mv",
        "A wrong resistor makes the drive 16 mV too strong: 40 mV",
        "drive.amplitude",
        board=True,
        size=0.016,
        unit="V",
    ),
    Defect(
        "relay_stays_closed",
        "The relay welds as it closes, and leaves the output on the block",
        "relay.open_current",
        board=True,
    ),
    Defect(
        "wrong_shunt",
        "The shunt is 4 % high, so every impedance reads low",
        "spectrum.magnitude",
        board=True,
        size=0.04,
        unit="1",
    ),
    Defect(
        "relay_closes_early",
        "Closes its relay before its output matches the block",
        "relay.inrush",
    ),
    Defect(
        "first_cycle_kept",
        "Correlates over the first cycle of each tone too, while the block is still settling",
        "settling.error",
    ),
    Defect("phase_sign_flipped", "Reports a capacitive block as inductive", "spectrum.phase"),
    Defect("no_voltage_check", "Sweeps a block of any voltage", "window."),
    Defect(
        "wrong_alarm_threshold",
        "Raises its alarm at a change of 25 %, not 20 %",
        "alarm.raised",
        size=0.05,
        unit="1",
    ),
    Defect(
        "answers_to_other_id",
        "Its acceptance filter ignores one bit, so it obeys another node's commands too",
        "addressing.stray_sweeps",
    ),
)
