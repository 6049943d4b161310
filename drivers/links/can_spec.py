"""How a unit file describes a CAN link."""

import functools
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cellrig.drivers.links import dbc, dbc_file
from cellrig.drivers.links.base import LinkSpec
from cellrig.drivers.links.dbc import Checksum
from cellrig.drivers.links.points import Codes
from cellrig.files import NearbyFile, Section
from cellrig.quantity import Seconds

Values = dict[str, bool | int | float | str]  # by DBC signal: 3, "1.5 V", "Start" or "{argument}"


def argument_in(value: Any) -> str | None:
    """The name in a value such as "{cell}"."""
    match = re.fullmatch(r"\{(\w+)\}", value) if isinstance(value, str) else None
    return match[1] if match else None


class Exchange(Section):
    """A frame to send, if any, and the frame that must come."""

    send: str | None = None
    values: Values = {}
    check_range: bool = True  # false sends what the DBC file's ranges forbid
    message: str
    match: Values = {}  # frames that differ are about something else
    require: Values = {}  # a frame that differs is a refusal; "{signal}" in a key is the one read


class CanSignal(Exchange):
    signal: str | list[str] = []  # none for a command
    index: str | None = None  # numbers the frames of a list
    first: Annotated[int, Field(ge=0)] | None = None  # the first frame's number; by default 0
    missing: Codes = ()  # raw values that mean no value, besides those that the DBC file shows
    count: Annotated[int, Field(gt=0, le=65536)] | None = None
    type: Literal["number", "flag", "label", "text"] = "number"
    unit: str | None = None  # in place of the DBC file's
    write: Exchange | None = None  # for a signal that is read too

    def names(self, codec: dbc.Codec) -> list[str]:
        patterns = [self.signal] if isinstance(self.signal, str) else self.signal
        return [name for pattern in patterns for name in codec.matching(pattern)]

    @property
    def is_single(self) -> bool:
        return isinstance(self.signal, str) and not re.search(r"[*?\[]", self.signal)


class Periodic(Section):
    send: str
    values: Values = {}
    check_range: bool = True
    period: Annotated[Seconds, Field(ge=0.001)]


class CanSpec(LinkSpec):
    dbc: NearbyFile
    bitrate: Annotated[int, Field(ge=10_000, le=1_000_000)] = 500_000
    node: Annotated[int, Field(ge=0)] = 0  # when a test names none
    node_step: Annotated[int, Field(gt=0)] = 1  # identifier = the DBC file's + node * node_step
    broadcast_node: Annotated[int, Field(ge=0)] = 0
    checksum: Checksum | None = None
    periodic: list[Periodic] = []
    signals: Mapping[str, CanSignal]

    @model_validator(mode="after")
    def _fits_dbc(self) -> Self:
        messages = dbc_file.load(self.dbc)
        codec_of = functools.cache(lambda message: dbc.Codec(messages, message, self.checksum))

        def check(codec: dbc.Codec, values: Values, unit: str | None) -> None:
            for name, value in values.items():
                codec.signal(name)
                if not argument_in(value):
                    codec.raws(name, value)
                else:
                    codec.unit_size(name, unit if value == "{value}" else None)

        def check_sent(frame: Exchange | Periodic, unit: str | None = None) -> None:
            check(codec := codec_of(frame.send), frame.values, unit)
            page = codec.page_of(frame.values)
            raw = {
                name: min(page.get(name, [0]))
                if argument_in(value)
                else codec.raw(name, value, ranged=frame.check_range)
                for name, value in frame.values.items()
            }
            # Which signals are left out is not known yet, if an argument chooses the page.
            chosen = any(
                argument_in(frame.values[n]) and codec.signal(n).is_multiplexer for n in raw
            )
            codec.complete(raw, frame.check_range and not chosen)

        def check_signal(signal: CanSignal) -> None:
            codec = codec_of(signal.message)
            names = signal.names(codec)
            if signal.index:
                codec.signal(signal.index)
            for exchange in filter(None, (signal, signal.write)):
                if exchange.send:
                    check_sent(exchange, signal.unit)
                elif exchange.values or exchange is signal.write or not names:
                    raise ValueError("name the message to `send`, or the `signal` to read")
                check(answer := codec_of(exchange.message), exchange.match, signal.unit)
                for name in names or [""]:
                    required = {k.replace("{signal}", name): v for k, v in exchange.require.items()}
                    check(answer, required, signal.unit)
                    read = filter(None, (name, signal.index)) if exchange is signal else ()
                    answer.page_of([*read, *exchange.match, *required])
            for name in names if signal.type == "number" else ():
                codec.unit_size(name, signal.unit)
            if signal.first is not None and not signal.index:
                raise ValueError("first: it needs an `index`")
            if not signal.index and (signal.count or 0) > len(names):
                raise ValueError(f"count is {signal.count}, but only {len(names)} signals match")

        key = "checksum"
        try:
            if self.checksum and not messages.has_signal(self.checksum.signal):
                raise ValueError(f"no message has a signal '{self.checksum.signal}'")
            key = "periodic"
            for frame in self.periodic:
                if any(map(argument_in, frame.values.values())):
                    raise ValueError("its values must be fixed")
                check_sent(frame)
            for name, signal in self.signals.items():
                key = f"signals.{name}"
                check_signal(signal)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        return self
