"""A CC-CV battery charger, and the battery that it is made for."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from cellrig.drivers.units.base import Unit
from cellrig.files import Section
from cellrig.quantity import AmpHours, Amps, Celsius, Hertz, Ohms, Ratio, Seconds, Volts

_POSITIVE, _NOT_NEGATIVE = Field(gt=0), Field(ge=0)
_Share = Annotated[Ratio, Field(gt=0, le=1)]


class BatteryRatings(Section):
    """The battery that the rig emulates. Voltages and resistances are those of one block."""

    blocks: Annotated[int, _POSITIVE]
    capacity: Annotated[AmpHours, _POSITIVE]
    capacity_scale: _Share = 1.0  # the share of it that is emulated, to shorten a charge
    ocv: list[tuple[Annotated[Ratio, Field(ge=0, le=1)], Volts]]  # against state of charge
    ri: Annotated[Ohms, _POSITIVE]
    rct: Annotated[Ohms, _POSITIVE]
    time_constant: Annotated[Seconds, _POSITIVE]
    worn_resistance: Annotated[Ohms, _POSITIVE]  # Ri + Rct of the worst that it may meet
    worn_capacity: _Share = 0.8
    max_current: Annotated[Amps, _POSITIVE]

    @field_validator("ocv")
    @classmethod
    def _rises(cls, table: list[tuple[float, float]]) -> list[tuple[float, float]]:
        table = sorted(table)
        if len(table) < 2 or any(a[0] == b[0] or a[1] >= b[1] for a, b in pairwise(table)):
            raise ValueError("give two or more rows, whose voltage rises with the state of charge")
        return table


class ChargerRatings(Section):
    charge_current: Annotated[Amps, _POSITIVE]
    charge_voltage: Annotated[Volts, _POSITIVE]
    cutoff_current: Annotated[Amps, _POSITIVE]
    max_charge_time: Annotated[Seconds, _POSITIVE]  # from 20 %, at full capacity
    max_block_voltage: Annotated[Volts, _POSITIVE]
    max_output_voltage: Annotated[Volts, _POSITIVE]  # with no battery
    max_temperature: Celsius  # of the battery
    start_up_time: Annotated[Seconds, _POSITIVE] = 3.0  # until the output is steady
    mains_voltage: Annotated[Volts, _POSITIVE]  # line to line
    mains_frequency: Annotated[Hertz, _POSITIVE]
    mains_current: Annotated[Amps, _POSITIVE]  # the AC source's limit
    # These stay at zero for a charger that does not inject.
    injection_amplitude: Annotated[Amps, _NOT_NEGATIVE] = 0.0  # peak
    injection_highest: Annotated[Hertz, _NOT_NEGATIVE] = 0.0
    injection_lowest: Annotated[Hertz, _NOT_NEGATIVE] = 0.0
    injection_time: Annotated[Seconds, _NOT_NEGATIVE] = 0.0  # from the start, until it is over
    battery: BatteryRatings

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        battery = self.battery
        if not self.cutoff_current < self.charge_current <= battery.max_current:
            raise ValueError("charge_current must lie from cutoff_current to battery.max_current")
        empty, highest = battery.ocv[0][1], self.max_block_voltage
        if not empty < self.charge_voltage / battery.blocks <= highest:
            raise ValueError(
                "charge_voltage over battery.blocks must lie from the lowest battery.ocv to "
                "max_block_voltage"
            )
        return self


class Charger(Unit):
    """With the feature "estimation", its unit file also maps ri, rct and ocv."""

    ratings_type = ChargerRatings
    signals = ("serial", "firmware", "start", "stop", "fault")

    def start(self) -> None:
        """Begin a new charge, clearing any fault."""
        self.command("start")

    def stop(self) -> None:
        self.command("stop")

    def has_fault(self) -> bool:
        return bool(self.read("fault"))

    def resistances(self) -> tuple[float, float]:
        """Ri and Rct of the whole battery, as it has measured them in this charge."""
        return self.read("ri"), self.read("rct")

    def estimated_ocv(self) -> float:
        return self.read("ocv")
