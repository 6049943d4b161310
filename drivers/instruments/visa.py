"""SCPI over PyVISA, in a way that never mixes up its replies."""

import re
import select
import socket
import time
from contextlib import suppress
from functools import lru_cache
from typing import Any

from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.drivers.instruments.connection import (
    Connection,
    NoContact,
    Options,
    Part,
    matched,
    unreachable,
)
from cellrig.drivers.instruments.profile import Profile, compiled
from cellrig.errors import RigError

LONGEST = 4096  # bytes in a reply
PROMPTLY = 0.3  # seconds within which a query that it knows is usually answered

_IDENTITY = r'("?[A-Za-z][ -~]*)'
_ANY_IDENTITY = re.compile(r'"?[A-Za-z][^,;]*,[^,;]*,')


@lru_cache(maxsize=1024)
def _lines(parts: tuple[Part, ...], join: str, queries_per_line: int) -> list[tuple[str, str]]:
    """Commands in as few lines as the model allows, each with the pattern of its reply."""
    lines: list[tuple[list[str], list[str]]] = []
    for command, reply in parts:
        if not lines or len(lines[-1][1]) == queries_per_line:
            lines.append(([], []))
        lines[-1][0].append(command)
        if reply is not None:
            lines[-1][1].append(f"(?:{reply})")
    return [(join.join(commands), ";".join(replies)) for commands, replies in lines]


def libraries(spec: InstrumentSpec) -> list[str]:
    """The VISA libraries to try. GPIB, USB and aliases usually need a vendor's."""
    own_way = spec.visa_library != "@py" or spec.address.upper().startswith(("TCPIP", "ASRL/"))
    return [spec.visa_library] if own_way else ["@py", "@ivi"]


def _session(resource: Any) -> Any:
    """pyvisa-py's own object behind a resource, if that is the library."""
    return getattr(resource.visalib, "sessions", {}).get(resource.session)


def socket_of(resource: Any) -> socket.socket | None:
    interface = getattr(_session(resource), "interface", None)
    return interface if isinstance(interface, socket.socket) else None


