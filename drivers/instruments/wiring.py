"""What is wired to the DAQ, as a rig file describes it."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from cellrig.drivers.instruments.base import Calibration
from cellrig.files import Section
from cellrig.quantity import Ratio, Seconds, Volts, unit_scale, value_in

TIMEBASE_ERROR = 50e-6

Terminals = Literal["single-ended", "differential", "non-referenced", "pseudo-differential"]


# What NI calls each kind of channel. A lab's own driver may have other names.
NI_NAMES = {
    "ai": r"(mod\d+/)?ai\d+",
    "ao": r"(mod\d+/)?ao\d+",
    "line": r"(mod\d+/)?port\d+/line\d+",
}


def _channel(written: str) -> str:
    """An NI name goes in lower case, without its device. On a chassis that leaves "mod1/ai0"."""
    if not (written := written.strip()):
        raise ValueError("give the channel's name")
    name = re.sub(r"^/?(?:dev\d+/|[\w-]*(?=mod\d+/))", "", written.lower())
    return name if re.fullmatch("|".join(NI_NAMES.values()), name) else written


def _base_unit(symbol: str) -> str:
    unit, scale = unit_scale(symbol)
    if scale != 1:
        raise ValueError(f"give the base unit, '{unit}', and put the factor in the gain")
    return unit


def _not_zero(gain: float) -> float:
    if not gain:
        raise ValueError("a gain cannot be 0")
    return gain


def _in_own_unit(written: Any, info: ValidationInfo) -> float:
    return value_in(written, info.data.get("unit", "V"))


Name = Annotated[str, AfterValidator(_channel)]
Gain = Annotated[float, AfterValidator(_not_zero)]
BaseUnit = Annotated[str, AfterValidator(_base_unit)]
OwnUnit = Annotated[float, BeforeValidator(_in_own_unit), Field(ge=0)]


class Input(Section):
    """An analogue input with the shunt, divider or amplifier in front of it."""

    channel: Name
    gain: Gain = 1.0  # volts at the DAQ for one unit of the quantity
    unit: BaseUnit = "V"
    range: Annotated[Volts, Field(gt=0)] = 10.0  # at the DAQ, which takes its next one up
    terminals: Terminals | None = None  # by default the first of these that the channel has
    # Bounds on the errors of those parts, which go into each reading's uncertainty.
    tolerance: Annotated[Ratio, Field(ge=0, lt=1)] = 0.0
    offset: OwnUnit = 0.0
    delay: Annotated[Seconds, Field(ge=0)] = 0.0
    calibration: Calibration | None = None


class Output(Section):
    """An analogue output with the amplifier that it drives."""

    channel: Name
    gain: Gain = 1.0  # units of the quantity for one volt at the DAQ
    unit: BaseUnit = "V"
    limit: OwnUnit | None = None  # peak, either way


class Line(Section):
    """A digital line. Low is the safe state of an output."""

    line: Name
    direction: Literal["in", "out"] = "in"
