"""Serial ports, by name or by USB identity."""

import re
import socket
import time
from contextlib import suppress
from typing import Any

import serial
from serial.tools import list_ports
from serial.urlhandler.protocol_socket import Serial as TcpPort

from cellrig.drivers.links.base import Port
from cellrig.errors import RigError

REST = 0.3  # seconds that a device server may need between one client and the next
_left: dict[str, float] = {}  # when each TCP port was last closed


class NoPort(RigError):
    """The port is not there, or not yet."""


def serial_url(port: Port) -> str:
    """What pyserial opens. usb://VID:PID:SERIAL finds an adapter whatever it is called today."""
    if not port.address.startswith("usb://"):
        return port.address
    wanted = re.fullmatch(r"usb://([0-9a-f]{4}):([0-9a-f]{4})(?::(.+))?", port.address, re.I)
    if not wanted:
        raise RigError(f"{port.address}: write a USB port as usb://0403:6001:SERIAL.")
    kind = int(wanted[1], 16), int(wanted[2], 16)
    alike = [each for each in list_ports.comports() if (each.vid, each.pid) == kind]
    serials = [(each.device, (each.serial_number or "").upper()) for each in alike]
    number = (wanted[3] or "").upper()  # as Windows gives it
    found = [device for device, own in serials if number in ("", own)]
    if not found and kind[0] == 0x0403:
        # FTDI's Windows driver adds a letter for the channel, and Linux's does not.
        found = [
            device for device, own in serials if re.fullmatch(f"{re.escape(number)}[A-D]", own)
        ]
        found += [device for device, own in serials if number == f"{own}A"]
    if len(found) == 1:
        return found[0]
    there = ", ".join(each.serial_number for each in alike if each.serial_number)
    problem = f"{port.address}: {len(found)} USB adapters match."
    problem += f" Those of this kind have the serial numbers {there}." if there else ""
    if found:
        raise RigError(f"{problem} Add its whole serial number, or give the port's name.")
    raise NoPort(f"{problem} Check the cable.")


def open_serial(port: Port, patience: float = 0.0, **settings: Any) -> serial.Serial:
    """Open a port with DTR and RTS already as the rig file says, waiting some seconds for it."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return _open(port, settings)
        except NoPort:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.1)  # not the rig's clock: the system makes the port in real time


def _open(port: Port, settings: dict[str, Any]) -> serial.Serial:
    try:
        line = serial.serial_for_url(serial_url(port), do_not_open=True, **settings)
        line.dtr, line.rts = port.dtr, port.rts
        let_rest(port.address)
        line.open()
        hasten(line)
    except (OSError, ValueError) as error:
        denied = re.search("permission denied|access is denied", str(error), re.I)
        remedy = (
            "Close any program that has it open; on Linux, join the 'dialout' group."
            if denied
            else "Check the cable and the address in the rig file."
        )
        failure = NoPort if isinstance(error, OSError) else RigError
        raise failure(f"Cannot open {port.address}: {error}. {remedy}") from None
    return line


def hasten(line: serial.Serial) -> None:
    """Spare a TCP port 40 ms between writes, and pyserial's sleep after closing it."""
    if not (wire := getattr(line, "_socket", None)):
        return
    wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close() -> None:
        if line.is_open:
            line.is_open, _left[str(line.port)] = False, time.monotonic()
            with wire, suppress(OSError):
                wire.shutdown(socket.SHUT_RDWR)

    if isinstance(line, TcpPort):
        line.close = close  # type: ignore[method-assign]


def let_rest(address: str) -> None:
    """What is left of that sleep, for the rare port that is opened again at once."""
    if address in _left:  # not the rig's clock: the far end frees its port in real time
        time.sleep(max(_left.pop(address) + REST - time.monotonic(), 0.0))


def waiting(line: serial.Serial) -> int:
    """How many bytes have come, at least. pyserial counts no more than 1 on a TCP port."""
    count = line.in_waiting
    if count and isinstance(line, TcpPort) and (wire := getattr(line, "_socket", None)):
        return len(wire.recv(4096, socket.MSG_PEEK)) or 1  # 1 if it was closed, for a read to fail
    return count


def has_gone(line: serial.Serial) -> bool:
    """Whether an open port has vanished, as a unit's own USB port does with its power."""
    try:
        if line.in_waiting:
            line.read(1)  # a socket that was closed only shows it here
    except OSError:
        return True
    return False
