"""Virtual bench supplies."""

from collections.abc import Iterator
from typing import Any

from cellrig.simulator.instruments.power import Errors, VirtualPower
from cellrig.simulator.instruments.syntax import Flag, Number, ScpiError, channel_list

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


def _each(form: str, *highs: float, low: float = 0.0, step: float = 0.0) -> dict[int, Number]:
    return {channel: Number(low, high, form, step=step) for channel, high in enumerate(highs, 1)}


class Supply(VirtualPower):
    channels = range(1, 4)
    settling = 0.03
    selected = 1

    def define(self) -> None:
        self.on("INSTrument:NSELect", self._select)
        self.on("INSTrument:NSELect?", lambda *_: str(self.selected))

    def _select(self, _: int, arguments: list[str]) -> None:
        self.selected = round(Number(1, 3).parse(arguments[0] if arguments else ""))

    def drive(self, channel: int, state: dict[str, Any], on: bool) -> None:
        source = self.equipment.supply[channel]
        source.on, source.voltage, source.current_limit = on, state["volts"], state["amps"]

    def sense(self, channel: int) -> tuple[float, float]:
        return self.equipment.supply[channel].read()

    def regulation(self, channel: int) -> str:
        (volts, amps), source = self.sense(channel), self.equipment.supply[channel]
        if not source.on or volts > source.voltage + 0.05:
            return "UR"
        return "CC" if amps >= 0.999 * source.current_limit and volts < source.voltage else "CV"


class Dp832(Supply):
    """Without the high-resolution option. Its guide promises no chained queries."""

    identity = "RIGOL TECHNOLOGIES,DP832,VIRTUAL003,00.01.16"
    error_form = '{:d},"{}"'

    def define(self) -> None:
        super().define()
        words, form = Flag(("OFF", "ON")), "{:.3f}"
        self.setting(f"[SOURce#]:VOLTage{LEVEL}", "volts", _each(form, 32, 32, 5.3, step=0.01), 0.0)
        self.setting(f"[SOURce#]:CURRent{LEVEL}", "amps", Number(0, 3.2, form, step=0.001), 3.0)
        self.setting("OUTPut[:STATe]", "on", words, False)
        for pattern in ("OUTPut:OVP:VALue", "[SOURce#]:VOLTage:PROTection[:LEVel]"):
            self.setting(pattern, "OVP", _each(form, 33, 33, 5.5, low=0.01, step=0.01), 33.0)
        self.setting("[SOURce#]:VOLTage:PROTection:STATe", "OVP_on", words, False)
        self.setting("OUTPut:OCP:VALue", "OCP", Number(0.001, 3.3, form), 3.3)
        for name in ("OVP", "OCP"):
            self.setting(f"OUTPut:{name}[:STATe]", f"{name}_on", words, False)
            self.on(f"OUTPut:{name}:CLEAR", self.clear_trip)
        self.on("OUTPut:OVP:QUES?", lambda n, _: "YES" if self.status(n, OVP=1) else "NO")
        self.on("OUTPut:OCP:QUES?", lambda n, _: "YES" if self.status(n, OCP=1) else "NO")
        self.on("OUTPut:CVCC?", lambda channel, _: self.regulation(channel))
        self.on("OUTPut:MODE?", lambda channel, _: self.regulation(channel))
        self.on("*OPT?", lambda *_: "0,0,0,0,0")
        self.on("APPLy", self._apply_both)
        self.meter("MEASure[:VOLTage][:DC]?", "{volts:.4f}")
        self.meter("MEASure:CURRent[:DC]?", "{amps:.4f}")
        self.meter("MEASure:POWEr[:DC]?", "{watts:.3f}")
        self.meter("MEASure:ALL[:DC]?", "{volts:.4f},{amps:.4f},{watts:.3f}")

    def carry_out(self, line: str) -> Iterator[str]:
        if line.count("?") > 1:
            raise ScpiError(-440)
        return super().carry_out(line)

    def _apply_both(self, channel: int, arguments: list[str]) -> None:
        if len(arguments) != 2:
            raise ScpiError(-109)
        volts = Number(0, 5.3 if channel == 3 else 32, step=0.01).parse(arguments[0])
        self.state[channel].update(volts=volts, amps=Number(0, 3.2).parse(arguments[1]))
        self.apply(channel, "volts")

    def address(self, suffix: int | None, arguments: list[str]) -> list[int]:
        if arguments and arguments[0].upper() in ("CH1", "CH2", "CH3"):
            return [int(arguments.pop(0)[2])]
        return [self.selected if suffix is None else suffix]

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (1e-3, 0.005, 2e-4) if channel == 3 else (5e-4, 0.01, 2e-4), (1.5e-3, 0.005, 1e-4)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        if state["OVP_on"] and volts > state["OVP"]:
            return "OVP"
        return "OCP" if state["OCP_on"] and amps > state["OCP"] else None


class E36312a(Supply):
    identity = "Keysight Technologies,E36312A,VIRTUAL004,2.1.0-1.0.4-1.12"

    def define(self) -> None:
        super().define()
        form = "{:+.8E}"
        self.setting(f"[SOURce]:VOLTage{LEVEL}", "volts", _each(form, 6.18, 25.75, 25.75), 0.0)
        self.setting(f"[SOURce]:CURRent{LEVEL}", "amps", _each(form, 5.15, 1.03, 1.03), 1.0)
        self.setting("OUTPut[:STATe]", "on", Flag(), False)
        levels = _each(form, 6.6, 27.5, 27.5, low=0.5)
        self.setting("[SOURce]:VOLTage:PROTection[:LEVel]", "OVP", levels, 27.5)
        self.setting("[SOURce]:CURRent:PROTection:STATe", "OCP_on", Flag(), False)
        self.on("[SOURce]:VOLTage:PROTection:TRIPped?", lambda n, _: str(self.status(n, OVP=1)))
        self.on("[SOURce]:CURRent:PROTection:TRIPped?", lambda n, _: str(self.status(n, OCP=1)))
        self.on("OUTPut:PROTection:CLEar", self.clear_trip)
        self.on(
            "STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?",
            lambda channel, _: {"UR": "+0", "CC": "+1", "CV": "+2"}[self.regulation(channel)],
        )
        self.meter("MEASure[:SCALar][:VOLTage][:DC]?", "{volts:+.8E}")
        self.meter("MEASure[:SCALar]:CURRent[:DC]?", "{amps:+.8E}")

    def address(self, suffix: int | None, arguments: list[str]) -> list[int]:
        if arguments and arguments[-1].startswith("("):
            return channel_list(arguments.pop())
        return [self.selected if suffix is None else suffix]

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (4e-4, 0.002 if channel == 1 else 0.005, 1e-4), (5e-4, 0.003, 5e-5)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        if volts > state["OVP"]:
            return "OVP"
        return "OCP" if state["OCP_on"] and amps >= 0.999 * state["amps"] else None
