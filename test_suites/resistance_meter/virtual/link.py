"""Lets the virtual meter speak another maker's protocol, as the unit file describes it."""

from typing import Any

from cellrig import files
from cellrig.simulator.board import Board
from cellrig.simulator.console import Refusal
from cellrig.simulator.host import PROTOCOLS
from cellrig.simulator.stand import Build
from cellrig.simulator.world import Process

from .firmware import Meter, stored

# The reference firmware's commands, each with its reply and that reply's unit.
CONSOLE = {
    *((name, f"{name}={{value}}", "") for name in ("ID", "VER", "HW", "SN", "TRIM")),
    *(("MEAS", "R={value}", "mΩ"), ("VAMP", "V={value}", "mV"), ("IAMP", "I={value}", "A")),
}
WRITES = (None, "SN {value}", "TRIM {value}")


def _is_the_console(link: Any) -> bool:
    if link.protocol != "text":
        return False
    usual = (link.checksum, link.terminator, link.ack, link.error) == ("xor", "\r\n", "OK", "ERR*")
    signals = link.signals.values()
    return usual and all(
        (x.read, x.reply, x.unit) in CONSOLE and x.write in WRITES for x in signals
    )


def other_than_the_console(build: Build) -> Any:
    """The link that carries the resistance, unless the firmware speaks that by itself."""
    if build.library or not hasattr(build.ratings, "allowed"):
        return None
    name, link = next((k, x) for k, x in build.links.items() if "resistance" in x.signals)
    if _is_the_console(link):
        return None
    try:
        if link.protocol not in PROTOCOLS:
            raise ValueError(f"the virtual meter speaks only {', '.join(PROTOCOLS)}")
        if PROTOCOLS[link.protocol](link, print, print).streams:
            raise ValueError("this virtual meter speaks only when asked. Start from bench_meter")
    except ValueError as error:
        raise files.bad_key(build.unit_file, f"links.{name}", str(error)) from None
    return link


class Described:
    def __init__(self, board: Board, meter: Meter, link: Any, release: str) -> None:
        self._board, self._meter = board, meter
        self._values: dict[str, Any] = {"model": meter.model, "firmware": release, "hardware": "B"}
        self._refusal: Refusal | None = None
        self._asked: list[str] = []
        self._responder = PROTOCOLS[link.protocol](link, self._get, self._set)
        # A reading takes time, which a reply cannot. So a second listener tells when one is due.
        self._scout = PROTOCOLS[link.protocol](link, self._note, lambda *_, **__: None)

    def main(self) -> Process:
        yield 0.1
        if banner := self._responder.boot():
            yield from self._board.uart.send(banner)

    def on_uart(self, data: bytes) -> Process:
        self._asked.clear()
        self._scout.receive(data)
        if "resistance" in self._asked:
            try:
                self._refusal = None
                yield from self._meter.measure()
            except Refusal as refusal:
                self._refusal = refusal
        try:
            reply = self._responder.receive(data)
        except Exception as error:  # such as a value that its register cannot hold
            self._board.world.cannot(f"the meter's reading does not fit its link: {error}")
            return
        if reply:
            yield from self._board.uart.send(reply)

    def _note(self, signal: str, **_: Any) -> Any:
        self._asked.append(signal)
        return self._values.get(signal, 0)

    def _get(self, signal: str, **_: Any) -> Any:
        if signal == "resistance" and self._refusal:
            raise self._refusal
        names = "resistance", "voltage_amplitude", "current_amplitude", "serial", "trim"
        own = dict(zip(names, (*self._meter.last, *stored(self._board)), strict=True))
        return (self._values | own).get(signal, 0)

    def _set(self, signal: str, value: Any, **_: Any) -> None:
        if signal in ("serial", "trim"):
            self._meter.store(**{signal: str(value)})
        else:
            self._values[signal] = value
