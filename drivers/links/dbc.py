"""The messages of a DBC file, with values in SI base units and an optional checksum."""

import fnmatch
import math
import re
import struct
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, Literal

from cellrig import files, quantity
from cellrig.drivers.links.dbc_file import Messages
from cellrig.drivers.links.points import scaled
from cellrig.errors import suggest
from cellrig.frames.checks import Check

if TYPE_CHECKING:
    from cantools.database.can import Signal

_FLOATS = {16: ">e", 32: ">f", 64: ">d"}
_NO_VALUE = re.compile(r"\b(s ?n ?a|n ?a|(not ?|un)avail\w*|no (value|data|signal))\b", re.I)
_NO_MEASUREMENT = re.compile(
    r"\b(invalid|not (valid|measured|ready)|err(or)?|fault\w*|fail\w*|init\w*|unknown|undef\w*"
    r"|reserved|fehler|ung\w+ltig)\b",
    re.I,
)

Raw = dict[str, Any]  # one frame's signals, unscaled


_CHECKSUMS: dict[str, dict[str, Any]] = {
    "crc8_j1850": {"algorithm": "crc", "polynomial": 0x1D, "initial": 0xFF, "final_xor": 0xFF},
    "sum": {"algorithm": "sum"},
    "xor": {"algorithm": "xor"},
}


class Checksum(files.Section):
    """A byte that guards the other bytes of each message that has a signal of this name."""

    signal: str
    algorithm: Literal["crc8_j1850", "sum", "xor"]


