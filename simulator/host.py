"""Runs a lab's virtual unit on its stand: its power, its terminals and its links."""

import inspect
import math
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cellrig import files
from cellrig.errors import InputError
from cellrig.simulator.console import Refusal
from cellrig.simulator.harness import Harness, unwired
from cellrig.simulator.stand import Stand
from cellrig.simulator.terminals import Terminal
from cellrig.simulator.unit import Seat, VirtualUnit
from cellrig.simulator.wire import Connection
from cellrig.simulator.world import Process


def _on_demand(name: str) -> Callable[..., Any]:
    return lambda *arguments: pkgutil.resolve_name(f"cellrig.simulator.{name}")(*arguments)


PROTOCOLS = {  # each makes a responder
    "text": _on_demand("responders.text:TextResponder"),
    "modbus": _on_demand("responders.registers:ModbusResponder"),
    "frames": _on_demand("buses.frames:FramesResponder"),
}
BROWN_OUT = 0.6  # of the rated supply
SHORTEST_WAIT = 1e-6
STREAM_PERIOD = 0.5
OWN_SIGNALS = ("serial", "firmware")  # all else of VirtualUnit is no signal


class Host:
    def __init__(self, stand: Stand, kind: type[VirtualUnit]) -> None:
        self._stand, self._kind, self._seat = stand, kind, Seat(stand)
        self.world, self._build = stand.world, stand.build
        self.unit: VirtualUnit | None = None  # None while it is off
        self._process: Process | None = None
        self.given = ""  # the last signal that was read, to name in an error
        if self._build.library or self._build.faults:
            raise InputError(
                f"{kind.__name__} has no board, for C firmware or faults in a channel."
            )
        try:
            harness = self._wire()
            trial = self._new()
        except InputError:
            raise
        except Exception as error:  # a lab's code can raise anything
            raise InputError(self._build.product.blame(error)) from None
        self._check_links(trial)
        self._ports = [_Port(self, stand, name) for name in self._build.links]
        self._power(False)
        if kind.wakes_on_change:
            self.world.watchers.append(self._wake)
        if "unit_supply" in harness.connections or self._build.supply is None:
            self._power(True)  # it sees its supply, if it has one, at its terminals
        else:
            stand.when_powered(BROWN_OUT * self._build.supply, self._power)

    def _wire(self) -> Harness:
        stand, kind = self._stand, self._kind
        names = kind.seated(self._seat).terminals
        if isinstance(names, str) or any(hasattr(kind, name) for name in names):
            taken = "a list of names, none of which is an attribute of the class too"
            raise InputError(
                f"{self._build.product.folder}: {kind.__name__}.terminals must be {taken}."
            )
        harness = Harness(stand, names)
        if names and not harness.wired.keys() & set(names):
            problem = f"nothing is wired to the unit's terminals, which are {', '.join(names)}"
            raise files.bad_key(stand.wiring.path, "wiring", problem)
        harness.watch_the_unwired()
        for name in names:
            self._seat.terminals[name] = Terminal(name, harness, lambda n: unwired(stand, n)(0.0))
        lines = stand.wiring.lines
        loose = [name for name in names if name not in harness.wired]
        for name in lines.keys() - harness.connections.keys() - {stand.wiring.interlock}:
            if loose:  # a line is read along with all others, so its use cannot be seen
                problem = f"the line '{name}' is wired to nothing, and nor is {', '.join(loose)}"
                raise files.bad_key(stand.wiring.path, "wiring", problem)
        return harness

    def _new(self) -> VirtualUnit:
        unit = self._kind.seated(self._seat)
        unit.__init__()  # type: ignore[misc]
        return unit

    def _check_links(self, unit: VirtualUnit) -> None:
        problems, title = [], self._kind.__name__
        ports = [link.port for link in self._build.links.values()]
        for name, link in self._build.links.items():
            if link.protocol not in PROTOCOLS:
                problems.append((name, f"a VirtualUnit speaks only {', '.join(PROTOCOLS)}"))
            elif ports.count(link.port) > 1:
                problems.append((name, "a VirtualUnit takes one link on each port"))
            elif link.protocol == "frames":
                continue  # a description has many fields, and those that the unit lacks are 0
            elif lacking := [each for each in link.signals if not self._has(unit, each)]:
                need = "an attribute, a property or a method, which is not a terminal, for"
                problems.append((name, f"{title} needs {need} {', '.join(lacking)}"))
        if problems:
            errors = (files.bad_key(self._build.unit_file, f"links.{k}", v) for k, v in problems)
            raise InputError("\n".join(map(str, errors)))

    def _has(self, unit: VirtualUnit, signal: str) -> bool:
        found = inspect.getattr_static(unit, signal, VirtualUnit)
        inherited = found is vars(VirtualUnit).get(signal, VirtualUnit)
        return signal in OWN_SIGNALS or not (inherited or isinstance(found, Terminal))

    def _power(self, on: bool) -> None:
        if self._process:
            self._process.close()
        self.unit = self._process = None
        for terminal in self._seat.terminals.values():
            terminal.off()
        if on:
            with suppress(Refusal):
                self.unit = unit = self._guarded(self._new)
                self._steps = self._run(unit)
                self._wake()
                for port in self._ports:
                    port.boot()

    def _wake(self) -> None:
        """Cut short the wait that `run` is in."""
        if self._process:
            self._process.close()
        if self.unit:
            self._process = self.world.start(seconds for seconds in self._steps)

    def _run(self, unit: VirtualUnit) -> Process:
        try:
            for seconds in unit.run() or ():
                if not (isinstance(seconds, int | float) and SHORTEST_WAIT <= seconds < math.inf):
                    raise ValueError(f"run() must yield the seconds to wait, not {seconds!r}")
                yield seconds
        except Exception as error:
            self._blame(error)

    def _blame(self, error: Exception) -> None:
        self.world.cannot(f"the virtual unit's code went wrong. {self._build.product.blame(error)}")

    def _guarded(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except Refusal:
            raise
        except Exception as error:
            self._blame(error)
            raise Refusal("FAULT") from None

    def listening(self) -> bool:
        with suppress(Refusal):
            return bool(self._guarded(lambda: self.unit and self.unit.awake))
        return False

    def get(self, signal: str, **arguments: Any) -> Any:
        def read() -> Any:
            if not (self.unit and self._has(self.unit, signal)):
                return None  # a frame may have fields that this unit lacks
            found = getattr(self.unit, signal)
            self.given = signal
            return _plain(found(**arguments) if callable(found) else found)

        return self._guarded(read)

    def set(self, signal: str, value: Any, **arguments: Any) -> None:
        def write() -> None:
            if callable(inspect.getattr_static(self.unit, signal, None)):
                _plain(getattr(self.unit, signal)(*[value] * (value is not None), **arguments))
            else:
                setattr(self.unit, signal, value)

        self._guarded(write)

    def delay(self) -> float:
        seconds, self._seat.delay = self._seat.delay, 0.0
        return seconds


def _plain(value: Any) -> Any:
    if inspect.isgenerator(value):
        raise TypeError("a signal cannot yield. Use self.take(seconds)")
    return value


class _Port:
    def __init__(self, host: Host, stand: Stand, name: str) -> None:
        self._host, self._world, link = host, stand.world, stand.build.links[name]
        try:
            self._responder = PROTOCOLS[link.protocol](link, host.get, host.set)
        except ValueError as error:
            raise files.bad_key(stand.build.unit_file, f"links.{name}", str(error)) from None
        self._byte_time = 10 / link.baud
        self._client: Connection | None = None
        self._busy_until = 0.0
        stand.serve(link.port, self._serve)
        if self._responder.streams:
            self._world.start(self._stream())

    def boot(self) -> None:
        self._send(self._responder.boot())

    def _send(self, data: bytes) -> None:
        if data and self._client:
            self._client.send(data)

    def _send_late(self, data: bytes) -> Process:
        self._send(data)
        yield from ()

    def _stream(self) -> Process:
        while True:
            yield STREAM_PERIOD
            # Simulated hours would fill the socket of a host that is not reading.
            if self._client and self._client.has_room() and self._host.listening():
                try:
                    self._send(self._responder.unasked())
                except ValueError as error:
                    self._misfit(error)

    def _misfit(self, error: Exception) -> None:
        self._world.cannot(f"the unit's '{self._host.given}' does not fit its link: {error}")

    def _serve(self, client: Connection) -> None:
        self._client = client
        while data := client.receive():
            with self._world.hold():
                self._world.sleep(len(data) * self._byte_time)
                if not self._host.listening():
                    continue
                try:
                    reply = self._responder.receive(data)
                except Exception as error:  # such as a value that its register cannot hold
                    self._misfit(error)
                    continue
                # It answers in order, so a reply waits for a late one before it.
                delay = max(self._busy_until - self._world.time, 0.0) + self._host.delay()
                on_wire = len(reply) * self._byte_time
                if delay > client.timeout and not self._world.real_time:
                    # Time stops where the host gives up, so that a late reply is late for it too.
                    self._busy_until = self._world.time + delay + on_wire
                    self._world.start(self._send_late(reply), delay + on_wire)
                    self._world.sleep(client.timeout)
                    continue
                self._world.sleep(delay + on_wire)
            self._send(reply)
        self._client = None
