"""How a unit file, or an instrument's profile, describes a framed protocol."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BeforeValidator, ValidationInfo, model_validator

from cellrig import files
from cellrig.errors import suggest
from cellrig.files import Section
from cellrig.frames.checks import Check, Length, Order
from cellrig.frames.data import Data
from cellrig.frames.fields import Amount, Bytes, Field
from cellrig.frames.layout import Encoding, Layout
from cellrig.quantity import Seconds

SHIPPED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
SEQUENCE = "sequence"  # a number of the layout that goes up with each request


class Outline(Section):
    """A layout, with its own length and check where those differ from the link's."""

    layout: str
    length: Length | None = None
    check: Check | None = None


_Outline = Annotated[
    Outline, BeforeValidator(lambda given: {"layout": given} if isinstance(given, str) else given)
]


class Parts(Section):
    """A reply in several frames, whose data is joined before its fields are read."""

    head: list[Field] = []  # at the start of each frame's data, and left out of the join
    number: str | None = None  # what numbers the frames, in the head or the layout
    first: int = 1
    step: int = pydantic.Field(1, gt=0)  # from one frame's number to the next
    last: dict[str, int] = {}  # what marks the last frame, in the head or the layout
    size: int | None = pydantic.Field(None, gt=0)  # of what each frame adds; by default all it has
    count: Amount | None = None  # by default, as many as the fields need


class Message(Section):
    """A request and its reply."""

    values: dict[str, int] = {}  # for the numbers of the layouts
    send: list[Field] = []
    fields: list[Field] = []
    match: dict[str, int] = {}  # a frame that differs is about something else
    require: dict[str, int] = {}  # a frame that differs is a refusal
    parts: Parts | None = None
    request: _Outline | None = None
    reply: _Outline | None = None
    asked: bool = True
    answered: bool = True
    repeatable: bool = False  # the write does no harm if it is sent twice; a read never does
    before: list[str] = []  # messages to send first, such as one that unlocks the settings
    after: list[str] = []


class Plan:
    """A message with all that it takes from its link, ready for use."""

    def __init__(self, name: str, link: "Description") -> None:
        self.name, self.message = name, (message := link.messages[name])
        self.values = link.values | message.values
        key = "request"
        try:
            self.request = link.layout(message.request or link.request) if message.asked else None
            key = "reply"
            self.reply = link.layout(message.reply or link.reply) if message.answered else None
            key = "send"
            self.send = Data(message.send, link.order)
            key = "fields"
            self.fields = Data(message.fields, link.order)
            key = "parts.head"
            self.head = Data(message.parts.head if message.parts else [], link.order)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        self.refusal = link.layout(link.refusal)
        self.numbers = {name for each in (self.request, self.reply) if each for name in each.names}
        replied = [*(self.reply.names if self.reply else ()), *self.fields.named]
        self.match = {k: v for k, v in link.match.items() if k in replied} | message.match
        self.require = {k: v for k, v in link.require.items() if k in replied} | message.require
        told = {*self.send.named, *self.match, *self.require}
        self.reports = [name for name in self.fields.named if name not in told]
        self.needs = [
            name for name in self.fields.needs if name not in (*self.numbers, *self.head.named)
        ]
        if message.parts and isinstance(count := message.parts.count, str):
            self.needs += [] if count in (*self.numbers, *self.head.named) else [count]

    def check(self, link: "Description") -> None:
        message, reply, parts = self.message, self.reply, self.message.parts
        if not (self.request or reply):
            raise ValueError("it has neither a request nor a reply. Give the link their layouts")
        if message.answered and not reply:
            raise ValueError("reply: give its layout, or say answered = false")
        if (message.send and not self.request) or (message.fields and not reply):
            raise ValueError("send needs a request, and fields need a reply")
        elsewhere = {*self.numbers, *self.values, *self.head.named, *link.readable}
        for key, data, layout in (
            ("send", self.send, self.request),
            ("fields", self.fields, reply),
        ):
            try:
                data.require(elsewhere)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
            if layout and data.fields and layout.data_size == 0:
                raise ValueError(f"{key}: the layout has no {{data}} to hold them")
            unsized = layout and layout.data_size is None and not layout.has_length
            if layout and unsized and (data.is_open or parts) and not layout.end:
                raise ValueError(f"{key}: nothing says where the data ends. Add {{length}}")
            if layout and layout.data_size and not parts and data.least > layout.data_size:
                raise ValueError(f"{key}: they take {data.least} bytes, of {layout.data_size}")
        replied = {*(reply.names if reply else ()), *self.fields.named}
        known: dict[str, tuple[Any, Any]] = {
            "values": (message.values, {*self.numbers, *self.needs}),
            "match": (message.match, replied),
            "require": (message.require, replied),
            "before": (message.before, link.messages),
            "after": (message.after, link.messages),
            "parts.number": ({parts and parts.number} - {None}, {*self.numbers, *self.head.named}),
            "parts.last": (parts.last if parts else (), {*self.numbers, *self.head.named}),
            "parts.count": (self.needs, elsewhere),
        }
        for key, (names, choices) in known.items():
            _all_among(key, names, choices)
        for layout in filter(None, (self.request, reply)):
            try:
                layout.build(self.values | self.match | self.require, b"")
            except ValueError as error:
                raise ValueError(f"values: {error}") from None
        for name in self.request.names if self.request else ():
            if name not in (*self.values, *self.send.needs, SEQUENCE):
                raise ValueError(f"values: its request needs '{name}'. Give it here or on the link")
        if parts and parts.count is None and not parts.last and self.fields.is_open:
            raise ValueError("parts.count: with the rest in a field, a lost frame would go unseen")
        if any(name in self.fields.named for name in self.needs):
            raise ValueError("parts.count: name a field of the head, or of another message")


