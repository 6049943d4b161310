"""A serial line that carries binary frames, as the unit file describes them."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from cellrig.drivers.context import Context
from cellrig.drivers.links.base import LinkSpec, Port, Signal
from cellrig.drivers.links.echo import Echo
from cellrig.drivers.links.serial_link import SerialLink
from cellrig.errors import RigError, UnitError, UnitRefused, suggest
from cellrig.frames import Description, Exchange
from cellrig.frames.description import SEQUENCE, Plan
from cellrig.frames.layout import Damaged
from cellrig.items import Items


class FramesSpec(Description, LinkSpec):
    signals: Mapping[str, str] = {}


class FramesLink(SerialLink[FramesSpec]):
    """A signal is a field, or a whole message, which reads as a dict of its fields.

    Timeouts are on the wall clock, since a virtual one stands still for a silent unit.
    """

    spec_type = FramesSpec
    asks_again = True

    def __init__(self, name: str, spec: FramesSpec, port: Port, context: Context) -> None:
        super().__init__(name, spec, port, context)
        self._plain: dict[str, Exchange] = {}  # those that take no arguments, to use again
        self._sizes: dict[str, int] = {}  # of each message's last reply, to fetch it in one read
        self._echo = Echo(port.echo)
        self._alike: set[str] = set()  # messages whose reply has begun with the whole request
        self._sequence = 0
        self._owed: list[Exchange] = []  # requests whose replies may yet come
        self._heard = b""  # since the last request
        self._last = -float("inf")

    def settings(self) -> dict[str, Any]:
        spec = self.spec
        line = {"parity": spec.parity, "stopbits": spec.stop_bits, "timeout": spec.gap}
        return super().settings() | line

    def restarted(self) -> None:
        super().restarted()
        self._owed = []

    def read(self, signal: str, **arguments: Any) -> Signal:
        spec, name = self.spec, self._target(signal)
        if not (plan := spec.readable.get(name) or spec.plans.get(name)) or not plan.reports:
            raise RigError(f"{self.name}: no message of the unit file reports '{signal}'.")
        index = arguments.pop("index", None) if "index" not in plan.send.named else None
        try:
            exchange = self._run(plan, arguments, repeatable=True)
            value = exchange.value(name) if name in spec.readable else exchange.values()
        except Damaged as damage:
            raise self._misfit(plan, damage) from None
        if index is None:
            return value
        if not isinstance(value, Items) or index not in range(len(value)):
            raise RigError(f"{self.name}: '{signal}' has no item {index}, counted from 0.")
        return np.asarray(value)[index].item()

    def write(self, signal: str, value: Any = None, **arguments: Any) -> None:
        if not (plan := self.spec.writable.get(name := self._target(signal))):
            raise RigError(f"{self.name}: no message of the unit file sends '{signal}'.")
        if value is not None:
            fields = [each for each in plan.send.named if each[0] != "_"]
            if not fields:
                raise RigError(f"{self.name}: '{signal}' is a command, and takes no value.")
            arguments[name if name in fields else fields[-1]] = value
        try:
            self._run(plan, arguments, plan.message.repeatable)
        except Damaged as damage:
            raise self._misfit(plan, damage) from None

    def _target(self, signal: str) -> str:
        if signal not in self.spec.signals:
            hint = suggest(signal, self.spec.signals)
            raise RigError(f"{self.name}: the unit file maps no signal '{signal}'. {hint}")
        return self.spec.signals[signal]

    def _run(self, plan: Plan, arguments: dict[str, Any], repeatable: bool) -> Exchange:
        """A message, with those that give its counts and those that go before and after it."""
        message, plans = plan.message, self.spec.plans
        if not (plan.needs or message.before or message.after):
            return self._ask(self._prepare(plan, arguments), repeatable)

        def side(other: Plan, repeatable: bool) -> Exchange:
            shared = {
                k: v for k, v in arguments.items() if k in (*other.numbers, *other.send.named)
            }
            return self._ask(self._prepare(other, shared), repeatable)

        for name in plan.needs:
            if name not in (*arguments, *plan.values):
                arguments[name] = side(self.spec.readable[name], True).value(name)
        exchange = self._prepare(plan, arguments)  # a bad value must not leave the unit unlocked
        for name in message.before:
            side(plans[name], plans[name].message.repeatable)
        try:
            return self._ask(exchange, repeatable)
        finally:
            for name in message.after:
                side(plans[name], plans[name].message.repeatable)

    def _prepare(self, plan: Plan, arguments: Mapping[str, Any]) -> Exchange:
        if plan.request and SEQUENCE in plan.request.names:
            self._sequence += 1
            number = self._sequence % 256 ** plan.request.size_of(SEQUENCE)
            arguments = {SEQUENCE: number, **arguments}
        elif not arguments and plan.name in self._plain:
            return self._plain[plan.name]
        try:
            exchange = Exchange(self.spec, plan.name, arguments)
        except (TypeError, ValueError, OverflowError) as error:
            cause = str(error).rstrip(".")
            raise RigError(f"{self.name}: cannot send '{plan.name}': {cause}.") from None
        if not arguments:
            self._plain[plan.name] = exchange
        return exchange

    def _ask(self, exchange: Exchange, repeatable: bool) -> Exchange:
        plan = exchange.plan
        if exchange.answers_itself and self._echo.known is None and not plan.reports:
            self._learn_echo()
        if self._owed:
            self._settle()
        heard, cause = b"", ""
        for _ in range(2 if repeatable and plan.request else 1):
            if self.spec.pause:
                self.context.clock.sleep(self._last + self.spec.pause - self.context.clock.now())
            self.discard()
            exchange.restart()
            asked = self.context.clock.now()
            if plan.request:
                self.send(exchange.request)
            try:
                if not plan.reply:
                    self.context.warn(f"{self.name}: nothing confirms '{plan.name}'.")
                    return exchange
                if self._await(exchange):
                    return exchange
            finally:
                if self.spec.pause:
                    self._last = self.context.clock.now()
            self.waited(asked, self.spec.timeout)
            if self._heard:
                parser = exchange.parser
                cut = "a frame is cut short" if parser.pending else "that is no frame"
                heard, cause = self._heard, exchange.problem or parser.damage or cut
        if heard:
            raise RigError(
                f"{self.name}: no sound reply to '{plan.name}': {cause}. Got {_shown(heard)}. "
                "Check the wiring, the baud rate and the description."
            )
        if self._echo.known is None and exchange.answers_itself and self._echo.copied:
            raise RigError(
                f"{self.name}: '{plan.name}' came back as it was sent, from the unit or from an "
                "adapter that hears itself. Give the port echo = false or true in the rig file."
            )
        verb = "answer" if plan.request else "send"
        raise UnitError(f"The unit does not {verb} '{plan.name}' on {self.name}.")

    def _await(self, exchange: Exchange) -> bool:
        """Feed an exchange until it has its reply, or the line has been quiet for too long."""
        spec, request, name = self.spec, exchange.request, exchange.plan.name
        alike = exchange.answers_itself or name in self._alike or self.port.echo is False
        self._echo.expect(request, alike)
        self._heard = b""
        self._owed += [exchange] * bool(request)  # so that an interrupt counts as a timeout
        size, started = self._sizes.get(name, 1), time.monotonic()
        latest = started
        try:
            while True:
                data = self._burst(started) if exchange.by_silence else self.receive(size)
                self._heard += (fresh := self._echo.filter(data))
                now, fed = time.monotonic(), len(self._heard)
                latest = now if data else latest
                stalled = now - latest >= spec.timeout / 2
                done = (fresh or stalled) and exchange.feed(fresh, stalled)
                if done or (stalled and self._copy_was_the_reply(exchange)):
                    self._sizes[name] = min(fed + len(request) * self._echo.copied, 4096)
                    self._answered(request)
                    return True
                # A reply that is still coming gets the time that its bytes take.
                if now - started >= spec.timeout + min(fed * 11 / spec.baud, spec.timeout):
                    if exchange.parser.damage and request:
                        self._owed.pop()
                    return False
                if not (data or request):
                    self._let_time_pass()
                size = exchange.parser.more if data else 1
        except (UnitRefused, Damaged):
            self._answered(request)
            raise
        finally:
            if self._heard:
                self.context.log(self.name, "<", self._heard)

    def _copy_was_the_reply(self, exchange: Exchange) -> bool:
        """A reply may begin with the whole of a short request, and so look like an echo."""
        if self._echo.known or not (self._echo.copied and self._heard) or exchange.answers_itself:
            return False
        whole = exchange.request + self._heard
        exchange.restart()
        if exchange.feed(whole):
            self._alike.add(exchange.plan.name)
            self._echo.copied, self._heard = False, whole
            return True
        exchange.restart()
        exchange.feed(self._heard)
        return False

    def _answered(self, request: bytes) -> None:
        if request:
            self._owed.pop()
            self._echo.learn()

    def _burst(self, started: float) -> bytes:
        """All that comes before the next silence."""
        burst = b""
        while data := self.receive(max(self.waiting(), 1)):
            burst += data
            if time.monotonic() - started > 2 * self.spec.timeout:
                break
        return burst

    def _let_time_pass(self) -> None:
        """A virtual unit sends nothing while its clock stands still."""
        clock = self.context.clock
        before = clock.now()
        time.sleep(0.001)  # on the wall clock, to learn whether the rig's clock moves by itself
        if clock.now() == before:
            clock.sleep(self.spec.gap)

    def _settle(self) -> None:
        """Wait out late replies, since few say which request they answer."""
        since, deadline = self.context.clock.now(), time.monotonic() + 2 * self.spec.timeout
        for exchange in self._owed:
            exchange.restart()
            with suppress(UnitRefused, Damaged):
                while time.monotonic() < deadline:
                    if data := self.receive(exchange.parser.more):
                        self.context.log(self.name, "!", data)
                        if exchange.feed(data) and not exchange.by_silence:
                            break
        if time.monotonic() >= deadline:
            self.waited(since, 2 * self.spec.timeout)
        self._owed = []

    def _learn_echo(self) -> None:
        """A read shows whether the adapter hears itself, where a write's reply would not."""
        for plan in self.spec.readable.values():
            if plan.request and not (plan.needs or plan.send.named or plan.message.before):
                with suppress(UnitRefused, Damaged):
                    self._ask(self._prepare(plan, {}), repeatable=True)
                return

    def _misfit(self, plan: Plan, damage: Damaged) -> RigError:
        got = f"Got {_shown(self._heard)}. Check its fields in the unit file."
        return RigError(f"{self.name}: the reply to '{plan.name}' {damage}. {got}")


def _shown(data: bytes) -> str:
    return data[:48].hex(" ").upper() + " ..." * (len(data) > 48)
