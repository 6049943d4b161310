"""One field of a frame's data, and the way between its bytes and its value."""

import math
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, model_validator

from cellrig import quantity
from cellrig.errors import suggest
from cellrig.files import Section
from cellrig.frames.checks import Order
from cellrig.frames.layout import MAX_DATA
from cellrig.wire_values import InBaseUnits, exact_line, stored_text


def hex_bytes(written: Any) -> bytes:
    with suppress(ValueError, TypeError):
        return bytes([written]) if isinstance(written, int) else bytes.fromhex(written)
    raise ValueError('write bytes as hexadecimal text, such as "A5 01"')


def _amount(written: Any) -> int | str:
    whole = isinstance(written, int) and not isinstance(written, bool)
    if (whole and 0 <= written <= MAX_DATA) or (isinstance(written, str) and written):
        return written
    raise ValueError(f"expected a number from 0 to {MAX_DATA}, or the name of a field")


Bytes = Annotated[bytes, BeforeValidator(hex_bytes)]
Amount = Annotated[int | str, BeforeValidator(_amount)]  # a number, or the field that holds it
_Bit = Annotated[int, pydantic.Field(ge=0, le=63)]
_Place = Annotated[int, pydantic.Field(ge=0, le=MAX_DATA)]

Type = Literal[
    "uint8", "int8", "uint16", "int16", "uint24", "int24", "uint32", "int32", "uint48", "int48",
    "uint64", "int64", "float32", "float64", "bcd", "digits", "text", "hex",
]  # fmt: skip
_SIZED = ("bcd", "digits", "text", "hex")  # by `size`
_DIGITS = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)")


