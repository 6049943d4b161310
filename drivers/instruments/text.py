"""Text on a serial line that is not SCPI: it may have no terminator, an echo or a prompt."""

import time

from serial import Serial

from cellrig.drivers.instruments.base import Instrument
from cellrig.drivers.instruments.connection import NoContact, Options, Stepwise, matched, serial_url
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.ports import open_serial
from cellrig.errors import RigError

LONGEST = 4096  # bytes in a reply


class TextConnection(Stepwise):
    """A reply ends with its count of bytes, or else its terminator, or else with silence."""

    _line: Serial | None = None
    _termination = ""

    @property
    def _port(self) -> Serial:
        assert self._line
        return self._line

    def _open(self, user: Instrument) -> None:
        options, link = Options.of(user.spec), self._link
        own = options.write_termination
        self._termination = link.write_termination if own is None else own
        try:
            self._line = open_serial(
                Port(address=serial_url(user.spec.address), dtr=True, rts=True),
                baudrate=options.baud_rate or link.baud,
                bytesize=options.data_bits,
                parity=options.parity[0].upper(),
                stopbits=options.stop_bits,
                xonxoff=options.flow_control == "xon_xoff",
                rtscts=options.flow_control == "rts_cts",
                dsrdtr=options.flow_control == "dtr_dsr",
                timeout=link.gap,
                write_timeout=user.spec.timeout,
            )
        except RigError as error:
            raise NoContact(f"{user.role}: {error}") from None

    def _identify(self, user: Instrument) -> None:
        try:
            if self._link.echo:  # end any half command that an earlier program left in it
                self._port.write(self._termination.encode())
            deadline = time.monotonic() + user.spec.timeout
            if self.count or self._link.echo:  # a late reply may still be on its way
                self._read(user, "", deadline if self._link.echo else 0.0)
        except OSError as error:
            raise _gone(user, error) from None
        super()._identify(user)

    def _close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.close()

    def _ready(self, user: Instrument) -> bool:
        try:
            self._discard(user)
        except OSError:
            return False
        return True

    def _discard(self, user: Instrument) -> None:
        old = b""
        while len(old) < LONGEST and (waiting := self._port.in_waiting):
            old += self._port.read(waiting)
        if old:
            user.context.log(user.role, "!", old)

    def _say(self, user: Instrument, line: str, query: bool, takes: float) -> str:
        link, data = self._link, (line + self._termination).encode("ascii")
        try:
            self._discard(user)
            user.context.log(user.role, ">", data)
            self._port.write(data)
            if not query and link.acknowledge is None:
                return ""
            heard, whole = self._read(user, line, time.monotonic() + user.spec.timeout + takes)
        except OSError as error:
            raise _gone(user, error) from None
        if not whole:
            raise NoContact(f"{user.role}: no complete reply to {line!r}; received {heard!r}.")
        if line in link.raw:
            return str(int.from_bytes(heard))
        text = heard.decode("latin-1").removesuffix(link.read_termination).strip("\r\n")
        if link.echo:
            if not text.startswith(line):
                raise RigError(f"{user.role}: {line!r} was echoed as {heard!r}.")
            text = text.removeprefix(line).strip("\r\n")
        if not query:
            matched(user, line, link.acknowledge or "", text, heard)
        return text

    def _read(self, user: Instrument, line: str, deadline: float) -> tuple[bytes, bool]:
        """What came, and whether that is a whole reply. A virtual clock would not time it out."""
        link, heard = self._link, b""
        length, end = link.lengths.get(line), link.read_termination.encode()
        length = length or (1 if line in link.raw else None)
        while True:
            heard += (byte := self._port.read(1))
            if length or end:
                whole = len(heard) == length if length else heard.endswith(end)
            else:
                whole = bool(heard) and not byte
            if whole or len(heard) >= LONGEST or (not byte and time.monotonic() >= deadline):
                if heard:
                    user.context.log(user.role, "<" if whole and line else "!", heard)
                return heard, whole


def _gone(user: Instrument, error: OSError) -> NoContact:
    return NoContact(f"{user.role}: {user.spec.address} has gone ({error}). Check its cable.")
