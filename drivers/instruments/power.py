"""What sources and loads share: limits, protection, switching on, watching, switching off."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.connection import NoContact
from cellrig.drivers.instruments.profile import Setting, State
from cellrig.drivers.instruments.scpi import Names, ScpiInstrument, unit_of
from cellrig.errors import InputError, RigError
from cellrig.quantity import show

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading

HEADROOM = 1.05  # of a protection limit over the envelope, so that the envelope itself is usable
WATCHDOG = 60.0  # seconds: long enough for a DAQ capture or an answer to a prompt

_PROTECTION = {
    "max_voltage": "voltage",
    "max_current": "current",
    "max_sink_current": "current",
    "max_power": "power",
    "max_sink_power": "power",
}


class PowerInstrument(ScpiInstrument):
    """An instrument with outputs that can be left on."""

    needs: ClassVar[Names] = (
        *("output", "ratings.voltage", "ratings.current"),
        *("measurements.voltage", "measurements.current", "accuracy.voltage", "accuracy.current"),
    )
    takes: ClassVar[Names] = (
        *("ratings.power", "steps.remote", "steps.local", "steps.arm", "settings.watchdog"),
        *(f"settings.{name}" for name in _PROTECTION),
    )
    own_options = ("watchdog",)
    self_checking = True
    _power_per_va = 1.0  # watts for each volt and ampere

    def __init__(self, role: str, spec: InstrumentSpec, context: Context) -> None:
        super().__init__(role, spec, context)
        assert self.profile.output
        self._output = self.profile.output
        self._ratings = {n: each for each in self.profile.ratings for n in each.channels}
        self.channels = self._own_channels()
        if lacking := [channel for channel in self.channels if channel not in self._ratings]:
            have = ", ".join(map(str, sorted(self._ratings)))
            raise InputError(f"channel: the {self.profile.title} has {have}, not {lacking[0]}.")
        self._channel = self.channels[0]
        self._watchdog = self._option("watchdog", "s", WATCHDOG)
        self._armed = -1  # the connection on which it was armed
        self._on: dict[int, dict[str, float]] = {}  # the set points of each channel that is on
        self._off: set[int] = set()  # a channel in neither is in a state that we do not know

    def _own_channels(self) -> list[int]:
        if self.spec.channel is None and len(self._ratings) > 1:
            raise InputError(f"channel: say which output of the {self.profile.title} is wired.")
        return list(self._ratings) if self.spec.channel is None else [self.spec.channel]

    def open(self) -> None:
        super().open()
        self._off.clear()  # another process may have had it meanwhile

    def close(self) -> None:
        # An output that may still be on keeps its watchdog.
        safe = self._off.issuperset(self.channels) and not self.energised
        if safe and "local" in self.profile.steps and self._connection.in_step:
            with suppress(RigError):
                self._run("remote")
                self._run("local")
        self._armed = -1 if "local" in self.profile.steps else self._armed
        super().close()

    def arm(self) -> None:
        self._run("remote")
        for channel in self.channels:
            for name, quantity in _PROTECTION.items():
                if (setting := self.profile.settings.get(name)) and (
                    level := HEADROOM * self._limit(quantity, channel)
                ):
                    self._set(name, min(level, setting.high or level), channel)
            self._set_any("watchdog", self._watchdog, channel)
            self._run("arm", channel)
        self._armed = self._connection.count

    def off(self) -> None:
        problems = []
        for channel in sorted(self.channels, key=lambda each: each not in self._on):
            try:
                self._insist(partial(self._switch_off, channel))
            except NoContact:
                remote = [step.write for step in self.profile.steps.get("remote", ())]
                self._connection.tell(self, remote + [self._order(n, False) for n in self.channels])
                raise
            except RigError as problem:
                problems.append(problem)
        if problems:
            raise problems[0]
        self.energised = False

    def check(self) -> None:
        for part in self.check_parts():
            part()

    def check_parts(self) -> list[Callable[[], None]]:
        return [*(partial(self._check_live, each) for each in list(self._on)), self._check_idle]

    def _check_live(self, channel: int) -> None:
        with self._connection.lock:
            if channel in self._on:
                self._check_state(channel)
                self._check_envelope(channel)

    def _check_idle(self) -> None:
        if not self._output.read:
            super().check()
            return
        with self._connection.lock:
            idle = [channel for channel in self.channels if channel not in self._on]
            for channel, word in zip(idle, self.exchange(map(self._is_on, idle)), strict=True):
                if word == self._output.answers[1] and channel in self._off:
                    self._energised = True
                    raise RigError(f"{self._name(channel)} is on, but was switched off.")

    def _name(self, channel: int) -> str:
        return f"{self.role}: {f'channel {channel}' if len(self._ratings) > 1 else 'the output'}"

    def _limit(self, quantity: str, channel: int) -> float:
        """The lower of the rating and the envelope, or 0 if there is neither."""
        rated = getattr(self._ratings[channel], quantity)
        allowed = getattr(self.spec.envelope, quantity, None)
        return rated if allowed is None else min(allowed, rated or allowed)

    def _allow(self, channel: int, **values: float) -> None:
        """Refuse set points, each named for its quantity, before any is sent."""
        if channel not in self.channels:
            raise RigError(f"{self.role}: channel {channel} is not among those in the rig file.")
        for name, value in values.items():
            high = self._limit(name.removeprefix("sink_"), channel)
            # This test spares the battery loop the making of a message.
            if isinstance(value, str) or not 0.0 <= value <= high:
                self.refuse_outside(name.replace("_", " "), value, 0.0, high, unit_of(name))

    def _allow_power(self, watts: float) -> None:
        if self.spec.envelope.power is not None and "power" not in self.profile.settings:
            self.refuse_outside("power", watts, 0.0, self.spec.envelope.power, "W")

    def _set_any(self, name: str, value: float, channel: int) -> None:
        if name in self.profile.settings:
            self._set(name, value, channel)

    def _prepare(self, channel: int) -> None:
        """Bring a channel that is off from any state to where set points are all it lacks."""
        if channel not in self._off:
            self._switch_off(channel)  # clearing a trip can bring an output back on
        if self._armed == self._connection.count:
            self._run("remote")  # a watchdog that fired while it was idle has ended remote control
        else:
            self.arm()
        self._run("prepare", channel)

    def _drive(self, channel: int, **values: float) -> None:
        """Send the set points that the model has, switch on, and wait for the output to settle."""
        with self._connection.lock:
            starting = channel not in self._on
            if starting:
                self._prepare(channel)
            held = self._on.get(channel, {})
            for name, value in values.items():
                if name in self.profile.settings:
                    self._set(name, value, channel)
                    held[name] = value
            if starting:
                self.energised = True
                self._off.discard(channel)
                self._cleared.pop(channel, None)
                on = self._switch(channel, on=True)
                self._on[channel] = held
                if not on:
                    self._check_state(channel)
        self.context.clock.sleep(self._output.settle)
        self._check_state(channel, set_points=False)

    def _adjust(self, channel: int, voltage: float) -> None:
        """Move the voltage of an output that is on, in one round trip."""
        self._allow(channel, voltage=voltage)
        with self._connection.lock:
            if (held := self._on.get(channel)) is None:
                raise RigError(f"{self._name(channel)} is off. Call source() first.")
            self._allow_power(voltage * max(held["current"], held.get("sink_current", 0.0)))
            self._set("voltage", voltage, channel)
            held["voltage"] = voltage
            self._raise_trip(channel, self._cleared.get(channel, ""))

    def _is_on(self, channel: int) -> tuple[str, str]:
        words = "|".join(map(re.escape, self._output.answers))
        return self._output.read.format(channel=self._spelt(channel), value=""), f"({words})"

    def _order(self, channel: int, on: bool) -> str:
        return self._output.write.format(channel=self._spelt(channel), value=self._output.words[on])

    def _switch(self, channel: int, on: bool) -> bool:
        """Switch an output, and give whether it is then on."""
        order, wanted = self._order(channel, on), self._output.answers[on]
        if not self._output.read:
            self.write(order)
            return on
        word = self._write_until(order, self._is_on(channel), wanted.__eq__, channel)
        return word == self._output.answers[1]

    def _switch_off(self, channel: int) -> None:
        with self._connection.lock:
            self._on.pop(channel, None)
            self._run("remote")
            if self._switch(channel, on=False):
                raise RigError(f"{self._name(channel)} is still on after being switched off.")
            self._off.add(channel)

    def _raise_trip(self, channel: int, cause: str) -> None:
        if cause:
            raise RigError(f"{self._name(channel)} has tripped: {cause}.")

    def _check_state(self, channel: int, set_points: bool = True) -> None:
        trips, settings = self.profile.trips, self.profile.settings
        held = {k: v for k, v in self._on[channel].items() if set_points and settings[k].read}
        queries: list[State | Setting] = [*trips, *(settings[name] for name in held)]
        parts = [(each.read, each.reply) for each in queries]
        if self._output.read:
            word, *answers = self.exchange([self._is_on(channel), *parts], channel)
        else:
            word, answers = self._output.answers[1], self.exchange(parts, channel)
        for trip, answer in zip(trips, answers, strict=False):
            self._raise_trip(channel, trip.meaning(answer))
        self._raise_trip(channel, self._cleared.get(channel, ""))
        if word != self._output.answers[1]:
            raise RigError(
                f"{self._name(channel)} is off, but was switched on. "
                "Its protection or watchdog has tripped, or someone switched it off."
            )
        for (name, value), answer in zip(held.items(), answers[len(trips) :], strict=False):
            self._confirm(name, answer, value)

    def _check_envelope(self, channel: int) -> dict[str, float]:
        """Gives what each quantity is at the least, given the instrument's accuracy."""
        least = {}
        for quantity in ("voltage", "current"):
            value = self._measure(quantity, channel=channel, once=True)[0]
            span = self._span(quantity, channel)
            least[quantity] = max(abs(value) - self._doubt(quantity, value, span), 0.0)
        least["power"] = least["voltage"] * least["current"] * self._power_per_va
        for quantity, value in least.items():
            allowed, unit = getattr(self.spec.envelope, quantity), unit_of(quantity)
            if allowed is not None and value > allowed:
                raise RigError(
                    f"{self._name(channel)} is at {show(value, unit)} or more, "
                    f"outside the envelope of {show(allowed, unit)}."
                )
        return least

    def _doubt(self, quantity: str, value: float, span: float) -> float:
        spec = self.profile.accuracy_on(quantity, span)
        return spec.of_reading * abs(value) + (spec.of_range + 5 * spec.noise) * span + spec.offset

    def _span(self, quantity: str, channel: int) -> float:
        """The range that a quantity is measured on."""
        return self.profile.range_for(quantity, getattr(self._ratings[channel], quantity))

    def _reading(self, quantity: str, channel: int) -> Reading:
        self._allow(channel)
        value = self._measure(quantity, channel=channel)[0]
        return self._uncertain(quantity, value, self._span(quantity, channel), channel)


class SingleOutput(PowerInstrument):
    """A role that is one channel."""

    def resolution(self, setting: str) -> float:
        """The step in which a set point, such as "voltage", moves. It is 0 if that is unknown."""
        found = self.profile.settings.get(setting)
        return found.resolution if found else 0.0

    def voltage(self) -> Reading:
        """What it measures at its terminals."""
        return self._reading("voltage", self._channel)

    def current(self) -> Reading:
        """Positive when a source sources, and when a load sinks."""
        return self._reading("current", self._channel)
