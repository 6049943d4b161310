"""What can be wrong with a meter."""

from cellrig.simulator.stand import Defect

DEFECTS = (
    Defect("equation_7", "Equation 7 as printed, with m3 and m4 swapped", "start_phase"),
    Defect("modulus", "Reports the modulus, not the real part", "real_part"),
    Defect("short_window", "Correlates for 90 ms, not 100", "harmonic", size=0.01, unit="s"),
    Defect("injects_240", "Injects at 240 Hz", "injection.frequency", size=30, unit="Hz"),
    Defect("no_settling", "Samples without waiting for the transient", "injection.duration"),
    Defect("stale_reading", "Gives each reading twice", "freshness"),
    Defect("gain", "Voltage gain too high", "accuracy", board=True, size=0.03, unit="1"),
    Defect("clipping", "The amplifier loses headroom", "accuracy", board=True, size=0.5, unit="1"),
    Defect("noise", "Extra amplifier noise", "repeatability", board=True, size=1.5e-3, unit="V"),
    Defect(
        "phase", "Phase error in the current channel", "real_part", board=True, size=5, unit="°"
    ),
)
