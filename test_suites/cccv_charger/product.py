"""A CC-CV battery charger, and the battery that it is made for."""

from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from cellrig.drivers.units.base import Unit
from cellrig.errors import InputError, RigError, Tripped, UnitError, UnitRefused
from cellrig.files import Section
from cellrig.quantity import AmpHours, Amps, Celsius, Hertz, Ohms, Ratio, Seconds, Volts

_POSITIVE, _NOT_NEGATIVE = Field(gt=0), Field(ge=0)
_Share = Annotated[Ratio, Field(gt=0, le=1)]
_Volts = Annotated[Volts, _NOT_NEGATIVE]
_Amps = Annotated[Amps, _NOT_NEGATIVE]
_Hertz = Annotated[Hertz, _NOT_NEGATIVE]
_Seconds = Annotated[Seconds, _NOT_NEGATIVE]
# The rating that each feature rests on. Those of the first table need not be listed as well.
_IMPLIED = {
    "mains": "mains_voltage",
    "battery_model": "battery",
    "disconnection": "max_output_voltage",
    "temperature": "max_temperature",
    "trickle": "trickle_current",
    "recharge": "recharge_drop",
    "under_voltage": "min_input_voltage",
    "drain": "max_drain",
}
_RESTS_ON = {feature: [rating] for feature, rating in _IMPLIED.items()} | {
    "three_phase": ["mains_voltage"],
    "injection": [
        *(f"injection_{x}" for x in ("amplitude", "highest", "lowest", "time")),
        "battery",
    ],
    "estimation": ["injection_time"],
}
_GO_TOGETHER = {
    "trickle_current": ("trickle_voltage",),
    "trickle_voltage": ("trickle_current",),
    "mains_voltage": ("mains_frequency", "mains_current"),
    "battery": ("max_charge_time", "max_block_voltage"),
}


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
    """Only the first three are required. A rating that is zero is one that the charger lacks."""

    charge_current: Annotated[Amps, _POSITIVE]
    charge_voltage: Annotated[Volts, _POSITIVE]
    cutoff_current: Annotated[Amps, _POSITIVE]
    start_up_time: Annotated[Seconds, _POSITIVE] = 3.0  # until the output is steady
    cutoff_delay: Annotated[Seconds, _POSITIVE] = 3.0  # for which the current must stay below it
    trickle_current: _Amps = 0.0
    trickle_voltage: _Volts = 0.0  # of the battery, below which it gives only that current
    recharge_drop: _Volts = 0.0  # of a full battery, at which a new charge begins
    min_input_voltage: _Volts = 0.0  # of its [supply], below which it stops
    max_drain: _Amps = 0.0  # from the battery, with no input
    lamp_level: Literal["low", "high"] = "low"  # of the pin of a lamp that is lit
    max_output_voltage: _Volts = 0.0  # with no battery
    max_temperature: Celsius | None = None  # of the battery
    mains_voltage: _Volts = 0.0  # line to line
    mains_frequency: _Hertz = 0.0
    mains_current: _Amps = 0.0  # the AC source's limit
    injection_amplitude: _Amps = 0.0  # peak
    injection_highest: _Hertz = 0.0
    injection_lowest: _Hertz = 0.0
    injection_time: _Seconds = 0.0  # from the start, until it is over
    battery: BatteryRatings | None = None
    max_charge_time: _Seconds = 0.0  # from 20 %, at full capacity
    max_block_voltage: _Volts = 0.0

    def lacks(self, feature: str) -> list[str]:
        """The ratings that a feature rests on, and that it does not have."""
        return [name for name in _RESTS_ON.get(feature, ()) if not getattr(self, name)]

    @property
    def highest_current(self) -> float:
        """The most that the rig lets into its battery."""
        return self.battery.max_current if self.battery else 1.2 * self.charge_current

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if problems := list(self._lacking()) or list(self._contradictions()):
            raise ValueError("; ".join(problems))
        return self

    def _lacking(self) -> Iterator[str]:
        for key, others in _GO_TOGETHER.items():
            if getattr(self, key) and (lacking := [x for x in others if not getattr(self, x)]):
                yield f"{key} needs {' and '.join(lacking)} too"

    def _contradictions(self) -> Iterator[str]:
        amps, volts, battery = self.charge_current, self.charge_voltage, self.battery
        if not self.cutoff_current < amps <= self.highest_current:
            yield "charge_current must lie from cutoff_current to battery.max_current"
        if self.trickle_current >= amps:
            yield "trickle_current must be below charge_current"
        if self.trickle_voltage > 0.9 * (volts - self.recharge_drop) or self.recharge_drop > volts:
            yield "trickle_voltage must be well below charge_voltage less recharge_drop"
        if battery and not battery.ocv[0][1] < volts / battery.blocks <= self.max_block_voltage:
            yield (
                f"charge_voltage is {volts / battery.blocks:.4g} V on each of {battery.blocks} "
                f"battery.blocks, but must lie from the lowest battery.ocv ({battery.ocv[0][1]:g} "
                f"V) to max_block_voltage ({self.max_block_voltage:g} V)"
            )


class Charger(Unit):
    """One with a link maps start and stop, and with the feature "estimation", ri, rct and ocv."""

    ratings_type = ChargerRatings

    @classmethod
    def features_of(cls, ratings: ChargerRatings, signals: Collection[str]) -> Collection[str]:
        if ("start" in signals) != ("stop" in signals):
            raise InputError(
                "links: a charger needs both the signals 'start' and 'stop', or neither."
            )
        implied = {
            "commands": "start" in signals and "stop" in signals,
            "fault_flag": "fault" in signals,
            "identity": "serial" in signals and "firmware" in signals,
        }
        implied |= {name: not ratings.lacks(name) for name in _IMPLIED}
        return [name for name, there in implied.items() if there]

    def start(self) -> None:
        """Begin a new charge, clearing any fault."""
        self.command("start")

    def stop(self) -> None:
        self.command("stop")

    def has_fault(self) -> bool:
        return bool(self.read("fault"))

    def poll(self) -> None:
        """Ask something harmless, if it maps any such signal."""
        for signal in [*filter(self.has, ("firmware", "fault"))][:1]:
            self.read(signal)

    def estimate(self, signal: str) -> object:
        """Its answer, or None for any that is no value: it may not have measured yet."""
        for _ in range(2):  # a fault on the wire is no answer, and does not come twice
            try:
                return self.read(signal)
            except UnitRefused:
                break
            except Tripped:
                raise
            except (RigError, UnitError):
                self.poll()  # raises if the link is down
        return None

    def resistances(self) -> tuple[float, float]:
        """Ri and Rct of the whole battery, as it has measured them in this charge."""
        return self.read_as(float, "ri"), self.read_as(float, "rct")

    def estimated_ocv(self) -> float:
        return self.read_as(float, "ocv")
