"""A serial port on loopback, for virtual instruments that are not SCPI."""

import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cellrig.simulator.instruments.scpi import VirtualInstrument
from cellrig.simulator.wire import HOST


class SerialServer:
    """Takes one client at a time.

    A write that gets no answer must act at the simulated moment at which it was sent. So the world
    lets this server read its port before any time passes.
    """

    def __init__(self, instrument: VirtualInstrument) -> None:
        self.instrument, self._world = instrument, instrument.world
        self.tamper: Callable[[SerialServer, bytes], bytes] | None = None  # as a Server's
        self._client: socket.socket | None = None
        self._listener = socket.create_server((HOST, 0))
        self._listener.setblocking(False)
        self._wake, self._woken = socket.socketpair()
        self._pumping = self._closed = False
        self.port: int = self._listener.getsockname()[1]
        address = f"socket://{HOST}:{self.port}"
        self.keys: dict[str, Any] = {"address": address, "options": {"simulated": True}}
        with self._world.hold():
            self._world.inlets.append(self._pump)
            self._world.steppers += [self._chatter] if instrument.period else []
        self._thread = threading.Thread(target=self._attend, daemon=True)
        self._thread.start()

    def _attend(self) -> None:
        while not self._closed:
            with suppress(OSError, ValueError):  # the client may be dropped during the wait
                waited = [self._listener, self._woken, *filter(None, [self._client])]
                if self._woken in select.select(waited, [], [], 0.1)[0]:
                    self._woken.recv(4096)
            with self._world.hold():
                self._pump()
                if self._world.real_time:
                    self.instrument.watch()

    def _pump(self) -> None:
        if self._pumping or self._closed:
            return
        self._pumping = True
        try:
            self._hear()
            while select.select([self._listener], [], [], 0)[0]:
                client = self._listener.accept()[0]
                if self._client:
                    client.close()
                    continue
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.setblocking(False)
                self._client = client
                self._wake.send(b"!")
                self._hear()
        finally:
            self._pumping = False

    def _hear(self) -> None:
        while self._client:
            try:
                data = self._client.recv(4096)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                self.unplug()
            else:
                self.instrument.watch()
                self.send(self.instrument.hear(data))

    def _chatter(self, seconds: float) -> None:
        period, now = self.instrument.period, self._world.time
        if self._client and (now + seconds) // period > now // period:
            self.send(self.instrument.hear(b""))

    def send(self, data: bytes) -> None:
        data = self.tamper(self, data) if data and self.tamper else data
        if data and self._client:
            with suppress(OSError):
                self._client.send(data)

    def unplug(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            client.close()

    def power_cycle(self) -> None:
        with self._world.hold():
            self.instrument.power_cycle()
            self.unplug()

    def close(self) -> None:
        with self._world.hold():
            if self._closed:
                return
            self._closed = True
            self._world.inlets.remove(self._pump)
            self.unplug()
            self._wake.send(b"!")
        self._thread.join(1)
        for each in (self._listener, self._wake, self._woken):
            each.close()
