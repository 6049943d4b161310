"""The text protocol of the reference firmware: a command line in, a reply line out."""

import inspect
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from cellrig.simulator.board import Board
from cellrig.simulator.world import Process


class Refusal(Exception):
    """Raised by a command to answer with an error."""


class Console:
    """Lines are "NAME ARG ...*HH", where HH is the XOR of the bytes before the star.

    A command takes its arguments as strings and returns its reply, or None for "OK". One that
    takes time is a generator. A request may leave its checksum out, for use from a terminal.
    """

    def __init__(
        self,
        board: Board,
        commands: Mapping[str, Callable[..., Any]],
        checksums: bool = True,
        line_end: str = "\r\n",
    ) -> None:
        self._checksums, self._line_end = checksums, line_end
        self._board, self._commands = board, commands
        self._pending = b""

    def say(self, text: str) -> Process:
        checksum = f"*{xor_of(text)}" if self._checksums else ""
        yield from self._board.uart.send(f"{text}{checksum}{self._line_end}".encode())

    def receive(self, data: bytes) -> Process:
        *lines, self._pending = (self._pending + data).split(b"\n")
        for line in lines:
            try:
                reply = yield from self._execute(line.decode("ascii", "replace").strip())
            except Refusal as refusal:
                reply = f"ERR {refusal}"
            yield from self.say(reply or "OK")

    def _execute(self, line: str) -> Process:
        text, star, checksum = line.partition("*") if self._checksums else (line, "", "")
        if star and checksum.upper() != xor_of(text):
            raise Refusal("CHECKSUM")
        name, *arguments = text.split() or [""]
        if name.upper() not in self._commands:
            raise Refusal("UNKNOWN")
        try:
            reply = self._commands[name.upper()](*arguments)
            return (yield from reply) if inspect.isgenerator(reply) else reply
        except (TypeError, ValueError, LookupError):
            raise Refusal("ARGUMENT") from None


def xor_of(text: str) -> str:
    return f"{reduce(operator.xor, text.encode(), 0):02X}"
