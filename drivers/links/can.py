"""CAN through any adapter that python-can drives, with the messages of a DBC file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from cellrig.drivers.context import Context
from cellrig.drivers.links import dbc, dbc_file
from cellrig.drivers.links.base import Link, Port, Signal
from cellrig.drivers.links.can_adapter import Adapter, shown
from cellrig.drivers.links.can_spec import CanSignal, CanSpec, Exchange, Periodic, argument_in
from cellrig.errors import RigError, UnitError, UnitRefused, suggest
from cellrig.items import Items
from cellrig.wire_values import stored_text

if TYPE_CHECKING:
    import can

Found = dict[tuple[int, str], Any]  # raw values, by the frame's index and the signal's name


class SilentNodes(UnitError):
    """Some of the nodes that were asked did not answer in full."""

    def __init__(self, message: str, nodes: Sequence[int]) -> None:
        super().__init__(message)
        self.nodes = list(nodes)


class CanLink(Link[CanSpec]):
    """`node=7` addresses one node. `node=[1, 2]` asks all at once, and reads a dict by node."""

    spec_type = CanSpec

    def __init__(self, name: str, spec: CanSpec, port: Port, context: Context) -> None:
        super().__init__(name, spec, port, context)
        self._messages = dbc_file.load(spec.dbc)
        self._codecs: dict[str, dbc.Codec] = {}
        self.adapter = Adapter(self)

    def open(self) -> None:
        spec = self.spec
        self.adapter.periodic = [(self._frame(p, spec.node, {}), p.period) for p in spec.periodic]
        self.adapter.open()

    def close(self) -> None:
        self.adapter.close()

    def powering_off(self) -> None:
        self.adapter.pause()

    def restarted(self) -> None:
        self.adapter.resume()

    def read(self, signal: str, **arguments: Any) -> Signal:
        entry = self._entry(signal)
        codec = self._codec(entry.message)
        names, rows = entry.names(codec), 1
        count: Any = arguments.get("count", entry.count)
        if not names or (entry.index and count is None):
            lacks = "count" if names else "signal"
            raise RigError(f"{self.name}: '{signal}' has no `{lacks}` in the unit file. Add it.")
        if entry.index:
            rows = count
        elif count is not None:
            if count > len(names):
                raise RigError(f"{self.name}: '{signal}' has {len(names)} values, not {count}.")
            names = names[:count]
        answers = self._exchange(signal, entry, arguments, names, rows)
        values = {n: self._value(signal, found, names, rows) for n, found in answers.items()}
        return values if np.ndim(arguments.get("node", 0)) else values.popitem()[1]

    def write(self, signal: str, value: Any = None, **arguments: Any) -> None:
        entry = self._entry(signal)
        if entry.signal and not entry.write:
            raise RigError(f"{self.name}: '{signal}' has no `write` in the unit file. Add it.")
        given = arguments if value is None else arguments | {"value": value}
        self._exchange(signal, entry.write or entry, given, [""], 1)

    def _exchange(
        self, signal: str, exchange: Exchange, given: Mapping[str, Any], names: list[str], rows: int
    ) -> dict[int, Found]:
        """Send the request, and gather `rows` of the named signals from each node."""
        entry, codec, clock = self._entry(signal), self._codec(exchange.message), self.context.clock
        node = given.get("node", self.spec.node)
        nodes, asked = (list(node), self.spec.broadcast_node) if np.ndim(node) else ([node], node)
        waiting = {self._identifier(codec, each): each for each in nodes}
        found: dict[int, Found] = {each: {} for each in nodes}
        match = self._allowed(codec, exchange.match, given, entry.unit).items()
        index = entry.index if exchange is entry else None
        first, beyond = entry.first or 0, False

        self.adapter.receive(strict=False)  # whatever came before the question is not its answer
        if exchange.send:
            self.adapter.send(self._frame(exchange, asked, given, entry.unit))
        started = heard = clock.now()
        while True:
            for frame in self.adapter.receive():
                sender = waiting.get(key := (frame.arbitration_id, frame.is_extended_id))
                if sender is None:
                    continue
                raw = self._decode(codec, frame, sender)
                if not all(raw.get(name) in allowed for name, allowed in match):
                    continue
                row = raw.get(index, -1) - first if index else 0
                beyond |= row == rows
                for name in names if 0 <= row < rows else ():
                    # A command's answer is the page that holds what it requires.
                    carried = name in raw if name else raw.keys() >= _fixed(exchange.require)
                    if carried and (row, name) not in found[sender]:
                        self._require(signal, exchange, raw, name, sender, given)
                        found[sender][row, name], heard = raw.get(name), clock.now()
                if len(found[sender]) == rows * len(names):
                    del waiting[key]
            if not waiting or not rows:
                return found
            if clock.now() - heard >= self.spec.timeout:
                silent = list(waiting.values())
                if beyond and entry.first is None and (0, names[0]) not in found[silent[0]]:
                    raise RigError(
                        f"{self.name}: part 0 of '{signal}' never came, and part {rows} did. "
                        f"If {index} counts from 1, add first = 1 to the signal in the unit file."
                    )
                came = len(found[silent[0]])
                part = f"only {came} of {rows * len(names)} values of" if came else "no"
                raise SilentNodes(
                    f"{self._who(silent)} sent {part} {exchange.message} for '{signal}' within "
                    f"{self.spec.timeout:g} s. Check its power, the wiring and the bit rate.",
                    silent,
                )
            # Soon at first, and never so seldom that an adapter's buffer could fill.
            clock.sleep(min(max((clock.now() - started) / 2, 0.001), 0.02))

    def _require(
        self,
        signal: str,
        exchange: Exchange,
        raw: dbc.Raw,
        name: str,
        node: int,
        given: Mapping[str, Any],
    ) -> None:
        codec = self._codec(exchange.message)
        required = {key.replace("{signal}", name): each for key, each in exchange.require.items()}
        for key, wanted in self._allowed(codec, required, given, self._entry(signal).unit).items():
            if raw.get(key) not in wanted:
                said = codec.label(key, raw[key]) if key in raw else "missing"
                raise UnitRefused(f"{self._who([node])} answered '{signal}' with {key} = {said}.")

    def _value(self, signal: str, found: Found, names: list[str], rows: int) -> Signal:
        entry = self._entry(signal)
        codec = self._codec(entry.message)
        raws = [(name, found[row, name]) for row in range(rows) for name in names]
        if entry.type == "text":
            return stored_text(b"".join(codec.characters(*each) for each in raws))
        single = entry.is_single and not entry.index
        values: list[Any] = []
        for name, raw in raws:
            if entry.type == "label":
                values.append(codec.label(name, raw))
            elif not codec.is_absent(name, raw, entry.missing):
                flag = entry.type == "flag"
                values.append(bool(raw) if flag else codec.number(name, raw, entry.unit))
            elif single or entry.type == "flag":
                said = f"{name} = {codec.label(name, raw)}"
                raise UnitRefused(f"{self.name}: the unit has no value for '{signal}': {said}.")
            else:
                values.append(math.nan)
        if single:
            return values[0]
        table = entry.index and not entry.is_single
        return Items(np.array(values).reshape((rows, len(names)) if table else -1))

    def _entry(self, signal: str) -> CanSignal:
        if signal not in self.spec.signals:
            hint = suggest(signal, self.spec.signals)
            raise RigError(f"{self.name}: the unit file maps no signal '{signal}'. {hint}")
        return self.spec.signals[signal]

    def _codec(self, message: str) -> dbc.Codec:
        if message not in self._codecs:
            self._codecs[message] = dbc.Codec(self._messages, message, self.spec.checksum)
        return self._codecs[message]

    def _who(self, nodes: list[int]) -> str:
        if nodes == [0]:
            return f"{self.name}: the unit"
        more = f" and {len(nodes) - 10} more" if len(nodes) > 10 else ""
        return f"{self.name}: node{'s' * (len(nodes) > 1)} {', '.join(map(str, nodes[:10]))}{more}"

    def _identifier(self, codec: dbc.Codec, node: int) -> tuple[int, bool]:
        extended = codec.message.is_extended_frame
        identifier = codec.message.frame_id + node * self.spec.node_step
        if node < 0 or identifier >> (29 if extended else 11):
            raise RigError(f"{self.name}: {codec.message.name} has no identifier for node {node}.")
        return identifier, extended

    def _allowed(
        self,
        codec: dbc.Codec,
        values: Mapping[str, Any],
        given: Mapping[str, Any],
        unit: str | None,
    ) -> dict[str, list[float]]:
        with self._fitting():
            return {name: codec.raws(name, *each) for name, each in _filled(values, given, unit)}

    def _frame(
        self,
        sent: Exchange | Periodic,
        node: int,
        given: Mapping[str, Any],
        unit: str | None = None,
    ) -> "can.Message":
        import can

        codec, ranged = self._codec(sent.send or ""), sent.check_range
        identifier, extended = self._identifier(codec, node)
        with self._fitting():
            filled = _filled(sent.values, given, unit)
            data = codec.encode({n: codec.raw(n, *each, ranged) for n, each in filled}, ranged)
        return can.Message(arbitration_id=identifier, is_extended_id=extended, data=data)

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, OverflowError) as error:
            raise RigError(f"{self.name}: {str(error).rstrip('.')}.") from None

    def _decode(self, codec: dbc.Codec, frame: "can.Message", node: int) -> dbc.Raw:
        try:
            return codec.decode(bytes(frame.data))
        except ValueError as error:
            what = f"{self._who([node])} sent a {codec.message.name} that {error}"
            raise RigError(f"{what}: {shown(frame)}. Check the DBC file and the wiring.") from None


def _fixed(require: Mapping[str, Any]) -> set[str]:
    return {key for key in require if "{signal}" not in key}


def _filled(
    values: Mapping[str, Any], given: Mapping[str, Any], unit: str | None
) -> Iterator[tuple[str, tuple[Any, str | None]]]:
    """Each signal with its value and any unit of its own, once arguments are filled in."""
    for name, value in values.items():
        argument = argument_in(value)
        if argument and argument not in given:
            raise ValueError(f"{name} needs '{argument}', which was not given")
        yield name, (given[argument] if argument else value, unit if argument == "value" else None)
