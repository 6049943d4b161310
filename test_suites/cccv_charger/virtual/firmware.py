"""The reference firmware. Release 1.0 hands over on terminal voltage, 2.0 on estimated SOC."""

import math
from collections.abc import Mapping

from cellrig.simulator.board import Board
from cellrig.simulator.console import Console, Refusal
from cellrig.simulator.world import Process

from .design import BITS, TEMPERATURE_SPAN, Design
from .sweep import Sweep

BOOT_TIME = 0.05
FAST_TICK, SLOW_TICK = 0.1, 1.0  # seconds: while the current moves, and while it is steady
STEP_TIME = 0.02  # from the first step of current to the sample that gives Ri
HANDOVER_SOC = 0.95
TOP_UP_SOC = 0.75  # a battery that starts fuller than this goes straight to CV
FILTER_TIME = 2.0  # of the low-pass filters
RAMP = 1.85  # time constants of the battery. Any faster, and the current dips below the cut-off
CUTOFF_DELAY = 3.0


class Shutdown(Exception):
    """Ends a charge. Its argument is the state to report."""


class Firmware:
    def __init__(
        self, board: Board, design: Design, release: str, defects: Mapping[str, float]
    ) -> None:
        self._board, self._design, self._defects = board, design, defects
        self._release = release
        self._state = "IDLE"
        self._charge: Process | None = None
        self._ri: float | None = None
        self._rct: float | None = None
        self._volts = self._amps = self._mains = 0.0  # the last samples
        self._mean_volts = self._mean_amps = 0.0  # the same, low-passed
        self._demand = self._trim = 0.0  # amperes
        self._first_volts = 0.0
        self._time = 0.0  # since the charge began
        commands = {
            "SERIAL?": lambda: board.serial,
            "VERSION?": lambda: release,
            "STATE?": lambda: self._state,
            "FAULT?": lambda: str(int(self._state.startswith("FAULT"))),
            "START": self._start,
            "STOP": self._stop,
        }
        if design.estimates:
            commands |= {
                "RI?": lambda: _number(self._ri),
                "RCT?": lambda: _number(self._rct),
                "OCV?": lambda: _number(self._ocv()),
            }
        self._console = Console(board, commands)

    def main(self) -> Process:
        yield BOOT_TIME

    def on_uart(self, data: bytes) -> Process:
        yield from self._console.receive(data)

    def _start(self) -> None:
        self._stop()
        self._state, self._ri, self._rct = "CC", None, None
        self._charge = self._run()
        self._board.run(self._charge)

    def _stop(self, state: str = "IDLE") -> None:
        if self._charge:
            self._charge.close()
        self._board.write("enable", 0)
        self._state, self._charge = state, None

    def _run(self) -> Process:
        design = self._design
        self._demand = self._trim = self._time = 0.0
        try:
            self._sample()
            self._mean_volts = self._first_volts = self._volts
            self._mean_amps = 0.0
            self._drive(0.0)
            self._board.write("enable", 1)
            if design.tones and self._soc(self._volts) < TOP_UP_SOC:
                yield from self._first_step()
                yield from self._constant_current()
                yield from self._constant_voltage(start=self._volts)
            else:
                yield from self._constant_voltage(start=design.voltage)
        except Shutdown as shutdown:
            self._charge = None
            self._stop(shutdown.args[0])

    def _first_step(self) -> Process:
        """Equation 5: Ri is the jump in voltage over the jump in current."""
        rest = self._volts
        self._drive(self._design.current)
        yield STEP_TIME
        self._sample()
        self._ri = (self._volts - rest) / self._amps

    def _constant_current(self) -> Process:
        design, sweep = self._design, Sweep(self._time, self._design)
        ceiling = math.inf if "no_overvoltage_guard" in self._defects else design.guard
        while not self._handover_due():
            target = design.current
            if not sweep.done:
                target += sweep.inject(self._time, self._volts, self._amps)
                if sweep.done and self._ri is not None:
                    self._rct = sweep.polarisation(self._ri)
            self._regulate(target, ceiling)
            yield from self._wait(SLOW_TICK if sweep.done else FAST_TICK)

    def _handover_due(self) -> bool:
        if (ocv := self._ocv()) is None:
            return False  # the peaks of the injection would mislead either method
        if self._release == "1.0" or not self._design.estimates:
            return self._volts >= self._design.voltage
        return self._soc(ocv) >= HANDOVER_SOC

    def _ocv(self) -> float | None:
        """Equation 7, once the battery has been measured."""
        if self._ri is None or self._rct is None:
            return None
        ohms = self._ri if "rct_left_out" in self._defects else self._ri + self._rct
        sign = 1 if "ocv_wrong_sign" in self._defects else -1
        return self._mean_volts + sign * ohms * self._mean_amps

    def _soc(self, ocv: float) -> float:
        return (ocv - self._design.empty) / (self._design.full - self._design.empty)

    def _constant_voltage(self, start: float) -> Process:
        """Ramp the reference from `start` to the charging voltage, and hold it to the cut-off."""
        design, defects, began = self._design, self._defects, self._time
        excess = 0.0 if "step_at_handover" in defects else max(start - design.voltage, 0.0)
        limit = design.current
        if self._demand:
            limit *= 1 + defects.get("integrator_windup", 0)
        if limit > design.current:
            self._drive(limit)
            yield from self._wait(FAST_TICK)
        cutoff = design.cutoff * (1 + defects.get("early_cutoff", 0))
        flowed, ramp = began, RAMP * design.time_constant
        while "no_cutoff" in defects or self._time - flowed < CUTOFF_DELAY:
            elapsed = self._time - began
            self._regulate(limit, design.voltage + excess * math.exp(-elapsed / ramp))
            self._state = "CV" if self._demand < design.current else "CC"
            yield from self._wait(FAST_TICK if elapsed < 3 * ramp else SLOW_TICK)
            if self._amps >= cutoff:
                flowed = self._time
        raise Shutdown("DONE")

    def _regulate(self, amps: float, volts: float) -> None:
        """Deliver `amps`, or less if that would pass `volts`.

        The voltage loop integrates from the present demand, so it cannot wind up.
        """
        allowed = self._demand + self._design.loop_gain * (volts - self._volts)
        if "constant_iq" not in self._defects or allowed < amps or self._time < 1:
            self._trim += 0.5 * (self._demand - self._amps)
        self._drive(max(min(amps, allowed), 0.0))

    def _drive(self, amps: float) -> None:
        """Equation 8: the mains current must rise with the battery's voltage."""
        design = self._design
        if self._time < 1:
            self._first_volts = self._volts
        volts = self._first_volts if "constant_iq" in self._defects else self._volts
        iq = volts * (amps + self._trim) / (design.spans.phases / 2 * self._mains) if amps else 0.0
        self._demand = amps
        self._board.write(
            "drive", min(max(round(iq / design.spans.drive * 2**BITS), 0), 2**BITS - 1)
        )

    def _wait(self, seconds: float) -> Process:
        yield seconds
        self._time += seconds
        self._sample()
        share = seconds / (FILTER_TIME + seconds)
        self._mean_volts += share * (self._volts - self._mean_volts)
        self._mean_amps += share * (self._amps - self._mean_amps)

    def _sample(self) -> None:
        design, read = self._design, self._board.read
        self._volts = read("voltage") * design.spans.voltage / 2**BITS
        self._amps = read("current") * design.spans.current / 2**BITS
        self._mains = read("mains") * design.spans.mains / 2**BITS
        if self._mains < design.min_mains:
            raise Shutdown("FAULT_MAINS")
        if read("temperature") * TEMPERATURE_SPAN / 2**BITS > design.max_temperature:
            raise Shutdown("FAULT_TEMPERATURE")
        if self._volts < design.empty / 2 or (self._demand and not self._has_load()):
            raise Shutdown("FAULT_BATTERY")

    def _has_load(self) -> bool:
        """With no battery on it, the output flies up and no current flows."""
        return self._volts < self._design.trip or self._amps > self._design.cutoff


def _number(value: float | None) -> str:
    if value is None:
        raise Refusal("UNMEASURED")
    return f"{value:.4f}"
