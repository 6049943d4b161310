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
    """A small bench needs none of this."""

    contactor: str = ""
    temperature: str = ""  # the DAQ output that stands in for the battery's sensor
    amplifiers: list[Amplifiers] = []
    shunt_tolerance: Ratio = 0.001  # of a resistor that [wiring] puts in the battery's lead
    precharge_current: Amps = 0.5  # the most that the emulator may source
    impedance_tolerance: Ratio = 0.01  # of the emulated Ri and Rct
    time_repeatability: Ratio = 0.01  # the standard deviation of a charge's length
    loop_rate: Annotated[Hertz, Field(gt=0)] = 2.0
    max_overrun: Annotated[Seconds, Field(gt=0)] = 1.0