def _all_among(key: str, names: Any, choices: Any) -> None:
    for name in names:
        if name not in choices:
            raise ValueError(f"{key}: nothing is called '{name}'. {suggest(name, choices)}")


class Description(Section):
    description: str = ""  # one that is shipped, or a file; the other keys change it
    baud: int = pydantic.Field(9600, gt=0)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    gap: Annotated[Seconds, pydantic.Field(gt=0)] = 0.05  # silence that ends a frame with no marks
    pause: Annotated[Seconds, pydantic.Field(ge=0)] = 0.0  # that the unit needs before a request
    order: Order = "big"
    request: _Outline | None = None
    reply: _Outline | None = None
    refusal: _Outline | None = None  # an error frame, where that has a layout of its own
    length: Length = Length()
    check: Check | None = None
    encoding: Literal["hex"] | None = None
    escapes: dict[Bytes, Bytes] = {}
    values: dict[str, int] = {}
    match: dict[str, int] = {}
    require: dict[str, int] = {}
    messages: dict[str, Message]
    signals: Mapping[str, str] = {}  # other names for fields and messages

    @model_validator(mode="before")
    @classmethod
    def _over_its_description(cls, table: object, info: ValidationInfo) -> object:
        own = {key.lower(): each for key, each in table.items()} if isinstance(table, dict) else {}
        if not (name := str(own.get("description", ""))):
            return table
        path = SHIPPED.get(name.lower()) or (info.context or {}).get("folder", Path()) / name
        if not path.is_file():
            hint = suggest(name, SHIPPED)
            raise ValueError(f"description: no file or protocol is called '{name}'. {hint}")
        base = {key.lower(): each for key, each in files.read_toml(path).items()}
        if "description" in base:
            raise files.bad_key(path, "description", "one description cannot name another")
        files.check(Description, base, path)  # so that an error in it names its own file
        return files.merged(base, own)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.encoding and self.escapes:
            raise ValueError("give an encoding or escapes, but not both")
        for byte, escaped in self.escapes.items():
            if len(byte) != 1 or len(escaped) != 2 or escaped[:1] not in self.escapes:
                raise ValueError("escapes: give two bytes for one, and escape the escape too")
        for key in ("request", "reply", "refusal"):
            try:
                self.layout(getattr(self, key))
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        for name, plan in self.plans.items():
            try:
                plan.check(self)
            except ValueError as error:
                raise ValueError(f"messages.{name}: {error}") from None
        layouts = [each for plan in self.plans.values() for each in (plan.request, plan.reply)]
        if self.check and not any(each and each.has_check for each in layouts):
            raise ValueError("check: no layout has a {check}")
        if (self.encoding or self.escapes) and not any(e and e.is_encoded for e in layouts):
            raise ValueError("encoding: put square brackets about the encoded part of a layout")
        for key in ("values", "match", "require"):
            choices = {
                name
                for plan in self.plans.values()
                for name in (*plan.numbers, *(plan.needs if key == "values" else plan.fields.named))
            }
            _all_among(key, getattr(self, key), choices)
        own = [*self.readable, *self.writable, *self.plans]
        for name, target in self.signals.items():
            _all_among(f"signals.{name}", [target], own)
        own_names = {name: name for name in own if name[0] != "_"}
        self.__dict__["signals"] = own_names | dict(self.signals)  # as every link lists them
        return self

    def layout(self, outline: Outline | None) -> Layout | None:
        if outline is None:
            return None
        encoding = Encoding(self.escapes) if self.encoding or self.escapes else None
        length, check = outline.length or self.length, outline.check or self.check
        return Layout(outline.layout, self.order, length, check, encoding)

    @cached_property
    def plans(self) -> dict[str, Plan]:
        plans = {}
        for name in self.messages:
            try:
                plans[name] = Plan(name, self)
            except ValueError as error:
                raise ValueError(f"messages.{name}: {error}") from None
        return plans

    @cached_property
    def readable(self) -> dict[str, Plan]:
        """For each field, the first message that reports it without being told it."""
        found: dict[str, Plan] = {}
        for plan in self.plans.values():
            for name in plan.reports:
                found.setdefault(name, plan)
        return found

    @cached_property
    def writable(self) -> dict[str, Plan]:
        """For each field that is sent, its first message; and each request by its own name."""
        asked = [plan for plan in self.plans.values() if plan.request]
        sent = {name: plan for plan in reversed(asked) for name in plan.send.named}
        return {plan.name: plan for plan in asked} | sent
