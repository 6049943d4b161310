"""A virtual SCPI instrument: its commands, settings, error queue and measuring errors."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments import syntax
from cellrig.simulator.instruments.syntax import Parameter, ScpiError
from cellrig.simulator.wire import Connection
from cellrig.simulator.world import World

LONGEST_LINE = 65536
POWER_ON = 128  # its bit in the event status register
DRIFTED = 1 / 3  # the most of its specification that a calibrated instrument has used up

# Takes the channel and the other arguments, and gives the reply of a query.
Handler = Callable[[int, list[str]], str | None]


class VirtualInstrument:
    """A model names its commands in `define`, and acts on its settings in `apply`."""

    identity: str
    channels = range(1, 2)
    one_client = False
    serial = False  # it is not SCPI, and takes bytes in `hear`
    period = 0.0  # at which it sends what `hear(b"")` gives, unasked
    offset = 0  # from a switch's own relay numbers to the bench's
    message_time = 0.005
    idle_timeout: float | None = None  # after which it hangs up, in a real-time world
    terminator = "\n"
    after_write = ""  # what it answers to a line that has no query
    reply_separator = ";"
    error_form: str | None = '{:+d},"{}"'  # None for a model with no SYST:ERR?
    queue_depth = 20

    def __init__(self, world: World, equipment: Equipment) -> None:
        self.world, self.equipment = world, equipment
        self.errors: list[int] = []
        self.heard = world.time  # when the last message came
        self.clients: dict[Connection, float] = {}  # and when each last spoke
        self._events = 0
        self._defaults: dict[str, Any] = {}
        self.state: dict[int, dict[str, Any]] = defaultdict(self._defaults.copy)  # by channel
        self._handlers: dict[str, Handler] = {}
        self._found: dict[str, tuple[Handler, int | None]] = {}
        self._meters: dict[object, tuple[float, float, Any]] = {}
        self._busy = threading.Lock()  # the world's own lock is let go during real-time waits
        self.on("*IDN?", lambda *_: self.identity)
        self.on("*OPC?", lambda *_: "1")
        self.on("*RST", lambda *_: self.reset())
        self.on("*CLS", self._clear)
        self.on("*ESR?", self._event_status)
        if self.error_form:
            self.on("SYSTem:ERRor[:NEXT]?", self.next_error)
        self.define()

    def define(self) -> None:
        raise NotImplementedError

    def apply(self, channel: int, key: str) -> None:
        """Act on a setting that has just been written."""

    def store(self, channel: int, key: str, value: Any) -> None:
        self.state[channel][key] = value
        self.apply(channel, key)

    def watch(self) -> None:
        """Trip if there is cause. Called before each message, and often in a real-time world."""

    def admit(self, header: str) -> None:
        """Raise a ScpiError for a known command that cannot be taken just now."""

    def address(self, suffix: int | None, arguments: list[str]) -> list[int]:
        """The channels that a command is for. What names them is taken out of `arguments`."""
        return [1 if suffix is None else suffix]

    def reset(self) -> None:
        self.state.clear()
        for channel in self.channels:
            self.apply(channel, "on")

    def power_cycle(self) -> None:
        """Lose its settings and its clients, and note the power-on in its event register."""
        with self.world.hold():
            self.power_on()
            self.errors.clear()
            self._events = POWER_ON
        for connection in list(self.clients):
            connection.close()

    def power_on(self) -> None:
        self.reset()

    def on(self, pattern: str, handler: Handler) -> None:
        self._handlers[pattern] = handler

    def setting(
        self, pattern: str, key: str, kind: Parameter | Mapping[int, Parameter], default: Any
    ) -> None:
        """A value that can be written and queried. Its kind may differ by channel."""
        self._defaults[key] = default
        kinds = kind if isinstance(kind, Mapping) else dict.fromkeys(self.channels, kind)

        def write(channel: int, arguments: list[str]) -> None:
            self.store(channel, key, kinds[channel].parse(syntax.only(arguments)))

        def read(channel: int, arguments: list[str]) -> str:
            value = kinds[channel].parse(arguments[0]) if arguments else self.state[channel][key]
            return kinds[channel].show(value)  # type: ignore[arg-type]

        self.on(pattern, write)
        self.on(pattern + "?", read)

    def measured(self, meter: object, true: float, gain: float, offset: float, rms: float) -> float:
        """A reading by one of its meters, whose own errors lie within ±gain and ±offset."""
        if meter not in self._meters:
            noise = self.world.noise(self.identity, meter)
            self._meters[meter] = (
                noise.uniform(-DRIFTED, DRIFTED),
                noise.uniform(-DRIFTED, DRIFTED),
                noise,
            )
        of_gain, of_offset, noise = self._meters[meter]
        return true * (1 + of_gain * gain) + of_offset * offset + rms * noise.standard_normal()

    def hear(self, data: bytes) -> bytes:
        raise NotImplementedError

    def attend(self, connection: Connection) -> None:
        pending, self.clients[connection] = b"", self.world.now()
        while len(pending) < LONGEST_LINE and (data := connection.receive()):
            *lines, pending = (pending + data).split(b"\n")
            if reply := "".join([self.answer(line.decode("latin-1")) for line in lines]):
                connection.send(reply.encode("ascii"))
            self.clients[connection] = self.heard
        del self.clients[connection]

    def answer(self, line: str) -> str:
        """Carry out one line, and give its reply, if it has one."""
        if not (line := line.strip()):
            return ""
        with self._busy, self.world.hold():
            self.world.sleep(self.message_time)
            self.watch()
            self.heard = self.world.time
            replies = []
            try:
                for reply in self.carry_out(line):
                    replies.append(reply)
            except ScpiError as error:  # what it cannot understand ends the line
                self.queue(error.code)
            if replies:
                return self.reply_separator.join(replies) + self.terminator
            return "" if "?" in line else self.after_write

    def carry_out(self, line: str) -> Iterator[str]:
        for header, written in syntax.commands(line):
            arguments = list(written)
            handler, suffix = self._found.get(header) or self._find(header)
            try:
                self.admit(header)
                replies = []
                for channel in self.address(suffix, arguments):
                    if channel not in self.channels:
                        raise ScpiError(-222 if suffix is None else -114)
                    replies.append(handler(channel, arguments) or "")
            except ScpiError as error:
                if error.code > -200:
                    raise
                self.queue(error.code)
            else:
                if header[-1] == "?":
                    yield ",".join(replies)

    def _find(self, header: str) -> tuple[Handler, int | None]:
        for pattern, handler in self._handlers.items():
            fits, suffix = syntax.matches(pattern, header)
            if fits:
                return self._found.setdefault(header, (handler, suffix))
        raise ScpiError(-113)

    def queue(self, code: int) -> None:
        self._events |= {1: 32, 2: 16, 4: 4}.get(-code // 100, 8)
        if len(self.errors) < self.queue_depth:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def next_error(self, *_: object) -> str:
        code = self.errors.pop(0) if self.errors else 0
        return (self.error_form or "").format(code, syntax.ERRORS[code])

    def _clear(self, *_: object) -> None:
        self.errors.clear()
        self._events = 0

    def _event_status(self, *_: object) -> str:
        events, self._events = self._events, 0
        return str(events)
