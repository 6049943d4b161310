"""The reference firmware's link: its own console, or whatever the unit file describes instead."""

from collections.abc import Callable
from typing import Any

from cellrig import files
from cellrig.simulator.board import Board
from cellrig.simulator.console import Console
from cellrig.simulator.host import PROTOCOLS
from cellrig.simulator.stand import Build
from cellrig.simulator.world import Process

from ..ratings import PARAMETERS
from .firmware import Detector

WRITE_TIME = 0.005  # of a page of the EEPROM
SCALE = dict.fromkeys(PARAMETERS, 1000) | {"factor": 1}  # to mA, ms, mV and mV/A
# The console's read, reply and unit for each signal.
READS = {
    "serial": ("SERIAL?", "SERIAL {value}", ""),
    "firmware": ("VERSION?", "VERSION {value}", ""),
    "banks": ("BANKS?", "BANKS {value}", "mV"),
    "current": ("CURRENT?", "CURRENT {value}", "mA"),
    "temperature": ("TEMP?", "TEMP {value}", "°C"),
    "alarm": ("ALARM?", "ALARM {value}", ""),
    "clear": (None, "{value}", ""),
    **{
        name: (f"GET {name}", f"{name} {{value}}", unit)
        for name, unit in zip(PARAMETERS, ("mA", "ms", "mV", "", "mV/A"), strict=True)
    },
}
WRITES = {"clear": "CLEAR"} | {name: f"SET {name} {{value}}" for name in PARAMETERS}


def is_console(link: Any) -> bool:
    if link.protocol != "text" or (link.checksum, link.terminator, link.ack) != (
        "xor",
        "\r\n",
        "OK",
    ):
        return False
    return all(
        (each.read, each.reply, each.unit) == READS[name] and each.write in (None, WRITES.get(name))
        for name, each in link.signals.items()
        if name in READS
    )


def other_link(build: Build) -> Any:
    """The unit file's link, if that is not the console. Refuses what cannot be simulated."""
    if build.library or all(map(is_console, build.links.values())):
        return None
    (name, link), *more = build.links.items()
    if more or link.protocol not in PROTOCOLS:
        problem = f"the virtual {build.kind} has one link, which speaks {', '.join(PROTOCOLS)}"
        raise files.bad_key(build.unit_file, f"links.{name}.protocol", problem)
    try:
        if PROTOCOLS[link.protocol](link, print, print).streams:
            raise ValueError(f"the virtual {build.kind} only answers, and sends nothing unasked")
    except ValueError as error:
        raise files.bad_key(build.unit_file, f"links.{name}", str(error)) from None
    return link


def _field(link: Any, signal: str) -> Any:
    """The field that carries a signal, on a frames link."""
    name = link.signals.get(signal) if link and link.protocol == "frames" else None
    plan = name and link.readable.get(name)
    return plan and plan.fields.named.get(name)


class Program:
    """One boot of the firmware, with its link."""

    def __init__(
        self, board: Board, detector: Detector, release: str, sign: int, start_up: float, link: Any
    ) -> None:
        self._board, self._detector, self._start_up = board, detector, start_up
        self._signals: dict[str, Callable[[], Any]] = {
            "serial": lambda: board.serial,
            "firmware": lambda: release,
            "banks": detector.banks,
            "current": lambda: sign * detector.sense("current"),
            "temperature": lambda: detector.sense("temperature"),
            "alarm": lambda: detector.alarm,
        }
        if (field := _field(link, "firmware")) and field.type == "hex":
            self._signals["firmware"] = lambda: release.replace(".", "")
        if (field := _field(link, "temperature")) and field.is_list:
            self._signals["temperature"] = lambda: [detector.sense("temperature")]
        get = self._get
        self._responder = link and PROTOCOLS[link.protocol](link, get, self._set)
        self._console = Console(
            board,
            {
                "SERIAL?": lambda: f"SERIAL {get('serial')}",
                "VERSION?": lambda: f"VERSION {release}",
                "BANKS?": lambda: "BANKS " + " ".join(f"{1000 * x:.1f}" for x in get("banks")),
                "CURRENT?": lambda: f"CURRENT {1000 * get('current'):.1f}",
                "TEMP?": lambda: f"TEMP {get('temperature'):.1f}",
                "ALARM?": lambda: f"ALARM {get('alarm')}",
                "CLEAR": detector.clear,
                "GET": lambda name: f"{name} {detector.parameters[name] * SCALE[name]:.9g}",
                "SET": self._typed,
            },
        )

    def main(self) -> Process:
        yield self._start_up
        if not self._responder:
            yield from self._console.say(f"BOOT cell imbalance detector {self._get('firmware')}")
        elif banner := self._responder.boot():
            yield from self._board.uart.send(banner)
        yield from self._detector.main()

    def on_uart(self, data: bytes) -> Process:
        if not self._responder:
            yield from self._console.receive(data)
            return
        try:
            reply = self._responder.receive(data)
        except Exception as error:  # such as a value that its register cannot hold
            self._board.world.cannot(f"a reading of the unit does not fit its link: {error}")
            return
        if reply:
            yield from self._board.uart.send(reply)

    def _get(self, signal: str, **_: Any) -> Any:
        read = self._signals.get(signal)
        return read() if read else self._detector.parameters.get(signal)

    def _set(self, signal: str, value: Any, **_: Any) -> None:
        if signal == "clear":
            self._detector.clear()
        elif signal in PARAMETERS:
            self._detector.set(signal, value)

    def _typed(self, name: str, value: str) -> Process:
        self._detector.set(name, float(value) / SCALE[name])
        yield WRITE_TIME
