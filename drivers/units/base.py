"""A unit under test, reached through the links of its unit file."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from cellrig.clock import Clock
from cellrig.drivers.links.base import Link, Signal
from cellrig.drivers.links.ports import NoPort
from cellrig.drivers.links.serial_link import SerialLink
from cellrig.errors import RigError, UnitError, UnitRefused, suggest
from cellrig.files import Section
from cellrig.items import Items
from cellrig.ratings import FreeRatings
from cellrig.serials import identity

_BOOT_DOUBT = 60.0  # seconds after a power-up in which silence may mean that it is still booting
# Erased memory, as firmware prints it: in hexadecimal, as a number, or as characters.
_ERASED = re.compile(
    r"(?:0x)?(?:[f\W_]{4,}|ff|[0\W_]*)|ÿ+|255|65535|16777215|4294967295|18446744073709551615|-1",
    re.I,
)

_WORDS = {float: "a number", bool: "a flag", str: "a text", Items: "a list", dict: "a table"}

Kind = TypeVar("Kind", float, bool, str, Items, dict[Any, Any])
Result = TypeVar("Result")


class Unit:
    """Signals by name. A subclass for each kind of unit adds the words of its suite."""

    ratings_type: ClassVar[type[Section]] = FreeRatings
    signals: ClassVar[tuple[str, ...]] = ()  # that every unit file of this kind must map

    def __init__(self, links: Mapping[str, Link[Any]], ratings: Any, clock: Clock) -> None:
        self.links, self.ratings, self.clock = links, ratings, clock
        self.serial = ""  # as the unit gave it when the run began
        self._open: set[str] = set()
        self._in_doubt = False
        self.powered_at = 0.0  # on the rig's clock

    @classmethod
    def features_of(cls, ratings: Any, signals: Mapping[str, Any]) -> Collection[str]:
        """The features that follow from a unit file's ratings and signals, and need no listing."""
        return ()

    @classmethod
    def is_the_papers(cls, ratings: Any) -> bool:
        """Whether a paper's figures can apply to a unit with these ratings."""
        return True

    def has(self, signal: str) -> bool:
        """Whether the unit file maps this signal on any link."""
        return any(signal in link.spec.signals for link in self.links.values())

    def read(self, signal: str, via: str | None = None, **arguments: Any) -> Signal:
        """A signal's value, from the first link that maps it, or from the link `via`."""
        value: Any = self._use(
            signal, via, lambda link: link.read(signal, **arguments), harmless=True
        )
        # A lab's own link may give its cells as a plain list, which would be judged on its mean.
        numbers = isinstance(value, list | tuple) and all(isinstance(v, Real) for v in value)
        return Items(value) if numbers or type(value) is np.ndarray else value

    def read_as(
        self, kind: type[Kind], signal: str, /, via: str | None = None, **arguments: Any
    ) -> Kind:
        """As `read`, for code that a type checker reads: `read_as(float, "voltage")`.

        `kind` is float, bool, str, Items or dict. A signal of another kind is a RigError.
        """
        value: Any = self.read(signal, via, **arguments)
        if isinstance(value, kind) or (kind is float and isinstance(value, Real)):
            return cast(Kind, value)
        if kind is bool and isinstance(value, Real | np.bool_) and value in (0, 1):
            return bool(value)
        wanted = _WORDS.get(kind, kind.__name__)
        raise RigError(f"'{signal}' must be {wanted}, but reads {value!r}. Check the unit file.")

    def write(self, signal: str, value: Any, via: str | None = None, **arguments: Any) -> None:
        """Set a signal, in SI base units, and wait until the unit confirms it."""
        self._use(signal, via, lambda link: link.write(signal, value, **arguments))
        if signal == "serial" and self.serial:
            self.serial = str(value)

    def command(self, signal: str, via: str | None = None, **arguments: Any) -> None:
        """Give a command that takes no value."""
        self.write(signal, None, via, **arguments)

    def confirm_serial(self, expected: str | None, blank: Collection[str] = ()) -> str:
        """The serial that it reports, which must be the expected one. Empty if it has none."""
        value = self.read("serial") if self.has("serial") else ""
        found = f"{value:.0f}" if isinstance(value, float) else str(value)
        if expected and not isinstance(value, str) and found.zfill(len(expected)) == expected:
            found = expected  # a number has no leading zeros
        other = not expected or identity(found) != identity(expected)
        if other and (found in blank or _ERASED.fullmatch(found)):
            found = value = ""
        if found and expected and other:
            raise RigError(
                f"The unit reports serial {found}, not {expected}. If every new board says that, "
                f"declare it blank in the unit file: blank_serials = [{found!r}]."
            )
        self.serial = str(value)
        return found

    def connect(self, name: str) -> Link[Any]:
        """A link, opened on its first use."""
        if name not in self._open:
            self.links[name].open()
            self._open.add(name)
        return self.links[name]

    def connect_early(self) -> None:
        """Open a console before the power comes, since opening a port can reset a unit."""
        for name, link in list(self.links.items())[:1]:
            if isinstance(link, SerialLink):
                with suppress(NoPort):  # the unit's own USB port comes with its power
                    self.connect(name)

    def powering_off(self) -> None:
        for name in self._open:
            self.links[name].powering_off()

    def restarted(self) -> None:
        self.powered_at = self.clock.now()
        for name, link in self.links.items():
            link.booting = True
            if name in self._open:
                link.restarted()

    def close(self) -> None:
        while self._open:
            self.links[self._open.pop()].close()

    def _use(
        self,
        signal: str,
        via: str | None,
        action: Callable[[Link[Any]], Result],
        harmless: bool = False,
    ) -> Result:
        links = {name: link for name, link in self.links.items() if via in (None, name)}
        name = next((name for name, link in links.items() if signal in link.spec.signals), None)
        if name is None:
            known = [each for link in links.values() for each in link.spec.signals]
            raise RigError(f"The unit file maps no signal '{signal}'. {suggest(signal, known)}")
        link = links[name]
        age = self.clock.now() - self.powered_at if link.booting else math.inf
        try:
            self._confirm_identity()
            if harmless and age < _BOOT_DOUBT and not link.asks_again:
                try:
                    return action(self.connect(name))
                except UnitRefused:
                    raise
                except UnitError:  # the request may have come too soon to be heard
                    link.waited(self.powered_at + age, link.spec.timeout)
            return action(self.connect(name))
        except (RigError, UnitError) as error:
            self._in_doubt |= isinstance(error, RigError)
            if age < _BOOT_DOUBT and not isinstance(error, UnitRefused):
                hint = (
                    f"It was first asked {age:.2g} s after its power came on. If it takes longer "
                    "to boot, raise boot_time under [supply] in the unit file."
                )
                error.args = (f"{error} {hint}",)
            raise
        finally:
            link.booting = False

    def _confirm_identity(self) -> None:
        """After a link has failed, its port may lead to another unit."""
        if self._in_doubt and self.serial:
            self._in_doubt = False  # a failure below sets it again
            if (found := str(self.read("serial"))) != self.serial:
                raise RigError(f"The unit on the port is now {found}, not {self.serial}.")
