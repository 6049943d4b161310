"""A model's profile: the commands, ratings and accuracy that a role class needs of it."""

import math
import re
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from cellrig.files import Section
from cellrig.quantity import Amps, Celsius, Hertz, Ohms, Ratio, Seconds, Volts, Watts

_WHOLE = r"[+-]?(?:0|[1-9]\d*)"


def _number(picture: re.Match[str]) -> str:
    kind, places = picture.groups()
    digits = rf"\d{{{places}}}" if places else r"\d+"
    if kind == "e":
        return rf"([+-]?\d\.{digits}[Ee][+-]\d\d)"
    if kind == ".":
        return rf"({_WHOLE}\.{digits})"
    return rf"({_WHOLE}(?:\.\d+)?(?:[Ee][+-]?\d+)?)"


@cache
def compiled(reply: str) -> re.Pattern[str]:
    """A regular expression in which {} is any number, {.3} is 1.234 and {e3} is 1.234E+00."""
    return re.compile(re.sub(r"\{(?:([.e])(\d*))?\}", _number, reply), re.ASCII)


def _reply(text: str) -> str:
    try:
        compiled(text)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return text


def _command(text: str) -> str:
    if not re.fullmatch(r"(?:\{value\}|\{channel\}|[ -z])+", text):
        raise ValueError("give one line of ASCII; only {value} and {channel} may be in braces")
    return text


def _termination(text: str) -> str:
    if text not in ("\n", "\r\n", "\r", ""):
        raise ValueError(r'give "\n", "\r\n", "\r", or "" for none')
    return text


Reply = Annotated[str, AfterValidator(_reply)]
Command = Annotated[str, AfterValidator(_command)]
Termination = Annotated[str, AfterValidator(_termination)]
Positive = Annotated[float, Field(gt=0)]
Wait = Annotated[Seconds, Field(ge=0, le=600)]


class Query(Section):
    read: Command
    reply: Reply = "{}"


class Step(Section):
    """A fixed command, and the answer that shows it was taken."""

    write: Command
    read: Command | None = None
    reply: Reply = ""
    wait: Wait = 0.0  # afterwards, as for a relay's contacts

    @model_validator(mode="after")
    def _can_be_checked(self) -> "Step":
        if bool(self.read) != bool(self.reply):
            raise ValueError("give both read and reply, or neither")
        return self


class Scaled(Query):
    scale: float = 1.0  # the instrument's units in one SI unit: 1000 for mA
    wait: Wait = 0.0  # before a setting shows in its query, or a measurement is fresh

    @model_validator(mode="after")
    def _has_a_number(self) -> "Scaled":
        if not self.scale or not compiled(self.reply).groups:
            raise ValueError("reply needs a number such as {.3}, and scale cannot be 0")
        return self


class Setting(Scaled):
    write: Command
    read: Command = ""  # if it has no query, the run says that this is unconfirmed
    digits: Annotated[str, Field(pattern=r"^0+(\.0+)?$")] | None = None  # a fixed form: "00.00"
    resolution: Positive = 0.001  # in SI units: how far the read-back may differ
    high: Positive | None = None  # the most that a protection limit can be set to

    @cached_property
    def places(self) -> int:
        return max(1, 1 - math.floor(math.log10(self.resolution * abs(self.scale))))

    def text(self, value: float) -> str:
        """A value in the instrument's units, to a tenth of its resolution."""
        if self.digits:
            places = len(self.digits.partition(".")[2])
            return f"{value * self.scale:z0{len(self.digits)}.{places}f}"
        return f"{value * self.scale:z.{self.places}f}".rstrip("0").rstrip(".")

    @model_validator(mode="after")
    def _is_one_number(self) -> "Setting":
        if "{value}" not in self.write or compiled(self.reply).groups > 1:
            raise ValueError("write needs {value}, and reply must hold one number")
        return self


class Accuracy(Section):
    """Within ±(of_reading + of_range + offset). Bare numbers are in SI units."""

    ranges: list[Positive] = Field(min_length=1)
    of_reading: Ratio = 0.0
    of_range: Ratio = 0.0
    offset: float = 0.0
    noise: Ratio = 0.0  # of the range: one standard deviation, resolution included


class Measurement(Scaled):
    repeat: Command | None = None  # gives the same reading again, which reveals a changed digit
    time: Wait = 0.0  # that it takes, on top of the timeout


class State(Section):
    """A query whose answer is one of `words`, or a sum of `bits`. Each maps to its meaning."""

    read: Command
    words: dict[str, str] = {}
    bits: dict[int, str] = {}
    unanswered: str | None = None  # its meaning on firmware that lacks the query

    @model_validator(mode="after")
    def _has_meanings(self) -> "State":
        if bool(self.words) == bool(self.bits):
            raise ValueError("give either words or bits")
        return self

    @property
    def reply(self) -> str:
        return f"({'|'.join(map(re.escape, self.words))})" if self.words else r"\+?(\d{1,10})"

    def meaning(self, answer: str) -> str:
        if self.words:
            return self.words[answer]
        return " and ".join(name for bit, name in self.bits.items() if int(answer) & bit)


class Output(Section):
    write: Command
    read: Command = ""
    words: tuple[str, str] = ("0", "1")  # off and on
    replies: tuple[str, str] | None = None  # where the query answers in other words
    settle: Wait = 0.0  # after a change

    @property
    def answers(self) -> tuple[str, str]:
        return self.replies or self.words


