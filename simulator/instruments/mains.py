"""The virtual three-phase source, and the power analyser that watches it."""

import math
from typing import Any

from cellrig.simulator.equipment import Mains
from cellrig.simulator.instruments.power import Errors, VirtualPower
from cellrig.simulator.instruments.scpi import VirtualInstrument
from cellrig.simulator.instruments.syntax import Choice, Flag, Number, ScpiError

VOLTS = (15, 30, 60, 150, 300, 600)
AMPS = (0.5, 1, 2, 5, 10, 20)


def _phases(mains: Mains) -> list[tuple[float, float, float]]:
    """Volts, amps and watts of each phase."""
    if not (mains.on and mains.voltage):
        return [(0.0, 0.0, 0.0)] * 3
    powers, factor = mains.sense()
    return [(mains.voltage, abs(watts / (factor or 1)) / mains.voltage, watts) for watts in powers]


class Chroma61845(VirtualPower):
    identity = "Chroma ATE,61845,VIRTUAL011,1.00"
    settling = 0.05

    def define(self) -> None:
        words, volts = Flag(("OFF", "ON")), Number(0, 300, "{:.1f}")
        self.setting("OUTPut[:STATe]", "on", words, False)
        self.setting("OUTPut:RELay", "relay", words, False)
        self.setting("OUTPut:MODE", "mode", Choice("FIXED"), "FIXED")
        self.setting("OUTPut:COUPling", "coupling", Choice("AC", "DC", "ACDC"), "ACDC")
        self.setting("[SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]:DC", "dc", volts, 0.0)
        self.setting("INSTrument:PHASe", "phases", Choice("THREE"), "THREE")
        self.setting("INSTrument:EDIT", "edit", Choice("ALL"), "ALL")
        self.setting("INSTrument:COUPle", "couple", Choice("ALL"), "ALL")
        self.setting("[SOURce]:PHASe:P12", "p12", Number(120, 120, "{:.1f}"), 120)
        self.setting("[SOURce]:PHASe:P13", "p13", Number(240, 240, "{:.1f}"), 240)
        self.setting("[SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]:AC", "volts", volts, 0.0)
        self.setting("[SOURce]:VOLTage:LIMit:AC", "max_volts", volts, 300.0)
        self.setting("[SOURce]:FREQuency", "hertz", Number(30, 100, "{:.2f}"), 60.0)
        self.setting("[SOURce]:CURRent:LIMit", "amps", Number(0, 75, "{:.1f}"), 75.0)
        self.meter("MEASure[:SCALar]:VOLTage:ACDC?", "{volts:.2f}")
        self.meter("MEASure[:SCALar]:CURRent:AC?", "{amps:.2f}")

    def apply(self, channel: int, key: str) -> None:
        state = self.state[channel]
        state["volts"] = min(state["volts"], state["max_volts"])
        if key == "on":
            self.trips.clear()
        super().apply(channel, key)

    def drive(self, channel: int, state: dict[str, Any], on: bool) -> None:
        mains = self.equipment.mains
        parts = (
            state["volts"] * ("AC" in state["coupling"]),
            state["dc"] * ("DC" in state["coupling"]),
        )
        mains.on, mains.voltage = on and state["relay"], math.hypot(*parts)
        mains.frequency = state["hertz"]

    def sense(self, channel: int) -> tuple[float, float]:
        return max(_phases(self.equipment.mains))[:2]

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (1e-3, 0.6, 0.01), (4e-3, 0.225, 0.005)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        return "OCP" if amps > state["amps"] else None


