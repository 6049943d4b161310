"""A Modbus register map as a unit file writes it, and the packing of values into registers."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cellrig.drivers.links.base import LinkSpec
from cellrig.drivers.links.points import Point
from cellrig.wire_values import stored_text

Order = Literal["big", "little"]

_INHERITED = ("address_base", "byte_order", "word_order")
_SUNSPEC_MISSING = {"uint16": 0xFFFF, "int16": -0x8000, "uint32": 0xFFFF_FFFF, "int32": -(2**31)}


class Register(Point):
    address: int  # as the manual prints it
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal[
        "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "text"
    ] = "uint16"
    length: int | None = Field(None, ge=1, le=123)  # of a text, in registers
    bit: int | None = Field(None, ge=0, le=63)  # makes it a flag
    scale_factor: int | None = None  # the address of a SunSpec power of ten
    value: float | None = None  # what a command writes
    address_base: int | None = Field(None, ge=0)  # these three default to the link's
    byte_order: Order | None = None
    word_order: Order | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if (self.type == "text") != (self.length is not None):
            raise ValueError('type = "text" and length, in registers, go together')
        if self.bit is not None and not ("int" in self.type and self.bit < 16 * self.width):
            raise ValueError(f"a {self.type} has no bit {self.bit}")
        scaled = self.scale is not None or self.offset or self.scale_factor is not None
        if scaled and (self.is_bits or self.bit is not None or self.type == "text"):
            raise ValueError("only a number can have a scale or an offset")
        if self.is_bits and (self.type != "uint16" or self.bit is not None):
            raise ValueError(f"the {self.table} table holds flags; leave out type and bit")
        for code in self.missing:
            whole = code % 1 == 0 and -(2 ** (16 * self.width - 1)) <= code < 2 ** (16 * self.width)
            if "int" in self.type and not whole:
                raise ValueError(
                    f"missing: a {self.type} is never {code}. Give the unscaled number"
                )
        return self

    def missing_values(self) -> list[float]:
        """Each code as a number, and as the bits of this register's type."""
        if self.type == "text" or self.bit is not None:
            return []
        size, kind = 2 * self.width, np.dtype(self.type).newbyteorder(">")
        whole = [int(code) % 256**size for code in self.missing if code % 1 == 0]
        if "int" in self.type:
            return [np.frombuffer(code.to_bytes(size), kind)[0].item() for code in whole]
        as_bits = [code for code in whole if code >= 256 ** (size - 1) and code in self.missing]
        numbers = [float(np.array(code, kind)) for code in self.missing]
        return numbers + [np.frombuffer(code.to_bytes(size), kind)[0].item() for code in as_bits]

    @property
    def is_bits(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def width(self) -> int:
        """Addresses taken by one value."""
        return self.length or np.dtype(self.type).itemsize // 2

    def on_wire(self, address: int) -> int:
        return address - (self.address_base or 0)

    def unpack(self, registers: list[int]) -> list[str] | np.ndarray:
        words = self._reordered(np.array(registers, ">u2"))
        if self.type == "text":
            return [stored_text(row.tobytes()) for row in words]
        values = np.frombuffer(words.tobytes(), np.dtype(self.type).newbyteorder(">"))
        if self.type != "uint64":  # widened, so that a test's subtraction cannot wrap round
            values = values.astype(np.int64 if "int" in self.type else float)
        if self.bit is None:
            return values
        absent = np.isin(values, self.model_copy(update={"bit": None}).missing_values())
        flags = (values >> self.bit & 1).astype(bool)
        return np.where(absent, np.nan, flags) if absent.any() else flags

    def pack(self, value: Any) -> list[int]:
        """Raises ValueError for a text or a number that does not fit."""
        if self.type == "text":
            data = str(value).encode().ljust(2 * self.width, b"\0")
            fits = len(data) == 2 * self.width
        else:
            whole = "int" in self.type
            numbers = np.rint(value) if whole else value
            bounds: Any = np.iinfo(self.type) if whole else np.finfo(self.type)
            fits = bounds.min <= float(numbers.min()) and float(numbers.max()) <= bounds.max
            data = numbers.astype(np.dtype(self.type).newbyteorder(">")).tobytes() if fits else b""
        if not fits:
            raise ValueError(f"does not fit its {self.type}")
        return self._reordered(np.frombuffer(data, ">u2")).ravel().tolist()

    def _reordered(self, words: np.ndarray) -> np.ndarray:
        """A row of registers for each value. Either swap undoes itself."""
        rows = words.reshape(-1, self.width)
        if self.word_order == "little" and self.type != "text":
            rows = rows[:, ::-1]
        return rows.byteswap() if self.byte_order == "little" else rows


class ModbusSpec(LinkSpec):
    framing: Literal["rtu", "tcp"]
    device: int = Field(1, ge=0, le=255)
    # No default: a wrong guess reads the next register, which often looks plausible.
    address_base: int = Field(ge=0)
    byte_order: Order = "big"
    word_order: Order = "big"
    max_registers: int = Field(125, ge=1, le=125)  # in one request
    single_writes: bool = True  # functions 5 and 6 for one value, rather than 15 and 16
    baud: int = Field(19_200, gt=0)
    parity: Literal["n", "e", "o", "none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    signals: dict[str, Register]

    @model_validator(mode="after")
    def _complete_signals(self) -> Self:
        if self.framing == "rtu" and not 1 <= self.device <= 247:
            raise ValueError("device: on a serial line it is 1 to 247")
        for name, point in self.signals.items():
            defaults = {key: getattr(self, key) for key in _INHERITED}
            unset = {key: each for key, each in defaults.items() if getattr(point, key) is None}
            if point.scale_factor is not None and point.type in _SUNSPEC_MISSING:
                unset["missing"] = point.missing or (_SUNSPEC_MISSING[point.type],)
            self.signals[name] = point = point.model_copy(update=unset)
            last = point.address + point.width * (point.count or 1) - 1
            for address in (point.address, last, point.scale_factor):
                if address is not None and not 0 <= point.on_wire(address) <= 0xFFFF:
                    raise ValueError(
                        f"signals.{name}: address {address} is out of reach from address_base "
                        f"{point.address_base}. A signal can have an address_base of its own"
                    )
        return self
