"""Lets reference firmware speak the protocol of a unit file, in place of its console."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from cellrig import files
from cellrig.simulator.board import Board
from cellrig.simulator.host import PROTOCOLS
from cellrig.simulator.stand import Build
from cellrig.simulator.world import Process

Handler = Callable[..., object]


class LinkSpec(Protocol):
    """A table under [links] in the unit file. The simulator imports no driver."""

    protocol: str
    port: str
    signals: Mapping[str, Any]


def has_the_consoles_lines(link: LinkSpec) -> bool:
    """Whether it is text, with the checksum, line end and answers of `Console`."""
    keys = {
        "protocol": "text",
        "checksum": "xor",
        "terminator": "\r\n",
        "ack": "OK",
        "error": "ERR*",
    }
    return all(getattr(link, key, None) == value for key, value in keys.items())


def checked(build: Build, name: str, hint: str = "") -> LinkSpec:
    """A link of the unit file, unless no board could speak it. `hint` is for one that streams."""
    link: LinkSpec = build.links[name]
    if link.protocol not in PROTOCOLS:
        problem = f"the virtual {build.kind} speaks only {', '.join(PROTOCOLS)}"
        raise files.bad_key(build.unit_file, f"links.{name}.protocol", problem)
    try:
        if PROTOCOLS[link.protocol](link, print, print).streams:
            raise ValueError(f"the virtual {build.kind} speaks only when asked{hint}")
    except ValueError as error:
        raise files.bad_key(build.unit_file, f"links.{name}", str(error)) from None
    return link


class Described:
    """Answers on a board's UART, with the signals that `get` gives and `put` takes."""

    def __init__(self, board: Board, link: LinkSpec, get: Handler, put: Handler) -> None:
        self._board, self._responder = board, PROTOCOLS[link.protocol](link, get, put)

    def greet(self) -> Process:
        if banner := self._responder.boot():
            yield from self._board.uart.send(banner)

    def receive(self, data: bytes) -> Process:
        try:
            reply = self._responder.receive(data)
        except Exception as error:  # such as a value that its register cannot hold
            self._board.world.cannot(f"a reading of the unit does not fit its link: {error}")
            return
        if reply:
            yield from self._board.uart.send(reply)