class Field(Section):
    name: str = ""
    type: Type = "uint8"
    order: Order | None = None
    swap_words: bool = False
    # Where it is. By default, right after the field before it.
    at: _Place | None = None
    skip: _Place = 0
    mark: Bytes = b""
    of: str | None = None
    # How much of it there is.
    size: Amount | None = None
    count: Amount | None = None
    keep: Amount | None = None
    fields: list["Field"] = []
    # What it means.
    bit: _Bit | None = None
    bits: tuple[_Bit, _Bit] | None = None
    flags: Amount | None = None
    sign_bit: _Bit | None = None
    negative: dict[str, int] = {}
    zero: int = 0
    scale: InBaseUnits = 1.0
    offset: InBaseUnits = 0.0
    missing: int | None = None
    labels: dict[int, str] = {}
    default: bool | int | float | str | None = None

    @model_validator(mode="before")
    @classmethod
    def _labels_in_any_base(cls, table: object) -> object:
        if isinstance(table, dict) and isinstance(labels := table.get("labels"), dict):
            with suppress(ValueError):
                return table | {"labels": {int(str(k), 0): v for k, v in labels.items()}}
        return table

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        given = self.model_fields_set

        def refuse(what: str, keys: set[str]) -> None:
            if extra := sorted(keys & given):
                raise ValueError(f"{extra[0]}: {what} cannot have this key")

        if self.name and not re.fullmatch(r"\w+", self.name):
            raise ValueError("name: use letters, digits and underscores")
        if not self.scale:
            raise ValueError("scale: 0 would make every reading the same")
        if self.fields:
            refuse("a group", given - {"fields", "count", "size", "keep", "at", "skip", "mark"})
            if (self.count is None) == (self.size is None):
                raise ValueError("a group needs a count, or else a size in bytes")
        elif not self.name:
            refuse("a field with no name", given - {"at", "skip", "mark", "type", "size", "count"})
        bitwise = {"bit", "bits", "flags", "sign_bit"}
        arithmetic = {"zero", "scale", "offset", "negative", "missing"}
        if self.of:
            refuse("a part of another field", {"type", "order", "at", "skip", "mark", "size"})
            refuse("a part of another field", {"count"})
        if self.type in _SIZED and self.size is None:
            raise ValueError(f"size: a {self.type} field needs its size in bytes")
        if self.type in _SIZED and self.count is not None and not isinstance(self.size, int):
            raise ValueError("size: the items of a list need a fixed size")
        if self.type not in _SIZED and None not in (self.size, self.count):
            raise ValueError("give a list's count, or its size in bytes, but not both")
        if self.type in ("text", "hex"):
            refuse("a text", bitwise | arithmetic | {"labels"})
        if "int" not in self.type:
            refuse(f"a {self.type} field", bitwise)
        if self.swap_words and (self.type in _SIZED or self.width % 2):
            raise ValueError(f"swap_words: a {self.type} has no words")
        if self.bit is not None or self.flags is not None or self.labels:
            refuse("a flag or a label", arithmetic - {"missing"} | {"sign_bit"})
        if len({"bit", "bits", "flags"} & given) > 1:
            raise ValueError("give only one of bit, bits and flags")
        if not self.of:
            self.must_fit(8 * self.width)
            top = 256**self.width
            if self.missing and "int" in self.type and not -top // 2 <= self.missing < top:
                raise ValueError(f"missing: a {self.type} is never {self.missing}")
        return self

    def must_fit(self, bits: int) -> None:
        for key in ("bit", "bits", "sign_bit"):
            if (each := getattr(self, key)) and max(each if key == "bits" else [each]) >= bits:
                raise ValueError(f"{key}: there are only bits 0 to {bits - 1}")

    @cached_property
    def width(self) -> int:
        """The bytes of one item: 0 if it takes none, or if the frame says how many."""
        if self.of or self.fields:
            return 0
        if self.type in _SIZED:
            return self.size if isinstance(self.size, int) else 0
        takes_bytes = self.name or {"type", "size", "count"} & self.model_fields_set
        return int(re.sub(r"\D", "", self.type)) // 8 if takes_bytes else 0

    @cached_property
    def is_list(self) -> bool:
        return self.count is not None or (self.size is not None and self.type not in _SIZED)

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is a whole number, of whole bytes in one order, with no codes."""
        special = {"swap_words", "of", "bit", "bits", "flags", "sign_bit", "negative", "labels"}
        return "int" in self.type and not (special | {"missing"}) & self.model_fields_set

    @cached_property
    def is_plain_list(self) -> bool:
        return self.is_plain and self.is_list and self.width in (1, 2, 4)

    @cached_property
    def _line(self) -> tuple[int, int, int]:
        return exact_line(self.offset, self.scale)

    @cached_property
    def span(self) -> tuple[int, int] | None:
        """The lowest bit and the number of bits, for a field that is part of a word."""
        if self.bits:
            return min(self.bits), max(self.bits) - min(self.bits) + 1
        return None if self.bit is None else (self.bit, 1)

    def _ordered(self, data: bytes, order: Order) -> bytes:
        """Most significant first, or back again."""
        data = data if (self.order or order) == "big" else data[::-1]
        if self.swap_words:
            return b"".join(data[at - 2 : at] for at in range(len(data), 0, -2))
        return data

    def unpack(self, data: bytes, order: Order) -> float | str:
        """One item as it is on the wire: an unsigned word, a float or a text."""
        if self.is_plain:
            return int.from_bytes(data, self.order or order)
        if "int" in self.type:
            return int.from_bytes(self._ordered(data, order))
        if self.type == "text":
            return stored_text(data)
        if self.type == "hex":
            return self._ordered(data, "big").hex().upper()
        if self.type == "bcd":
            digits = self._ordered(data, order).hex()
            return int(digits) if digits.isdigit() else math.nan
        if self.type == "digits":
            return float(data) if _DIGITS.fullmatch(data := data.strip(b" \0")) else math.nan
        return struct.unpack(">f" if self.width == 4 else ">d", self._ordered(data, order))[0]

    def unpack_list(self, data: bytes, order: Order) -> list[Any]:
        width = self.width
        return [self.unpack(data[at : at + width], order) for at in range(0, len(data), width)]

    def values(self, data: bytes, order: Order) -> np.ndarray:
        """A plain list in one go, since a pack may have hundreds of cells."""
        kind = f"{'>' if (self.order or order) == 'big' else '<'}{self.type[0]}{self.width}"
        times, plus, under = self._line
        if under != 1 and times == 1 and plus == self.zero == 0:
            return np.frombuffer(data, kind) / under
        numbers = np.frombuffer(data, kind).astype(np.int64 if under == 1 else float)
        if times != 1:
            numbers *= times
        if shift := plus - self.zero * times:
            numbers += shift
        return numbers if under == 1 else numbers / under

    def pack(self, word: Any, order: Order) -> bytes:
        if "int" in self.type:
            return self._ordered(word.to_bytes(self.width), order)
        if "float" in self.type:
            return self._ordered(struct.pack(">f" if self.width == 4 else ">d", word), order)
        if self.type == "text":
            data = str(word or "").encode().ljust(self.width, b"\0")
        elif self.type == "hex":
            data = self._ordered(hex_bytes(word or "").rjust(self.width, b"\0"), "big")
        elif self.type == "bcd":
            digits = f"{round(word):0{2 * self.width}d}"
            data = self._ordered(hex_bytes(digits.zfill(len(digits) + len(digits) % 2)), order)
        else:
            data = f"{word:0{self.width}.10g}".encode()
        if self.width and len(data) > self.width:
            raise ValueError(f"{word!r} does not fit the {self.width} bytes of {self.name}")
        return data

    def number(self, word: Any) -> Any:
        """A word's own bits with their sign, not yet scaled."""
        if "int" not in self.type or (self.is_plain and self.type[0] == "u"):
            return word
        low, bits = self.span or (0, 8 * self.width)
        if self.sign_bit is not None:
            size = word >> low & (1 << (bits if self.span else self.sign_bit)) - 1
            size &= ~(1 << self.sign_bit >> low)
            return -size if word >> self.sign_bit & 1 else size
        if self.span:
            word = word >> low & (1 << bits) - 1
        return word - (1 << bits) if self.type[0] == "i" and word >> bits - 1 else word

    def value(self, word: Any, negative: bool = False) -> float | bool | str:
        """In base units. NaN if the unit says that it has none."""
        if isinstance(word, str):
            return word
        number = self.number(word)
        codes = word, number, word - 256**self.width if "int" in self.type else word
        if self.missing in codes or not math.isfinite(number):
            return math.nan
        if self.labels:
            return self.labels.get(number, str(number))
        if self.bit is not None:
            return bool(number)
        times, plus, under = self._line
        scaled = ((-number if negative else number) - self.zero) * times + plus
        return scaled if under == 1 else scaled / under

    def word(self, value: Any, clamp: bool) -> float | str:
        """The word for a value. One that is out of range is an error, or with `clamp` the end."""
        if self.type in ("text", "hex"):
            return value
        number = self._unscaled(value)
        if math.isnan(number) and self.missing is not None:
            return self.missing % (1 << 8 * self.width) if self.width else self.missing
        if not math.isfinite(number):
            raise ValueError(f"{self.name} takes a finite number, not {value!r}")
        number = abs(number) if self.negative else number
        if "int" not in self.type:
            return number
        low, bits = self.span or (0, 8 * self.width or 64)
        if self.sign_bit is not None:
            most = (1 << min(bits, self.sign_bit - low if self.sign_bit > low else bits)) - 1
            least = -most
        else:
            least = -(1 << bits - 1) if self.type[0] == "i" else 0
            most = least + (1 << bits) - 1
        if (whole := min(max(round(number), least), most)) != round(number) and not clamp:
            raise ValueError(f"{value!r} does not fit the {bits} bits of {self.name}")
        if self.sign_bit is not None:
            return abs(whole) << low | (whole < 0) << self.sign_bit
        return whole % (1 << bits) << low

    def _unscaled(self, value: Any) -> float:
        if isinstance(value, str) and self.labels:
            numbers: Mapping[str, int] = {label: raw for raw, label in self.labels.items()}
            if value not in numbers:
                raise ValueError(f"{self.name} has no value '{value}'. {suggest(value, numbers)}")
            return numbers[value]
        if isinstance(value, str):
            value = quantity.parse(value)[0]
        times, plus, under = self._line
        if isinstance(value, int) and times == 1:  # a float would lose the last of 64 bits
            return value * under - plus + self.zero
        return (float(value) * under - plus) / times + self.zero
