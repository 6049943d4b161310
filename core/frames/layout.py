"""The outside of a frame, written as a manual draws it: "DD {command} {length} {data} {check}"."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import NamedTuple

from cellrig.frames.checks import Check, Length, Order

MAX_DATA = 65535

Measure = Callable[[bytes, dict[str, int]], int | None]  # from the data so far, and the numbers

_TOKEN = re.compile(
    r"[\s,]*(?:(?:0x)?(?P<byte>[0-9a-f]{2})h?|\{(?P<name>[a-z]\w*)(?::(?P<size>\d{1,5}))?\}"
    r"|'(?P<text>[ -&(-~]+)'|(?P<sign>\?\?|[][()]))",
    re.I | re.A,
)


class Short(ValueError):
    """The bytes so far fit, and at least `more` must follow."""

    def __init__(self, more: int) -> None:
        self.more = more


class Damaged(ValueError):
    """Bytes that start as a frame does, and are none."""


class Frame(NamedTuple):
    header: dict[str, int]
    data: bytes
    wire: bytes


class Encoding:
    """How the part of a frame in square brackets is sent: as hexadecimal text, or with escapes."""

    def __init__(self, escapes: Mapping[bytes, bytes]) -> None:
        self._escapes = escapes
        self._plain = {escaped: byte for byte, escaped in escapes.items()}
        self._escaped = b"|".join(map(re.escape, self._plain))
        others = b"[^" + b"".join(map(re.escape, escapes)) + b"]"
        self._run = re.compile(
            b"(?:%b|%b)*" % (self._escaped, others) if escapes else b"(?:[0-9A-Fa-f]{2})*"
        )

    def encode(self, data: bytes) -> bytes:
        if not self._escapes:
            return data.hex().upper().encode()
        return b"".join(self._escapes.get(bytes([byte]), bytes([byte])) for byte in data)

    def decode(self, wire: bytes) -> tuple[bytes, bytes]:
        """As much as can be decoded, and the rest."""
        run = match[0] if (match := self._run.match(wire)) else b""
        if not self._escapes:
            return bytes.fromhex(run.decode()), wire[len(run) :]
        return re.sub(self._escaped, lambda each: self._plain[each[0]], run), wire[len(run) :]


class Layout:
    """Makes and takes apart frames. A text that makes no sense raises ValueError.

    A place counts from the frame's start up to the data, and from its end after that.
    """

    def __init__(
        self,
        text: str,
        order: Order,
        length: Length,
        check: Check | None,
        encoding: Encoding | None,
    ) -> None:
        self._order, self._length, self._check, self._encoding = order, length, check, encoding
        self.data_size: int | None = 0  # None if it varies
        self._blank = b""  # the frame without its data and numbers
        self._head: int = -1  # bytes before the data
        self._fixed: list[int] = []  # where in the blank the marks are
        self._numbers: dict[str, tuple[int, int]] = {}
        self._signs: dict[str, tuple[int, bool]] = {}  # where brackets are, and if after the data
        self._read(unicodedata.normalize("NFKC", text).strip())  # as pasted from a manual
        self.names = [name for name in self._numbers if name not in ("length", "check")]
        self.has_length, self.has_check = "length" in self._numbers, "check" in self._numbers
        self.least = len(self._blank) + (self.data_size or 0)
        marks = "".join("x" if at in self._fixed else " " for at in range(len(self._blank)))
        self.start = self._blank[: self._head - len(marks[: self._head].lstrip("x"))]
        self.end = self._blank[self._head + len(marks[self._head :].rstrip("x")) :]
        self._marks = [(at, self._blank[at]) for at in self._fixed if at < self._head]
        tail = [at for at in self._fixed if at >= self._head]
        self._tail_marks = [(at - len(self._blank), self._blank[at]) for at in tail]
        self._places = {
            name: self._slice((at, at >= self._head), (at + size, at >= self._head))
            for name, (at, size) in self._numbers.items()
        }
        self._header = [(name, self._places[name]) for name in self.names]
        self._prepare_length()
        self._prepare_check()
        self._prepare_encoding()
        self.is_encoded = self._encoding is not None

    def _read(self, text: str) -> None:
        at = 0
        while at < len(text):
            if not (token := _TOKEN.match(text, at)):
                raise ValueError(
                    f"cannot read '{text[at:].split()[0][:20]}'. Write a byte as A5, "
                    "a number as {command} and one of two bytes as {command:2}"
                )
            at, here, name = token.end(), len(self._blank), (token["name"] or "").lower()
            size = int(token["size"] or 1)
            if token["byte"] or token["text"]:
                self._blank += (token["text"] or "").encode() or bytes.fromhex(token["byte"])
                self._fixed += range(here, len(self._blank))
            elif token["sign"] == "??":
                self._blank += b"\0"
            elif (word := name or token["sign"]) in (*self._numbers, *self._signs) or (
                name == "data" and self._head >= 0
            ):
                raise ValueError(f"'{word}' is there twice")
            elif token["sign"]:
                self._signs[token["sign"]] = here, self._head >= 0
            elif name == "data":
                self._head, self.data_size = here, size if token["size"] else None
            elif not 1 <= size <= 8:
                raise ValueError(f"{{{name}}} can have 1 to 8 bytes, not {size}")
            else:
                self._numbers[name] = here, size
                self._blank += bytes(size)
        if self._head < 0:
            self._head = self._signs.get("]", (len(self._blank), False))[0]
        if not (self._blank or self.data_size != 0):
            raise ValueError("it is empty")
        for opening, closing in ("()", "[]"):
            found = [sign for sign in self._signs if sign in (opening, closing)]
            if found not in ([], [opening, closing]):
                raise ValueError(f"'{opening}' and '{closing}' must come as a pair")

    def _slice(self, *edges: tuple[int, bool]) -> slice:
        return slice(*((at - len(self._blank) or None) if late else at for at, late in edges))

    def _prepare_length(self) -> None:
        self._overhead = len(self._blank) if self._length.counts == "frame" else 0
        if self.has_length and self._numbers["length"][0] >= self._head:
            raise ValueError("{length} must come before {data}")

    def _prepare_check(self) -> None:
        if not self.has_check:
            if "(" in self._signs:
                raise ValueError("round brackets show what {check} covers, and there is none")
            return
        if not self._check:
            raise ValueError('{check} needs a table such as check = { algorithm = "sum" }')
        at, size = self._numbers["check"]
        first = self._signs.get("(", (0, False))
        last = self._signs.get(")", (at, at >= self._head))
        if first[0] <= at < last[0] or first == last:
            raise ValueError("put round brackets about what {check} covers, which is not itself")
        self._covered, self._calculate = self._slice(first, last), self._check.function(size)

    def _prepare_encoding(self) -> None:
        if "[" not in self._signs:
            self._encoding = None
            return
        if not self._encoding:
            raise ValueError('square brackets need encoding = "hex", or a table of escapes')
        (first, late), (last, _) = self._signs["["], self._signs["]"]
        if late or not 0 < first <= len(self.start) or len(self._blank) - last > len(self.end):
            raise ValueError("square brackets must hold all but the start mark and any end mark")
        self.start, self.end = self._blank[:first], self._blank[last:]

    def size_of(self, name: str) -> int:
        return self._numbers[name][1]

    def build(self, header: Mapping[str, int], data: bytes) -> bytes:
        """Numbers that are not given are 0, and so is what the data leaves of a fixed size."""
        if self.data_size is not None:
            if len(data) > self.data_size:
                raise ValueError(f"{len(data)} bytes of data do not fit in {self.data_size}")
            data = data.ljust(self.data_size, b"\0")
        frame = bytearray(self._blank[: self._head] + data + self._blank[self._head :])

        def put(name: str, number: int, order: Order | None = None) -> None:
            if not 0 <= number < 256 ** (size := self.size_of(name)):
                raise ValueError(f"{number} does not fit the {8 * size} bits of {{{name}}}")
            frame[self._places[name]] = number.to_bytes(size, order or self._order)

        for name in self.names:
            put(name, header.get(name, 0))
        if self.has_length:
            put("length", self._length.word(len(data) + self._overhead), self._length.order)
        if self.has_check and self._check:
            put("check", self._check_of(bytes(frame)), self._check.order)
        return self._encoded(bytes(frame))

    def _encoded(self, plain: bytes) -> bytes:
        if not self._encoding:
            return plain
        body = plain[len(self.start) : len(plain) - len(self.end)]
        return self.start + self._encoding.encode(body) + self.end

    def _check_of(self, plain: bytes, wire: bytes = b"") -> int:
        if not (self._encoding and self._check and self._check.over == "wire"):
            return self._calculate(plain[self._covered])
        marks, wire = len(self.start), wire or self._encoded(plain)
        first, last = (
            min(at, marks) + len(self._encoding.encode(plain[marks:at]))
            for at in self._covered.indices(len(plain))[:2]
        )
        return self._calculate(wire[first:last])  # as it came: some units write small letters

    def parse(self, wire: bytes, measure: Measure) -> Frame:
        """The frame that `wire` starts with, or else Short or Damaged.

        Where the frame does not say how long its data is, `measure` does, or the end mark.
        """
        if not self._encoding:
            plain = self._cut(wire, measure)
            return self._checked(plain, plain)
        body, rest = self._encoding.decode(wire[len(self.start) :])
        closed = bool(self.end) and rest.startswith(self.end)
        try:
            whole = wire[: len(self.start)] + body + self.end * closed
            if closed and not self.has_length and self.data_size is None:
                plain = self._cut(whole, lambda *_: len(whole) - len(self._blank))
            else:
                plain = self._cut(whole, measure)
        except Short:
            if closed or len(rest) > max(len(self.end) - 1, 1):
                raise Damaged("is cut short") from None
            raise
        if self.end and (len(plain) < len(whole) or not closed):
            raise Damaged("is longer than it should be")
        return self._checked(plain, wire[: len(self._encoded(plain))])

    def _cut(self, wire: bytes, measure: Measure) -> bytes:
        have = len(wire)
        for at, byte in self._marks:
            if at < have and wire[at] != byte:
                raise Damaged(f"has {wire[at]:02X} where {byte:02X} should be")
        if have < self._head:
            raise Short(self.least - have)
        size = self.data_size
        if self.has_length:
            word = int.from_bytes(wire[self._places["length"]], self._length.order or self._order)
            said = self._length.size(word) - self._overhead
            if not 0 <= said <= (MAX_DATA if size is None else size):
                raise Damaged("has an impossible length")
            size = said if size is None else size
        elif size is None:
            early = ((name, at) for name, at in self._header if at.start >= 0)
            header = {name: int.from_bytes(wire[at], self._order) for name, at in early}
            if (size := measure(wire[self._head :], header)) is None:
                size = self._up_to_end_mark(wire)
        if have < (total := len(self._blank) + size):
            raise Short(total - have)
        return wire[:total]

    def _up_to_end_mark(self, wire: bytes) -> int:
        at = len(self._blank) - len(self.end)
        while (at := wire.find(self.end, at)) >= 0:
            try:
                return len(self._checked(wire[: at + len(self.end)], b"").data)
            except Damaged:  # the data may hold the same bytes
                at += 1
        raise Short(1)

    def _checked(self, plain: bytes, wire: bytes) -> Frame:
        for at, byte in self._tail_marks:
            if plain[at] != byte:
                raise Damaged(f"has {plain[at]:02X} where {byte:02X} should be, near its end")
        if self.has_check and self._check:
            found = int.from_bytes(plain[self._places["check"]], self._check.order or self._order)
            if found != (right := self._check_of(plain, wire)):
                digits = 2 * self.size_of("check")
                raise Damaged(f"has the check {found:0{digits}X}, not {right:0{digits}X}")
        header = {name: int.from_bytes(plain[at], self._order) for name, at in self._header}
        return Frame(header, plain[self._head : len(plain) - len(self._blank) + self._head], wire)
