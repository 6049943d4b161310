"""A TCP server on loopback, through which every byte stream of the bench passes."""

import select
import selectors
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

HOST = "127.0.0.1"
REPLY_TIME = 10.0  # simulated seconds that a host waits for an answer, unless its link says
SETTLE_TIME = 5.0  # wall-clock seconds after which a server is taken to have stopped reading
_THREAD = threading.local()


class Connection:
    def __init__(self, server: "Server", client: socket.socket) -> None:
        self._server, self._socket = server, client
        self.timeout = server.timeout
        self.state = "deaf"  # or "waiting" in `receive`, or "working" on what that gave
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def receive(self) -> bytes:
        """The next bytes, or none once the client has gone."""
        try:
            if self._server.keeps_order:
                self.state = "waiting"
                self._socket.recv(1, socket.MSG_PEEK)  # so that `is_behind` sees no gap
                self.state = "working"
            return self._socket.recv(65536)
        except OSError:
            return b""

    def is_behind(self) -> bool:
        """Whether its client has sent something that is not dealt with yet."""
        with suppress(OSError, ValueError):
            if self.state == "waiting" and select.select([self._socket], [], [], 0)[0]:
                return True
        return self.state == "working"

    def send(self, data: bytes) -> None:
        if self._server.tamper:
            data = self._server.tamper(self, data)
        with suppress(OSError):
            self._socket.sendall(data)

    def has_room(self) -> bool:
        """Whether a short message could be sent without waiting."""
        with suppress(OSError, ValueError), selectors.DefaultSelector() as selector:
            selector.register(self._socket, selectors.EVENT_WRITE)
            return bool(selector.select(0))
        return False

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()


class Server:
    """Runs `serve` in a thread for each client, on a free port.

    With `one_client`, as on a serial port, a second client is accepted and then dropped.
    """

    timeout = REPLY_TIME
    keeps_order = False  # whether `settle` is in use

    def __init__(self, serve: Callable[[Connection], None], one_client: bool = False) -> None:
        # Sees each reply, and gives the bytes to send instead: the place to inject wire faults.
        self.tamper: Callable[[Connection, bytes], bytes] | None = None
        self.connections: list[Connection] = []
        self._serve = serve
        self._seat = threading.Lock() if one_client else None
        self._listener = socket.create_server((HOST, 0))
        self._wake, self._woken = socket.socketpair()
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with self._listener, self._woken, selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            selector.register(self._woken, selectors.EVENT_READ)
            while all(key.fileobj is self._listener for key, _ in selector.select()):
                with suppress(OSError):
                    connection = Connection(self, self._listener.accept()[0])
                    threading.Thread(target=self._attend, args=[connection], daemon=True).start()

    def _attend(self, connection: Connection) -> None:
        # A client that reconnects may arrive before its old connection is seen to have closed.
        if self._seat and not self._seat.acquire(timeout=0.5):
            connection.close()
            return
        self.connections.append(connection)
        _THREAD.serves = True
        try:
            self._serve(connection)
        finally:
            connection.state = "deaf"
            self.connections.remove(connection)
            connection.close()
            if self._seat:
                self._seat.release()

    def settle(self, pause: Callable[[float], object]) -> None:
        """Wait until all that clients have sent is dealt with. No server waits for another."""
        if getattr(_THREAD, "serves", False):
            return
        for connection in list(self.connections):
            deadline = time.monotonic() + SETTLE_TIME
            while connection.is_behind():
                if time.monotonic() > deadline:
                    connection.state = "deaf"
                pause(0.0002)

    def close(self) -> None:
        self._wake.close()
        for connection in list(self.connections):
            connection.close()
