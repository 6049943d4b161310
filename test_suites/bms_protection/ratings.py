"""What a BMS's data sheet says. Every level and limit of the suite follows from these."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cellrig.files import Section
from cellrig.quantity import AmpHours, Amps, Celsius, Kelvin, Ohms, Ratio, Seconds, Volts, show

Direction = Literal["charge", "discharge"]
State = Literal["charge", "rest", "discharge"]
DIRECTIONS: tuple[Direction, ...] = ("charge", "discharge")
STATES: tuple[State, ...] = ("charge", "rest", "discharge")
# The current that each protection stops, and 1 if it trips above its level or -1 if below.
PROTECTIONS: dict[str, tuple[Direction, int]] = {
    "overvoltage": ("charge", 1),
    "undervoltage": ("discharge", -1),
    "charge_overcurrent": ("charge", 1),
    "discharge_overcurrent": ("discharge", 1),
    "charge_overtemperature": ("charge", 1),
    "charge_undertemperature": ("charge", -1),
    "discharge_overtemperature": ("discharge", 1),
    "discharge_undertemperature": ("discharge", -1),
}
ROOM = (18.0, 27.0)  # °C, in which the unit's own thermistors lie
Positive = Field(gt=0)
Time = Annotated[Seconds, Field(ge=0, le=3600)]


def _default(table: Section, **values: Any) -> None:
    """Fill in what the unit file left out, so that limits can name it."""
    vars(table).update({k: v for k, v in values.items() if k not in table.model_fields_set})


class _Trip(Section):
    delay: Time
    delay_tolerance: Annotated[Seconds, Positive] = 0.0

    @property
    def longest_delay(self) -> float:
        return self.delay + self.delay_tolerance


class VoltageTrip(_Trip):
    trip: Annotated[Volts, Field(ge=0.5, le=4.8)]
    release: Volts
    tolerance: Annotated[Volts, Positive] = 0.025
    release_delay: Time = 0.0


class TemperatureTrip(_Trip):
    trip: Annotated[Celsius, Field(ge=-40, le=110)]
    release: Celsius
    tolerance: Annotated[Kelvin, Field(gt=0, le=10)] = 3.0
    release_delay: Time = 0.0


class CurrentTrip(_Trip):
    delay: Annotated[Time, Field(ge=0.001)]
    trip: Annotated[Amps, Positive]
    tolerance: Annotated[Amps, Positive] = 0.0
    release_delay: Time | None = None  # None if it latches until its power is cycled


class Thermistors(Section):
    count: Annotated[int, Field(ge=1, le=6)]
    resistance: Annotated[Ohms, Positive] = 10e3  # at 25 °C
    beta: Annotated[Kelvin, Field(ge=1000, le=6000)] = 3435.0
    accuracy: Annotated[Kelvin, Positive] = 2.0
    interval: Annotated[Time, Positive] = 0.0


class Balancing(Section):
    start: Volts
    difference: Annotated[Volts, Positive] | None = None  # from the lowest cell
    current: Annotated[Amps, Field(ge=0.005, le=2)]
    during: Annotated[list[State], Field(min_length=1)] = ["charge"]
    delay: Time = 2.0  # the longest that it takes to start or stop
    tolerance: Annotated[Volts, Positive] = 0.0
    current_tolerance: Annotated[Ratio, Positive] = 0.2


class Fault(Section):
    """A broken sensor, and what the unit does about it."""

    delay: Time
    blocks: Annotated[list[Direction], Field(min_length=1)] = list(DIRECTIONS)


class Counter(Section):
    capacity: Annotated[AmpHours, Positive]
    accuracy: Annotated[Ratio, Positive] = 0.03  # of the charge that has moved
    resolution: AmpHours = 0.01
    current: Annotated[Amps, Positive] = 0.0  # of the test
    charge: Annotated[AmpHours, Positive] = 0.0  # that the test moves each way
    error: Annotated[AmpHours, Positive] = 0.0


class Ratings(Section):
    cells: Annotated[int, Field(ge=3, le=24)]
    interval: Annotated[Time, Positive] = 0.25  # between its samples
    boot_time: Time = 2.0
    rest_current: Annotated[Amps, Positive]
    charge_current: Annotated[Amps, Positive] = 0.0  # continuous
    discharge_current: Annotated[Amps, Positive] = 0.0
    separate_switches: bool = True  # whether it can stop one direction and pass the other
    charge_is_positive: bool = True  # in the current that it reports
    voltage_accuracy: Annotated[Volts, Positive] = 0.01
    pack_voltage_error: Annotated[Volts, Positive] = 0.0
    current_accuracy: Annotated[Ratio, Positive] = 0.02  # of the larger continuous current
    current_error: Annotated[Amps, Positive] = 0.0

    overvoltage: VoltageTrip
    undervoltage: VoltageTrip
    charge_overcurrent: CurrentTrip | None = None
    discharge_overcurrent: CurrentTrip | None = None
    thermistors: Thermistors | None = None
    charge_overtemperature: TemperatureTrip | None = None
    charge_undertemperature: TemperatureTrip | None = None
    discharge_overtemperature: TemperatureTrip | None = None
    discharge_undertemperature: TemperatureTrip | None = None
    balancing: Balancing | None = None
    open_wire: Fault | None = None
    thermistor_fault: Fault | None = None
    coulomb_counting: Counter | None = None

    @property
    def protections(self) -> dict[str, VoltageTrip | CurrentTrip | TemperatureTrip]:
        return {name: each for name in PROTECTIONS if (each := getattr(self, name))}

    @property
    def rest_voltage(self) -> float:
        """Of a cell at which no protection has reason to act."""
        middle = (self.undervoltage.release + self.overvoltage.release) / 2
        if self.balancing and not self.balancing.difference:  # it bleeds even equal cells
            middle = min(middle, self.balancing.start - 2 * self.balancing.tolerance)
        return round(middle, 3)

    def continuous(self, direction: Direction) -> float:
        return self.charge_current if direction == "charge" else self.discharge_current

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._fill_protections()
        self._fill_the_rest()
        if problems := [*self._out_of_order(), *self._lacking()]:
            raise ValueError("; ".join(problems))
        return self

    def _fill_protections(self) -> None:
        if self.thermistors:
            _default(self.thermistors, interval=self.interval)
        for name, each in self.protections.items():
            interval = self.interval
            if isinstance(each, CurrentTrip):
                _default(each, tolerance=0.1 * each.trip)
                most = min(0.8 * each.trip, each.trip - 2 * each.tolerance)
                _default(self, **{f"{PROTECTIONS[name][0]}_current": most})
                if each.delay < interval:  # so fast that it must be a comparator
                    interval = 0.1 * each.delay
            else:
                _default(each, release_delay=each.delay)
                if isinstance(each, TemperatureTrip) and self.thermistors:
                    interval = self.thermistors.interval
            _default(each, delay_tolerance=0.2 * each.delay + 1.5 * interval)

    def _fill_the_rest(self) -> None:
        if self.balancing:
            _default(self.balancing, tolerance=self.voltage_accuracy)
        currents = self.charge_current, self.discharge_current
        # Both allow for a link that rounds to 0.1.
        _default(self, pack_voltage_error=0.01 * self.cells * self.rest_voltage + 0.05)
        _default(self, current_error=self.current_accuracy * max(currents) + 0.05)
        if counter := self.coulomb_counting:
            _default(counter, current=min(*currents, counter.capacity))
            _default(counter, charge=min(0.4 * counter.capacity, counter.current))
            _default(counter, error=counter.accuracy * counter.charge + counter.resolution)

    def _out_of_order(self) -> list[str]:
        found = []
        for name, each in self.protections.items():
            direction, sign = PROTECTIONS[name]
            side = "below" if sign > 0 else "above"
            if isinstance(each, CurrentTrip):
                if not 0 < self.continuous(direction) < each.trip - each.tolerance:
                    found.append(
                        f"{direction}_current must be below {name}.trip less its tolerance"
                    )
            elif sign * (each.trip - each.release) < 0:
                found.append(f"{name}.release must be {side} its trip")
            elif isinstance(each, TemperatureTrip):
                if sign * (each.release - ROOM[sign > 0]) <= each.tolerance:
                    found.append(f"the room, at 18 to 27 °C, must be well {side} {name}.release")
            elif sign * (each.release - self.rest_voltage) < 3 * each.tolerance:
                found.append("overvoltage.release must be well above undervoltage.release")
        if balancing := self.balancing:
            room = 2 * balancing.tolerance
            low = self.undervoltage.release + (balancing.difference or 0.0) + 2 * room
            high = self.overvoltage.trip - self.overvoltage.tolerance - room
            if not low <= balancing.start <= high + 1e-9:
                span = f"{show(low, 'V')} to {show(high, 'V')}"
                found.append(f"balancing.start must be from {span}, to fit the cell's limits")
        return list(dict.fromkeys(found))

    def _lacking(self) -> list[str]:
        found = [
            f"give {each}_current, or the table {each}_overcurrent"
            for each in DIRECTIONS
            if not self.continuous(each)
        ]
        heat = [k for k, each in self.protections.items() if isinstance(each, TemperatureTrip)]
        if not self.thermistors and (
            heat := heat + ["thermistor_fault"] * bool(self.thermistor_fault)
        ):
            found.append(f"{heat[0]} needs the table thermistors")
        return found
