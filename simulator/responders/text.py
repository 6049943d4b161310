"""A console that answers as a unit file's text link describes. It shares no code with the rig."""

import re
import string
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cellrig import quantity
from cellrig.simulator.console import Refusal, xor_of

_LONGEST = 65536
_VALUE = "{value}"


class TextResponder:
    """Raises ValueError if no one line could be the reply to signals that share a command."""

    streams = False

    def __init__(self, link: Any, get: Callable[..., Any], set: Callable[..., None]) -> None:
        self._link, self._get, self._set = link, get, set
        self._pending = b""
        readers = defaultdict(list)
        commands: list[tuple[str, list[str], str | None]] = []
        for name, signal in link.signals.items():
            if signal.read:
                readers[signal.read].append(name)
            if signal.write:
                commands.append((signal.write, [name], None))
        for command, names in readers.items():
            commands.append(
                (command, names, _joined(names, [link.signals[n].reply for n in names]))
            )
        commands.sort(
            key=lambda each: -len(re.sub(r"\{.*?\}", "", each[0]))
        )  # the most exact first
        self._commands = [(_pattern(command), names, reply) for command, names, reply in commands]

    def boot(self) -> bytes:
        self._pending = b""
        return self._line(self._link.banner.replace("*", "")) if self._link.banner else b""

    def unasked(self) -> bytes:
        return b""

    def receive(self, data: bytes) -> bytes:
        end = self._link.terminator[-1].encode()
        *lines, self._pending = (self._pending[-_LONGEST:] + data).split(end)
        texts = (line.decode(errors="replace").strip() for line in lines)
        return b"".join(self._line(self._answer(text)) for text in texts if text)

    def _line(self, text: str) -> bytes:
        checksum = f"*{xor_of(text)}" if self._link.checksum == "xor" else ""
        return f"{text}{checksum}{self._link.terminator}".encode() if text else b""

    def _answer(self, text: str) -> str:
        try:
            if self._link.checksum == "xor":
                text, checksum = text[:-3], text[-3:]
                if checksum.upper() != f"*{xor_of(text)}":
                    raise Refusal("CHECKSUM")
            for pattern, names, reply in self._commands:
                if match := pattern.fullmatch(text):
                    return self._carry_out(names, reply, match.groupdict())
            raise Refusal("UNKNOWN")
        except Refusal as refusal:
            return self._link.error.replace("*", f" {refusal}", 1).replace("*", "").strip()

    def _carry_out(self, names: list[str], reply: str | None, given: dict[str, str]) -> str:
        written = given.pop("value", None)
        arguments = {key: _number(text) for key, text in given.items()}
        if reply is None:
            signal = self._link.signals[names[0]]
            self._set(names[0], None if written is None else _value(signal, written), **arguments)
            return (self._link.ack or "").replace("*", "")
        for place, name in enumerate(names):
            text = _text(self._link.signals[name], self._get(name, **arguments))
            reply = reply.replace(f"\0{place}\0", text)
        return reply


def _pattern(command: str) -> re.Pattern[str]:
    pattern = ""
    for literal, field, _, _ in string.Formatter().parse(command):
        group = f"(?P={field})" if f"<{field}>" in pattern else rf"(?P<{field}>\S+?)"
        pattern += re.escape(literal) + (group if field else "")
    return re.compile(pattern)


def _joined(names: Sequence[str], replies: Sequence[str]) -> str:
    """One reply that fits every template, with a numbered mark where each value goes."""
    marked = [reply.replace(_VALUE, f"\0{place}\0") for place, reply in enumerate(replies)]
    if len(marked) == 1:
        return marked[0].replace("*", "0")
    for separator in ",; \t":
        rows = [reply.split(separator) for reply in marked]
        if len({len(row) for row in rows}) == 1:
            columns = list(zip(*rows, strict=True))
            if all(sum("\0" in part for part in column) <= 1 for column in columns):
                best = (max(each, key=lambda part: ("\0" in part, len(part))) for each in columns)
                return separator.join(best).replace("*", "0")
    raise ValueError(f"{', '.join(names)} share a command, so give each reply the same fields")


def _number(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _value(signal: Any, text: str) -> Any:
    if signal.type == "text":
        return text
    if isinstance(number := _number(text), str):
        raise Refusal("ARGUMENT")
    if signal.type == "flag":
        return bool(number)
    scale = quantity.unit_scale(signal.unit)[1]
    return number if scale == 1 else number * scale


def _text(signal: Any, value: Any) -> str:
    if value is None:
        raise Refusal("NO VALUE")
    if signal.type == "text":
        return str(value)
    if signal.type == "flag":
        return str(int(bool(value)))
    numbers = np.atleast_1d(np.asarray(value, float)) / quantity.unit_scale(signal.unit)[1]
    form = "{:.0f}" if signal.type == "integer" else "{:.9g}"
    return ",".join(form.format(n) if np.isfinite(n) else "9.9E+37" for n in numbers)  # as in SCPI
