"""Virtual supplies of one channel, on serial ports."""

import re
import struct
from typing import Any

from cellrig.simulator.buses import modbus
from cellrig.simulator.instruments.power import Errors
from cellrig.simulator.instruments.supplies import Supply


class Ka3005p(Supply):
    """It has no terminator either way, and misses what comes while it is busy with a write."""

    identity = "KORAD KA3005P V5.8 SN:VIRTUAL1"
    channels = range(1, 2)
    serial = True
    settling = 0.11
    _COMMAND = re.compile(
        r"\*IDN\?|STATUS\?|[VI](?:SET|OUT)1\?|VSET1:\d\d?\.\d\d|ISET1:\d\.\d{3}|(?:OUT|O[CV]P)[01]"
    )

    def define(self) -> None:
        self._defaults.update(on=False, V=0.0, I=0.0, OCP=True, OVP=False)
        self._pending, self._free_at, self._identified = "", 0.0, False

    def hear(self, data: bytes) -> bytes:
        self._pending, reply = (self._pending + data.decode("latin-1"))[-64:], ""
        while found := self._COMMAND.search(self._pending):
            self._pending = self._pending[found.end() :]
            # In real time a busy computer would make commands seem too close.
            if self.world.real_time or self.world.time >= self._free_at:
                reply += self._query(found[0]) if "?" in found[0] else self._write(found[0])
        return reply.encode("latin-1")

    def _write(self, command: str) -> str:
        self._free_at = self.world.time + 0.07
        if command[1:4] == "SET":
            most = 31.0 if command[0] == "V" else 5.1
            self.store(1, command[0], min(float(command[6:]), most))
        else:
            self.trips.clear()
            self.store(1, command[:3].replace("OUT", "on"), command[3] == "1")
        return ""

    def _query(self, command: str) -> str:
        state = self.state[1]
        if command == "*IDN?":
            self._identified = True
            return self.identity
        if command == "STATUS?":
            flags = {1: self.regulation(1) != "CC", 16: True, 32: state["OCP"], 64: state["on"]}
            return chr(sum(bit for bit, set_ in (flags | {128: state["OVP"]}).items() if set_))
        measured = dict(zip("VI", self.meters(1), strict=True)) if "OUT" in command else state
        value = max(measured[command[0]], 0.0) * ("SET" in command or state["on"])
        stray = self.identity[5] if command == "ISET1?" and self._identified else ""
        return (f"{value:05.2f}" if command[0] == "V" else f"{value:.3f}") + stray

    def drive(self, channel: int, state: dict[str, Any], on: bool) -> None:
        super().drive(channel, {"volts": state["V"], "amps": state["I"]}, on)

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (5e-3, 0.02, 2e-3), (5e-3, 0.01, 2e-4)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        if state["OVP"] and volts > state["V"] + 0.1:
            return "OVP"
        return "OCP" if state["OCP"] and self.regulation(1) == "CC" else None


class Rd6006(Supply):
    """Modbus RTU at address 1, with functions 3 and 6. It says nothing to what it cannot take."""

    identity = "Riden RD6006"
    channels = range(1, 2)
    serial = True
    settling = 0.2
    model, amps, amp_step = 60062, 6, 0.001

    def define(self) -> None:
        self._defaults.update(on=False, volts=5.0, amps=1.0, OVP=62.0, OCP=self.amps + 0.2)
        self._pending = b""
        volts, amps = (0.01, 61), (self.amp_step, self.amps + 0.1)
        self._settings = {8: ("volts", *volts), 9: ("amps", *amps), 18: ("on", 1, 1)}
        self._settings |= {82: ("OVP", 0.01, 62), 83: ("OCP", self.amp_step, self.amps + 0.2)}

    def hear(self, data: bytes) -> bytes:
        self._pending, reply = self._pending + data, b""
        while len(self._pending) >= 8:
            frame = self._pending[:8]
            sound = modbus.crc(frame[:6]) == frame[6:]
            self._pending = self._pending[8 if sound else 1 :]
            if sound and frame[0] == 1 and (answer := self._answer(frame[:6])):
                reply += answer + modbus.crc(answer)
        return reply

    def _answer(self, request: bytes) -> bytes:
        _, function, address, number = struct.unpack(">BBHH", request)
        if function == 3 and address + number <= 120:
            values = [self._register(each) for each in range(address, address + number)]
            return struct.pack(f">BBB{number}H", 1, 3, 2 * number, *values)
        if function != 6 or address not in self._settings:
            return b""
        key, step, most = self._settings[address]
        if key == "on" and number:
            self.trips.clear()
        self.store(1, key, bool(number) if key == "on" else min(round(number * step, 6), most))
        return request

    def _register(self, address: int) -> int:
        if address in self._settings:
            key, step, _ = self._settings[address]
            return round(self.state[1][key] / step)
        if address in (10, 11):
            value = self.meters(1)[address - 10] / (0.01, self.amp_step)[address - 10]
            return min(max(round(value), 0), 0xFFFF)
        return {
            0: self.model,
            3: 140,
            16: self.status(1, OVP=1, OCP=2),
            17: int(self.regulation(1) == "CC"),
        }.get(address, 0)

    def accuracy(self, channel: int) -> tuple[Errors, Errors]:
        return (3e-3, 0.03, 2e-3), (5e-3, 5 * self.amp_step, self.amp_step / 5)

    def cause(self, state: dict[str, Any], volts: float, amps: float) -> str | None:
        return "OVP" if volts > state["OVP"] else "OCP" if amps > state["OCP"] else None


class Rd6012(Rd6006):
    identity, model, amps, amp_step = "Riden RD6012", 60121, 12, 0.01


class Rd6018(Rd6006):
    identity, model, amps, amp_step = "Riden RD6018", 60181, 18, 0.01


class Rd6024(Rd6006):
    identity, model, amps, amp_step = "Riden RD6024", 60241, 24, 0.01
