"""The [ratings] of a unit file, from which the tests, the limits and the virtual unit follow."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidationError, model_validator

from cellrig.files import Section
from cellrig.quantity import Amps, Kelvin, Ohms, Seconds, Volts, show

if TYPE_CHECKING:
    from pydantic_core import InitErrorDetails

PARAMETERS = ("min_current", "interval", "min_voltage", "factor", "threshold")
PAPER = {"banks": 4, "one_c": 5.2, "doubled_resistance": 0.0379}
TABLE_2 = dict(zip(PARAMETERS, (1.0, 0.1, 3.6, 10.0, 0.070), strict=True))
GATE_MARGIN = 0.03  # volts to each side of the minimum voltage, at which that gate is tested
GLITCH = 2.5  # times the threshold, so that a sample on an edge cannot make the rest look normal
Positive = Field(gt=0)


class Stated(Section):
    """A rating whose default is 0 is worked out from the others."""

    banks: Annotated[int, Field(ge=2, le=24)] = 4
    one_c: Annotated[Amps, Positive]
    highest_c_rate: Annotated[float, Positive] = 1.5  # as far as its current is tested, both ways
    lowest_voltage: Annotated[Volts, Positive]  # of a bank, as far as its sensing is tested
    highest_voltage: Volts
    test_voltage: Volts = 0.0
    voltage_resolution: Annotated[Volts, Positive] = 0.001
    current_resolution: Annotated[Amps, Positive] = 0.01
    temperature_resolution: Annotated[Kelvin, Positive] = 0.1
    charge_is_positive: bool = False  # in the current that it reports
    boot_time: Annotated[Seconds, Field(ge=0)] = 0.0  # of a unit that lives on its cells
    settling_time: Annotated[Seconds, Field(ge=0)] = 0.0  # of its readings, if it smooths them
    # The alarm. A unit has one if its file gives any parameter of the algorithm but the interval.
    detects: bool = False
    alarm_output: bool = True
    read_only: bool = False  # its parameters, on a link that does not tell
    doubled_resistance: Ohms = 0.0  # what a bank at the end of its life adds, which must not trip
    fault_resistance: Ohms = 0.0  # what must trip
    earliest_alarm: Seconds = 0.0  # after a fault
    latest_alarm: Seconds = 0.0
    alarm_time: Seconds = 0.0  # after the first abnormal sample
    # The algorithm's parameters, as the unit leaves the factory.
    min_current: Annotated[Amps, Positive] = 0.0
    interval: Annotated[Seconds, Positive] = 1.0  # also how often its readings are renewed
    min_voltage: Volts = 0.0
    factor: Annotated[float, Field(gt=1)] = TABLE_2["factor"]
    threshold: Annotated[Ohms, Positive] = TABLE_2["threshold"]

    @model_validator(mode="wrap")
    @classmethod
    def _completed(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(table, dict):
            return validate(table)
        given = {key.lower(): value for key, value in table.items()}
        detects = given.get("detects", bool(given.keys() & set(PARAMETERS) - {"interval"}))
        lacking = [name for name in PARAMETERS if detects and name not in given]
        faults: list[Any] = [{"type": "missing", "loc": (x,), "input": table} for x in lacking]
        try:
            stated = validate(table)
        except ValidationError as error:
            faults += error.errors()
        if not faults:
            ratings = stated.model_copy(update=stated._derived(bool(detects)))
            faults = [_fault(*each) for each in ratings._conflicts().items()]
        if faults:
            raise ValidationError.from_exception_data(cls.__name__, faults)
        return ratings

    def _derived(self, detects: bool) -> dict[str, Any]:
        gate = self.min_voltage if detects else 0.0
        slack = max(0.01, self.interval / 10)
        usual = {
            "test_voltage": (max(self.lowest_voltage, gate) + self.highest_voltage) / 2,
            "min_current": 0.2 * self.one_c,
            "fault_resistance": self.threshold / 0.7,  # as in the paper
            "earliest_alarm": 2 * self.interval - slack,
            "latest_alarm": 3 * self.interval + slack,
            "alarm_time": 2 * self.interval,
        }
        derived = {name: getattr(self, name) or float(f"{x:.9g}") for name, x in usual.items()}
        return derived | {"detects": detects}

    def _conflicts(self) -> dict[str, str]:
        """Ratings with which no unit could pass, each with what is wrong."""
        found = {}
        if not self.lowest_voltage < self.highest_voltage:
            found["highest_voltage"] = "it must be above lowest_voltage"
        elif self.detects and self.test_voltage < self.min_voltage + GATE_MARGIN - 1e-9:
            found["min_voltage"] = (
                f"faults are tested at a test_voltage of {show(self.test_voltage, 'V')}, "
                f"so it must be {show(GATE_MARGIN, 'V')} or more below that"
            )
        elif not self.lowest_voltage <= self.test_voltage <= self.highest_voltage:
            found["test_voltage"] = "it must be from lowest_voltage to highest_voltage"
        if self.detects and self.fault_resistance < 1.05 * self.threshold:
            found["fault_resistance"] = "it must be 5 % or more above the threshold, to trip"
        return found

    @property
    def is_the_papers(self) -> bool:
        figures = (PAPER | TABLE_2).items()
        return self.detects and all(math.isclose(getattr(self, k), x) for k, x in figures)

    @property
    def highest_current(self) -> float:
        return max(self.highest_c_rate * self.one_c, 2 * self.min_current)

    @property
    def largest_drop(self) -> float:
        """In one bank, starting from its highest voltage."""
        return min(max(self.highest_voltage - self.lowest_voltage, 0.5), 1.2)

    def current_at(self, c_rate: float, most: float = math.inf) -> float:
        """A current for faults: as near to this rate as the gate, the drop and `most` allow."""
        drop = 0.5 + self.largest_drop / 4
        small = drop / max(self.fault_resistance, 2 * self.threshold)
        return max(min(c_rate * self.one_c, small, most), 1.5 * self.min_current)


def _fault(name: str, problem: str) -> "InitErrorDetails":
    error = {"error": ValueError(problem)}
    return {"type": "value_error", "loc": (name,), "input": None, "ctx": error}
