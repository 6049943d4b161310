"""Modbus RTU and TCP, through pymodbus."""

import functools
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Link, Port, Signal
from cellrig.drivers.links.echo import Echo
from cellrig.drivers.links.modbus_map import ModbusSpec, Register
from cellrig.drivers.links.points import host_and_port
from cellrig.drivers.links.ports import has_gone, open_serial
from cellrig.errors import RigError, UnitError, UnitRefused

_READS = {
    "coil": (1, "read_coils"),
    "discrete": (2, "read_discrete_inputs"),
    "holding": (3, "read_holding_registers"),
    "input": (4, "read_input_registers"),
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address; check the address and address_base",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledge: still working",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no answer behind the gateway",
}
_MAX_WRITE = 123  # registers


class ModbusLink(Link[ModbusSpec]):
    """Signals with a `count` are arrays. `index`, from 0, reads or writes within one."""

    spec_type = ModbusSpec
    _client: Any = None
    _heard = b""  # since the last request
    _unanswered = False  # so that its reply may yet arrive
    _markers = 0
    _marks = False  # whether the device has ever answered function 8

    def __init__(self, name: str, spec: ModbusSpec, port: Port, context: Context) -> None:
        super().__init__(name, spec, port, context)
        self._echo = Echo(port.echo if spec.framing == "rtu" else False)

    def open(self) -> None:
        from pymodbus import FramerType
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # our errors say it better
        options: dict[str, Any] = {
            "framer": FramerType.RTU if self.spec.framing == "rtu" else FramerType.SOCKET,
            "timeout": self.spec.timeout,
            "retries": 0,  # a command may not be safe to repeat
            "trace_packet": self._trace,
        }
        client: Any
        if self.spec.framing == "tcp" or self.port.address.startswith("socket://"):
            host, port = host_and_port(self.name, self.port, "socket", 502)
            client = ModbusTcpClient(host, port=port, **options)
        else:
            client = ModbusSerialClient(self.port.address, baudrate=self.spec.baud, **options)
            client.socket = open_serial(  # pymodbus would raise DTR and RTS
                self.port,
                self.patience,
                baudrate=self.spec.baud,
                parity=self.spec.parity[0].upper(),
                stopbits=self.spec.stop_bits,
                timeout=self.spec.timeout,
                write_timeout=self.spec.timeout,
                exclusive=True,
            )
        deadline = time.monotonic() + self.patience
        while not client.connect():
            if time.monotonic() >= deadline:
                cause = f"cannot connect to {self.port.address}. Check the cable"
                raise RigError(f"{self.name}: {cause}.")
            time.sleep(0.1)  # not the rig's clock: a booting unit's network comes up in real time
        if self.spec.framing == "rtu":
            client.recv = functools.partial(self._without_echo, client.recv)
        self._client = client

    def _without_echo(self, receive: Callable[[None], bytes], size: None) -> bytes:
        while not (kept := self._echo.filter(data := receive(size))) and data:
            pass
        return kept

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.close()

    def restarted(self) -> None:
        line = self._client and self._client.socket
        gone = hasattr(line, "in_waiting") and has_gone(line)
        if self._unanswered or self.spec.framing == "tcp" or gone:
            self.close()  # the unit has forgotten the request, and the connection
        self._unanswered = False

    def read(self, signal: str, **arguments: Any) -> Signal:
        point, label = self.spec.signals[signal], f"{self.name}: {signal}"
        span = point.span(label, index := arguments.get("index"))
        start = point.on_wire(point.address) + span.start * point.width
        found = self._read(label, point, start, len(span) * point.width)
        raw = found if point.is_bits else point.unpack(found)
        return point.from_wire(label, raw, index, self._power(label, point))

    def write(self, signal: str, value: Any = None, **arguments: Any) -> None:
        point, label = self.spec.signals[signal], f"{self.name}: {signal}"
        if point.table in ("input", "discrete") or point.bit is not None:
            raise RigError(f"{label} cannot be written. Map it to a coil or a holding register.")
        if (value := point.value if value is None else value) is None:
            raise RigError(f"{label} is a command. Give it a value in the unit file.")
        try:
            text = point.type == "text"
            raw: Any = value if text else point.to_wire(label, value, self._power(label, point))
            words = [bool(each) for each in raw] if point.is_bits else point.pack(raw)
        except ValueError as error:
            raise RigError(f"{label}: {value!r} {error}.") from None
        span = point.span(label, arguments.get("index"), len(words) // point.width)
        start = point.on_wire(point.address) + span.start * point.width
        step = self._step(point, _MAX_WRITE)
        for done in range(0, len(words), step):
            self._write(label, point, start + done, words[done : done + step])

    def _step(self, point: Register, most: int) -> int:
        """Addresses in a request. A value is never cut in two, since it could change between."""
        if point.is_bits:
            return 16 * min(most, self.spec.max_registers)
        return max(min(most, self.spec.max_registers) // point.width, 1) * point.width

    def _power(self, label: str, point: Register) -> int:
        if point.scale_factor is None:
            return 0
        word = point.model_copy(update={"type": "int16"})
        power = int(word.unpack(self._read(label, word, word.on_wire(point.scale_factor), 1))[0])
        if abs(power) > 10:
            raise UnitRefused(f"{label}: its scale factor is {power}, not one from -10 to 10.")
        return power

    def _read(self, label: str, point: Register, start: int, count: int) -> list[Any]:
        function, method = _READS[point.table]
        found: list[Any] = []
        while wanted := min(count - len(found), self._step(point, 125)):
            reply = self._ask(label, function, method, start + len(found), count=wanted)
            values = reply.bits if point.is_bits else reply.registers
            if len(values) != (wanted + -wanted % 8 if point.is_bits else wanted):
                raise self._damaged(label, f"{len(values)} values came for {wanted}")
            found += values[:wanted]
        return found

    def _write(self, label: str, point: Register, address: int, words: list[Any]) -> None:
        if len(words) == 1 and self.spec.single_writes:
            function, method = (5, "write_coil") if point.is_bits else (6, "write_register")
            if self._echo.known is None:
                self._learn_echo(label, function, address)
            reply = self._ask(label, function, method, address, words[0])
            confirmed = (reply.bits if point.is_bits else reply.registers)[:1] == words
        else:
            function, method = (15, "write_coils") if point.is_bits else (16, "write_registers")
            reply = self._ask(label, function, method, address, words)
            confirmed = reply.count == len(words)
        if not confirmed or reply.address != address:
            raise self._damaged(label, "the reply confirms another write")

    def _ask(self, label: str, function: int, method: str, *values: Any, **count: int) -> Any:
        with self._connected(label):
            if self._unanswered and self.spec.framing == "rtu":
                self._resynchronise(label, function, values[0])
            self._unanswered = True
            reply = getattr(self._client, method)(*values, device_id=self.spec.device, **count)
        if reply.function_code & 0x7F != function:
            raise self._damaged(label, "the reply answers another request")
        self._unanswered = False
        self._echo.learn()
        if reply.isError():
            code = reply.exception_code
            said = f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'not a standard one')})"
            failure = {10: RigError, 11: UnitError}.get(code, UnitRefused)
            raise failure(f"{label}: device {self.spec.device} answered with {said}.")
        return reply

    @contextmanager
    def _connected(self, label: str) -> Iterator[None]:
        from pymodbus.exceptions import ConnectionException, ModbusException

        if not self._client:
            self.open()
        elif self._unanswered and self.spec.framing == "tcp":
            # It reconnects by itself, past any half frame. It also goes on numbering requests,
            # so a late reply that a gateway puts on the new connection is still told apart.
            self._client.close()
        try:
            yield
        except (ConnectionException, OSError):
            self.close()
            raise RigError(f"{label}: lost {self.port.address}. Check the cable.") from None
        except ModbusException:
            raise self._no_reply(label) from None

    def _learn_echo(self, label: str, function: int, address: int) -> None:
        """The reply to a single write is a copy of it, so a read must show who makes copies."""
        read, method = _READS["coil" if function == 5 else "holding"]
        try:
            self._ask(label, read, method, address, count=1)
        except UnitRefused:
            pass
        except UnitError:
            if self._echo.copied:
                raise
            self._echo.known, self._unanswered = False, False  # it may take only writes there

    def _resynchronise(self, label: str, function: int, address: int) -> None:
        """RTU replies do not say what they answer, so a late one would pass for the next.

        A device answers in order. So send it a marker to return (function 8), and throw away all
        that comes before that, or before the exception of a device that lacks the function. Many
        ignore the function: those get a read, and then all is thrown away until the line is quiet.
        """
        self._markers = (self._markers + 1) % 0x10000
        marker = self.frame(8, 0, 0, *self._markers.to_bytes(2))
        endings = (marker, *(self.frame(0x88, code) for code in _EXCEPTIONS))
        if self._echo.known is None and (self._echo.copied or not self._heard):
            self._echo.known = self._echo.copied  # of the request that had no reply
        if self._drain(marker, endings):
            self._marks = True
            return
        if not self._marks:
            read = {5: 1, 15: 1, 6: 3, 16: 3}.get(function, function)
            self._drain(self.frame(read, *address.to_bytes(2), 0, 1), ())
            if self._heard:
                return
        raise self._no_reply(label)

    def frame(self, *body: int) -> bytes:
        """An RTU request to this device, with its CRC."""
        from pymodbus.framer import FramerRTU

        data = bytes([self.spec.device, *body])
        return data + FramerRTU.compute_CRC(data).to_bytes(2)

    def send_raw(self, data: bytes) -> None:
        """Send any bytes. The next request first throws away whatever they bring."""
        if not self._client:
            self.open()
        self._unanswered = True
        self.context.log(self.name, ">", data.hex(" "))
        with suppress(OSError):
            self._client.send(data)

    def _drain(self, request: bytes, endings: tuple[bytes, ...]) -> bool:
        """Send a request, and say whether one of the endings came before the line fell quiet."""
        self._client.send(self._trace(True, request))
        deadline = time.monotonic() + 3 * self.spec.timeout  # against a line that babbles
        while not self._heard.endswith(endings):
            if time.monotonic() > deadline or not (data := self._client.recv(None)):
                return False
            self._heard += data
            self.context.log(self.name, "!", data)
        return True

    def _trace(self, sending: bool, data: bytes) -> bytes:
        self._heard = b"" if sending else data
        if sending:
            self._echo.expect(data, data[1] in (5, 6, 8))
            if self.tap:
                self.tap(data)
        self.context.log(self.name, ">" if sending else "<", data.hex(" "))
        return data

    def _no_reply(self, label: str) -> Exception:
        """pymodbus drops a bad frame and reports silence. Only one of those is the unit's fault."""
        from pymodbus.framer import FramerRTU

        if not self._heard:
            return UnitError(
                f"{label}: device {self.spec.device} is silent after {self.spec.timeout:g} s."
            )
        if self.spec.framing == "rtu" and FramerRTU.compute_CRC(self._heard):
            return self._damaged(label, "the reply has a bad checksum or is cut short")
        return self._damaged(label, "the reply is malformed, late or from another device")

    def _damaged(self, label: str, cause: str) -> RigError:
        self._unanswered = True
        shown = self._heard[:24].hex(" ") + (" ..." if len(self._heard) > 24 else "")
        return RigError(f"{label}: {cause}: {shown}. Check the wiring and the link's settings.")
