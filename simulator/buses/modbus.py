"""A Modbus server, on a board's UART or on TCP. It shares no code with the client."""

import struct
from collections.abc import Callable, Sequence
from typing import Protocol

from cellrig.simulator.board import Board
from cellrig.simulator.buses import lan
from cellrig.simulator.wire import Connection
from cellrig.simulator.world import Process, World

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


class Refusal(Exception):
    """Raised with an exception code, to answer with it."""


class Registers(Protocol):
    """A device's tables, by the addresses on the wire."""

    def read(self, table: str, address: int, count: int) -> Sequence[int]: ...

    def write(self, table: str, address: int, values: Sequence[int]) -> None: ...


def respond(registers: Registers, request: bytes) -> bytes:
    """The reply to a function code and its data."""
    try:
        return request[:1] + _execute(registers, request[0], request[1:])
    except Refusal as refusal:
        return bytes([request[0] | 0x80, refusal.args[0]])
    except struct.error:
        return bytes([request[0] | 0x80, ILLEGAL_VALUE])


def _execute(registers: Registers, function: int, data: bytes) -> bytes:
    if function not in (*_TABLES, 5, 6, 8, 15, 16):
        raise Refusal(ILLEGAL_FUNCTION)
    address, count = struct.unpack_from(">HH", data)
    if function in _TABLES:
        if not 1 <= count <= (2000 if function < 3 else 125):
            raise Refusal(ILLEGAL_VALUE)
        values = registers.read(_TABLES[function], address, count)
        if function < 3:
            bits = sum(bool(bit) << place for place, bit in enumerate(values))
            payload = bits.to_bytes((count + 7) // 8, "little")
        else:
            payload = struct.pack(f">{count}H", *values)
        return bytes([len(payload)]) + payload
    if function == 5:
        registers.write("coil", address, [count == 0xFF00])
    elif function == 6:
        registers.write("holding", address, [count])
    elif function == 15:
        bits = int.from_bytes(data[5:], "little")
        registers.write("coil", address, [bits >> place & 1 for place in range(count)])
    elif function == 16:
        registers.write("holding", address, struct.unpack(f">{count}H", data[5:]))
    elif address != 0:  # of the diagnostics, only the echo
        raise Refusal(ILLEGAL_FUNCTION)
    return data[:4]


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ 0xA001 * (value & 1)
    return value


_CRC = [_crc_of_byte(byte) for byte in range(256)]


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value = value >> 8 ^ _CRC[(value ^ byte) & 0xFF]
    return value.to_bytes(2, "little")


def on_uart(
    board: Board, device: int, registers: Registers, frame: bytes, ignored: Sequence[int] = ()
) -> Process:
    """Answer an RTU frame. One that is damaged, or for another device, gets no reply.

    Nor does an `ignored` function: many small devices keep silent where they should refuse.
    """
    sound = len(frame) >= 4 and frame[0] == device and crc(frame[:-2]) == frame[-2:]
    if sound and frame[1] not in ignored:
        yield max(3.5 * board.uart.byte_time, 0.00175)  # the silence that ends a frame
        reply = frame[:1] + respond(registers, frame[1:-2])
        yield from board.uart.send(reply + crc(reply))


def serve_tcp(world: World, registers: Callable[[], Registers | None], client: Connection) -> None:
    """Answer one client. `registers` gives None while the unit is off."""
    pending = b""
    while data := client.receive():
        pending += data
        while len(pending) >= (end := 6 + max(int.from_bytes(pending[4:6], "big"), 2)):
            request, pending = pending[:end], pending[end:]
            with world.hold():
                if (device := registers()) is None:
                    continue
                reply = request[6:7] + respond(device, request[7:])
                lan.exchange(world, len(request) + 6 + len(reply))
            client.send(request[:4] + len(reply).to_bytes(2, "big") + reply)
