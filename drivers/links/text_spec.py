"""How a unit file describes a text link, and the values in its lines."""

import functools
import math
import re
import string
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from cellrig import quantity
from cellrig.drivers.links.base import LinkSpec, Signal
from cellrig.errors import UnitError, UnitRefused, suggest
from cellrig.files import Section
from cellrig.items import Items
from cellrig.limits import OVERLOAD

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.A)
_NO_NUMBER = re.compile(r"[+-]?(nan|inf)", re.I)  # as printf writes them
_FLAGS = {"1": True, "on": True, "true": True, "0": False, "off": False, "false": False}


@functools.cache
def pattern(template: str) -> re.Pattern[str]:
    return re.compile(re.escape(template).replace(r"\*", ".*?").replace(r"\{value\}", "(.*?)"))


class TextSignal(Section):
    read: str | None = None  # "GET {name}", with the suite's arguments in braces
    write: str | None = None  # "SET {name} {value}"
    reply: str = "{value}"  # to a read; * stands for any text
    type: Literal["number", "integer", "numbers", "flag", "text"] = "number"
    unit: str = ""  # of the number on the wire
    repeatable: bool = False  # the write does no harm if it is sent twice; a read never does

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, unit: str) -> str:
        quantity.unit_scale(unit)
        return unit

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.read is None and self.write is None:
            raise ValueError("give a read or a write command")
        if self.reply.count("{value}") != 1:
            raise ValueError("reply must hold {value} once")
        for template in (self.read, self.write):
            list(string.Formatter().parse(template or ""))
        return self

    @property
    def is_bare(self) -> bool:
        """Whether nothing in the reply tells it from another line."""
        return not self.reply.replace("{value}", "").strip("* ")

    def parse(self, text: str) -> "Signal | None":
        """The value in base units, or None if the text is not of this type."""
        if self.type in ("text", "flag"):
            return text if self.type == "text" else _FLAGS.get(text.lower())
        parts = [text]
        if self.type == "numbers":
            if "." not in text and re.search(r"\d,\d", text) and re.search(r"\d[; ]+-?\d", text):
                return None  # these commas may be decimal ones
            parts = re.split(r"\s*[,; ]\s*", text.rstrip(",; "))
        if not self.is_bare and any(_NO_NUMBER.fullmatch(part) for part in parts):
            raise UnitError(f"The unit gave {text} for '{self.read}', which is no number.")
        if not all(_NUMBER.fullmatch(part) for part in parts):
            return None
        if any(abs(float(part)) >= OVERLOAD for part in parts):
            raise UnitRefused(f"The unit gave {text} for '{self.read}', which means no reading.")
        scale = Decimal(str(quantity.unit_scale(self.unit)[1]))
        values = [float(Decimal(part) * scale) for part in parts]
        if self.type == "numbers":
            return Items(values)
        whole = self.type == "integer" and values[0].is_integer()
        return int(Decimal(text) * scale) if whole else values[0]

    def on_wire(self, value: Any) -> object:
        """A value for a command, in the wire's unit. Raises ValueError."""
        if value is None or isinstance(value, str):
            return value
        if np.ndim(value):
            return _Listed(self.on_wire(each) for each in value)
        if not math.isfinite(number := float(value)):
            raise ValueError("it takes finite numbers")
        if isinstance(value, int | np.integer) and not self.unit:
            return int(value)
        number = float(f"{number / quantity.unit_scale(self.unit)[1]:.10g}")
        return round(number) if self.type in ("integer", "flag") or number % 1 == 0 else number


class _Listed(list[Any]):
    def __format__(self, specification: str) -> str:
        return ",".join(format(each, specification) for each in self)


class TextSpec(LinkSpec):
    baud: int = 115_200
    parity: Literal["N", "E", "O"] = "N"
    terminator: Literal["\r\n", "\n", "\r"] = "\r\n"
    checksum: Literal["none", "xor"] = "none"  # xor: "*HH" after each line, as in NMEA 0183
    ack: str | None = "OK"  # the reply to a write; "" if there is none
    error: str = "ERR*"
    banner: str | None = None  # what the unit prints when it boots
    prompt: str = ""  # by default it is found out
    ignore: list[str] | None = None  # lines that come unasked; by default, those like a log's
    hello: str = "firmware"  # a harmless signal, read to get in step with the unit
    signals: Mapping[str, TextSignal]

    @model_validator(mode="after")
    def _can_say_hello(self) -> Self:
        readable = [name for name, signal in self.signals.items() if signal.read]
        if self.hello not in readable:
            raise ValueError(f"hello: no signal '{self.hello}'. {suggest(self.hello, readable)}")
        return self
