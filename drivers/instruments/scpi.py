"""What the roles share: a profile, checked writes, and readings with their uncertainty."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Container, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from pydantic import ValidationError

from cellrig import files
from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.drivers.instruments.connection import Connection, NoReading, Options, Part, matched
from cellrig.drivers.instruments.profile import Setting, Step, compiled
from cellrig.drivers.instruments.stock import PROFILES, load_profile, models, stock_profile
from cellrig.errors import InputError, NotPossible, RigError, suggest
from cellrig.quantity import show, value_in

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading

OVERRANGE = 1.4  # no instrument reads further past its range, so more is a code such as 9.9E37
TRIES = 4  # at reading back a setting that is slow to show

_CONNECTIONS = {
    "scpi": "visa:VisaConnection",
    "text": "text:TextConnection",
    "modbus": "binary:LinkConnection",
    "frames": "binary:LinkConnection",
    "properties": "bridge:BridgeConnection",
}
_UNITS = {"voltage": "V", "current": "A", "power": "W", "resistance": "Ω", "frequency": "Hz"}

Names = tuple[str, ...]


def unit_of(name: str) -> str:
    return next((unit for quantity, unit in _UNITS.items() if quantity in name), "")


def connection_class(protocol: str) -> type[Connection]:
    module, _, name = _CONNECTIONS[protocol].partition(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


class ScpiInstrument(Instrument):
    """A role, played by whichever model the profile describes, in SCPI or another protocol."""

    kind: ClassVar[str]  # the `role` of the profiles that it takes
    needs: ClassVar[Names] = ()  # of a profile
    takes: ClassVar[Names] = ()  # from a profile that has them
    own_options: ClassVar[Names] = ()

    def __init__(self, role: str, spec: InstrumentSpec, context: Context) -> None:
        super().__init__(role, spec, context)
        if spec.boards and self.kind != "switch":
            raise InputError("boards: only a switch can have these.")
        path = spec.profile or PROFILES / f"{spec.model.lower()}.toml"
        if spec.map:
            from cellrig.drivers.instruments.mapping import mapped_profile

            self.profile = mapped_profile(self.kind, spec)
        else:
            self.profile = load_profile(path) if spec.profile else stock_profile(spec.model.lower())
            self._check_profile(path)
        self._check_options()
        if self.profile.link.protocol == "properties" and not spec.driver:
            raise InputError("driver: name the PyMeasure or QCoDeS class that this profile is for.")
        self._connection = connection_class(self.profile.link.protocol).to(spec, self.profile)
        self._connection.prepare(path)
        self._cleared: dict[int, str] = {}  # trips that the confirmation of a write has wiped
        self._known: dict[str, bool] = {}  # whether this firmware has a state's query
        self._errors: dict[tuple[str, int, float], tuple[Reading, Reading]] = {}

    def _check_profile(self, path: Path) -> None:
        if self.profile.role.lower() != self.kind:
            fitting = [model for model in models() if stock_profile(model).role == self.kind]
            raise InputError(
                f"model: the {self.profile.title} is a {self.profile.role}, not a {self.kind}. "
                f"Choose from: {', '.join(fitting)}."
            )
        offered, known = self.profile.names(), {*self.needs, *self.takes, "steps.prepare"}
        if (unknown := sorted(offered - known)) and not self.spec.driver:
            hint = suggest(unknown[0], known - offered)
            raise files.bad_key(path, unknown[0], f"a {self.kind} has no use for this. {hint}")
        if missing := sorted(set(self.needs) - offered):
            raise files.bad_key(path, missing[0], f"a {self.kind} needs this. Add it")

    def _check_options(self) -> None:
        known = (*Options.model_fields, *self.own_options)
        for name, value in self.spec.options.items():
            if name in Options.model_fields:
                try:
                    Options(**{name: value})
                except ValidationError as error:
                    raise InputError(f"options.{name}: {error.errors()[0]['msg']}.") from None
            elif name not in known and not self.spec.driver:
                raise InputError(f"options.{name}: unknown key. {suggest(name, known)}")

    def _option(self, name: str, unit: str, default: float) -> float:
        try:
            return value_in(self.spec.options.get(name, default), unit)
        except ValueError as error:
            raise InputError(f"options.{name}: {error}.") from None

    def open(self) -> None:
        try:
            self._connection.attach(self)
        except RigError:
            self.close()
            raise
        self.identity = self._connection.identity
        self.simulated = "VIRTUAL" in self.identity or Options.of(self.spec).simulated
        for doubt in self._unconfirmed():
            self.context.warn(f"{self.role}: the {self.profile.title} {doubt}.")

    def _unconfirmed(self) -> list[str]:
        """What the run has to take on trust, each as the end of a sentence about the model."""
        profile = self.profile
        blind = [name.replace("_", " ") for name, each in profile.settings.items() if not each.read]
        blind += ["output's state"] if profile.output and not profile.output.read else []
        doubts = [f"cannot confirm its {' or '.join(blind)}"] if blind else []
        doubts += ["gives no identity, so its model is unconfirmed"] * (not profile.identity)
        return doubts + profile.unconfirmed

    def close(self) -> None:
        self._connection.detach(self)

    def check(self) -> None:
        identity = self.profile.identity
        self.exchange([(self.profile.link.identify, f".*(?:{identity}).*")] if identity else [])

    def exchange(
        self, parts: Iterable[Part], channel: int = 1, value: str = "", takes: float = 0.0
    ) -> list[str]:
        """Send commands, with {channel} and {value} filled in, and give their replies' groups.

        In SCPI the last must be a query: an unanswered write is not known to have happened.
        """
        return self._connection.exchange(self, tuple(parts), self._spelt(channel), value, takes)

    def _spelt(self, channel: int) -> str:
        numerals = self.profile.link.numerals
        return numerals[channel] if numerals else str(channel)

    def write(
        self,
        command: str,
        read: str | None = None,
        reply: str = "",
        channel: int = 1,
        value: str = "",
    ) -> list[str]:
        """Send a command with its confirmation and read-back, and give the read-back's groups."""
        link = self.profile.link
        trips = self.profile.trips if link.confirm_clears_trips else []
        parts: list[Part] = [(command, None), *((trip.read, trip.reply) for trip in trips)]
        if link.confirm:
            parts.append((link.confirm.read, link.confirm.reply))
        if read:
            parts.append((read, reply))
        elif not link.confirm and link.protocol == "scpi":
            parts.append((link.identify, ".+"))
        groups = self.exchange(parts, channel, value)
        for trip in trips:
            if cause := trip.meaning(groups.pop(0)):
                self._cleared[channel] = cause
        return groups[compiled(link.confirm.reply).groups :] if link.confirm else groups

    def _write_until(
        self,
        command: str,
        query: tuple[str, str],
        right: Callable[[str], object],
        channel: int,
        value: str = "",
        wait: float = 0.0,
    ) -> str:
        """Write, and read back until the answer is right or the model's time for that is up."""
        answer = self.write(command, *query, channel, value)[0]
        wait = max(wait, self.profile.link.lag)
        for _ in range(TRIES if wait else 0):
            if right(answer):
                break
            self.context.clock.sleep(wait / TRIES)
            answer = self.exchange([query], channel, value)[0]
        return answer

    def _run(self, steps: str, channel: int = 1, value: str = "") -> None:
        for step in self.profile.steps.get(steps, ()):
            self._step(step, channel, value)
            if step.wait:
                self.context.clock.sleep(step.wait)

    def _step(self, step: Step, channel: int = 1, value: str = "") -> None:
        if not (step.read and self.profile.link.lag):
            self.write(step.write, step.read, step.reply, channel, value)
            return
        right = compiled(step.reply).fullmatch
        answer = self._write_until(step.write, (step.read, "([^;]*)"), right, channel, value)
        matched(self, step.read.format(channel=channel, value=value), step.reply, answer, answer)

    def _set(self, name: str, value: float, channel: int = 1) -> None:
        """Write a setting and read it back, since many models clamp without a word."""
        setting = self.profile.settings[name]
        if not setting.read:
            self.write(setting.write, channel=channel, value=setting.text(value))
            return
        query, right = (setting.read, setting.reply), partial(self._agrees, setting, value=value)
        text = setting.text(value)
        answer = self._write_until(setting.write, query, right, channel, text, setting.wait)
        self._confirm(name, answer, value)

    def _agrees(self, setting: Setting, answer: str, value: float) -> bool:
        return abs(self._number(answer) / setting.scale - value) <= setting.resolution

    def _confirm(self, name: str, answer: str, value: float) -> None:
        if not self._agrees(self.profile.settings[name], answer, value):
            wanted = show(value, unit_of(name), 7)
            found = show(self._number(answer) / self.profile.settings[name].scale, unit_of(name), 7)
            raise RigError(
                f"{self.role}: {name.replace('_', ' ')} was set to {wanted} "
                f"but reads back as {found} ({answer!r})."
            )

    def _require(self, name: str, offered: Container[str]) -> None:
        if name not in offered:
            raise NotPossible(f"{self.role}: the rig file's map has no {name}, which this needs.")

    def _state(self, name: str, channel: int = 1) -> str:
        self._require(name, self.profile.states)
        state = self.profile.states[name]
        if state.unanswered is not None:
            query = state.read.format(channel=channel, value="")
            if name not in self._known:  # twice, since a wrong guess would be taken for a fact
                self._known[name] = any(self._connection.answers(self, query) for _ in range(2))
            if not self._known[name]:
                taken = f"its {name} is taken to be {state.unanswered}"
                self.context.warn(f"{self.role}: it does not answer {query!r}, so {taken}.")
                return state.unanswered
        return state.meaning(self.exchange([(state.read, state.reply)], channel)[0])

    def _number(self, text: str) -> float:
        try:
            return float(text.replace(" ", ""))  # Hioki pads with blanks, even after a minus
        except ValueError:
            raise RigError(f"{self.role}: {text!r} is not a number.") from None

    def _measure(
        self, name: str, quantities: Sequence[str] = (), channel: int = 1, once: bool = False
    ) -> list[float]:
        """The numbers in a measurement's reply, which are those `quantities`, in SI units.

        A changed digit still makes a number. So a reading is fetched twice where the model can do
        that, and is otherwise the median of three, unless it is to be taken `once`.
        """
        self._require(name, self.profile.measurements)
        query, quantities = self.profile.measurements[name], quantities or [name]
        if query.wait:
            self.context.clock.sleep(query.wait)
        reads = [query.read, query.repeat] if query.repeat else [query.read] * (1 if once else 3)
        texts = self.exchange([(read, query.reply) for read in reads], channel, takes=query.time)
        width = len(texts) // len(reads)
        if width < len(quantities):
            wanted = ", ".join(quantities)
            raise RigError(f"{self.role}: the profile's '{name}' must give {wanted}.")
        if query.repeat and texts[:width] != texts[width:]:
            raise RigError(f"{self.role}: one reading was sent twice and differs: {texts}.")
        medians = []
        for place, quantity in enumerate(quantities):
            values = [self._valid(quantity, text, query.scale) for text in texts[place::width]]
            medians.append(sorted(values)[len(values) // 2])
        return medians

    def _valid(self, quantity: str, text: str, scale: float) -> float:
        value = self._number(text) / scale
        if not abs(value) <= OVERRANGE * self.profile.ranges[quantity][-1]:
            what = quantity.replace("_", " ")
            raise NoReading(f"{self.role}: over range or no reading: {what} reads {text!r}.")
        return value

    def _uncertain(self, quantity: str, value: float, span: float, channel: int = 1) -> Reading:
        """A value with the specification of the range `span`.

        Readings on one range share their gain and offset errors, which therefore cancel in
        ratios and differences. Only the noise is new each time.
        """
        from cellrig.uncertainty import normal, within

        accuracy = self.profile.accuracy_on(quantity, span)
        source = f"{self.role} {quantity.replace('_', ' ')}"
        if (key := (quantity, channel, span)) not in self._errors:
            self._errors[key] = (
                within(1.0, accuracy.of_reading, f"{source} gain"),
                within(0.0, accuracy.of_range * span + accuracy.offset, f"{source} offset"),
            )
        gain, offset = self._errors[key]
        return normal(value * gain + offset, accuracy.noise * span, f"{source} noise")

    def _insist(self, action: Callable[[], object]) -> None:
        """Do what safety rests on, whether open or not, and again if the first try fails."""
        self._connection.users.add(self)
        try:
            action()
        except RigError:
            action()
