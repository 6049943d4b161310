"""A driver in its role. Whoever wrote it, every call to it passes the rig's checks first."""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, Literal

from cellrig.clock import Clock
from cellrig.drivers.instruments.base import Instrument
from cellrig.errors import RigError, Tripped
from cellrig.rigs.envelope import Envelope, arguments
from cellrig.rigs.latch import Latch
from cellrig.rigs.recordings import Recordings

# A method drives an output, releases one, only reads, or is one of those that the rig calls.
Kind = Literal["drive", "release", "read", "own"]
_KINDS: dict[Kind, str] = {
    "drive": "source sink sinking set set_voltage close_relays hold generate playing stimulate "
    "write_line write exchange",
    "release": "off open_relays",
    "read": "voltage current regulating measure temperature dc_voltage ac_voltage read read_line "
    "capture recording",
    "own": "open close arm check check_parts refuse_outside overhear_line",
}
KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}
_RAW = ("write", "exchange")  # bare commands, with which a driver does everything itself
PATIENCE = 0.2  # seconds that a switch-off waits for a call in progress, after a trip


class _Call(threading.local):
    """The call to a driver that this thread is in, if any."""

    role: "Role | None" = None
    own = False  # the rig itself made it, so nothing in it is refused or cut short
    permitted = False
    began = 0.0


CALL = _Call()


class _Calling:
    """Sets CALL for a block. It is a class for speed: every message to an instrument passes it."""

    def __init__(self, role: "Role", own: bool) -> None:
        self._role, self._own = role, own

    def __enter__(self) -> None:
        self._before = role, _, permitted = CALL.role, CALL.own, CALL.permitted
        CALL.role, CALL.own, CALL.permitted = (
            self._role,
            self._own,
            permitted and role is self._role,
        )

    def __exit__(self, *_: object) -> None:
        CALL.role, CALL.own, CALL.permitted = self._before


@dataclass
class Guard:
    """What the roles of one bench have in common."""

    clock: Clock
    latch: Latch
    recordings: Recordings
    permit: Callable[[], None]  # raises if nothing may be switched on
    keep_up: Callable[[], None]  # has a look at the bench, if one is due and no thread does that


def public_methods(driver: Instrument) -> list[str]:
    def is_method(name: str) -> bool:
        found = inspect.getattr_static(driver, name)
        return inspect.isroutine(found) and callable(found)

    return [name for name in dir(driver) if not name.startswith("_") and is_method(name)]


def is_source(driver: Instrument) -> bool:
    """Whether it has anything to switch off."""
    return type(driver).off is not Instrument.off


def as_rig_error(role: str, error: Exception) -> RigError:
    """A lab's driver raises whatever its library does."""
    if isinstance(error, RigError):
        return error
    return RigError(f"{role}: {type(error).__name__}: {str(error).rstrip('.')}.")


