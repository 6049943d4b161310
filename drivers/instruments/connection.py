"""The way to one instrument, shared by the roles at its address, whatever its protocol."""

import re
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, Literal
from weakref import WeakValueDictionary

from pydantic import Field

from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.drivers.instruments.profile import Profile, Termination, compiled
from cellrig.errors import RigError
from cellrig.files import Section

Part = tuple[str, str | None]  # a command, and the pattern of its reply if it has one

_REFUSAL = re.compile(r'(?:\d+;)?[+-]?[1-9]\d*, ?"?[A-Za-z]')
_NO_READING = re.compile(r"NAN|INF|9\.910*E\+?37|9\.90*E\+?37|0E\+0?[7-9]|E\+10", re.IGNORECASE)


class Options(Section):
    """The `options` of a rig file that concern the wire. Most are for serial ports."""

    write_termination: Termination | None = None
    baud_rate: int | None = Field(None, gt=0)  # in place of the profile's
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "odd", "even", "mark", "space"] = "none"
    stop_bits: Literal[1, 2] = 1
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] = "none"
    unit_id: int = Field(1, ge=0, le=255)  # on Modbus
    simulated: bool = False  # for a twin that has no way of saying so itself

    @classmethod
    def of(cls, spec: InstrumentSpec) -> "Options":
        return cls(**{key: each for key, each in spec.options.items() if key in cls.model_fields})


def serial_url(address: str) -> str:
    """A serial port as pyserial names it, also where the rig file gives a VISA resource."""
    if found := re.fullmatch(r"(?i)TCPIP\d*::(.+)::(\d+)::SOCKET", address.strip()):
        return f"socket://{found[1]}:{found[2]}"
    if found := re.fullmatch(r"(?i)ASRL(.+?)(?:::INSTR)?", address.strip()):
        return f"COM{found[1]}" if found[1].isdecimal() else found[1]
    return address.strip()


class NoContact(RigError):
    """The instrument cannot be reached, or does not answer."""


class NoReading(RigError):
    """The instrument answers with its code for an overload or for open leads."""


class WrongModel(RigError):
    """What answers is not what the profile describes."""


class Connection(ABC):
    """After any fault it connects afresh, so that a late reply cannot answer the next query."""

    _shared: ClassVar["WeakValueDictionary[tuple[str, ...], Connection]"] = WeakValueDictionary()
    _registry = threading.RLock()

    def __init__(self, profile: Profile) -> None:
        self.identity = ""
        self.count = 0  # of connections made: between two, its settings may have been changed
        self.in_step = False  # false while a reply is owed, so also after an interrupt
        self.users: set[Instrument] = set()
        self.lock = threading.RLock()
        self._profile, self._link = profile, profile.link
        self._free_at = -1e9  # on the rig's clock: when it can take the next message

    @classmethod
    def to(cls, spec: InstrumentSpec, profile: Profile) -> "Connection":
        address = re.sub(r"^(TCPIP|GPIB|USB)::", r"\g<1>0::", spec.address.strip().upper())
        key: tuple[str, ...] = (address, profile.link.protocol, profile.identity or profile.title)
        key += (str(spec.options.get("unit_id")), spec.driver or "" if spec.map else "")
        with cls._registry:
            # One that is done with may linger, and know of another instrument and another clock.
            if (old := cls._shared.get(key)) and old.count and not old.users:
                del cls._shared[key]
            return cls._shared.setdefault(key, cls(profile))

    def prepare(self, path: Path) -> None:  # noqa: B027 - the profile checks itself for most
        """Check what only this protocol understands of the profile at `path`."""

    @abstractmethod
    def exchange(
        self, user: Instrument, parts: tuple[Part, ...], channel: str, value: str, takes: float
    ) -> list[str]:
        """Send commands, and give the groups of their replies, which must match exactly."""

    @abstractmethod
    def tell(self, user: Instrument, lines: list[str]) -> None:
        """Send commands unconfirmed: it may still hear, though it does not answer."""

    @abstractmethod
    def _open(self, user: Instrument) -> None: ...

    @abstractmethod
    def _identify(self, user: Instrument) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    def _leave(self) -> None:  # noqa: B027 - few buses have a farewell
        """The last user has finished with it."""

    def attach(self, user: Instrument) -> None:
        with self.lock:
            self.users.add(user)
            if not self.in_step:
                self._connect(user)

    def detach(self, user: Instrument) -> None:
        with self.lock:
            self.users.discard(user)
            if not self.users:
                if self.in_step:
                    with suppress(Exception):
                        self._leave()
                self._drop()

    def answers(self, user: Instrument, query: str) -> bool:
        """Whether it knows a query. If it answers nothing at all, that is an error."""
        with self.lock:
            try:
                self.exchange(user, ((query, ".*"),), "", "", 0.0)
            except NoContact:
                self._connect(user)
                return False
            return True

    def _connect(self, user: Instrument) -> None:
        self._drop()
        try:
            try:
                self._open(user)
            except RigError:
                raise
            except Exception as error:  # each library raises its own kinds
                raise unreachable(user, error) from None
            self._identify(user)
        except BaseException:
            self._drop()  # it may take one client only
            raise
        self.count += 1
        self.in_step = True

    def _drop(self) -> None:
        self.in_step = False
        with suppress(Exception):
            self._close()

    def _await_turn(self, user: Instrument, longest: float) -> None:
        clock = user.context.clock
        if (early := min(self._free_at - clock.now(), longest)) > 1e-6:
            clock.sleep(early)

    def _wrong_model(self, user: Instrument, answer: bytes | str) -> WrongModel:
        return WrongModel(
            f"{user.role}: {user.spec.address} answers {answer!r}, which is not a "
            f"{self._profile.title}. Check the address and the model in the rig file."
        )


