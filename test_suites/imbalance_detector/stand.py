"""The stand's table in a rig file, which the real and the virtual bench share."""

from collections.abc import Sequence
from pathlib import Path

from cellrig.files import Section, bad_key
from cellrig.quantity import Amps, Seconds, Volts


class Settings(Section):
    """[stands.imbalance_detector] in the rig file."""

    resistors: list[str] = []  # the standards that can be switched into a bank
    simulator_channels: list[int] = []  # from bank 1 up; by default, the simulator's own in order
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

    def channels(self, banks: int, owned: Sequence[int], rig_file: Path) -> list[int]:
        """The cell simulator's channel for each bank, given those that the rig file lets it use."""
        found = list(self.simulator_channels or owned or range(1, banks + 1))[:banks]
        usable = set(found) & set(owned or found)
        if len(usable) < banks:
            key = "instruments.cell_simulator.channels"
            if self.simulator_channels and len(set(found)) < banks:
                key = "stands.imbalance_detector.simulator_channels"
            problem = f"the unit has {banks} banks, and this gives a channel for {len(usable)}"
            raise bad_key(rig_file, key, problem)
        return found
