"""The table [stands.cccv_charger] of a rig file, which the real and the virtual bench share."""

from typing import Annotated

from pydantic import Field

from cellrig.files import Section
from cellrig.quantity import Amps, Hertz, Ratio, Seconds, Volts


class Amplifiers(Section):
    """A pair of DAQ inputs at the charger's output, and the most that they can show."""

    voltage: str
    current: str
    max_voltage: Volts
    max_current: Amps


class ChargerStand(Section):
    contactor: str
    temperature: str  # the DAQ output that stands in for the battery's sensor
    amplifiers: list[Amplifiers]
    precharge_current: Amps = 0.5  # the most that the emulator may source
    impedance_tolerance: Ratio  # of the emulated Ri and Rct
    time_repeatability: Ratio  # the standard deviation of a charge's length on this bench
    loop_rate: Annotated[Hertz, Field(gt=0)] = 2.0
    max_overrun: Annotated[Seconds, Field(gt=0)] = 1.0
