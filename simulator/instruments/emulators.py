"""Virtual bidirectional supplies, and the cell simulator.

Watchdogs count only in a real-time world: they guard against a host that has died, and simulated
time does not pass without the host.
"""

from collections.abc import Iterator
from typing import Any

from cellrig.simulator.instruments.power import Errors, VirtualPower
from cellrig.simulator.instruments.syntax import Choice, Flag, Number, ScpiError, channel_list
from cellrig.simulator.world import Process

LATE = 0.2  # the share of an EA's writes that take effect only after the reply


class _Emulator(VirtualPower):
    def sense(self, channel: int) -> tuple[float, float]:
        return self.equipment.emulator.read()

    def watch(self) -> None:
        state = self.state[1]
        silence = self.world.time - self.heard
        if self.world.real_time and state["watchdog"] and silence > state["patience"]:
            self.starve()
        super().watch()

    def starve(self) -> None:
        """The watchdog has fired."""
        raise NotImplementedError


class Psb9750(_Emulator):
    """Its numbers follow its display, and a write now and then takes a while to show."""

    identity = "EA Elektro-Automatik GmbH & Co. KG, PSB 9750-60, VIRTUAL005, V2.28 V2.09, "
    error_form = '{:d},"{}"'
    queue_depth = 5
    idle_timeout = 5.0

    def define(self) -> None:
        words = Flag(("OFF", "ON"))
        self._delays = self.world.noise(self.identity, "delays")
        self._pending: tuple[str, Any] | None = None
        self.setting("SYSTem:LOCK", "remote", words, False)
        self.on("SYSTem:LOCK:OWNer?", lambda *_: "REMOTE" if self.state[1]["remote"] else "NONE")
        self.setting("OUTPut[:STATe]", "on", words, False)
        self.setting("SYSTem:CONFig:MODE", "mode", Choice("UIP", "UIR"), "UIP")
        self.setting("POWer:STAGe:AFTer:REMote", "after", Choice("AUTO", "OFF"), "AUTO")
        self.setting("SYSTem:COMMunicate:MONitoring:ACTion", "watchdog", words, False)
        self.setting(
            "SYSTem:COMMunicate:MONitoring:TIMeout", "patience", Number(1, 36e3, "{:.0f}"), 5
        )
        for pattern, key, rated, form, step in (
            ("[SOURce]:VOLTage", "volts", 750, "{:.1f}V", 0.1),
            ("[SOURce]:CURRent", "amps", 60, "{:.2f}A", 0.01),
            ("SINK:CURRent", "sink_amps", 60, "{:.2f}A", 0.01),
            ("[SOURce]:POWer", "watts", 15e3, "{:.0f}W", 1),
            ("SINK:POWer", "sink_watts", 15e3, "{:.0f}W", 1),
        ):
            self.setting(pattern, key, Number(0, 1.02 * rated, form, step=step), 0.0)
            limit = Number(0, 1.1 * rated, form, step=step)
            self.setting(f"{pattern}:PROTection[:LEVel]", f"max_{key}", limit, limit.high)
        ohms = Number(0.01, 740, "{:.2f}OHM", step=0.01)
        self.setting("[SOURce]:RESistance", "ohms", ohms, ohms.low)
        self.setting("SINK:RESistance", "sink_ohms", ohms, ohms.low)
        self.on("SYSTem:NOMinal:VOLTage?", lambda *_: "750.0V")
        self.on("SYSTem:NOMinal:CURRent?", lambda *_: "60.00A")
        self.on("SYSTem:NOMinal:POWer?", lambda *_: "15000W")
        self.on("SYSTem:NOMinal:RESistance:MINimum?", lambda *_: ohms.show(ohms.low))
        self.on("SYSTem:NOMinal:RESistance:MAXimum?", lambda *_: ohms.show(ohms.high))
        self.on("STATus:QUEStionable:CONDition?", self._condition)
        self.meter("MEASure[:SCALar]:VOLTage[:DC]?", "{volts:.1f}V")
        self.meter("MEASure[:SCALar]:CURRent[:DC]?", "{amps:.2f}A")
        self.meter("MEASure[:SCALar]:POWer[:DC]?", "{watts:.0f}W")
        self.meter("MEASure[:SCALar]:ARRay?", "{volts:.1f}V, {amps:.2f}A, {watts:.0f}W")

    def _condition(self, *_: object) -> str:
        states = 1024 * self.state[1]["remote"] + 2048 * self.state[1]["on"]
        return str(self.status(1, OV=1, OC=2, OP=4, OT=8) + states)

    def next_error(self, *_: object) -> str:
        self.trips.clear()  # the query acknowledges alarms that have passed
        return super().next_error()

    def store(self, channel: int, key: str, value: Any) -> None:
        self._catch_up()  # writes keep their order
        self._pending = (key, value)
        if (key in ("on", "remote") and not value) or self._delays.random() > LATE:
            self._catch_up()
        else:
            self.world.start(self._later(), self._delays.uniform(0.001, 0.009))

    def _catch_up(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            super().store(1, *pending)

    def _later(self) -> Process:
        self._catch_up()
        yield from ()

    def carry_out(self, line: str) -> Iterator[str]:
        if line.count(";") >= 5:
            raise ScpiError(-100)
        replies = list(super().carry_out(line))
        if len(";".join(replies)) > 256:
            raise ScpiError(-225)
        return iter(replies)

    def queue(self, code: int) -> None:
        super().queue(-100 if code == -113 else code)

    def admit(self, header: str) -> None:
        state = self.state[1]
        if header[-1] == "?" or header[0] == "*":
            return
        self._catch_up()
        if not (state["remote"] or header.endswith(":LOCK")):
            raise ScpiError(-221)
        if "RES" in header and state["mode"] != "UIR":
            raise ScpiError(-221)

    def apply(self, channel: int, key: str) -> None:
        state = self.state[channel]
        if key == "remote":
            if state["remote"] or state["after"] == "AUTO":
                return
            state["on"] = False
        elif key == "on" and state["on"]:
            self.trips.clear()
        super().apply(channel, key)

    def power_on(self) -> None:
        super().reset()

    def reset(self) -> None:
        self.state[1].update(remote=True, on=False)
        self.clear_trip(1)

    def starve(self) -> None:
        if self.state[1]["remote"]:
            self.state[1]["remote"] = False
            self.apply(1, "remote")

    def drive(self, channel: int, state: dict[str, Any], on: bool) -> None:
        source, volts = self.equipment.emulator, max(state["volts"], 1e-3)
        source.on, source.voltage = on, state["volts"]
        source.current_limit = min(state["amps"], state["watts"] / volts)
        source.sink_limit = min(state["sink_amps"], state["sink_watts"] / volts)
        source.resistance = state["ohms"] if state["mode"] == "UIR" else 0.0

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (0.0, 0.75, 0.005), (0.0, 0.12, 0.002)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        if volts > state["max_volts"]:
            return "OV"
        if not -state["max_sink_amps"] <= amps <= state["max_amps"]:
            return "OC"
        return None if -state["max_sink_watts"] <= volts * amps <= state["max_watts"] else "OP"


class Rp7952a(_Emulator):
    identity = "Keysight Technologies,RP7952A,VIRTUAL006,B.03.02"

    def define(self) -> None:
        form = "{:+.6E}"
        self.setting("OUTPut[:STATe]", "on", Flag(), False)
        self.setting("[SOURce]:FUNCtion", "priority", Choice("VOLTage"), "VOLT")
        self.setting("[SOURce]:VOLTage[:LEVel][:IMMediate]", "volts", Number(0, 510, form), 0.5)
        self.setting("[SOURce]:CURRent:LIMit[:POSitive]", "amps", Number(0, 40.8, form), 0.4)
        self.setting("[SOURce]:CURRent:LIMit:NEGative", "sink", Number(-40.8, 0, form), -4.0)
        self.setting("[SOURce]:VOLTage:RESistance[:LEVel]", "ohms", Number(0, 6.25, form), 0.0)
        self.setting("[SOURce]:VOLTage:RESistance:STATe", "resists", Flag(), False)
        self.setting("[SOURce]:VOLTage:PROTection[:LEVel]", "OV", Number(0, 600, form), 600.0)
        self.setting("OUTPut:PROTection:WDOG[:STATe]", "watchdog", Flag(), False)
        self.setting("OUTPut:PROTection:WDOG:DELay", "patience", Number(1, 3600, form), 60)
        self.on("OUTPut:PROTection:CLEar", self.clear_trip)
        self.on(
            "STATus:QUEStionable:CONDition?", lambda *_: f"{self.status(1, OV=1, WDOG=2048):+d}"
        )
        self.meter("MEASure[:SCALar]:VOLTage[:DC]?", "{volts:+.6E}")
        self.meter("MEASure[:SCALar]:CURRent[:DC]?", "{amps:+.6E}")

    def apply(self, channel: int, key: str) -> None:
        if key == "on":
            self.world.sleep(0.012)
        super().apply(channel, key)

    def trip(self, channel: int, cause: str) -> None:
        programmed = self.state[channel]["on"]
        super().trip(channel, cause)
        self.state[channel]["on"] = programmed  # so clearing the trip brings the output back

    def starve(self) -> None:
        if not self.trips:
            self.trip(1, "WDOG")

    def drive(self, channel: int, state: dict[str, Any], on: bool) -> None:
        source, most = self.equipment.emulator, 10e3 / max(state["volts"], 1e-3)
        source.on, source.voltage = on, state["volts"]
        source.current_limit, source.sink_limit = (
            min(state["amps"], most),
            min(-state["sink"], most),
        )
        source.resistance = state["ohms"] if state["resists"] else 0.0

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (3e-4, 0.08, 0.003), (1e-3, 0.024, 5e-4)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        return "OV" if volts > state["OV"] else None


class N83624(VirtualPower):
    """Currents are in mA, resistances in mΩ and powers in mW."""

    identity = "NGI,N83624,VIRTUAL007,V1.00"
    channels = range(1, 25)
    terminator = "\r\n"
    error_form = None

    def define(self) -> None:
        volts, milliamps = Number(0, 6, "{:.5f}"), Number(0, 5000, "{:.2f}")
        self.setting("OUTPut#:ONOFF", "on", Flag(), False)
        self.setting("OUTPut#:MODE", "mode", Choice("0", "1"), "0")
        for root, mode in (("SOURce#", "0"), ("CHARge#", "1")):
            self.setting(f"{root}:VOLTage", f"volts{mode}", volts, 0.0)
            self.setting(f"{root}:OUTCURRent", f"amps{mode}", milliamps, 0.0)
        self.setting("CHARge#:Res", "ohms", Number(0, 20e3, "{:.2f}"), 0.0)
        self.setting("SOURce#:RANGe", "range", Choice("0", "2", "3"), "0")
        self.setting("MEASure#:CAPRate", "rate", Choice("0", "1", "2"), "1")
        self.setting("PROtect#:VOLTage", "OVP", Number(0, 6.6, "{:.5f}"), 0.0)
        self.setting("PROtect#:CURRent", "OCP", Number(0, 5500, "{:.2f}"), 0.0)
        self.setting("PROtect#:POWEr", "OPP", Number(0, 33e3, "{:.2f}"), 0.0)
        self.on(
            "OUTPut#:STATe?",
            lambda n, _: str(self.state[n]["on"] + self.status(n, OVP=2, OCP=4, OPP=8)),
        )
        self.on("MEASure#:VOLTage?", lambda n, _: self._reading(n, 0, 1, 5))
        self.on("MEASure#:CURRent?", lambda n, _: self._reading(n, 1, 1000, 2))

    def _reading(self, channel: int, meter: int, scale: float, places: int) -> str:
        """It drops trailing zeros, and a dead channel reads 0."""
        value = self.meters(channel)[meter] if self.sense(channel) != (0, 0) else 0.0
        return f"{value * scale:z.{places}f}".rstrip("0").rstrip(".")

    def address(self, suffix: int | None, arguments: list[str]) -> list[int]:
        if arguments and arguments[-1].startswith("("):
            return channel_list(arguments.pop())
        return super().address(suffix, arguments)

    def apply(self, channel: int, key: str) -> None:
        if key == "on" and self.state[channel]["on"]:
            self.trips.pop(channel, None)
        super().apply(channel, key)

    def power_on(self) -> None:
        super().reset()

    def reset(self) -> None:
        self.world.sleep(10)  # a factory reset
        super().reset()

    def meters(self, channel: int) -> tuple[float, float]:
        rate = int(self.state[channel]["rate"])
        self.world.sleep((0.01, 0.12, 0.48)[rate] - self.message_time)
        return super().meters(channel)

    def drive(self, channel: int, state: dict[str, Any], on: bool) -> None:
        source, mode = self.equipment.cell_simulator[channel], state["mode"]
        source.on, source.voltage = on, state[f"volts{mode}"]
        source.current_limit = source.sink_limit = state[f"amps{mode}"] / 1000
        source.resistance = state["ohms"] / 1000 if mode == "1" else 0.0

    def sense(self, channel: int) -> tuple[float, float]:
        return self.equipment.cell_simulator[channel].read()

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (0.0, 6e-4, 2e-5), (0.0, 5e-3, 5e-5)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        levels = {"OVP": volts, "OCP": abs(amps) * 1000, "OPP": abs(volts * amps) * 1000}
        return next((name for name, level in levels.items() if 0 < state[name] < level), None)
