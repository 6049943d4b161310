"""What links on a serial port share, a lab's own included."""

import time
from contextlib import suppress
from typing import Any

from serial import Serial

from cellrig.drivers.links.base import Link, Spec
from cellrig.drivers.links.ports import has_gone, open_serial, waiting
from cellrig.errors import RigError


class SerialLink(Link[Spec]):
    """Opens its port when it is needed, and again after it has gone."""

    _line: Serial | None = None

    def settings(self) -> dict[str, Any]:
        """For pyserial. Its timeout is the longest that `receive` waits."""
        return {"baudrate": getattr(self.spec, "baud", 9600), "timeout": self.spec.timeout}

    def open(self) -> None:
        self._line = open_serial(self.port, self.patience, write_timeout=5, **self.settings())

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            with suppress(OSError):
                line.close()

    def restarted(self) -> None:
        if self._line and has_gone(self._line):
            self.close()  # now, or Linux gives the port another name when it comes back

    def send(self, data: bytes) -> None:
        """Write to the port, and to the run's transcript."""
        self.context.log(self.name, ">", data)
        if self.tap:
            self.tap(data)
        try:
            self._port().write(data)
        except OSError as error:
            raise self._gone(error) from None

    def receive(self, size: int) -> bytes:
        """So many bytes, or fewer if they do not come in time."""
        try:
            return self._port().read(size)
        except OSError as error:
            raise self._gone(error) from None

    def waiting(self) -> int:
        """How many bytes have come, at least."""
        try:
            return waiting(self._port())
        except OSError as error:
            raise self._gone(error) from None

    def discard(self) -> None:
        """Throw away what has come so far."""
        old, deadline = b"", 0.0
        while count := self.waiting():
            old += self.receive(count)
            deadline = deadline or time.monotonic() + self.spec.timeout
            if time.monotonic() > deadline:  # a line that babbles
                break
        if old:
            self.context.log(self.name, "!", old)

    def _port(self) -> Serial:
        if self._line is None:
            self.open()
        assert self._line
        return self._line

    def _gone(self, error: OSError) -> RigError:
        self.close()
        return RigError(f"{self.name}: {self.port.address} has gone ({error}).")