class Stepwise(Connection):
    """A protocol that takes one command at a time. `_say` puts each reply into text."""

    @abstractmethod
    def _say(self, user: Instrument, line: str, query: bool, takes: float) -> str: ...

    def _ready(self, user: Instrument) -> bool:
        """Throw away what nobody asked for. False if the connection has been lost."""
        return True

    def exchange(
        self, user: Instrument, parts: tuple[Part, ...], channel: str, value: str, takes: float
    ) -> list[str]:
        groups = list[str]()
        with self.lock:
            if user not in self.users:
                raise RigError(f"{user.role}: not open.")
            if not (self.in_step and self._ready(user)):
                self._connect(user)
            for command, reply in parts:
                line = command.format(channel=channel, value=value)
                self.in_step = False
                text = self._paced(user, line, reply is not None, takes)
                if reply is not None:
                    groups += matched(user, line, reply, text, text)
                self.in_step = True
        return groups

    def _paced(self, user: Instrument, line: str, query: bool, takes: float = 0.0) -> str:
        link, (command, masked, mask) = self._link, line.rpartition(" & ")
        self._await_turn(user, max(link.pause, link.busy))
        try:
            text = self._say(user, command if query and masked else line, query, takes)
        finally:
            pause = link.pause if query else max(link.pause, link.busy)
            self._free_at = user.context.clock.now() + pause
        if query and masked and text.isdecimal():
            return str(int(bool(int(text) & int(mask))))
        return text

    def tell(self, user: Instrument, lines: list[str]) -> None:
        with self.lock:
            self._drop()
            with suppress(Exception):
                self._open(user)
                for line in lines:
                    with suppress(RigError):
                        self._paced(user, line, query=False)
            self._drop()

    def _identify(self, user: Instrument) -> None:
        if not (self._profile.identity and self._link.identify):
            self.identity = self._profile.title
            return
        text = self._paced(user, self._link.identify, query=True).strip("\0 ")
        if not compiled(self._profile.identity).search(text):
            raise self._wrong_model(user, text)
        # A bare model number or version would say little in a report.
        self.identity = text if self._link.identify == "*IDN?" else f"{self._profile.title},{text}"


def matched(user: Instrument, line: str, reply: str, text: str, data: bytes | str) -> list[str]:
    """The groups of a reply, or the error that shows it as it came."""
    if match := compiled(reply).fullmatch(text):
        return list(match.groups())
    if _REFUSAL.match(text):
        raise RigError(f"{user.role}: refused {line!r}, answering {data!r}.")
    if _NO_READING.search(text):
        raise NoReading(f"{user.role}: over range or no reading: {line!r} gave {data!r}.")
    raise RigError(f"{user.role}: unexpected reply: {line!r} gave {data!r}.")


def unreachable(user: Instrument, error: Exception) -> NoContact:
    cause = " ".join(str(error).split()).rstrip(".:") or type(error).__name__
    lower = cause.lower()
    if "permission" in lower or "access is denied" in lower or "access denied" in lower:
        remedy = (
            "On Linux, join the 'dialout' group (for USB, add a udev rule) and log in again; "
            "on Windows, close the program that holds the port."
        )
    elif "please install" in lower:
        remedy = "Install that package, or a vendor's VISA library such as NI-VISA."
    elif re.search("library|wrapper not found|error while accessing|visa implementation", lower):
        remedy = 'Install NI-VISA or Keysight IO Libraries, or set visa_library = "@py".'
    elif "inv_rsrc_name" in lower:
        remedy = "Give a VISA resource, such as TCPIP0::192.0.2.10::5025::SOCKET or ASRL3::INSTR."
    else:
        remedy = "Check that it is switched on and plugged in, and its address in the rig file."
    return NoContact(f"{user.role}: cannot reach {user.spec.address}: {cause[:200]}. {remedy}")
