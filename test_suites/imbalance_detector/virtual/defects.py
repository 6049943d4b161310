"""Faults that can be planted in the virtual imbalance detector."""

from cellrig.simulator.stand import Defect

DEFECTS = (
    Defect("no_persistence", "One abnormal sample latches the alarm", "glitch.trips"),
    Defect("threshold_low", "Trips below its threshold", "threshold", size=0.020, unit="V/A"),
    Defect("threshold_high", "Trips above its threshold", "threshold", size=0.020, unit="V/A"),
    Defect("not_divided", "The deviation is not divided by the current", "threshold"),
    Defect("trips_while_charging", "Takes a charging current for a discharge", "charging.trips"),
    Defect("no_latch", "The alarm clears itself when the discharge ends", "latch"),
    Defect("slow_interval", "Samples too seldom", "latency", size=0.1, unit="s"),
    Defect("no_current_gate", "Trips below the minimum current", "gate.current"),
    Defect("no_voltage_gate", "Trips below the minimum voltage", "gate.voltage"),
    Defect("no_factor_check", "Trips on a fault within a shift of all banks", "gate.factor"),
    Defect("bank_skipped", "The algorithm leaves out the last bank", "bank.trips"),
    Defect("stale_first_sample", "V1 is kept from the discharge before", "drift.trips"),
    Defect("tick_wraps", "Stops sampling when 32 bits of microseconds wrap", "rule."),
    Defect("blind_bank", "The sense lead of the last bank is open", "sensing.voltage", board=True),
    Defect("parameters_lost", "Parameters are lost at power-off", "parameters.kept", board=True),
    Defect(
        "swapped_banks",
        "The leads of the middle two banks are swapped",
        "sensing.voltage",
        board=True,
    ),
    Defect("dead_alarm_output", "The alarm output stays low", "bank.trips", board=True),
    Defect("voltage_gain", "Bank 2 reads 1 % high", "sensing.voltage", True, size=0.01, unit="1"),
    Defect("current_gain", "Current reads 3 % high", "sensing.current", True, size=0.03, unit="1"),
    Defect("noisy_sensing", "5 mV of noise on the banks", "sensing.noise", True, 0.005, "V"),
)