class Role:
    """It replaces the driver's methods on the driver itself, so its calls to itself pass too."""

    def __init__(self, driver: Instrument, lock: "threading.RLock", guard: Guard) -> None:
        self.name, self.lock = driver.role, lock
        self.driver: Any = driver
        self._guard, self._latch = guard, guard.latch
        self._side_lock = threading.RLock()
        self._switched = False  # the rig's own record, as a driver may keep none
        trusted = driver.self_checking and not driver.spec.driver
        self._envelope = None if trusted else Envelope(driver)
        self._concurrent = () if driver.spec.driver else driver.concurrent
        # What an unknown method does is unknown, so on a source it is taken to switch on.
        unknown: Kind = "read" if trusted or not is_source(driver) else "drive"
        for name in public_methods(driver):
            kind = KIND_OF.get(name, unknown)
            if kind == "drive" and not is_source(driver):
                kind = "read"
            setattr(driver, name, self._guarded(name, kind, getattr(driver, name)))

    @property
    def live(self) -> bool:
        return self._switched or self.driver.energised

    def presume_live(self) -> None:
        self._switched = True

    # What the rig asks of it

    def own(self, action: Callable[[], Any], lock: Any = None) -> Any:
        try:
            with lock or self.lock, _Calling(self, own=True):
                return action()
        except Exception as error:
            raise as_rig_error(self.name, error) from None

    def read_line(self, name: str) -> bool:
        return bool(self.own(partial(self.driver.read_line, name), self._lock_for("read_line")))

    def checks(self) -> list[Callable[[], None]]:
        if not self._envelope:
            return self.driver.check_parts()
        return [self.driver.check, self._envelope.check] if self.live else [self.driver.check]

    def check(self, parts: list[Callable[[], None]] | None = None) -> None:
        """Trip the bench unless it is as it was set."""
        with self.lock:
            live = self.live
            try:
                for part in parts or self.checks():
                    self.own(part)
            except RigError as error:
                if live or self.live or isinstance(error, Tripped):
                    self._latch.trip(str(error))
                raise

    def switch_off(self, action: Callable[[], None] | None = None) -> None:
        action = action or self.driver.off
        if self._latch:
            if self.lock.acquire(timeout=PATIENCE):
                self.lock.release()
            else:  # a garbled call is better than an output left on; it is repeated below
                with suppress(Exception), _Calling(self, own=True):
                    action()
        with self.lock:
            try:
                self.own(action)
            except RigError:
                for step in (self.driver.close, self.driver.open):  # it may be out of step
                    with suppress(RigError):
                        self.own(step)
                self.own(action)

    # What a test asks of it

    def _lock_for(self, name: str) -> "threading.RLock":
        return self._side_lock if name in self._concurrent else self.lock

    def _guarded(self, name: str, kind: Kind, method: Callable[..., Any]) -> Callable[..., Any]:
        lock, plain = self._lock_for(name), kind in ("read", "own") or name in _RAW
        is_block = inspect.isgeneratorfunction(inspect.unwrap(method))

        def do(*args: Any, **kwargs: Any) -> Any:
            result = method(*args, **kwargs)
            self._note(name, method, args, kwargs)
            return result

        @wraps(method)
        def call(*args: Any, **kwargs: Any) -> Any:
            if CALL.role is self and (plain or CALL.own):
                return method(*args, **kwargs) if plain else do(*args, **kwargs)
            if kind == "own":
                with lock, _Calling(self, own=True):
                    return method(*args, **kwargs)
            this = kind
            if name in ("hold", "write_line") and not arguments(method, args, kwargs)[1]:
                this = "release"
            allow = None
            if this == "drive" and self._envelope:
                allow = partial(self._envelope.allow, name, method, args, kwargs)
            if not is_block:
                return self._run(name, this, lock, partial(do, *args, **kwargs), allow)
            block = self._block(name, this, method(*args, **kwargs), allow)
            if name == "recording":
                return self._guard.recordings.checked(block, arguments(method, args, kwargs)[1])
            return block

        return call

    def _note(self, name: str, method: Callable[..., Any], args: Any, kwargs: Any) -> None:
        """Keep the record of what is on, after a call that has succeeded."""
        if name in ("close_relays", "open_relays", "off") and self.name == "switch":
            if self.driver.spec.driver:
                given = arguments(method, args, kwargs)
                closed, channels = set(self.driver.closed), set(given[0] if given else ())
                after = {"close_relays": closed | channels, "open_relays": closed - channels}
                self.driver.closed = after.get(name, closed & channels)
            self._switched, self.driver._energised = False, bool(self.driver.closed)
        elif name == "off":
            self._switched = self.driver._energised = False
        elif self._envelope and not CALL.own and KIND_OF.get(name) == "drive" and name not in _RAW:
            self._switched = self.driver._energised = True

    @contextmanager
    def _block(
        self, name: str, kind: Kind, block: AbstractContextManager[Any], allow: Any
    ) -> Iterator[Any]:
        """A `with` block holds the instrument as it begins and ends, and not in between."""
        run = partial(self._run, name, "release" if kind == "drive" else kind, self.lock)
        entered = self._run(name, kind, self.lock, block.__enter__, allow)
        try:
            yield entered
        except BaseException as error:
            leave = partial(block.__exit__, type(error), error, error.__traceback__)
            with self.lock, _Calling(self, own=True):
                if kind == "drive" and self.live and not self._latch:
                    with suppress(RigError):
                        self.check()
                if not leave():
                    raise
        else:
            run(partial(block.__exit__, None, None, None))

    def _run(
        self, name: str, kind: Kind, lock: Any, action: Callable[[], Any], allow: Any = None
    ) -> Any:
        latch, guard, outer = self._latch, self._guard, CALL.role is None
        if outer:
            guard.keep_up()
            if latch and kind == "release":
                latch.before_raising()
                latch.safe.wait(2.0)  # so as not to upset the order of the safe state
        with lock, _Calling(self, own=False):
            sound = not latch
            try:
                self._admit(name, kind, allow)
                if not guard.recordings.active or kind == "read" or not outer:
                    return action()
                CALL.began = guard.clock.now()
                result = action()
                act: Any = "stimulus" if kind == "drive" else "release"
                guard.recordings.note(f"{self.name}.{name}()", act, CALL.began)
                return result
            except Tripped as error:
                latch.trip(str(error))
                raise
            finally:
                if sound or kind != "release":
                    latch.confirm()

    def _admit(self, name: str, kind: Kind, allow: Callable[[], None] | None) -> None:
        if kind != "release":
            self._latch.confirm()
        if allow:
            allow()
        # A new set point, or switching off, would hide that it had been reset or had tripped.
        hides = kind == "release" or (kind == "drive" and self._envelope and name != "set_voltage")
        if hides and self.live and not self._latch:
            with suppress(RigError):
                self.check()
        if kind == "release":
            CALL.own = True
        elif kind == "drive":
            was_live, self._switched = self.live, True
            self._latch.confirm()  # after the record, so that a trip sees one or the other
            if not CALL.permitted and (not was_live or name == "close_relays"):
                self._guard.permit()
            CALL.permitted = True
