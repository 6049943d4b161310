"""A CAN bus, and the slcan adapter through which a host joins it."""

import heapq
import itertools
import re
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cellrig.simulator.wire import Connection
from cellrig.simulator.world import Process, World

_BITRATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 1_000_000)
_TRANSMIT = re.compile(rb"(t[0-7][0-9A-F]{2}|T[01][0-9A-F]{7})([0-8])((?:[0-9A-F]{2})*)", re.I)
_OK, _REFUSED = b"\r", b"\a"


class Frame(NamedTuple):
    id: int
    data: bytes
    extended: bool = False

    def bits(self) -> int:
        """Its length on the wire, with stuff bits and the space before the next frame."""
        if self.extended:
            head = f"0{self.id >> 18:011b}11{self.id & 0x3FFFF:018b}000"
        else:
            head = f"0{self.id:011b}000"
        body = head + f"{len(self.data):04b}" + "".join(f"{byte:08b}" for byte in self.data)
        crc = int(body, 2) << 15
        while (excess := crc.bit_length() - 16) >= 0:
            crc ^= 0xC599 << excess
        body += f"{crc:015b}"
        stuffed, run, level = 0, 0, ""
        for bit in body:
            run, level = run + 1 if bit == level else 1, bit
            if run == 5:  # a stuff bit, which starts the next run
                stuffed, run, level = stuffed + 1, 1, "0" if bit == "1" else "1"
        return len(body) + stuffed + 13  # delimiters, acknowledge, end of frame, intermission


class CanBus:
    """Carries one frame at a time, the lowest identifier first."""

    def __init__(self, world: World, bitrate: int = 500_000) -> None:
        self.world, self.bitrate = world, bitrate
        # By the identifier that they accept, so that a frame costs the same on any size of bus.
        self.listeners: dict[int | None, list[Controller]] = defaultdict(list)
        self._contenders: list[tuple[int, int, Controller]] = []
        self._order = itertools.count()
        self._busy = False
        self._unheard: list[Controller] = []  # whose frames nobody has acknowledged

    def serve(self, host: Connection) -> None:
        """Be one host's slcan adapter: `stand.serve("name", bus.serve, one_client=False)`."""
        _Adapter(self, host).run()

    def _contend(self, controller: "Controller") -> None:
        frame = controller.queue[0]
        priority = frame.id << 1 | 1 if frame.extended else frame.id << 19
        heapq.heappush(self._contenders, (priority, next(self._order), controller))
        if not self._busy:
            self._busy = True
            self.world.start(self._carry())

    def _wake(self) -> None:
        while self._unheard:
            self._contend(self._unheard.pop())

    def _has_another(self, sender: "Controller") -> bool:
        return any(each is not sender for group in self.listeners.values() for each in group)

    def _carry(self) -> Process:
        while self._contenders:
            sender = heapq.heappop(self._contenders)[2]
            yield sender.queue[0].bits() / self.bitrate
            if sender.retries and not self._has_another(sender):
                self._unheard.append(sender)
                continue
            frame = sender.queue.popleft()
            if sender.queue:
                self._contend(sender)
            for listener in (*self.listeners.get(frame.id, ()), *self.listeners[None]):
                if listener is not sender:
                    listener.on_frame(frame)
        self._busy = False


class Controller:
    """One node's place on a bus. It sends its own frames in order."""

    def __init__(self, bus: CanBus) -> None:
        self.queue: deque[Frame] = deque()
        self.on_frame: Callable[[Frame], None] = lambda frame: None
        self.retries = False  # whether it keeps a frame until some other node is on the bus
        self._bus = bus
        self._accepted: list[int | None] = []

    def listen(self, on_frame: Callable[[Frame], None], ids: Iterable[int | None] = [None]) -> None:
        """Hear frames with these identifiers, and no longer any others. None stands for all."""
        for accepted in self._accepted:
            self._bus.listeners[accepted].remove(self)
        self.on_frame, self._accepted = on_frame, list(dict.fromkeys(ids))
        for accepted in self._accepted:
            self._bus.listeners[accepted].append(self)
        if self._accepted:
            self._bus._wake()

    def send(self, frame: Frame) -> None:
        self.queue.append(frame)
        if len(self.queue) == 1:
            self._bus._contend(self)


class _Adapter:
    """The Lawicel commands that hosts use: S (bit rate), O, C, V (version), t and T."""

    BUFFER = 20_000  # frames kept for a host that is not reading; older ones are lost
    QUEUE = 32  # frames kept for a bus on which nobody listens; more are refused

    def __init__(self, bus: CanBus, host: Connection) -> None:
        self._bus, self._host = bus, host
        self._controller = Controller(bus)
        self._controller.retries = True
        self._bitrate, self._open = bus.bitrate, False
        self._output: deque[bytes] = deque(maxlen=self.BUFFER)
        self._flushing = threading.Lock()
        self._gone = threading.Event()

    def run(self) -> None:
        world, pending = self._bus.world, b""
        with world.hold():
            self._controller.listen(self._heard)
        if world.real_time:
            threading.Thread(target=self._pump, daemon=True).start()
        while data := self._host.receive():
            *lines, pending = (pending[-64:] + data).split(b"\r")
            with world.hold():
                for line in lines:
                    self._output.append(self._execute(line.strip()))
            self._flush()
        self._gone.set()
        with world.hold():
            self._controller.listen(self._heard, ())
            self._forget()

    def _forget(self) -> None:
        if self._controller in self._bus._unheard:
            self._bus._unheard.remove(self._controller)
            self._controller.queue.clear()

    def _pump(self) -> None:
        # A real-time world moves only when someone looks. On the virtual clock, frames go out
        # with the answer to the host's next command, as the host cannot read while time passes.
        while not self._gone.wait(0.002):
            self._bus.world.now()
            self._flush()

    def _flush(self) -> None:
        with self._flushing:
            with self._bus.world.hold():
                data = b"".join(self._output)
                self._output.clear()
            if data:
                self._host.send(data)

    @property
    def _on_bus(self) -> bool:
        return self._open and self._bitrate == self._bus.bitrate

    def _heard(self, frame: Frame) -> None:
        if self._on_bus:
            head = f"T{frame.id:08X}" if frame.extended else f"t{frame.id:03X}"
            self._output.append(f"{head}{len(frame.data)}{frame.data.hex().upper()}\r".encode())

    def _execute(self, line: bytes) -> bytes:
        if line == b"V":
            return b"V0101\r"
        if line in (b"O", b"C"):
            self._open = line == b"O"
            self._forget()
        elif re.fullmatch(rb"S[0-8]", line) and not self._open:
            self._bitrate = _BITRATES[int(line[1:])]
        elif (match := _TRANSMIT.fullmatch(line)) and self._open:
            head, length, data = (part.decode() for part in match.groups())
            full = len(self._controller.queue) >= self.QUEUE
            if len(data) != 2 * int(length) or (
                full and not self._bus._has_another(self._controller)
            ):
                return _REFUSED
            extended = len(head) > 4
            if self._on_bus:
                self._controller.send(Frame(int(head[1:], 16), bytes.fromhex(data), extended))
            return b"Z\r" if extended else b"z\r"
        elif line:
            return _REFUSED
        return _OK
