"""The virtual relay switch and relay boards."""

import re

from cellrig.simulator.instruments.scpi import VirtualInstrument
from cellrig.simulator.instruments.syntax import ScpiError, channel_list, only
from cellrig.simulator.world import Process

RELAYS = {100 * slot + number for slot in (1, 2, 3) for number in range(1, 21)}
RELAY_TIME = 0.02


class Keysight34970a(VirtualInstrument):
    """With a 34903A card of twenty relays in each slot."""

    identity = "HEWLETT-PACKARD,34970A,VIRTUAL013,13-2-2"
    queue_depth = 10

    def define(self) -> None:
        self.on("ROUTe:CLOSe", lambda _, given: self._move(close=self._relays(given)))
        self.on("ROUTe:OPEN", lambda _, given: self._move(release=self._relays(given)))
        self.on("ROUTe:CLOSe:EXCLusive", self._close_only)
        self.on("ROUTe:CLOSe?", lambda _, given: self._states(given, closed=True))
        self.on("ROUTe:OPEN?", lambda _, given: self._states(given, closed=False))
        self.on("ROUTe:DONE?", lambda *_: "1")
        self.on("SYSTem:CTYPe?", lambda *_: "HEWLETT-PACKARD,34903A,0,1.0")

    def reset(self) -> None:
        self._move(release=[relay + self.offset for relay in sorted(RELAYS)])

    def _relays(self, arguments: list[str]) -> list[int]:
        relays = channel_list(only(arguments))
        if not relays or not RELAYS.issuperset(relays):
            raise ScpiError(-222)
        return [relay + self.offset for relay in relays]

    def _states(self, arguments: list[str], closed: bool) -> str:
        relays = self._relays(arguments)
        return ",".join(str(int((relay in self.equipment.relays) == closed)) for relay in relays)

    def _close_only(self, _: int, arguments: list[str]) -> None:
        relays = self._relays(arguments)
        slots = {(relay - self.offset) // 100 for relay in relays}
        self._move(release=[relay + self.offset for relay in RELAYS if relay // 100 in slots])
        self._move(close=relays)

    def _move(self, close: list[int] | None = None, release: list[int] | None = None) -> None:
        closed = self.equipment.relays
        if moving := set(close or ()) - closed | closed.intersection(release or ()):
            self.world.sleep(RELAY_TIME)  # the relays of one command move together
            closed ^= moving
            self.world.changed()


class _Board(VirtualInstrument):
    """Its relays move a little after their command, and open when it loses its power."""

    serial = True
    relays: range

    def define(self) -> None:
        self._pending, self._coils = b"", set[int]()

    def reset(self) -> None:
        self._coils.clear()
        self._follow()

    def _energise(self, relay: int, on: bool) -> None:
        (self._coils.add if on else self._coils.discard)(relay)
        self.world.start(self._contacts(), RELAY_TIME / 2)

    def _contacts(self) -> Process:
        self._follow()
        yield from ()

    def _follow(self) -> None:
        # Its numbers may run into those of the next board, so it lets go only of what it closed.
        held = {relay + self.offset for relay in self._coils}
        self.equipment.relays.difference_update(self.state[1].get("held", set()) - held)
        self.equipment.relays.update(held)
        self.state[1]["held"] = held
        self.world.changed()


class Lcus(_Board):
    """It never answers."""

    identity = "LCUS-8"
    relays = range(1, 9)

    def hear(self, data: bytes) -> bytes:
        self._pending += data
        while len(self._pending) >= 4:
            start, relay, state, check = self._pending[:4]
            sound = start == 0xA0 and check == (start + relay + state) % 256
            self._pending = self._pending[4 if sound else 1 :]
            if sound and relay in self.relays and state in (0, 1):
                self._energise(relay, bool(state))
        return b""


class Numato(_Board):
    """It echoes each character, and answers a command that it lacks with just its prompt."""

    identity = "Numato 32"
    relays = range(32)

    def hear(self, data: bytes) -> bytes:
        reply = b""
        for byte in data:
            if byte == 13:
                answer, self._pending = self._answer(self._pending.decode("latin-1")), b""
                reply += (f"\n\r{answer}" if answer else "").encode() + b"\n\r>"
            else:
                self._pending, reply = (self._pending + bytes([byte]))[-64:], reply + bytes([byte])
        return reply

    def _answer(self, line: str) -> str:
        if found := re.fullmatch(r"relay (on|off|read) ([0-9A-V])", line):
            verb, relay = found[1], int(found[2], 32)
            if verb == "read":
                return "on" if relay in self._coils else "off"
            self._energise(relay, verb == "on")
        return "00000008" if line == "ver" else ""
