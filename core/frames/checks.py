"""The two things that a frame says about itself: its length and its check."""

import functools
import operator
import re
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from cellrig.errors import suggest
from cellrig.files import Section

Order = Literal["big", "little"]


class Length(Section):
    counts: Literal["data", "frame"] = "data"
    plus: int = 0  # bytes that it counts besides
    unit: Literal["bytes", "characters", "words"] = "bytes"
    bits: int | None = Field(None, ge=1, le=32)  # only the lowest are the length
    shift: int = Field(0, ge=0, le=31)  # bits below it
    others: int = Field(0, ge=0)  # what the word's other bits are sent as
    guard: Literal["nibble_sum"] | None = None  # in the bits above those, as in YD/T 1363
    order: Order | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if (self.guard or self.others) and not self.bits:
            raise ValueError("bits: say how many bits of its word the length takes")
        return self

    def word(self, size: int) -> int:
        """What a frame holds when the part that is counted has `size` bytes."""
        size += self.plus
        if self.unit == "words" and size % 2:
            raise ValueError(f"{size} bytes are not a whole number of words")
        number = {"bytes": size, "characters": 2 * size, "words": size // 2}[self.unit]
        if self.bits and number >> self.bits:
            raise ValueError(f"a length of {number} does not fit {self.bits} bits")
        if self.guard and self.bits:
            number |= -sum(int(digit, 16) for digit in f"{number:x}") % 16 << self.bits
        return number << self.shift | self.others

    def size(self, word: int) -> int:
        """The bytes that are counted, or -1 if no frame holds this word."""
        number = word >> self.shift
        number = number % (1 << self.bits) if self.bits else number
        if self.unit == "characters" and number % 2:
            return -1
        size = number // 2 if self.unit == "characters" else number * (1 + (self.unit == "words"))
        return -1 if self.guard and self.word(size - self.plus) != word else size - self.plus


class _Crc(NamedTuple):
    width: int
    polynomial: int
    initial: int
    reflect_in: bool
    reflect_out: bool
    final_xor: int


class Check(Section):
    algorithm: str  # sum, xor, crc, or the name of a CRC
    finish: Literal["none", "negate", "invert"] = "none"
    over: Literal["bytes", "wire"] = "bytes"  # before or after the frame is encoded
    order: Order | None = None
    initial: int = Field(0, ge=0)
    polynomial: int | None = Field(None, gt=0)
    reflect: bool = False
    final_xor: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        name = self.algorithm.lower()
        if (name == "crc") != (self.polynomial is not None):
            raise ValueError('algorithm = "crc" and polynomial go together. Or name the CRC')
        if name not in ("sum", "xor", "crc"):
            _named(name)
            if self.initial or self.reflect:
                raise ValueError("a named CRC has its own initial and reflect. Leave them out")
        return self

    def function(self, size: int) -> Callable[[bytes], int]:
        """What works out a check of `size` bytes."""
        name, initial, mask = self.algorithm.lower(), self.initial, (1 << 8 * size) - 1
        plain: Callable[[bytes], int]
        if name == "sum":
            plain = functools.partial(sum, start=initial)
        elif name == "xor":
            plain = lambda data: functools.reduce(operator.xor, data, initial)  # noqa: E731
        elif self.polynomial:
            polynomial = self.polynomial & mask
            plain = _crc(_Crc(8 * size, polynomial, initial & mask, self.reflect, self.reflect, 0))
        elif (crc := _named(name)).width == 8 * size:
            plain = _crc(crc)
        else:
            raise ValueError(f"for {self.algorithm}, write {{check:{crc.width // 8}}}")
        sign = -1 if self.finish == "negate" else 1
        flip = self.final_xor ^ (mask if self.finish == "invert" else 0)
        return lambda data: (sign * plain(data) ^ flip) & mask


@functools.cache
def _named(name: str) -> _Crc:
    from crccheck.crc import ALLCRCCLASSES

    def bare(text: str) -> str:
        return re.sub(r"[^a-z0-9]", "", text.lower())

    known = {each: crc for crc in ALLCRCCLASSES if crc._width % 8 == 0 for each in crc._names}
    for each, crc in known.items():
        if bare(each) == bare(name):
            reflections = crc._reflect_input, crc._reflect_output
            return _Crc(crc._width, crc._poly, crc._initvalue, *reflections, crc._xor_output)
    if bare(name) == "crc16":
        hint = "There are many: name one, such as CRC-16/MODBUS or CRC-16/XMODEM."
    elif (hint := suggest(name, ["sum", "xor", *known])).startswith("Choose"):
        hint = "Use sum, xor, or the name of a CRC such as CRC-16/MODBUS."
    raise ValueError(f"algorithm: no check is called '{name}'. {hint}")


@functools.cache
def _crc(crc: _Crc) -> Callable[[bytes], int]:
    """By table, as crccheck goes bit by bit, which takes longer than the rest of an exchange."""
    shift, mask = crc.width - 8, (1 << crc.width) - 1
    table = []
    for byte in range(256):
        value = byte << shift
        for _ in range(8):
            value = (value << 1 ^ crc.polynomial * (value >> crc.width - 1)) & mask
        table.append(value)
    mirror = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))

    def calculate(data: bytes) -> int:
        value = crc.initial
        for byte in data.translate(mirror) if crc.reflect_in else data:
            value = value << 8 & mask ^ table[value >> shift ^ byte]
        if crc.reflect_out:
            value = int.from_bytes(value.to_bytes(crc.width // 8).translate(mirror), "little")
        return value ^ crc.final_xor

    return calculate
