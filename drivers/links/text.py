"""A serial line that carries one text command and one reply at a time."""

import functools
import operator
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Port, Signal
from cellrig.drivers.links.serial_link import SerialLink
from cellrig.drivers.links.terminal import ERASED, Terminal
from cellrig.drivers.links.text_spec import TextSignal, TextSpec, pattern
from cellrig.errors import RigError, UnitError, UnitRefused

MAX_LINE = 65536
_LINGER = 0.1  # seconds to listen on, after a line that might not be the reply


def checksum(text: str) -> str:
    """What follows a line on a link with checksum = "xor"."""
    return f"*{functools.reduce(operator.xor, text.encode(), 0):02X}"


class TextLink(SerialLink[TextSpec]):
    """Timeouts are on the wall clock, since a virtual one stands still for a silent unit."""

    spec_type = TextSpec
    asks_again = True

    def __init__(self, name: str, spec: TextSpec, port: Port, context: Context) -> None:
        super().__init__(name, spec, port, context)
        self._terminal = Terminal(spec)
        self._pending = b""  # the start of a line
        self._junk = b""  # the last thing that was not an answer
        self._nonsense = b""  # the last of those that is surely the unit's own fault
        self._in_step, self._greeted = False, False
        self._chatty = False  # whether it has sent lines unasked, which `ignore` does not cover
        self._refused: tuple[str, TextSignal] | None = None  # the last query, if it was refused
        self._understood: set[str | None] = set()  # the reads that it has answered as mapped
        self._texts: dict[str, str] = {}  # the last replies of those that any line would fit

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"parity": self.spec.parity, "timeout": 0.05}

    def open(self) -> None:
        super().open()
        self._in_step, self._greeted, self._pending = False, False, b""

    def restarted(self) -> None:
        super().restarted()
        self._in_step = self._greeted = False

    def read(self, signal: str, **arguments: Any) -> Signal:
        spec = self.spec.signals[signal]
        command = self._command(signal, spec.read, arguments)
        for _ in range(2):
            self._get_in_step()
            if (value := self._query(command, spec, self.spec.timeout)) is not None:
                return value
        raise self._no_answer(command, spec)

    def write(self, signal: str, value: Any = None, **arguments: Any) -> None:
        spec = self.spec.signals[signal]
        try:
            arguments["value"] = spec.on_wire(value)
        except (TypeError, ValueError):
            raise RigError(f"{self.name}: cannot set '{signal}' to {value}.") from None
        if value is None and "{value" in (spec.write or ""):
            raise RigError(f"{self.name}: '{signal}' needs a value.")
        command, timeout = self._command(signal, spec.write, arguments), self.spec.timeout
        if not self.spec.ack:
            return self._write_unacknowledged(command)
        for _ in range(2):
            self._get_in_step()
            self._send(command, is_write=True)
            if self._answer(self.spec.ack, None, timeout) is not None:
                return
            if not spec.repeatable:
                self._get_in_step()
                raise RigError(f"{self.name}: the reply to '{command}' was lost or damaged.")
        raise self._no_answer(command, None)

    def _write_unacknowledged(self, command: str) -> None:
        """The answer to a later query shows that the write was taken."""
        hello, timeout = self.spec.signals[self.spec.hello], self.spec.timeout
        self._get_in_step()
        self._send(command, is_write=True)
        deadline = time.monotonic() + timeout
        while self._terminal.awaits_echo and (raw := self._next_line(deadline)) is not None:
            self._terminal.text(raw)
            self.context.log(self.name, "!", raw)
        self._send(hello.read or "")
        if (answer := self._answer(hello.reply, hello, timeout)) is None:
            raise self._no_answer(command, hello)
        # The unit may have said something of the write after all.
        while answer not in (None, self._texts.get(hello.read or "", answer)):
            answer = self._answer(hello.reply, hello, deadline - time.monotonic())

    def _command(self, signal: str, template: str | None, arguments: Mapping[str, Any]) -> str:
        if template is None:
            raise RigError(f"{self.name}: the unit file lacks that direction of '{signal}'.")
        for value in arguments.values():
            for word in value if isinstance(value, list) else [value]:
                if isinstance(word, str) and not re.fullmatch(r"[^\x00-\x20\x7f;*\"']+", word):
                    raise RigError(
                        f"{self.name}: {word!r} would be more than one word of a command."
                    )
        try:
            return template.format(**arguments)
        except (LookupError, ValueError) as error:
            raise RigError(f"{self.name}: cannot fill in {error} of '{template}'.") from None

    def _no_answer(self, command: str, signal: TextSignal | None) -> Exception:
        if not self._junk:
            return UnitError(f"The unit does not answer '{command}' on {self.name}.")
        if self._junk == self._nonsense:
            return UnitError(f"The unit's answer to '{command}' holds no value: {self._junk!r}.")
        wanted = f"'{signal.reply}' ({signal.type})" if signal else f"'{self.spec.ack}'"
        wanted += " with a checksum" * (self.spec.checksum != "none")
        got = f"got {self._junk!r}, and expected {wanted}"
        return RigError(f"{self.name}: no sound reply to '{command}'; {got}.")

    def _query(self, command: str, signal: TextSignal, seconds: float) -> "Signal | None":
        """A signal's value, or None if none comes in time."""
        asked = self.context.clock.now()
        self._send(command)
        try:
            value = self._answer(signal.reply, signal, seconds)
        except UnitRefused:
            self._refused = command, signal
            raise
        if value is None:
            self.waited(asked, seconds)
        if value is None or signal.type != "text" or not signal.is_bare:
            return value
        known = self._greeted and value == self._texts.get(command) and not self._chatty
        if not known and self.spec.checksum == "none":
            value = self._confirmed(command, signal, seconds, value)
        if value is not None:
            self._texts[command] = value
        return value

    def _confirmed(
        self, command: str, signal: TextSignal, seconds: float, first: str
    ) -> str | None:
        """Any line would fit, so in doubt the reply is the one that comes each time that we ask."""
        rounds = [self._with_followers(first, signal)]
        if len(rounds[0]) == 1 and self._greeted and not self._chatty:
            return rounds[0][0]
        common: set[str] = set()
        while len(rounds) < 3 and len(common) != 1:
            self._send(command)
            if (line := self._answer(signal.reply, signal, seconds)) is None:
                return None
            rounds.append(self._with_followers(line, signal))
            common = set(rounds[-1]) & set(rounds[-2])
        if any(len(lines) > 1 or lines != rounds[0] for lines in rounds):
            self._chatty |= self._greeted
            late = self._discard(self.spec.timeout / 2)
            if not (common or late) and all(len(lines) == 1 for lines in rounds):
                return rounds[-1][0]  # a text that changes, such as the time
        if len(common) == 1 or not self._greeted:
            return min(common, default="")
        raise RigError(
            f"{self.name}: cannot tell which of {rounds[-1][:4]} answers '{command}'. "
            "Give the signal a `reply`, or the link the lines to `ignore`."
        )

    def _with_followers(self, first: str, signal: TextSignal) -> list[str]:
        lines, deadline = [first], time.monotonic() + _LINGER
        while (left := deadline - time.monotonic()) > 0:
            if (line := self._answer(signal.reply, signal, left, keep_rest=True)) is not None:
                lines.append(line)
        known = self._terminal.prompt
        if self._terminal.rest(self._pending):
            self._drop_rest()
            lines = lines if known else [self._terminal.without_prompt(line) for line in lines]
        return [line for line in lines if line != (self.spec.ack or "OK")] or lines

    def _get_in_step(self) -> None:
        """Discard whatever is waiting. After a boot or a timeout, shake hands as well."""
        self._port()
        self._chatty |= self._discard(0.0) and self._in_step
        self._junk = b""
        if self._in_step:
            return
        hello, patience = self.spec.signals[self.spec.hello], self.spec.timeout / 2
        for attempt in range(3):
            with suppress(UnitRefused):  # it may have missed the first byte
                if self._query(hello.read or "", hello, patience) is not None:
                    if attempt or self._greeted or self._junk:
                        # That may have been a late reply, and a slow unit may owe us more.
                        all(self._wait_out(patience) for _ in range(attempt + 2))
                    self._in_step, self._greeted, self._junk = True, True, b""
                    return
        raise self._no_answer(hello.read or "", hello)

    def _send(self, command: str, is_write: bool = False) -> None:
        self._refused = None
        self._in_step = False  # until it is answered, so that an interrupt counts as a timeout
        command += checksum(command) if self.spec.checksum == "xor" else ""
        # Some units acknowledge a write by repeating it, but none answers a query so.
        self._terminal.sent(command, self._terminal.echoes or not is_write)
        self.send((command + self.spec.terminator).encode())

    def _next_line(self, deadline: float) -> bytes | None:
        end = self.spec.terminator[-1].encode()
        while end not in self._pending:
            waiting = self.waiting()
            if len(self._pending) > MAX_LINE or time.monotonic() >= deadline + bool(waiting):
                return None
            self._pending += self.receive(max(waiting, 1))
        raw, _, self._pending = self._pending.partition(end)
        if self.spec.banner and pattern(self.spec.banner).search(raw.decode(errors="replace")):
            self.context.log(self.name, "!", raw)
            if self._greeted:
                self._in_step = self._greeted = False
                raise RigError(f"{self.name}: the unit restarted unplanned. Check DTR and power.")
            return self._next_line(deadline)
        return raw

    def _wait_out(self, seconds: float) -> bool:
        """As `_discard`, on the rig's clock too: a virtual unit's late reply needs its time."""
        since, found = self.context.clock.now(), self._discard(seconds)
        self.waited(since, seconds)
        return self._discard(0.0) or found

    def _discard(self, seconds: float) -> bool:
        """Throw away all that comes in this time, and say whether any could pass for a reply."""
        deadline, terminal, found = time.monotonic() + seconds, self._terminal, False
        while (raw := self._next_line(deadline)) is not None:
            self.context.log(self.name, "!", raw)
            text = terminal.text(raw)
            self._must_not_answer(text)
            found |= bool(text) and not (terminal.is_ignored(text) or terminal.is_like_a_log(text))
        # The end of a line whose start is thrown away could pass for a number.
        deadline = time.monotonic() + 5 * _LINGER
        while self._pending.strip() and not terminal.rest(self._pending, finished=False):
            if not (raw := self._next_line(min(time.monotonic() + _LINGER, deadline))):
                break
            self.context.log(self.name, "!", raw)
        self._drop_rest()
        return found

    def _must_not_answer(self, text: str) -> None:
        """A value that follows its own refusal could pass for the answer to the next query."""
        if not self._refused or self._chatty or not self._in_step:
            return  # it may stream such lines, or have booted since
        command, signal = self._refused
        body = text[:-3] if self.spec.checksum == "xor" else text
        if pattern(signal.reply).fullmatch(body) and not signal.is_bare:
            self._refused = None
            raise UnitError(f"The unit refused '{command}', and then said '{body}' all the same.")

    def _drop_rest(self) -> None:
        rest, self._pending = self._pending, b""
        if rest:
            self.context.log(self.name, "!", rest)
        if not self._terminal.rest(rest) and rest.strip():
            self._junk = rest[:80]

    def _answer(
        self, reply: str, signal: TextSignal | None, seconds: float, keep_rest: bool = False
    ) -> Any:
        """The value in the first line that fits `reply`, or None if there is none in time."""
        deadline, terminal = time.monotonic() + seconds, self._terminal
        while (raw := self._next_line(deadline)) is not None:
            text = terminal.text(raw)
            if not text or terminal.is_ignored(text):
                self.context.log(self.name, "!", raw)
                continue
            text = text.removesuffix(ERASED)
            sound = text.isprintable() and "\ufffd" not in text
            if self.spec.checksum == "xor":
                text, sound = text[:-3], sound and text[-3:].upper() == checksum(text[:-3])
            if sound and pattern(self.spec.error).fullmatch(text) and not keep_rest:
                self.context.log(self.name, "<", raw)
                if "CHECKSUM" in text.upper():
                    raise RigError(f"{self.name}: a command reached the unit damaged ({text}).")
                self._in_step = self._greeted
                raise UnitRefused(f"The unit refused: {text}.")
            logged = (not signal or signal.is_bare) and terminal.is_like_a_log(text)
            value: Signal | None = None
            if sound and (match := pattern(reply).fullmatch(text)):
                if signal is None:
                    value = None if logged and not reply.strip("* ") else ""
                elif not logged or signal.type != "text":
                    value = self._parsed(signal, match[1].strip(), raw)
            if value is not None:
                self.context.log(self.name, "<", raw)
                self._in_step = self._greeted
                return value
            self.context.log(self.name, "!", raw)
            self._junk = raw[:80]
        if not keep_rest:
            self._drop_rest()
        return None

    def _parsed(self, signal: TextSignal, text: str, raw: bytes) -> "Signal | None":
        try:
            value = signal.parse(text)
        except UnitRefused:
            self.context.log(self.name, "<", raw)
            self._in_step = self._greeted
            raise
        if value is not None:
            self._understood.add(signal.read)
        elif self.spec.checksum != "none" and signal.read in self._understood:
            self._nonsense = raw[:80]  # the checksum clears the wire, and past replies the mapping
        return value
