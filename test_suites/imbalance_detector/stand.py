"""The stand's table in a rig file, which the real and the virtual bench share."""

from cellrig.files import Section
from cellrig.quantity import Amps, Seconds, Volts


class Settings(Section):
    """[stands.imbalance_detector] in the rig file."""

    resistors: list[str]  # the standards that can be switched into a bank
    simulator_channels: list[int] = [1, 2, 3, 4]
    simulator_current: Amps = 5.0
    # The real cells. Voltages are of one bank.
    empty_voltage: Volts = 3.0
    full_voltage: Volts = 4.2
    max_spread: Volts = 0.03  # between banks, beyond which they are not charged
    charge_current: Amps = 1.25
    end_current: Amps = 0.1
    discharge_current: Amps = 2.6
    rest: Seconds = 1800.0
    max_time: Seconds = 6 * 3600.0  # of one charge or discharge
