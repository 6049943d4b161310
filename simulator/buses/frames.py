"""The device's side of a framed protocol, from the same description as the rig's."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from cellrig.frames import Description, writing
from cellrig.frames.description import Plan
from cellrig.frames.exchange import data_size
from cellrig.frames.layout import Damaged, Frame, Short
from cellrig.frames.parser import Form, Parser
from cellrig.simulator.console import Refusal

Get = Callable[..., Any]  # (signal, **arguments): its value, or None if the device has none
Set = Callable[..., None]  # (signal, value, **arguments); the value of a command is None


class FramesResponder:
    """A field that the device lacks is sent as 0. A damaged or unknown request gets no reply."""

    def __init__(self, description: Description, get: Get, set: Set) -> None:
        self._get, self._set = get, set
        self._plans = list(description.plans.values())
        self._forms = {
            Form(plan.request, functools.partial(data_size, plan.send, plan.values)): plan
            for plan in self._plans
            if plan.request
        }
        self._names: dict[str, list[str]] = {}  # a device may know a field by any of its names
        for name, field in reversed(list(description.signals.items())):
            self._names.setdefault(field, []).append(name)
        self.streams = any(not plan.request for plan in self._plans)
        self.boot()

    def boot(self) -> bytes:
        self._parser = Parser(list(self._forms))
        return b""

    def receive(self, data: bytes) -> bytes:
        self._parser.feed(data)
        sent = b""
        while found := self._parser.next(stalled=True):
            replies = (self._answer(self._forms[form], frame) for form, frame in found)
            sent += next((reply for reply in replies if reply is not None), b"")
        return sent

    def unasked(self) -> bytes:
        streamed = [plan for plan in self._plans if not plan.request]
        return b"".join(self._reply(plan, plan.values, {}) for plan in streamed)

    def _answer(self, plan: Plan, frame: Frame) -> bytes | None:
        """None if the request is not this message's."""
        if any(plan.values.get(name, number) != number for name, number in frame.header.items()):
            return None
        header = plan.values | frame.header
        try:
            words = plan.send.read(frame.data, header)[0]
            sent = {name: plan.send.value(name, words) for name in plan.send.named}
        except (Short, Damaged):
            return None
        given = {name: value for name, value in sent.items() if name[0] != "_"}
        try:
            if any(name[0] != "_" for name in plan.reports):
                return self._reply(plan, header, sent, given)
            # The last field is what is set. Those before it say where, as a relay's number does.
            signal, value = given.popitem() if given else (plan.name, None)
            self._set(self._names.get(signal, [signal])[0], value, **given)
            return self._reply(plan, header, sent)
        except Refusal:
            if plan.refusal:
                return plan.refusal.build(dict.fromkeys(plan.refusal.names, 1) | header, b"")
            refused = {name: number ^ 0x80 for name, number in plan.require.items()}
            if not (plan.reply and refused):
                return b""
            in_data = refused.keys() & plan.fields.named.keys()
            data = writing.write(plan.fields, refused.get, True, {}) if in_data else b""
            return plan.reply.build(header | plan.match | refused, data)

    def _reply(
        self, plan: Plan, header: dict[str, int], sent: dict[str, Any], arguments: Any = None
    ) -> bytes:
        if not plan.reply:
            return b""
        fixed = sent | plan.match | plan.require

        @functools.cache
        def get(field: str) -> Any:
            if field in fixed or field[0] == "_":
                return fixed.get(field)
            values = (self._get(name, **arguments or {}) for name in self._names.get(field, ()))
            value = next((each for each in values if each is not None), None)
            return self._count(field) if value is None else value

        numbers: dict[str, int] = {}
        data = writing.write(plan.fields, get, True, numbers)
        header = numbers | header | plan.match | plan.require
        return b"".join(plan.reply.build(*each) for each in _parts(plan, header, data))

    def _count(self, name: str) -> int | None:
        """A count that one message gives for the list of another."""
        for plan in self._plans:
            if name in plan.needs:
                counts = dict(
                    writing.counts(plan.fields, lambda each: self._get(self._names[each][0]))
                )
                if name in counts:
                    return counts[name]
        return None


def _parts(plan: Plan, header: dict[str, int], data: bytes) -> Iterator[tuple[Any, bytes]]:
    if not ((parts := plan.message.parts) and plan.reply):
        yield header, data
        return
    size = parts.size or (plan.reply.data_size or len(data) + plan.head.least) - plan.head.least
    count = parts.count if isinstance(parts.count, int) else max(-(-len(data) // (size or 1)), 1)
    for place in range(count):
        numbers: dict[Any, int] = {parts.number: parts.first + place * parts.step}
        numbers |= {k: v if place == count - 1 else int(not v) for k, v in parts.last.items()}
        numbers[parts.count] = count
        head = writing.write(plan.head, (header | numbers).get, True, {})
        yield header | numbers, head + data[place * size :][:size]