class VisaConnection(Connection):
    """On connecting, it skips whatever arrives before the answer to *IDN?."""

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        self._resource: Any = None
        self._termination, self._timeout = "", 0.0
        self._serial = self._stream = False
        self._socket: socket.socket | None = None
        self._heard_at = -1e9  # on the wall clock

    def exchange(
        self, user: Instrument, parts: tuple[Part, ...], channel: str, value: str, takes: float
    ) -> list[str]:
        groups = list[str]()
        with self.lock:
            for line, reply in _lines(parts, self._link.join, self._link.queries_per_line):
                groups += self._line(user, line.format(channel=channel, value=value), reply, takes)
        return groups

    def _line(self, user: Instrument, line: str, reply: str, takes: float) -> list[str]:
        if user not in self.users:
            raise RigError(f"{user.role}: not open.")
        if not self.in_step or self._unasked(user):
            self._connect(user)
        elif self._link.idle and time.monotonic() - self._heard_at > 0.8 * self._link.idle:
            with suppress(NoContact):  # it may be hanging up at this very moment
                return self._ask(user, line, reply, takes)
            self._connect(user)
        return self._ask(user, line, reply, takes)

    def tell(self, user: Instrument, lines: list[str]) -> None:
        with self.lock, suppress(Exception):
            self._drop()
            try:
                self._open(user)
                for line in lines:
                    self._write(user, line)
                    user.context.clock.sleep(self._link.pause)
            finally:
                self._drop()

    def answers(self, user: Instrument, query: str) -> bool:
        with self.lock:
            self._line(user, self._link.identify, ".+", 0.0)
            if not self._socket:
                return super().answers(user, query)
            # Replies keep their order, so an identity that comes first shows that none will come.
            self.in_step = False
            try:
                self._write(user, query)
                seen = self._peek(PROMPTLY)
            except OSError as error:
                raise unreachable(user, error) from None
            if not (seen and seen.strip()):
                seen = self._send(user, self._link.identify)
            return self._reply(user, query, seen).decode("latin-1").strip() != self.identity

    def _ask(self, user: Instrument, line: str, reply: str, takes: float = 0.0) -> list[str]:
        self.in_step = False
        seen = self._send(user, line, takes)
        data = self._reply(user, line, seen)
        if self._link.blank_lines:
            seen = seen.strip()
        if len(seen) > len(data):
            user.context.log(user.role, "!", seen[len(data) :])
            raise RigError(f"{user.role}: more than one reply to {line!r}: {seen!r}.")
        text = data.decode("latin-1").removesuffix("\n").removesuffix("\r")
        groups = matched(user, line, reply, text, data)
        self.in_step, self._heard_at = True, time.monotonic()
        return groups

    def _write(self, user: Instrument, line: str) -> None:
        # A bus that marks the end of each message takes only one line in it.
        for each in [line] if self._stream else line.splitlines():
            user.context.log(user.role, ">", data := (each + self._termination).encode("ascii"))
            self._resource.write_raw(data)

    def _send(self, user: Instrument, line: str, takes: float = 0.0) -> bytes:
        """Write a line. On a socket, wait for the reply and give a preview of it."""
        if pause := self._link.pause:
            self._await_turn(user, 1.05 * pause)
            self._free_at = user.context.clock.now() + 1.05 * pause  # a send can be a little late
        timeout = user.spec.timeout + takes
        try:
            if timeout != self._timeout:
                self._resource.timeout, self._timeout = timeout * 1000, timeout
            self._write(user, line)
            seen = self._peek(timeout) if self._socket else b""
        except Exception as error:  # each VISA library raises its own kinds
            raise unreachable(user, error) from None
        if seen is None:
            raise NoContact(f"{user.role}: no reply to {line!r} in {timeout:g} s; received b''.")
        if self._socket and not seen:
            raise NoContact(
                f"{user.role}: {user.spec.address} hung up after {line!r}; received b''. "
                "Is another program connected to it?"
            )
        return seen

    def _reply(self, user: Instrument, line: str, seen: bytes) -> bytes:
        for _ in range(8):
            data = self._receive(user, line, seen)
            if data.strip() or not self._link.blank_lines:
                break
        return data

    def _receive(self, user: Instrument, line: str, seen: bytes) -> bytes:
        data, resource = b"", self._resource
        try:
            if self._serial:  # byte by byte, as VISA discards what it has read when it times out
                end = time.monotonic() + self._timeout
                while not data.endswith(b"\n") and time.monotonic() < end:
                    data += resource.read_bytes(1)
            else:
                data = bytes(resource.visalib.read(resource.session, LONGEST)[0])
        except Exception:
            data = data or seen
        else:
            if data.endswith(b"\n") or not self._stream:
                user.context.log(user.role, "<", data)
                return data
        user.context.log(user.role, "!", data)
        raise NoContact(f"{user.role}: no complete reply to {line!r}; received {data[:200]!r}.")

    def _peek(self, timeout: float) -> bytes | None:
        """The waiting bytes: b"" once the far end has closed, None if there are none in time."""
        # pyvisa-py itself spins on a closed socket until its timeout, and hides a cut reply.
        assert self._socket
        if not select.select([self._socket], [], [], timeout)[0]:
            return None
        return self._socket.recv(LONGEST, socket.MSG_PEEK)

    def _unasked(self, user: Instrument) -> bool:
        """Whether it has hung up, or has said something, since its last reply."""
        try:
            waiting = self._peek(0) if self._socket else None
            if self._serial and (count := self._resource.bytes_in_buffer):
                waiting = self._resource.read_bytes(count)
        except Exception:
            return True
        if waiting and self._link.blank_lines and not waiting.strip():
            return False
        if waiting:
            user.context.log(user.role, "!", waiting)
        return waiting is not None

    def _resource_at(self, spec: InstrumentSpec) -> Any:
        import pyvisa

        failures: list[Exception] = []
        for library in libraries(spec):
            try:
                with self._registry:
                    manager = pyvisa.ResourceManager(library)
            except Exception as error:
                failures.append(error)
                continue
            try:
                return manager.open_resource(spec.address, open_timeout=int(spec.timeout * 1000))
            except Exception as error:
                failures.insert(0, error)  # an installed vendor's library knows best
        raise failures[0]

    def _open(self, user: Instrument) -> None:
        import pyvisa

        self._resource = resource = self._resource_at(user.spec)
        self._timeout, options = 0.0, Options.of(user.spec)
        self._termination = options.write_termination or self._link.write_termination
        self._serial = isinstance(resource, pyvisa.resources.SerialInstrument)
        self._stream = self._serial or isinstance(resource, pyvisa.resources.TCPIPSocket)
        if self._stream:  # the other buses mark the end of a message themselves
            resource.read_termination = "\n"
        else:  # a device clear interrupts whatever it is busy with, and changes no setting
            user.context.log(user.role, ">", "device clear")
            with suppress(Exception):  # not every adapter has one
                resource.timeout = user.spec.timeout * 1000
                resource.clear()
        if self._serial:
            resource.baud_rate = options.baud_rate or self._link.baud
            resource.data_bits = options.data_bits
            resource.parity = pyvisa.constants.Parity[options.parity]
            resource.stop_bits = pyvisa.constants.StopBits(10 * options.stop_bits)
            resource.flow_control = pyvisa.constants.ControlFlow[options.flow_control]
        self._socket = socket_of(resource)

    def _identify(self, user: Instrument) -> None:
        query = self._link.identify
        line = self._link.join.join(filter(None, [self._link.clear, query]))
        seen, expected = self._send(user, line), compiled(self._profile.identity)
        for _ in range(8):  # a serial line still delivers the replies that came too late
            data = self._reply(user, line, seen)
            text = data.decode("latin-1").strip()
            if expected.search(text) or _ANY_IDENTITY.match(text):
                break
        if not expected.search(text):
            raise self._wrong_model(user, data)
        if text != self.identity:  # it goes in the record, so it must be heard twice
            identity = self._ask(user, query, _IDENTITY)[0].strip()
            if not (text.endswith(identity) and expected.search(identity)):
                raise RigError(f"{user.role}: {query!r} gave {data!r} and then {identity!r}.")
            self.identity = identity
        self._heard_at = time.monotonic()

    def _leave(self) -> None:
        """Give the front panel back."""
        if self._stream:
            return
        session = _session(self._resource)
        if hasattr(getattr(session, "interface", None), "device_local"):  # VXI-11, in pyvisa-py
            session.interface.device_local(session.link, 0, 0, 1000)
        else:
            from pyvisa.constants import RENLineOperation

            self._resource.control_ren(RENLineOperation.address_gtl)

    def _close(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            resource.close()
