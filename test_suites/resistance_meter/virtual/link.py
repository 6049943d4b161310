"""Lets the virtual meter speak another maker's protocol, as the unit file describes it."""

from cellrig.simulator import described
from cellrig.simulator.board import Board
from cellrig.simulator.console import Refusal
from cellrig.simulator.described import LinkSpec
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


def _is_the_console(link: LinkSpec) -> bool:
    return (
        described.has_the_consoles_lines(link)
        and all((x.read, x.reply, x.unit) in CONSOLE for x in link.signals.values())
        and all(x.write in WRITES for x in link.signals.values())
    )


def other_link(build: Build) -> LinkSpec | None:
    """The link that carries the resistance, unless the firmware speaks that by itself."""
    if build.library or not hasattr(build.ratings, "allowed"):
        return None
    name, link = next((k, x) for k, x in build.links.items() if "resistance" in x.signals)
    if _is_the_console(link):
        return None
    return described.checked(build, name, ". Start from bench_meter")


class Program:
    """One boot of the firmware, with that link."""

    def __init__(self, board: Board, meter: Meter, link: LinkSpec, release: str) -> None:
        self._board, self._meter = board, meter
        self._values: dict[str, object] = {"model": meter.model, "firmware": release}
        self._values["hardware"] = "B"
        self._refusal: Refusal | None = None
        self._asked: list[str] = []
        self._link = described.Described(board, link, self._get, self._set)
        # A reading takes time, which a reply cannot. So a second listener tells when one is due.
        self._scout = PROTOCOLS[link.protocol](link, self._note, lambda *_, **__: None)

    def main(self) -> Process:
        yield 0.1
        yield from self._link.greet()

    def on_uart(self, data: bytes) -> Process:
        self._asked.clear()
        self._scout.receive(data)
        if "resistance" in self._asked:
            try:
                self._refusal = None
                yield from self._meter.measure()
            except Refusal as refusal:
                self._refusal = refusal
        yield from self._link.receive(data)

    def _note(self, signal: str, **_: object) -> object:
        self._asked.append(signal)
        return self._values.get(signal, 0)

    def _get(self, signal: str, **_: object) -> object:
        if signal == "resistance" and self._refusal:
            raise self._refusal
        names = "resistance", "voltage_amplitude", "current_amplitude", "serial", "trim"
        own = dict(zip(names, (*self._meter.last, *stored(self._board)), strict=True))
        return (self._values | own).get(signal, 0)

    def _set(self, signal: str, value: object, **_: object) -> None:
        if signal in ("serial", "trim"):
            self._meter.store(**{signal: str(value)})
        else:
            self._values[signal] = value