class Codec:
    """One message. Whatever does not fit it raises ValueError.

    The bits are placed here, as cantools takes no page that is shorter than the longest, and gives
    nothing of a page that the file lacks.
    """

    def __init__(self, messages: Messages, name: str, checksum: Checksum | None) -> None:
        self.message = messages[name]
        if self.message.length > 8:
            raise ValueError(f"{name} has more than 8 bytes, and CAN FD is not supported")
        self._signals = {signal.name: signal for signal in self.message.signals}
        self._pages = {name: self._page(signal) for name, signal in self._signals.items()}
        self._bits = {name: _bits(signal) for name, signal in self._signals.items()}
        self._order = sorted(self._signals, key=lambda name: len(self._pages[name]))
        self._sound: set[str] = set()
        self._guard = None
        if checksum and (guard := self._signals.get(checksum.signal)):
            first_bit = 0 if guard.byte_order == "little_endian" else 7
            if guard.length != 8 or guard.start % 8 != first_bit:
                raise ValueError(f"the checksum {name}.{guard.name} must be one whole byte")
            calculate = Check(**_CHECKSUMS[checksum.algorithm]).function(1)
            self._guard = guard.name, guard.start // 8, calculate

    def _page(self, signal: "Signal") -> dict[str, set[int]]:
        """The values that the multiplexers must have for a signal to be in a frame."""
        page: dict[str, set[int]] = {}
        while (name := signal.multiplexer_signal) in self._signals and name not in page:
            page[name], signal = set(signal.multiplexer_ids or ()), self._signals[name]
        return page

    def page_of(self, names: Iterable[str]) -> dict[str, set[int]]:
        """The pages that hold all these signals."""
        page: dict[str, set[int]] = {}
        for name in (names := list(names)):
            for selector, values in self._pages[name].items():
                page[selector] = page.get(selector, values) & values
                if not page[selector]:
                    raise ValueError(f"no page of {selector} holds all of {', '.join(names)}")
        return page

    def signal(self, name: str) -> "Signal":
        if name not in self._signals:
            hint = suggest(name, list(self._signals))[:200]
            raise ValueError(f"{self.message.name} has no signal '{name}'. {hint}")
        if name not in self._sound:
            fault = f"the DBC file has a fault: {self.message.name}.{name}"
            if self._bits[name] >> 8 * self.message.length:
                raise ValueError(f"{fault} reaches past the end of its message")
            for other, bits in self._bits.items():
                own, theirs = self._pages[name], self._pages[other]
                together = all(own[each] & theirs[each] for each in own.keys() & theirs.keys())
                if other != name and bits & self._bits[name] and together:
                    raise ValueError(f"{fault} overlaps {other}")
            self._sound.add(name)
        return self._signals[name]

    def matching(self, pattern: str) -> list[str]:
        """The signals that a name with * or ? stands for, with Cell2 before Cell10."""
        names = [name for name in self._signals if fnmatch.fnmatchcase(name, pattern)]
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))
        return [self.signal(name).name for name in names or [pattern]]

    def _unit(self, name: str, unit: str | None) -> tuple[str, float]:
        symbol = (self.signal(name).unit or "") if unit is None else unit
        try:
            return ("", 1.0) if symbol.strip() in ("", "-") else quantity.unit_scale(symbol)
        except ValueError:
            raise ValueError(
                f"{name} is in '{symbol}', which is not a known unit. "
                'Give one such as unit = "mV", or unit = "" to leave it unscaled'
            ) from None

    def unit_size(self, name: str, unit: str | None = None) -> float:
        """What the signal's unit, or `unit` in its place, is in base units."""
        return self._unit(name, unit)[1]

    def number(self, name: str, raw: float, unit: str | None = None) -> float:
        signal, size = self.signal(name), self.unit_size(name, unit)
        return float(scaled(raw, scaled(signal.offset, 0, size), signal.scale, size))

    def label(self, name: str, raw: int) -> str:
        """The name that the file gives a value, or else its number."""
        return str(dict(self.signal(name).choices or {}).get(raw, raw))

    def characters(self, name: str, raw: int) -> bytes:
        signal = self.signal(name)
        order: Any = signal.byte_order.removesuffix("_endian")
        return (int(raw) % 2**signal.length).to_bytes((signal.length + 7) // 8, order)

    def is_absent(self, name: str, raw: float, codes: Collection[float] = ()) -> bool:
        """Whether these bits are the unit's way to say that it has no value."""
        signal = self.signal(name)
        if not math.isfinite(raw) or raw in codes or raw % 2**signal.length in codes:
            return True
        if signal.length == 1:
            return False
        label = str(signal.choices.get(int(raw), "")) if signal.choices and raw % 1 == 0 else ""
        outside = not _in_range(signal, raw)
        if not label:
            return outside and _is_at_an_end(signal, raw)
        if _NO_VALUE.search(words := re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", label)):
            return True
        # Among states, "Error" is a value like any other. Among volts it is none.
        measured = (
            signal.scale != 1 or signal.offset or (signal.unit or "").strip() not in ("", "-")
        )
        doubtful = bool(_NO_MEASUREMENT.search(words))
        return (outside or doubtful) if measured else (outside and doubtful)

    def raws(self, name: str, value: Any, unit: str | None = None) -> list[float]:
        """The bits for a number in base units, a written quantity, or all that have this name."""
        signal, number = self.signal(name), value
        if isinstance(value, str):
            labels = {raw: str(label) for raw, label in (signal.choices or {}).items()}
            if value in labels.values():
                return [raw for raw, label in labels.items() if label == value]
            if labels and not re.match(r"\s*[-+−.\d]", value):
                hint = suggest(value, labels.values())
                raise ValueError(f"{name} has no value '{value}'. {hint}")
            number, written = quantity.parse(value)
            if written and (own := self._unit(name, unit)[0]) not in ("", written):
                raise ValueError(f"{name} is in {own}, and cannot be '{value}'")
        raw = (float(number) / self.unit_size(name, unit) - signal.offset) / signal.scale
        low = -(2 ** (signal.length - 1)) if signal.is_signed else 0
        if signal.is_float and math.isfinite(raw):
            return [raw]
        if not low - 0.5 < raw < low + 2**signal.length - 0.5:
            raise ValueError(f"{value} does not fit the {signal.length} bits of {name}")
        return [round(raw)]

    def raw(self, name: str, value: Any, unit: str | None = None, ranged: bool = True) -> float:
        """The bits to send."""
        signal, (raw, *others) = self.signal(name), self.raws(name, value, unit)
        if others:
            numbers = " and ".join(map(str, sorted([raw, *others])))
            raise ValueError(f"'{value}' names the values {numbers} of {name}. Give the number")
        named = isinstance(value, str) and value == self.label(name, int(raw))
        if ranged and not (named or _in_range(signal, raw)):
            span = f"{signal.minimum:g} to {signal.maximum:g} {signal.unit or ''}".strip()
            raise ValueError(
                f"{value} is outside the DBC file's range for {name}, {span}. "
                "To send it all the same, say check_range = false"
            )
        return raw

    def complete(self, raw: Raw, ranged: bool = True) -> Raw:
        """All the signals of the frame that carries these: its page, and those left out."""
        raw = dict(raw)
        for selector, values in self.page_of(raw).items():
            if selector not in raw and len(values) == 1:
                raw[selector] = min(values)
            if raw.get(selector) not in values:
                pages = ", ".join(map(str, sorted(values)))
                raise ValueError(f"{selector} must be {pages}, the page of these values")
        for name in self._order:
            if name not in raw and self._is_in(name, raw):
                guard = self._guard and name == self._guard[0]
                raw[name] = 0 if guard else self._idle(self.signal(name), ranged)
        return raw

    def _is_in(self, name: str, raw: Raw) -> bool:
        return all(raw.get(selector) in values for selector, values in self._pages[name].items())

    def _idle(self, signal: "Signal", ranged: bool) -> float:
        """The start value, or else what means zero."""
        if (start := signal.raw_initial) is not None and (
            _in_range(signal, start) or (start and self.is_absent(signal.name, start))
        ):
            return start
        zero = -signal.offset / signal.scale
        low = -(2 ** (signal.length - 1)) if signal.is_signed else 0
        if not (signal.is_float or low <= round(zero) < low + 2**signal.length):
            zero = 0
        if _in_range(signal, zero) or not ranged or zero in (signal.choices or {}):
            return zero if signal.is_float else round(zero)
        raise ValueError(
            f"{signal.name} has no start value, and 0 is outside its range. Give it in `values`"
        )

    def encode(self, raw: Raw, ranged: bool = True) -> bytes:
        frame = 0
        for name, value in self.complete(raw, ranged).items():
            signal = self._signals[name]
            if signal.is_float:
                value = int.from_bytes(struct.pack(_FLOATS[signal.length], value))
            word = round(value) % 2**signal.length << _shift(signal)
            frame |= _swapped(word) if signal.byte_order == "big_endian" else word
        data = bytearray(frame.to_bytes(8, "little")[: self.message.length])
        if self._guard:
            _, at, checksum = self._guard
            data[at] = checksum(bytes(data[:at] + data[at + 1 :]))
        return bytes(data)

    def decode(self, data: bytes) -> Raw:
        """The signals of a frame's page. It may be short, as long as it holds all of those."""
        data = data[: self.message.length]  # some units pad every frame to 8
        little = int.from_bytes(data, "little")
        words, raw = {"little_endian": little, "big_endian": _swapped(little)}, Raw()
        for name in self._order:
            if self._pages[name] and not self._is_in(name, raw):
                continue
            if self._bits[name] >> 8 * len(data):
                if len(data) == self.message.length:
                    continue  # a fault of the file, in a signal that is not used
                raise ValueError(f"is cut short, at {len(data)} of {self.message.length} bytes")
            signal = self._signals[name]
            value = words[signal.byte_order] >> _shift(signal) & (1 << signal.length) - 1
            if signal.is_float:
                value = struct.unpack(_FLOATS[signal.length], value.to_bytes(signal.length // 8))[0]
            elif signal.is_signed and value >> signal.length - 1:
                value -= 1 << signal.length
            raw[name] = value
        if self._guard:
            _, at, checksum = self._guard
            if data[at : at + 1] != bytes([checksum(data[:at] + data[at + 1 :])]):
                raise ValueError("has a bad checksum")
        return raw


def _swapped(word: int) -> int:
    return int.from_bytes(word.to_bytes(8), "little")


def _shift(signal: "Signal") -> int:
    """Where its lowest bit is, in eight bytes taken as one number of the signal's byte order."""
    if signal.byte_order == "little_endian":
        return signal.start
    return 56 - signal.start // 8 * 8 + signal.start % 8 - signal.length + 1


def _bits(signal: "Signal") -> int:
    """The bits that it takes, with the first byte lowest."""
    if (shift := _shift(signal)) < 0:
        return 1 << 64
    mask = (1 << signal.length) - 1 << shift
    return mask if signal.byte_order == "little_endian" else _swapped(mask)


def _in_range(signal: "Signal", raw: float) -> bool:
    if signal.minimum is None or signal.maximum is None or signal.minimum >= signal.maximum:
        return True
    slack = 1e-6 * (signal.maximum - signal.minimum) if signal.is_float else abs(signal.scale) / 2
    return signal.minimum - slack <= raw * signal.scale + signal.offset <= signal.maximum + slack


def _is_at_an_end(signal: "Signal", raw: float) -> bool:
    """Where codes for no value are kept: J1939's from FB in the top byte, or the last two."""
    if signal.is_float:
        return False
    if signal.is_signed:
        return raw == -1 or abs(raw) >= 2 ** (signal.length - 1) - 2
    return raw >= (0xFB << signal.length - 8 if signal.length >= 8 else 2**signal.length - 2)
