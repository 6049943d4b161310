"""One request and the search for its reply, with no port and no time."""

import functools
import math
from collections.abc import Mapping
from typing import Any

from cellrig.errors import UnitRefused
from cellrig.frames import writing
from cellrig.frames.data import Data, Words
from cellrig.frames.description import Description, Plan
from cellrig.frames.layout import Damaged, Frame, Short
from cellrig.frames.parser import Form, Parser
from cellrig.items import Items


def data_size(
    data: Data, known: Mapping[str, Any], wire: bytes, header: Mapping[str, int]
) -> int | None:
    """For a frame with no length: where its fields end, unless its end mark must tell."""
    known = {**known, **header}
    return None if data.is_open or data.needs.keys() - known.keys() else data.read(wire, known)[1]


class Exchange:
    """Send `request`, then `feed` it what comes until that gives True, and take its values.

    Arguments that do not fit raise ValueError. A reply that is sound, but does not fit its fields,
    raises Damaged, and a refusal raises UnitRefused.
    """

    def __init__(
        self, description: Description, message: str, arguments: Mapping[str, Any] = {}
    ) -> None:
        self.plan = plan = description.plans[message]
        self._known: dict[str, Any] = plan.values | dict(arguments)
        self._echoed: Words = {}  # fields that the reply must repeat
        self.request = self._make_request(plan, arguments)
        asked = plan.request.names if plan.request else self._known
        self._wanted = {name: self._known.get(name, 0) for name in asked} | plan.match
        for name in plan.require:
            self._wanted.pop(name, None)
        self._forms = [Form(plan.refusal)] if plan.refusal else []
        if plan.reply:
            measure = functools.partial(data_size, plan.fields, self._known)
            self._forms.append(
                Form(plan.reply) if plan.message.parts else Form(plan.reply, measure)
            )
        # With no start mark, any bytes might pass for a frame, so silence must show where one is.
        reply = plan.reply
        self.by_silence = bool(reply and not reply.start and not (plan.request and reply.has_check))
        self.restart()

    def _make_request(self, plan: Plan, arguments: Mapping[str, Any]) -> bytes:
        for name in arguments:
            if name not in (*plan.numbers, *plan.send.named, *plan.needs):
                raise ValueError(f"it takes no '{name}'")
        if not plan.request:
            return b""
        counts: Words = {}
        data = writing.write(plan.send, arguments.get, False, counts)
        self._known |= {name: counts[name] for name in plan.request.names if name in counts}
        if repeated := plan.send.named.keys() & plan.fields.named.keys():
            words = plan.send.read(data, self._known)[0]
            self._echoed = {name: plan.send.number(name, words) for name in repeated}
        return plan.request.build(self._known, data)

    @functools.cached_property
    def answers_itself(self) -> bool:
        """Whether a copy of the request, as from an adapter that hears itself, fits the reply."""
        try:
            self.restart()
            return self.feed(self.request)
        except (UnitRefused, Damaged):
            return False
        finally:
            self.restart()

    def restart(self) -> None:
        """Forget all that has come, to send the same request again."""
        self.parser = Parser(self._forms)
        self.problem = ""  # why the last sound frame was not the reply
        self._parts: list[bytes] = []
        self._words: Words = {}

    def feed(self, data: bytes, stalled: bool = False) -> bool:
        """Whether the reply is complete. Where frames end `by_silence`, give a burst at a time."""
        parser = self.parser
        parser.feed(data)
        while found := parser.next(stalled):
            if self.by_silence and len(found[0][1].wire) != len(data):
                self.problem = f"{len(data)} bytes came together, which is not one frame"
                break
            for form, frame in found:
                if self._take(form, frame):
                    return True
        if self.by_silence:
            parser.pending = b""
        return False

    def _take(self, form: Form, frame: Frame) -> bool:
        plan, header = self.plan, frame.header
        for name, number in header.items():
            if self._wanted.get(name, number) != number:
                self.problem = f"a frame has {name} = {number:#04x}, not {self._wanted[name]:#04x}"
                return False
        if form.layout is plan.refusal:
            said = ", ".join(f"{name} = {number:#04x}" for name, number in header.items())
            raise UnitRefused(f"The unit refused '{plan.name}': {said or frame.wire.hex(' ')}.")
        for name, number in plan.require.items():
            self._require(name, header.get(name, number))
        known, data = self._known | header, frame.data
        try:
            if plan.message.parts:
                if not self._add_part(known, data):
                    return False
                data = b"".join(self._parts)
            self._words = plan.fields.read(data, known)[0]
        except Short as short:
            if (parts := plan.message.parts) and parts.count is None and not parts.last:
                return False
            size = (
                f"{len(data)} bytes of data, and its fields need {len(data) + short.more} or more"
            )
            if self._may_be_another():
                self.problem = f"a frame has {size}"
                return False
            raise Damaged(f"has {size}") from None
        return self._fields_agree()

    def _may_be_another(self) -> bool:
        return any(name in self.plan.fields.named for name in (*self.plan.match, *self._echoed))

    def _fields_agree(self) -> bool:
        fields = self.plan.fields
        for name, wanted in (*self._echoed.items(), *self.plan.match.items()):
            if name in fields.named and (found := fields.number(name, self._words)) != wanted:
                self.problem = f"a frame has {name} = {found}, not {wanted}"
                return False
        for name in self.plan.require:
            if name in fields.named:
                self._require(name, fields.number(name, self._words))
        return True

    def _require(self, name: str, number: int) -> None:
        if number != self.plan.require[name]:
            raise UnitRefused(f"The unit refused '{self.plan.name}': {name} = {number:#04x}.")

    def _add_part(self, known: dict[str, Any], data: bytes) -> bool:
        """Keep a part if it is the next, and say whether the fields are worth trying."""
        parts, head = self.plan.message.parts, self.plan.head
        assert parts
        try:
            words, start = head.read(data, known)
        except Short:
            raise Damaged("is too short for the head of a part") from None
        known |= {name: head.number(name, words) for name in head.named}
        if parts.number:
            place = (known[parts.number] - parts.first) / parts.step
            if place == 0:
                self._parts = []  # any before it were left from an earlier reply
            elif place != len(self._parts):
                missed = len(self._parts) * parts.step + parts.first
                self.problem = f"part {missed} never came, though part {known[parts.number]} did"
                return False
        self._parts.append(data[start:][: parts.size])
        self.problem = f"the reply stops after {len(self._parts)} of its parts"
        count = known[parts.count] if isinstance(parts.count, str) else parts.count
        is_last = all(known[name] == number for name, number in parts.last.items())
        return is_last and len(self._parts) >= (count or 0)

    def value(self, name: str) -> float | bool | str | Items:
        """A field in base units. In a list, a value that the unit lacks is NaN."""
        value = self.plan.fields.value(name, self._words)
        if isinstance(value, float) and math.isnan(value):
            raise UnitRefused(f"The unit says that it has no value for '{name}'.")
        return value

    def values(self) -> dict[str, Any]:
        """Every field of the reply. One that the unit lacks is NaN."""
        fields = self.plan.fields
        return {name: fields.value(name, self._words) for name in fields.named if name[0] != "_"}
