"""A CAN adapter through python-can, and the frames that it repeats in the background."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from cellrig.drivers.links.base import Link
from cellrig.drivers.links.can_spec import CanSpec
from cellrig.drivers.links.ports import serial_url
from cellrig.errors import CellrigError, RigError

if TYPE_CHECKING:
    import can

_SEND_TIME = 5.0  # wall-clock seconds for the adapter to take a frame, on a busy computer too


class Adapter:
    """Nobody acknowledges a frame while the unit is off, so the adapter's queue would fill."""

    def __init__(self, link: Link[CanSpec]) -> None:
        self.periodic: list[tuple[can.Message, float]] = []
        self._link = link
        self._bus: Any = None
        self._sending = threading.Lock()
        self._senders: list[Any] = []
        self._paused = False
        self._failure: Exception | None = None  # of a periodic frame

    def open(self) -> None:
        import can

        from cellrig.drivers.links.slcan import Slcan

        port, bitrate, self._failure = self._link.port, self._link.spec.bitrate, None
        try:
            with self._failing():
                if port.interface == "slcan":
                    self._bus = Slcan(serial_url(port), bitrate)
                else:
                    self._bus = can.Bus(port.address, port.interface, bitrate=bitrate)
        except CellrigError:
            raise
        except Exception as error:  # Kvaser's backend raises NameError without its library
            raise RigError(
                f"{self._link.name}: cannot use the {port.interface} interface "
                f"({type(error).__name__}: {error}). Install its maker's driver and library."
            ) from None
        self.receive(strict=False)
        self._start_senders()

    def close(self) -> None:
        self._stop_senders()
        bus, self._bus = self._bus, None
        with suppress(Exception), self._sending:
            bus.shutdown()

    def pause(self) -> None:
        self._paused = True
        self._stop_senders()

    def resume(self) -> None:
        """Drop what was queued for a unit that was off, and what went wrong with it."""
        self._stop_senders()
        self._paused, self._failure = False, None
        if self._bus:
            with suppress(Exception), self._sending:  # not every backend can
                self._bus.flush_tx_buffer()
            self._start_senders()

    def _start_senders(self) -> None:
        from can.broadcastmanager import ThreadBasedCyclicSendTask

        for frame, period in () if self._paused else self.periodic:
            self._senders.append(
                ThreadBasedCyclicSendTask(
                    self._bus, self._sending, frame, period, on_error=self._sender_failed
                )
            )

    def _stop_senders(self) -> None:
        while self._senders:
            self._senders.pop().stop()

    def _sender_failed(self, error: Exception) -> bool:
        """Whether to go on. A unit that is booting acknowledges nothing yet."""
        if self._link.booting:
            return True
        self._failure = error
        return False

    def send(self, frame: "can.Message") -> None:
        self._link.context.log(self._link.name, ">", shown(frame))
        if self._link.tap:
            self._link.tap(frame)
        with self._failing(), self._sending:
            self._bus.send(frame, _SEND_TIME)

    def receive(self, strict: bool = True) -> list["can.Message"]:
        """The data frames that have arrived. Without `strict` they are only thrown away."""
        name, log = self._link.name, self._link.context.log
        if not self._bus:
            self.open()
        if self._failure:
            self.close()
            raise RigError(f"{name}: the periodic sender stopped: {self._failure}.")
        with self._failing(), self._sending:
            damaged = self._bus.catch_up() if self._link.port.interface == "slcan" else []
            frames = list(iter(lambda: self._bus.recv(0), None))
        for line in damaged:
            log(name, "!", line)
        for frame in frames:
            log(name, "<" if strict else "!", shown(frame))
        if self._link.booting and self.periodic:
            damaged = [line for line in damaged if line != "\a"]
        if strict and damaged:
            cause = "refused a frame" if damaged[0] == "\a" else f"sent {damaged[0][:60]!r}"
            raise RigError(f"{name}: a frame was cut or lost: the adapter {cause}.")
        return [frame for frame in frames if not (frame.is_error_frame or frame.is_remote_frame)]

    @contextmanager
    def _failing(self) -> Iterator[None]:
        import can

        try:
            yield
        except (can.CanError, OSError, ValueError, ImportError) as error:
            self.close()  # the next use opens it afresh, so that no late line is taken as news
            cause, link = str(error.__cause__ or error).rstrip("."), self._link
            raise RigError(
                f"{link.name}: CAN adapter {link.port.address}: {cause}. Check its cable and port."
            ) from None


def shown(frame: "can.Message") -> str:
    """As candump writes it."""
    width = 8 if frame.is_extended_id else 3
    return f"{frame.arbitration_id:0{width}X}#{frame.data.hex().upper()}"
