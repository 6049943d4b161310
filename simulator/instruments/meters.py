"""Virtual multimeters, and the reference meter of resistance."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from cellrig.simulator.instruments.scpi import VirtualInstrument
from cellrig.simulator.instruments.syntax import Choice, Flag, Number, Range, ScpiError, only

Input = TypeVar("Input")

LINE = 60.0  # Hz
RATE = 48_000.0  # at which a multimeter samples its input
AC_RANGES = (0.1, 1, 10, 100, 750)
DC_RANGES = (0.1, 1, 10, 100, 1000)
DC_NOISE = (2e-6, 4e-7, 2e-7, 4e-7, 2e-7)  # of each range, at 10 line cycles


class _Meter(VirtualInstrument):
    last: str | None = None

    def connected(self, inputs: Mapping[int, Input]) -> Input | None:
        """What the relays have put on its terminals."""
        closed = sorted(self.equipment.relays & inputs.keys())
        if len(closed) > 1:
            self.world.damage.append(f"relays {closed} short a meter's inputs together")
        return inputs[closed[0]] if closed else None

    def fetch(self, *_: object) -> str:
        if self.last is None:
            raise ScpiError(-230)
        return self.last


class _Multimeter(_Meter):
    dc_accuracy: tuple[tuple[float, float], ...]  # per cent of the reading and of each range
    form: str
    cycles: Number | Range
    default_cycles: float

    def define(self) -> None:
        self._defaults["function"] = "DC"
        for function, node, ranges in (("DC", "[:DC]", DC_RANGES), ("AC", ":AC", AC_RANGES)):
            root = f"[SENSe]:VOLTage{node}:RANGe"
            self.setting(f"{root}[:UPPer]", function, Range(ranges, self.form), ranges[-1])
            self.setting(f"{root}:AUTO", f"{function}_auto", Flag(), True)
        self.setting("[SENSe]:VOLTage[:DC]:NPLCycles", "cycles", self.cycles, self.default_cycles)
        self.on("[SENSe]:FUNCtion[:ON]", self._choose)
        self.on("READ?", self.read)
        self.on("FETCh?", self.fetch)

    def _choose(self, _: int, arguments: list[str]) -> None:
        functions = Choice("VOLTage", "VOLTage:DC", "VOLTage:AC")
        name = functions.parse(only(arguments).strip("\"'"))
        self.state[1]["function"], self.last = "AC" if "AC" in name else "DC", None

    def apply(self, channel: int, key: str) -> None:
        if key in ("DC", "AC"):
            self.state[channel][f"{key}_auto"] = False

    def read(self, *_: object) -> str:
        state = self.state[1]
        function = state["function"]
        if function == "DC":  # autozero takes as long again
            seconds = state["cycles"] / LINE
            true = float(self._sample(seconds, idle=seconds).mean())
        else:  # its filter settles first; the window keeps part cycles from counting
            self.world.sleep(0.8)
            samples = self._sample(0.2)
            window = np.hanning(len(samples))
            ripple = samples - np.average(samples, weights=window)
            true = float(np.sqrt(np.average(ripple**2, weights=window)))
        ranges = DC_RANGES if function == "DC" else AC_RANGES
        if state[f"{function}_auto"]:
            state[function] = next((span for span in ranges if abs(true) <= span), ranges[-1])
        span = state[function]
        index = ranges.index(span)
        gain, offset = self.dc_accuracy[index] if function == "DC" else (0.06, 0.03)
        noise = DC_NOISE[index] * (10 / state["cycles"]) ** 0.25 if function == "DC" else 5e-6
        value = self.measured((function, span), true, gain / 100, offset / 100 * span, noise * span)
        value = self.shown(function, value if function == "DC" else abs(value))
        if abs(true) > span * (1.0 if span == ranges[-1] else 1.2):
            value = 9.9e37 if true > 0 else -9.9e37
        self.last = self.form.format(value)
        return self.last

    def shown(self, function: str, volts: float) -> float:
        return volts

    def _sample(self, seconds: float, idle: float = 0.0) -> np.ndarray:
        net = self.connected(self.equipment.dmm) or (lambda _: 0.0)
        probe = self.world.probe([net], RATE, max(round(seconds * RATE), 1))
        self.world.sleep(probe.end - self.world.time + idle)
        return probe.values[0]


class Keysight34461a(_Multimeter):
    identity = "Keysight Technologies,34461A,VIRTUAL008,A.03.01"
    dc_accuracy = ((5e-3, 35e-4), (4e-3, 7e-4), (35e-4, 5e-4), (45e-4, 6e-4), (45e-4, 1e-3))
    form = "{:+.8E}"
    cycles, default_cycles = Range((0.02, 0.2, 1, 10, 100)), 10

    def define(self) -> None:
        super().define()
        names = {"DC": '"VOLT"', "AC": '"VOLT:AC"'}
        self.on("[SENSe]:FUNCtion[:ON]?", lambda *_: names[self.state[1]["function"]])
        self.on("CONFigure[:VOLTage][:DC]", lambda _, given: self._configure("DC", given))
        self.on("CONFigure[:VOLTage]:AC", lambda _, given: self._configure("AC", given))
        self.on("MEASure[:VOLTage][:DC]?", lambda _, given: self._measure("DC", given))
        self.on("MEASure[:VOLTage]:AC?", lambda _, given: self._measure("AC", given))

    def _configure(self, function: str, arguments: list[str]) -> None:
        state, self.last = self.state[1], None
        auto = not arguments or arguments[0].upper() in ("AUTO", "DEF")
        if not auto:
            state[function] = Range(DC_RANGES if function == "DC" else AC_RANGES).parse(
                arguments[0]
            )
        state.update({"function": function, f"{function}_auto": auto, "cycles": 10})

    def _measure(self, function: str, arguments: list[str]) -> str:
        self._configure(function, arguments)
        return self.read()


class Dmm6500(_Multimeter):
    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,VIRTUAL009,1.6.3d"
    dc_accuracy = ((3e-3, 35e-4), (3e-3, 6e-4), (25e-4, 5e-4), (4e-3, 6e-4), (4e-3, 6e-4))
    form = "{:.6E}"
    cycles, default_cycles = Number(0.0005, 15, "{:g}"), 1
    error_form = '{:d},"{};0;0 0"'

    def define(self) -> None:
        super().define()
        self.setting("*LANG", "language", Choice("SCPI"), "SCPI")
        self.on("[SENSe]:FUNCtion[:ON]?", lambda *_: f"VOLT:{self.state[1]['function']}")
        self.on("MEASure?", self.read)
        for function, node in (("DC", "[:DC]"), ("AC", ":AC")):
            sense, formula = f"[SENSe]:VOLTage{node}:RELative", f"CALCulate:VOLTage{node}:MATH"
            self.setting(sense, f"{function}_offset", Number(-1000, 1000, self.form), 0.0)
            self.setting(f"{sense}:STATe", f"{function}_relative", Flag(), False)
            self.setting(f"{formula}:MMFactor", f"{function}_m", Number(-1e12, 1e12), 1.0)
            self.setting(f"{formula}:STATe", f"{function}_formula", Flag(), False)

    def shown(self, function: str, volts: float) -> float:
        state = self.state[1]
        volts -= state[f"{function}_offset"] * state[f"{function}_relative"]
        return volts * state[f"{function}_m"] if state[f"{function}_formula"] else volts


class Bt3562(_Meter):
    identity = "HIOKI,BT3562,VIRTUAL010,V1.00"
    one_client = True
    terminator = "\r\n"
    error_form = None
    ohms = (0.003, 0.03, 0.3, 3, 30, 300, 3000)

    def define(self) -> None:
        words = Flag(("OFF", "ON"))
        self.setting("FUNCtion", "function", Choice("RV"), "RV")
        self.setting("AUTorange", "auto", words, True)
        self.setting("RESistance:RANGe", "ohms", Range(self.ohms, "{:.4E}"), 0.003)
        self.setting("VOLTage:RANGe", "volts", Range((6, 60), "{:.5E}"), 6)
        self.setting("SAMPle:RATE", "rate", Choice("EXFast", "FAST", "MEDium", "SLOW"), "SLOW")
        self.setting("SYSTem:HEADer", "header", Choice("OFF"), "OFF")
        self.setting("TRIGger:SOURce", "trigger", Choice("IMMediate"), "IMM")
        self.setting("INITiate:CONTinuous", "free", words, True)
        self.on("READ?", self._triggered)
        self.on("FETCh?", lambda *_: self._read() if self.state[1]["free"] else self.fetch())

    def carry_out(self, line: str) -> Iterator[str]:
        if ";" in line.partition("?")[2]:  # nothing may follow a query
            raise ScpiError(-440)
        return super().carry_out(line)

    def apply(self, channel: int, key: str) -> None:
        if key in ("ohms", "volts"):
            self.state[channel]["auto"] = False

    def _triggered(self, *_: object) -> str:
        if self.state[1]["free"]:
            raise ScpiError(-221)
        rate = self.state[1]["rate"]
        self.world.sleep({"EXF": 0.008, "FAST": 0.024, "MED": 0.07, "SLOW": 0.253}[rate])
        return self._read()

    def _read(self) -> str:
        state, cell = self.state[1], self.connected(self.equipment.impedances)
        if cell is None:  # the code for a measurement fault
            self.last = " 10.0000E+9, 1.00000E+10"
            return self.last
        impedance, volts = cell(1000.0)
        if state["auto"]:
            state["ohms"] = next((span for span in self.ohms if impedance.real <= span), 3000)
            state["volts"] = 6 if abs(volts) <= 6 else 60
        span, digit = state["ohms"], state["ohms"] / 30_000
        offset = (10 if span == 0.003 else 5) * digit
        ohms = self.measured(span, impedance.real, 0.005, offset, 0.6 * digit)
        top = state["volts"]
        volts = self.measured(("V", top), volts, 1e-4, top * 5e-6, top * 5e-7)
        index = self.ohms.index(span)
        power, places = 3 * (index // 3) - 3, 4 - index % 3
        resistance = _padded(ohms / 10**power, places) + f"E{power:+d}"
        voltage = _padded(volts, 5 if top == 6 else 4) + "E+0"
        self.last = ",".join(
            (
                resistance if abs(ohms) <= 31_000 * digit else " 10.0000E+8",
                voltage if abs(volts) <= top else " 1.00000E+9",
            )
        )
        return self.last


def _padded(value: float, places: int) -> str:
    return f"{'-' if value < 0 else ' '}{abs(value):7.{places}f}"


class Rc3563(_Meter):
    """It sends its display unasked, as ten bytes with no mark and no check."""

    identity = "RC3563"
    serial = True
    period = 0.1

    def define(self) -> None:
        pass

    def hear(self, data: bytes) -> bytes:
        if data:
            return b""
        cell = self.connected(self.equipment.impedances)
        impedance, volts = cell(1000.0) if cell else (complex(1e9), 0.0)
        spans = (0.02, 0.2, 2, 20, 200)
        span = next((each for each in spans if impedance.real <= each), spans[-1])
        top = next((each for each in (2, 20) if abs(volts) <= each), 100)
        ohms = self.measured(span, impedance.real, 0.007, span / 4000, span / 20_000)
        volts = self.measured(("V", top), volts, 0.008, top / 4000, top / 50_000)
        unit, code = (1e-3, 0x50) if span < 2 else (1.0, 0x90)
        over, too_high = impedance.real > spans[-1], abs(volts) > 100
        return b"".join(
            (
                bytes([code + 0x10 * over + (8 if too_high else 4), spans.index(span) + 1]),
                (0 if over else round(abs(ohms) / unit * 1e4)).to_bytes(3, "little"),
                bytes([volts >= 0, 1]),
                (0 if too_high else round(abs(volts) * 1e4)).to_bytes(3, "little"),
            )
        )
