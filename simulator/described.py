"""Lets reference firmware speak the protocol of a unit file, in place of its console."""

from collections.abc import Callable

from cellrig import files
from cellrig.drivers.links.base import LinkSpec
from cellrig.drivers.links.text_spec import TextSpec
from cellrig.simulator.board import Board
from cellrig.simulator.host import PROTOCOLS
from cellrig.simulator.stand import Build
from cellrig.simulator.world import Process

Handler = Callable[..., object]


def has_the_consoles_lines(link: TextSpec) -> bool:
    """Whether its checksum, line end and answers are those of `Console`."""
    return (link.checksum, link.terminator, link.ack, link.error) == ("xor", "\r\n", "OK", "ERR*")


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
