"""What the rig needs of any instrument, and how a rig file describes one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, ClassVar

from pydantic import Field

from cellrig.drivers.context import Context
from cellrig.errors import RigError
from cellrig.extensions import ClassName
from cellrig.files import NearbyFile, Section
from cellrig.quantity import Amps, Celsius, Seconds, Volts, Watts, show


class Calibration(Section):
    certificate: str
    due: date


class Envelope(Section):
    """What this bench allows an instrument, within the model's own ratings."""

    voltage: Annotated[Volts, Field(gt=0)] | None = None
    current: Annotated[Amps, Field(gt=0)] | None = None
    power: Annotated[Watts, Field(gt=0)] | None = None
    min_temperature: Celsius | None = None
    max_temperature: Celsius | None = None


class Board(Section):
    """A further board of the switch. The rig file numbers its relays as its own plus `offset`."""

    model: str
    address: str
    offset: int = Field(gt=0)
    profile: NearbyFile | None = None
    visa_library: str = "@py"
    options: dict[str, Any] = {}


class InstrumentSpec(Section):
    model: str  # the name of a profile
    address: str  # a VISA resource, a DAQ's device name, or "virtual"
    profile: NearbyFile | None = None  # a lab's own, for a model that cellrig lacks
    driver: ClassName | None = None  # a lab's own class
    channel: int | None = None
    channels: list[int] = []  # of a cell simulator or a switch
    boards: list[Board] = []  # of a switch, after the first
    map: dict[str, Any] = {}  # the properties of a PyMeasure or QCoDeS `driver`
    server: str | None = None  # NI's gRPC server, as host:port
    visa_library: str = "@py"
    timeout: Annotated[Seconds, Field(gt=0, le=600)] = 2.0
    calibration: Calibration | None = None
    envelope: Envelope = Envelope()
    options: dict[str, Any] = {}  # VISA attributes such as baud_rate, or a lab's driver's own


class Instrument(ABC):
    """One role on the bench. Every failure is a RigError that starts with the role."""

    # Whether it holds set points and readings to the envelope, and finds a reset at its next
    # command. The rig does both for any other driver, and for every lab's class.
    self_checking: ClassVar[bool] = False
    concurrent: ClassVar[tuple[str, ...]] = ()  # methods that may run during another of its calls

    def __init__(self, role: str, spec: InstrumentSpec, context: Context) -> None:
        """Check the description. Nothing is sent until `open`."""
        self.role, self.spec, self.context = role, spec, context
        self.identity = ""  # as the instrument gives it
        self.simulated = False  # by its own account
        self._energised = False

    @property
    def energised(self) -> bool:
        """Set before an output goes on, which the rig may forbid. A confirmed `off` clears it."""
        return self._energised

    @energised.setter
    def energised(self, energised: bool) -> None:
        if energised and not self._energised:
            self.context.permit()
        self._energised = energised

    @abstractmethod
    def open(self) -> None:
        """Connect and confirm the model, changing no output."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect. Never raises."""

    @abstractmethod
    def check(self) -> None:
        """Confirm that it answers, has not tripped, is as it was set and is inside its envelope.

        The rig calls this several times a second while it is on, from another thread, but never
        during another call. That also feeds an instrument's own watchdog.
        """

    def check_parts(self) -> list[Callable[[], None]]:
        """`check` in pieces, between which a test may use the instrument."""
        return [self.check]

    def arm(self) -> None:  # noqa: B027 - only sources have protection
        """Set its own protection limits and watchdog, before anything is energised."""

    def off(self) -> None:
        """Reach its safe state from any state, and read that back."""
        self.energised = False

    def refuse_outside(self, what: str, value: float, low: float, high: float, unit: str) -> None:
        """Stop a set point before it is sent."""
        if isinstance(value, str):
            raise RigError(f"{self.role}: give the {what} as a number in {unit}, not as {value!r}.")
        if not low <= value <= high:
            allowed = f"{show(low, unit)} to {show(high, unit)}"
            raise RigError(
                f"{self.role}: {what} of {show(value, unit)} refused; allowed: {allowed}."
            )
