"""The reference firmware's link: its own console, or whatever the unit file describes instead."""

from collections.abc import Callable
from typing import Any

from cellrig import files
from cellrig.simulator import described
from cellrig.simulator.board import Board
from cellrig.simulator.console import Console
from cellrig.simulator.described import LinkSpec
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


def _is_the_console(link: LinkSpec) -> bool:
    if not described.has_the_consoles_lines(link):
        return False
    return all(
        (each.read, each.reply, each.unit) == READS[name] and each.write in (None, WRITES.get(name))
        for name, each in link.signals.items()
        if name in READS
    )


def other_link(build: Build) -> LinkSpec | None:
    """The unit file's link, if that is not the console. Refuses what cannot be simulated."""
    if build.library or all(map(_is_the_console, build.links.values())):
        return None
    name, *more = build.links
    if more:
        problem = f"the virtual {build.kind} has one link"
        raise files.bad_key(build.unit_file, f"links.{more[0]}", problem)
    return described.checked(build, name)


def _field(link: Any, signal: str) -> Any:
    """The field that carries a signal, on a frames link."""
    name = link.signals.get(signal) if link and link.protocol == "frames" else None
    plan = name and link.readable.get(name)
    return plan and plan.fields.named.get(name)


class Program:
    """One boot of the firmware, with its link."""

    def __init__(
        self,
        board: Board,
        detector: Detector,
        release: str,
        sign: int,
        start_up: float,
        link: LinkSpec | None,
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
        self._link = described.Described(board, link, get, self._set) if link else None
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
        if self._link:
            yield from self._link.greet()
        else:
            yield from self._console.say(f"BOOT cell imbalance detector {self._get('firmware')}")
        yield from self._detector.main()

    def on_uart(self, data: bytes) -> Process:
        return (self._link or self._console).receive(data)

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
