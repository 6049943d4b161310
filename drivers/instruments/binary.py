"""Instruments on Modbus or with binary frames, through the links that units use too.

A command names signals. "limit=2.5" writes one, "volts amps" reads two, and any further
"name=number" is an argument, such as the index of a coil.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cellrig import files
from cellrig.drivers.instruments.base import Instrument
from cellrig.drivers.instruments.connection import NoContact, Options, Stepwise, serial_url
from cellrig.drivers.instruments.profile import Profile
from cellrig.drivers.links.base import Link, Port
from cellrig.drivers.links.catalogue import link_class
from cellrig.drivers.links.frames import FramesLink
from cellrig.errors import RigError, UnitError, UnitRefused, suggest

_FACTOR = re.compile(r"-?\d+\.\d+|inf")  # a label. A code that has none comes as a whole number


def _words(line: str) -> tuple[list[str], dict[str, str]]:
    words = re.sub(r" *([=*]) *", r"\1", line).split()
    given = dict(word.split("=", 1) for word in words if "=" in word)
    return [word for word in words if "=" not in word], given


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdecimal() else float(text)


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{float(value):.10g}"


class LinkConnection(Stepwise):
    _wire: Link[Any] | None = None

    def prepare(self, path: Path) -> None:
        profile, protocol = self._profile, self._link.protocol
        table = {key.lower(): each for key, each in getattr(profile, protocol).items()}
        if not table:
            raise files.bad_key(path, protocol, "this table is missing. Add it")
        table = {"protocol": protocol, "port": "", "baud": self._link.baud} | table
        self._spec: Any = files.check(link_class(protocol).spec_type, table, path, protocol)
        for key, command, is_query in _commands(profile):
            names, given = _words(command.partition(" & ")[0])
            wanted = re.split(r"[ *]", " ".join(names)) if is_query else [*names, *given][:1]
            for name in wanted:
                if name not in self._spec.signals:
                    hint = suggest(name, self._spec.signals)
                    raise files.bad_key(path, key, f"[{protocol}] has no '{name}'. {hint}")

    def _open(self, user: Instrument) -> None:
        options, changes = Options.of(user.spec), dict[str, Any](timeout=user.spec.timeout)
        changes |= {"baud": options.baud_rate} if options.baud_rate else {}
        if self._link.protocol == "modbus":
            own = {"unit_id": "device", "parity": "parity", "stop_bits": "stop_bits"}
            changes |= {own[k]: getattr(options, k) for k in own.keys() & options.model_fields_set}
        port = Port(address=serial_url(user.spec.address), dtr=True, rts=True)
        quiet = replace(user.context, warnings=[])  # the role says it in its own words
        spec = self._spec.model_copy(update=changes)
        self._wire = link_class(self._link.protocol)(user.role, spec, port, quiet)
        try:
            self._wire.open()
        except RigError as error:
            raise NoContact(_of(user, error)) from None

    def _close(self) -> None:
        wire, self._wire = self._wire, None
        if wire:
            wire.close()

    def _ready(self, user: Instrument) -> bool:
        if isinstance(self._wire, FramesLink) and not self._streams:
            with suppress(RigError):
                if self._wire.waiting():
                    self._wire.receive(1)  # a port that has gone only shows it here
                return True
            return False
        return True

    @property
    def _streams(self) -> bool:
        return any(not each.asked for each in getattr(self._spec, "messages", {}).values())

    def exchange(self, user: Instrument, *arguments: Any) -> list[str]:
        with self.lock:
            try:
                return super().exchange(user, *arguments)
            finally:
                self._stop_listening()

    def _identify(self, user: Instrument) -> None:
        super()._identify(user)
        if self._streams:  # what it sent is a reading, and no identity
            self.identity = self._profile.title
            self._stop_listening()

    def _stop_listening(self) -> None:
        # Frames that come unasked would pile up in the port, and pass for fresh ones.
        if self._streams and self._wire:
            self._wire.close()

    def _say(self, user: Instrument, line: str, query: bool, takes: float) -> str:
        assert self._wire
        names, given = _words(line)
        try:
            numbers = {name: _number(text) for name, text in given.items()}
            if query:
                return ",".join(map(_text, self._read(self._wire, names, numbers)))
            signal = (names or list(given))[0]
            self._wire.write(signal, numbers.pop(signal, None), **numbers)
        except UnitRefused as error:
            raise RigError(_of(user, error)) from None
        except UnitError:
            raise NoContact(
                f"{user.role}: no reply to {line!r} from {user.spec.address}. Check that it is "
                "switched on, and its address, baud rate and settings."
            ) from None
        except RigError as error:
            raise RigError(_of(user, error)) from None
        except ValueError as error:
            raise RigError(f"{user.role}: cannot make sense of {line!r}: {error}.") from None
        return ""

    def _read(self, wire: Link[Any], names: list[str], arguments: dict[str, float]) -> list[Any]:
        found: dict[str, Any] = {}
        for name in re.split(r"[ *]", " ".join(names)):
            if name in found:
                continue
            if isinstance(wire, FramesLink) and name in wire.spec.readable and not arguments:
                whole: Any = wire.read(wire.spec.readable[name].name)  # so all are of one frame
                found |= whole
            else:
                found[name] = wire.read(name, **arguments)
        values = []
        for name, *factors in (each.split("*") for each in names):
            for factor in factors:
                if not _FACTOR.fullmatch(str(found[factor])):
                    raise ValueError(f"{factor} has the unknown code {found[factor]}")
            product = math.prod(float(found[factor]) for factor in factors)
            values.append(found[name] * product if factors else found[name])
        return values


def _of(user: Instrument, error: Exception) -> str:
    said = str(error).removeprefix(f"{user.role}: ").replace("The unit", "it")
    return f"{user.role}: {said.replace('unit file', 'profile')}"


def _commands(profile: Profile) -> list[tuple[str, str, bool]]:
    """Each command of a profile, with its key and whether it is a query."""
    found = [("link.identify", profile.link.identify, True)] if profile.identity else []
    for key, entry in profile.entries():
        for verb in ("write", "read", "repeat"):
            if command := getattr(entry, verb, None):
                found.append((f"{key}.{verb}", command, verb != "write"))
    return found