class Wt333e(VirtualInstrument):
    """It always ranges by itself, and is wired for three phases and four wires."""

    identity = "YOKOGAWA,WT333E,VIRTUAL012,F1.04"
    error_form = '{:d},"{}"'

    def define(self) -> None:
        self._kept: list[
            tuple[float, float, float]
        ] = []  # the phases when it last stopped updating
        self.items: dict[int, tuple[str, str]] = {}
        self.setting("COMMunicate:HEADer", "header", Flag(), True)
        self.setting("[INPut]:WIRing", "wiring", Choice("P3W4"), "P3W4")
        self.setting("[INPut]:MODE", "mode", Choice("RMS", "DC"), "RMS")
        self.setting("HOLD", "hold", Flag(), False)
        self.setting("MEASure:MHOLd", "peak", Flag(), False)
        self.setting("MEASure:AVERaging[:STATe]", "averaging", Flag(), False)
        self.setting("[INPut]:SCALing[:STATe]", "scaling", Flag(), False)
        self.setting("[INPut]:SCALing:CT[:ALL]", "ct", Number(0.001, 9999, "{:.3f}"), 1.0)
        self.setting("[INPut]:VOLTage:AUTO", "auto_volts", Choice("ON", ON="1"), "ON")
        self.setting("[INPut]:CURRent:AUTO", "auto_amps", Choice("ON", ON="1"), "ON")
        self.setting("RATE", "rate", Choice("100MS", "250MS", "500MS", "1S", "2S", "5S"), "250MS")
        self.setting("NUMeric:FORMat", "format", Choice("ASCii"), "ASC")
        self.setting("NUMeric[:NORMal]:NUMBer", "count", Number(1, 255, "{:.0f}"), 10)
        self.on("NUMeric[:NORMal]:ITEM#", self._choose)
        self.on("NUMeric[:NORMal]:VALue?", self._values)
        self.on("STATus:ERRor?", self.next_error)

    def address(self, suffix: int | None, arguments: list[str]) -> list[int]:
        self._item = suffix or 1  # a header's number is that of an item, not of a channel
        return [1]

    def apply(self, channel: int, key: str) -> None:
        if key in ("hold", "peak", "averaging"):
            self._kept = _phases(self.equipment.mains)

    def _displayed(self) -> list[tuple[float, float, float]]:
        state, phases = self.state[1], _phases(self.equipment.mains)
        if state["hold"] or state["averaging"]:  # a long average is as stale as a held value
            phases = self._kept
        elif state["peak"]:
            phases = self._kept = max(phases, self._kept)
        return [(0.0, 0.0, watts) for *_, watts in phases] if state["mode"] == "DC" else phases

    def _choose(self, _: int, arguments: list[str]) -> None:
        if not arguments:
            raise ScpiError(-109)
        function = Choice("U", "I", "P", "S", "Q", "LAMBda", "FU").parse(arguments[0])
        element = Choice("1", "2", "3", "SIGMa").parse([*arguments, "1"][1])
        self.items[self._item] = (function, element)

    def _values(self, _: int, arguments: list[str]) -> str:
        numbers = range(1, round(self.state[1]["count"]) + 1)
        chosen = [round(Number(1, 255).parse(arguments[0]))] if arguments else numbers
        return ",".join(_engineering(self._value(number)) for number in chosen)

    def _value(self, number: int) -> float:
        if number not in self.items:
            return math.nan
        function, element = self.items[number]
        phases = self._displayed()
        peak_volts, peak_amps, _ = max(phases)
        if peak_amps > 1.4 * AMPS[-1]:
            return math.inf
        volts_range = next(span for span in VOLTS if peak_volts <= span)
        amps_range = next((span for span in AMPS if peak_amps <= span), AMPS[-1])

        def read(name: str, true: float, span: float) -> float:
            return true and self.measured((name, span), true, 1e-3, 5e-4 * span, 1e-5 * span)

        chosen = phases if element == "SIGM" else [phases[int(element) - 1]]
        volts, amps, watts = (sum(values) / len(chosen) for values in zip(*chosen, strict=True))
        volts, amps = abs(read("U", volts, volts_range)), abs(read("I", amps, amps_range))
        real = len(chosen) * read("P", watts, volts_range * amps_range)
        if self.state[1]["scaling"]:
            amps, real = amps * self.state[1]["ct"], real * self.state[1]["ct"]
        apparent = len(chosen) * volts * amps
        return {
            "U": volts,
            "I": amps,
            "P": real,
            "S": apparent,
            "Q": math.sqrt(max(apparent**2 - real**2, 0.0)),
            "LAMB": real / apparent if apparent else math.nan,
            "FU": self.equipment.mains.frequency if volts else math.nan,
        }[function]


def _engineering(value: float) -> str:
    """Five digits, with an exponent that is a multiple of three."""
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INF"
    power = int(f"{value:.4E}".partition("E")[2])
    return f"{value / 10 ** (power // 3 * 3):.{4 - power % 3}f}E{power // 3 * 3:+03d}"
