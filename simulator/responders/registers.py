"""A Modbus device whose registers are as a unit file's link describes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cellrig.simulator import console
from cellrig.simulator.buses import modbus

DEVICE_FAILURE = 4


class ModbusResponder:
    """An address that no signal covers reads 0, and cannot be written."""

    streams = False

    def __init__(self, link: Any, get: Callable[..., Any], set: Callable[..., None]) -> None:
        self._link, self._get, self._set = link, get, set
        self._pending = b""

    def boot(self) -> bytes:
        self._pending = b""
        return b""

    def unasked(self) -> bytes:
        return b""

    def receive(self, data: bytes) -> bytes:
        if self._link.framing == "rtu":
            if len(data) < 4 or data[0] != self._link.device or modbus.crc(data[:-2]) != data[-2:]:
                return b""
            reply = data[:1] + modbus.respond(self, data[1:-2])
            return reply + modbus.crc(reply)
        self._pending, sent = self._pending + data, b""
        while len(self._pending) >= (end := 6 + max(int.from_bytes(self._pending[4:6], "big"), 2)):
            request, self._pending = self._pending[:end], self._pending[end:]
            reply = request[6:7] + modbus.respond(self, request[7:])
            sent += request[:4] + len(reply).to_bytes(2, "big") + reply
        return sent

    def _touched(self, table: str, address: int, count: int) -> Iterator[tuple[str, Any, range]]:
        for name, point in self._link.signals.items():
            start = point.address - point.address_base
            span = range(start, start + point.width * (point.count or 1))
            if point.table == table and span.start < address + count and address < span.stop:
                yield name, point, span

    def _words(self, name: str, point: Any) -> list[int]:
        return _packed(name, point, self._get(name))

    def read(self, table: str, address: int, count: int) -> Sequence[int]:
        found = dict.fromkeys(range(address, address + count), 0)
        try:
            for name, point, span in self._touched(table, address, count):
                if point.value is None:  # a command reads 0
                    for place, word in zip(span, self._words(name, point), strict=True):
                        if place in found:
                            found[place] |= word
        except console.Refusal:
            raise modbus.Refusal(DEVICE_FAILURE) from None
        return list(found.values())

    def write(self, table: str, address: int, values: Sequence[int]) -> None:
        given = dict(enumerate(map(int, values), address))
        if not (touched := list(self._touched(table, address, len(values)))):
            raise modbus.Refusal(modbus.ILLEGAL_ADDRESS)
        try:
            for name, point, span in touched:
                old = [0] * len(span) if given.keys() >= set(span) else self._words(name, point)
                words = [given.get(place, word) for place, word in zip(span, old, strict=True)]
                if point.value is None:
                    self._set(name, _unpacked(point, words))
                elif np.isclose(_unpacked(point, words), point.value):
                    self._set(name, None)
        except console.Refusal:
            raise modbus.Refusal(modbus.ILLEGAL_VALUE) from None


def _ordered(point: Any, words: np.ndarray) -> np.ndarray:
    rows = words.reshape(-1, point.width)
    rows = rows[:, ::-1] if point.word_order == "little" and point.type != "text" else rows
    return (rows.byteswap() if point.byte_order == "little" else rows).ravel()


def _packed(name: str, point: Any, value: Any) -> list[int]:
    values = list(value) if point.count else [value]
    if len(values) != (point.count or 1):
        raise ValueError(f"'{name}' has {len(values)} values, and the unit file says {point.count}")
    if point.is_bits:
        return [int(bool(each)) for each in values]
    if point.type == "text":
        size = 2 * point.width
        data = b"".join(str(each).encode()[:size].ljust(size, b"\0") for each in values)
    else:
        numbers = (np.array(values, float) - point.offset) / (point.scale or 1.0)
        if point.bit is not None:
            numbers = np.array([bool(each) << point.bit for each in values])
        elif "int" in point.type:  # a converter stops at its ends
            if not point.missing and np.isnan(numbers).any():
                raise console.Refusal("NO VALUE")
            ends = np.iinfo(point.type)
            whole = np.clip(np.rint(numbers), ends.min, ends.max)
            numbers = np.where(np.isnan(numbers), (point.missing_values() or [0])[0], whole)
        data = numbers.astype(np.dtype(point.type).newbyteorder(">")).tobytes()
    return _ordered(point, np.frombuffer(data, ">u2")).tolist()


def _unpacked(point: Any, words: list[int]) -> Any:
    data = _ordered(point, np.array(words, ">u2")).tobytes()
    if point.type == "text":
        return data.partition(b"\0")[0].decode(errors="replace")
    values = np.frombuffer(data, np.dtype(point.type).newbyteorder(">")).tolist()
    if point.is_bits or point.bit is not None:
        values = [bool(each >> (point.bit or 0) & 1) for each in values]
    elif point.scale is not None or point.offset:
        values = [each * (point.scale or 1.0) + point.offset for each in values]
    return values if point.count else values[0]
