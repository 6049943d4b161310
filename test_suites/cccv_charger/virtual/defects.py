"""The faults that can be planted in a virtual charger."""

from cellrig.simulator.stand import Defect
from cellrig.test_suites.charger_module.virtual import Module

DEFECTS = (
    Defect(
        "constant_iq",
        "Holds the mains current, so the charge current droops as the battery's voltage rises",
        "cc.flatness",
    ),
    Defect(
        "cv_high",
        "A wrong voltage divider puts the constant voltage 1 % high",
        "cv.voltage",
        board=True,
        size=0.01,
        unit="1",
    ),
    Defect(
        "current_low",
        "A wrong shunt puts the charge current 5 % low",
        "cc.current",
        board=True,
        size=0.05,
        unit="1",
    ),
    Defect("no_cutoff", "Never stops charging", "cutoff.current"),
    Defect(
        "early_cutoff",
        "Stops at a current 60 % above the cut-off",
        "cutoff.current",
        size=0.6,
        unit="1",
    ),
    Defect("rct_left_out", "Estimates the open-circuit voltage from Ri alone", "ocv.error"),
    Defect("ocv_wrong_sign", "Adds Z·I to the terminal voltage to estimate the OCV", "ocv.error"),
    Defect(
        "integrator_windup",
        "The voltage loop winds up during CC, and takes over at a current 50 % too high",
        "handover.peak",
        size=0.5,
        unit="1",
    ),
    Defect(
        "step_at_handover",
        "Steps the voltage straight down at handover, which starves the current into the cut-off",
        "handover.dip",
    ),
    Defect(
        "no_overvoltage_guard",
        "Holds the current, however high the battery's voltage goes",
        "overvoltage.block",
    ),
    Defect(
        "poor_power_factor",
        "A wrong capacitor in the mains sensing makes the current lag by 20°",
        "mains.power_factor",
        board=True,
        size=20.0,
        unit="°",
    ),
    *(each for each in Module.defects if each.feature),  # of a plain charger that has that feature
)
