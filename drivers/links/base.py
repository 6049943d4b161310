"""What a unit needs of any link, and how rig and unit files describe one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

from cellrig.drivers.context import Context
from cellrig.files import Section
from cellrig.quantity import Seconds

if TYPE_CHECKING:
    from cellrig.items import Items

PORT_TIME = 5.0  # wall-clock seconds for a unit's own port to appear, once it has booted


class Port(Section):
    """Where a unit plugs into this bench: a table under [ports] in the rig file."""

    # COM3, /dev/ttyUSB0, usb://VID:PID:SERIAL, socket://host:port, udp://host:port or "virtual".
    address: str
    interface: str = "slcan"  # python-can's name for a CAN adapter
    dtr: bool = False  # either line resets many boards
    rts: bool = False
    echo: bool | None = None  # whether an RS-485 adapter hears itself; by default it is found out


class LinkSpec(Section):
    """A table under [links] in the unit file. Each protocol adds its settings and signal type."""

    protocol: str
    port: str  # its name in the rig file
    timeout: Seconds = 2.0
    signals: Mapping[str, Any]


# What reading a signal gives, as the unit file has it. A dict holds a message's fields, or the
# answers of several nodes.
Signal: TypeAlias = "float | bool | str | Items | dict[str, Signal] | dict[int, Signal]"
Spec = TypeVar("Spec", bound=LinkSpec)


class Link(ABC, Generic[Spec]):
    """Reads and writes a unit's signals by name, in SI base units.

    A failure is never a reading. A port that is gone, or a damaged frame, raises RigError. A unit
    that stays silent raises UnitError, and one that says no raises UnitRefused.
    """

    spec_type: ClassVar[type[LinkSpec]] = LinkSpec
    asks_again: ClassVar[bool] = False  # whether it repeats by itself a read that gets no answer
    booting = False  # from a power-up until its first use has ended
    tap: Callable[[Any], None] | None = None  # hears each message that is sent

    def __init__(self, name: str, spec: Spec, port: Port, context: Context) -> None:
        self.name, self.spec, self.port, self.context = name, spec, port, context

    @abstractmethod
    def open(self) -> None:
        """Connect. The unit may have no power yet."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect. Never raises."""

    @abstractmethod
    def read(self, signal: str, **arguments: Any) -> Signal:
        """A number, a flag, a text, or Items for a signal with several values."""

    @abstractmethod
    def write(self, signal: str, value: Any = None, **arguments: Any) -> None:
        """Set a value, or with none give a command, and wait until the unit confirms it."""

    @property
    def patience(self) -> float:
        """How long to wait for a port that is not there. A unit's own comes after its power."""
        return PORT_TIME if self.booting else 0.0

    def waited(self, since: float, seconds: float) -> None:
        """Let a virtual clock catch up with a timeout, which was on the wall clock."""
        if (behind := since + seconds - self.context.clock.now()) > 0:
            self.context.clock.sleep(behind)

    def powering_off(self) -> None:
        """The rig is about to take the unit's power away."""

    def restarted(self) -> None:
        """The rig has just powered the unit up: forget what came before."""
