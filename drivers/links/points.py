"""What the field buses share: values sent as scaled numbers, and network addresses."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, TypeVar
from urllib.parse import urlsplit

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from cellrig.drivers.links.base import Port, Signal
from cellrig.errors import RigError, UnitRefused
from cellrig.files import Section
from cellrig.items import Items
from cellrig.wire_values import InBaseUnits, exact_line


def _codes(written: Any) -> list[Any]:
    """As manuals print them: 32768, 0x8000, "8000h", or a list of such."""
    codes = written if isinstance(written, list | tuple) else [written]
    spelt = (
        re.sub(r"(?i)^(\w+)h$", r"0x\1", c.strip()) if isinstance(c, str) else c for c in codes
    )
    try:
        return [int(each, 0) if isinstance(each, str) else each for each in spelt]
    except ValueError:
        raise ValueError("give the number on the wire, unscaled, such as 0x8000") from None


Numbers = TypeVar("Numbers", float, np.ndarray)
Codes = Annotated[tuple[int | float, ...], BeforeValidator(_codes)]


def scaled(raw: Numbers, offset: float, *scales: float) -> Numbers:
    """With one rounding, so that 4100 mV is 4.1 V, and meets a limit of 4.1 V."""
    times, plus, under = map(float, exact_line(offset, *scales))
    return (raw * times + plus) / under


class Point(Section):
    """A signal whose value is the number on the wire times `scale`, plus `offset`."""

    scale: InBaseUnits | None = None  # what one count is worth, such as "10 mV"
    offset: InBaseUnits = 0.0
    count: int | None = Field(None, ge=1, le=65536)  # makes it an array
    missing: Codes = ()  # the numbers by which the unit says that it has no value

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError("a scale of 0 would make every reading the same")
        return scale

    def missing_values(self) -> list[float]:
        """A manual prints a signed number's code as its bits, so 0x8000 is also -32768."""
        signed = [c - 2**n for c in self.missing for n in (16, 32) if 2 ** (n - 1) <= c < 2**n]
        return [*self.missing, *signed]

    def span(self, label: str, index: int | None, values: int | None = None) -> range:
        """The elements of an access: all, the one at `index`, or some `values` from there on."""
        size = self.count or 1
        start = index or 0
        stop = start + (values if values is not None else size if index is None else 1)
        if not 0 <= start < stop <= size:
            raise RigError(f"{label}: elements {start} to {stop - 1} asked for, but it has {size}.")
        return range(start, stop)

    def from_wire(
        self, label: str, raw: Sequence[Any] | np.ndarray, index: int | None, power: int = 0
    ) -> Signal:
        """The value, or values, in base units. In an array, one that is missing is NaN."""
        values = np.asarray(raw)
        if values.dtype.kind not in "bU":
            absent = ~np.isfinite(values)
            for code in self.missing_values():
                absent |= values == code
            if self.scale is not None or self.offset or power or absent.any():
                scales = self.scale or 1.0, float(f"1e{power}")
                values = np.where(
                    absent, np.nan, scaled(values.astype(float), self.offset, *scales)
                )
            if absent[0] and (self.count is None or index is not None):
                raise UnitRefused(f"{label}: the unit says that it has no value.")
        return values[0].item() if self.count is None or index is not None else Items(values)

    def to_wire(self, label: str, value: Any, power: int = 0) -> np.ndarray:
        """The numbers, not yet rounded, that stand for one value or several."""
        try:
            values = np.atleast_1d(np.asarray(value, dtype=float))
        except (TypeError, ValueError):
            values = np.array([math.nan])
        if not np.isfinite(values).all():
            raise RigError(f"{label}: cannot send {value!r}; it takes finite numbers.")
        return (values - self.offset) / ((self.scale or 1.0) * 10.0**power)


def host_and_port(name: str, port: Port, scheme: str, default: int) -> tuple[str, int]:
    """The two parts of an address such as socket://host:502."""
    try:
        url = urlsplit(port.address)
        if url.scheme == scheme and url.hostname and "@" not in url.netloc:
            return url.hostname, url.port or default
    except ValueError:
        pass
    raise RigError(f"{name}: give the port's address in the rig file as {scheme}://HOST:{default}.")
