"""A unit under test, reached through the links of its unit file."""

from collections.abc import Mapping
from typing import Any, ClassVar

from cellrig.clock import Clock
from cellrig.drivers.links.base import Link
from cellrig.errors import RigError, suggest
from cellrig.files import Section
from cellrig.ratings import FreeRatings


class Unit:
    """Signals by name. A subclass for each kind of unit adds the words of its suite."""

    ratings_type: ClassVar[type[Section]] = FreeRatings
    signals: ClassVar[tuple[str, ...]] = ()  # that every unit file of this kind must map

    def __init__(self, links: Mapping[str, Link[Any]], ratings: Any, clock: Clock) -> None:
        self.links, self.ratings, self.clock = links, ratings, clock
        self.serial = ""  # as the unit gave it when the run began
        self._open: set[str] = set()
        self._in_doubt = False

    def has(self, signal: str) -> bool:
        return any(signal in link.spec.signals for link in self.links.values())

    def read(self, signal: str, via: str | None = None, **arguments: Any) -> Any:
        """A signal's value, from the first link that maps it, or from the link `via`."""
        return self._use(signal, via, lambda link: link.read(signal, **arguments))

    def write(self, signal: str, value: Any, via: str | None = None, **arguments: Any) -> None:
        self._use(signal, via, lambda link: link.write(signal, value, **arguments))

    def command(self, signal: str, via: str | None = None, **arguments: Any) -> None:
        self.write(signal, None, via, **arguments)

    def connect(self, name: str) -> Link[Any]:
        """A link, opened on its first use."""
        if name not in self._open:
            self.links[name].open()
            self._open.add(name)
        return self.links[name]

    def restarted(self) -> None:
        for name in self._open:
            self.links[name].restarted()

    def close(self) -> None:
        while self._open:
            self.links[self._open.pop()].close()

    def _use(self, signal: str, via: str | None, action: Any) -> Any:
        links = {name: link for name, link in self.links.items() if via in (None, name)}
        name = next((name for name, link in links.items() if signal in link.spec.signals), None)
        if name is None:
            known = [each for link in links.values() for each in link.spec.signals]
            raise RigError(f"The unit file maps no signal '{signal}'. {suggest(signal, known)}")
        try:
            self._confirm_identity()
            return action(self.connect(name))
        except RigError:
            self._in_doubt = True
            raise

    def _confirm_identity(self) -> None:
        """After a link has failed, its port may lead to another unit."""
        if self._in_doubt and self.serial:
            self._in_doubt = False  # a failure below sets it again
            if (found := str(self.read("serial"))) != self.serial:
                raise RigError(f"The unit on the port is now {found}, not {self.serial}.")