class Ratings(Section):
    channels: list[int] = Field([1], min_length=1)
    voltage: Volts = 0.0
    current: Amps = 0.0
    power: Watts = 0.0
    resistance: Ohms = 0.0
    min_frequency: Hertz = 0.0
    max_frequency: Hertz = 0.0
    min_temperature: Celsius = 0.0
    max_temperature: Celsius = 0.0


class Link(Section):
    protocol: Literal["scpi", "text", "modbus", "frames", "properties"] = "scpi"
    identify: Command = "*IDN?"
    baud: int = Field(9600, gt=0)
    pause: Wait = 0.0  # from one message to the next
    lag: Wait = 0.0  # the longest that a write can take to show in its query
    write_termination: Termination = "\n"
    numerals: str = ""  # one character for each channel from 0, where it does not count in tens
    # For SCPI
    join: Literal[";", "\n", "\r\n"] = ";"  # a line end, if it takes no compound lines
    queries_per_line: int = Field(8, ge=1)
    confirm: Query | None = None  # follows every write; without it, only the read-back confirms
    clear: Command | None = None  # empties the error queue on connecting
    confirm_clears_trips: bool = False  # so the trips are read before it
    idle: Wait = 0.0  # after which it hangs up; 0 for never
    blank_lines: bool = False  # it may answer a write with an empty line
    # For the other protocols
    busy: Wait = 0.0  # after a write
    read_termination: str = ""  # or a prompt
    lengths: dict[str, Annotated[int, Field(gt=0, le=4096)]] = {}  # of the replies to some queries
    gap: Annotated[Seconds, Field(gt=0, le=10)] = 0.05  # the silence that ends any other reply
    raw: list[str] = []  # queries whose reply is a binary number
    echo: bool = False  # it repeats each command
    acknowledge: Reply | None = None  # its reply to a write, if it gives one


class Profile(Section):
    role: str
    title: str
    identity: Reply = ""  # found in the answer to *IDN?
    unverified: list[str] = []
    unconfirmed: list[str] = []  # what it cannot do or confirm, for `doctor` and the report
    link: Link = Link()
    modbus: dict[str, Any] = {}  # these two are as a unit file's links, which check them
    frames: dict[str, Any] = {}
    ratings: list[Ratings] = Field([Ratings()], min_length=1)
    output: Output | None = None
    steps: dict[str, list[Step]] = {}
    settings: dict[str, Setting] = {}
    measurements: dict[str, Measurement] = {}
    accuracy: dict[str, Annotated[list[Accuracy], Field(min_length=1)]] = {}
    states: dict[str, State] = {}
    trips: list[State] = []

    @model_validator(mode="after")
    def _is_whole(self) -> "Profile":
        if self.link.protocol == "scpi" and not self.identity:
            raise ValueError("identity: this key is missing. Add it")
        for protocol in ("modbus", "frames"):
            if getattr(self, protocol) and self.link.protocol != protocol:
                raise ValueError(f'{protocol}: this table needs link.protocol = "{protocol}"')
        numerals = len(self.link.numerals)
        if numerals and not all(0 <= n < numerals for each in self.ratings for n in each.channels):
            raise ValueError("link.numerals: give one character for each channel, from 0")
        for key, entry in self.entries():
            if not re.fullmatch(r"(?:(?! & ).)*(?: & \d+)?", entry.read or ""):
                raise ValueError(f"{key}.read: after & comes a bit's value, such as 64")
        if any(each.resistance for each in self.ratings) and "resistance" not in self.settings:
            raise ValueError("settings.resistance: a model with a resistance rating needs this")
        if sum(len(each.channels) for each in self.ratings) > 1:
            commands = {f"measurements.{key}": [m.read] for key, m in self.measurements.items()}
            commands |= {f"settings.{key}": [s.write, s.read] for key, s in self.settings.items()}
            commands.pop("settings.watchdog", None)
            commands["output"] = [self.output.write, self.output.read] if self.output else []
            for key, lines in commands.items():
                if not all("{channel}" in line for line in lines if line):
                    raise ValueError(f"{key}: with several channels, commands need {{channel}}")
        return self

    def entries(self) -> Iterator[tuple[str, Query | Step | State | Output]]:
        """Everything that holds a command, with its key."""
        if self.output:
            yield "output", self.output
        for name, steps in self.steps.items():
            yield from ((f"steps.{name}.{place}", step) for place, step in enumerate(steps))
        for table in ("settings", "measurements", "states"):
            yield from ((f"{table}.{name}", each) for name, each in getattr(self, table).items())
        yield from ((f"trips.{place}", trip) for place, trip in enumerate(self.trips))

    def names(self) -> set[str]:
        """What it offers a role, such as "settings.voltage"."""
        tables: dict[str, Any] = {
            table: getattr(self, table)
            for table in ("steps", "settings", "measurements", "accuracy", "states")
        }
        tables["ratings"] = set.intersection(*(each.model_fields_set for each in self.ratings))
        names = {f"{table}.{name}" for table, entries in tables.items() for name in entries}
        return names - {"ratings.channels"} | ({"output"} if self.output else set())

    @cached_property
    def ranges(self) -> dict[str, list[float]]:
        """Of each quantity, lowest first."""
        return {
            quantity: sorted(span for each in entries for span in each.ranges)
            for quantity, entries in self.accuracy.items()
        }

    def range_for(self, quantity: str, value: float) -> float:
        """The lowest range that holds `value`, or else the highest."""
        ranges = self.ranges[quantity]
        return next((span for span in ranges if abs(value) <= span), ranges[-1])

    def accuracy_on(self, quantity: str, span: float) -> Accuracy:
        listed = self.range_for(quantity, span)
        return next(each for each in self.accuracy[quantity] if listed in each.ranges)
