"""A bench's instruments, from opening to closing: locked, watched, latched and left safe."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from cellrig.clock import Clock
from cellrig.drivers.context import Context
from cellrig.errors import RigError
from cellrig.rigs import guardian, instruments, safe_state
from cellrig.rigs.clock import RigClock
from cellrig.rigs.latch import Latch
from cellrig.rigs.locks import Locks
from cellrig.rigs.role import CALL, Guard, Role
from cellrig.rigs.spec import RigSpec
from cellrig.rigs.watch import Watcher

LOCK_TIME = 5.0  # seconds to wait for the bench: enough for a dead run's guardian to finish


class Safety:
    """`private` names roles that die with this process, and need no lock or guardian."""

    def __init__(self, spec: RigSpec, clock: Clock, private: Collection[str]) -> None:
        self.checks: list[Callable[[], None]] = []  # more to watch; each may raise RigError
        self.latch, self.locks = Latch(), Locks()
        self.clock = RigClock(clock, self.latch, self._watch_stimuli)
        self.context = Context(self.clock, permit=self._permit)
        self.guardian: guardian.Guardian | None = None
        self.watcher: Watcher | None = None
        self._spec, self._bare_clock, self._private = spec, clock, private
        self._owned = False
        guard = Guard(clock, self.latch, self.clock.recordings, self._permit, self.clock.keep_up)
        self.roles = instruments.in_roles(instruments.build(spec, self.context, self.locks), guard)
        if not self.clock.real:
            self.latch.before_raising = self._shut_down

    def open(self, folder: Path | None) -> None:
        """Lock and guard the bench, make it safe, whoever left it how, and arm its protection."""
        spec = self._spec
        lasting = {k: v for k, v in spec.instruments.items() if k not in self._private}
        for name, described in lasting.items():
            self.locks.take_instrument(described, name in spec.shared, LOCK_TIME)
        self._owned = True
        # Stock drivers only switch off until the bench is open, so the guardian starts meanwhile.
        at_first = any(each.driver for each in lasting.values())
        if lasting:
            self.guardian = guardian.take_spare()
            shared = [name for name in spec.shared if name in lasting]
            self.guardian.brief(
                spec.model_copy(update={"instruments": lasting, "shared": shared}), folder
            )
            if self.guardian.doubt:
                self.context.warn(self.guardian.doubt)
            instruments.preload(spec)
            if at_first:
                self.guardian.arm()
        safe_state.at_once(self.roles, "open", self._bare_clock)
        self._start_from_safe(self.roles)
        if self.guardian and not at_first:
            self.guardian.arm()
        if self.clock.real:
            patience = spec.safe_state.frozen_after
            self.watcher = Watcher(
                self.roles, self.latch, patience, self.guardian, self._look, self._shut_down
            )

    def resume(self) -> None:
        """Take up a bench that has stood open, where anyone may have touched an instrument."""
        self.self_check()
        # A shared instrument's driver forgets its state between turns, so a check is not enough.
        self._start_from_safe({name: self.roles[name] for name in self._spec.shared})

    def _start_from_safe(self, roles: dict[str, Role]) -> None:
        if unconfirmed := self._make_safe(roles):
            raise RigError(unconfirmed[0])
        safe_state.at_once(self.roles, "arm", self._bare_clock)

    def close(self, close_links: Callable[[], None]) -> list[str]:
        """Leave the bench safe and let it go. Gives whatever could not be confirmed."""
        unconfirmed = self._make_safe(self.roles) if self._owned else []
        self._owned = False
        if self.watcher:
            self.watcher.end()
        self.latch.trip("The bench has been closed.")
        self.latch.safe.set()
        for role in self.roles.values():
            # A driver that hangs keeps its lock, and must not keep the run from ending.
            if role.lock.acquire(timeout=role.driver.spec.timeout):
                with suppress(RigError):
                    role.own(role.driver.close)
                role.lock.release()
        with suppress(Exception):  # the locks and the guardian must go, whatever a lab's link does
            close_links()
        self.locks.release()
        if self.guardian:
            self.guardian.dismiss(safe=not unconfirmed)
        return unconfirmed

    # Watching

    def live(self) -> dict[str, Role]:
        return {name: role for name, role in self.roles.items() if role.live}

    @contextmanager
    def testing(self) -> Iterator[None]:
        """A stall of the computer spoils a test, even with nothing on."""
        self.clock.begin_test()
        if self.watcher:
            self.watcher.testing = True
        try:
            yield
        finally:
            if self.watcher:
                self.watcher.testing = False

    def _permit(self) -> None:
        """Something is about to be switched on."""
        if CALL.role:
            CALL.began = self.clock.now()
            if CALL.permitted or CALL.own:
                return
            CALL.role.presume_live()
        self.latch.confirm()
        if self.guardian:
            self.guardian.beat(lambda: list(self.live()), self.latch)
        self._look()
        self.latch.confirm()

    def _look(self) -> None:
        """Trip the bench if the interlock is open."""
        try:
            line = self._spec.envelope.interlock
            if line and not self.roles["daq"].read_line(line):
                raise RigError(f"The interlock '{line}' is open. Close the guard, and run again.")
        except RigError as error:
            self.latch.trip(str(error))

    def watch(self) -> None:
        """Confirm, now, that what is energised is as it was set, and inside the envelope."""
        if self.watcher:
            self.watcher.look_for_stall()
        self.latch.confirm()
        try:
            for check in self.checks:
                check()
            if live := self.live():
                self._look()
                for role in live.values():
                    self.latch.confirm()
                    role.check()
        except RigError as error:
            self.latch.trip(str(error))
        self.latch.confirm()

    def _watch_stimuli(self) -> None:
        """In simulated time, a unit that only idles for days can wait for the end of its test."""
        if self.live().keys() - {"unit_supply", "switch"}:
            self.watch()

    def self_check(self) -> None:
        """Confirm the whole bench, before a unit is blamed."""
        self.watch()
        for role in self.roles.values():
            if not role.live:
                role.check()

    # The safe state

    def _make_safe(self, roles: dict[str, Role], keep: Collection[int] = ()) -> list[str]:
        def switch_off(role: Role) -> None:
            if role.name == "switch" and keep:
                role.switch_off(partial(role.driver.open_relays, role.driver.closed - set(keep)))
            else:
                role.switch_off()

        # With no stimulus on, it only confirms, and the order need not cost time.
        idle = not self.live().keys() - {"unit_supply", "switch"}
        hurried = idle or (bool(self.latch) and not self.latch.safe.is_set())
        state = self._spec.safe_state
        return safe_state.make_safe(state, roles, self._bare_clock, switch_off, hurried)

    def _shut_down(self) -> None:
        """After a trip or a stop. Whatever it cannot confirm is tried again on closing."""
        if not self.latch.safe.is_set():
            if not self.clock.real:
                self.latch.safe.set()  # or a driver's error in here would start it again
            self._make_safe(self.live())
            self.latch.safe.set()

    def stimuli_off(self, keep: Collection[int]) -> list[str]:
        """The safe state between tests, which leaves the unit powered through the relays `keep`."""
        if self.latch:
            self.latch.before_raising()
            if self.watcher:
                self.latch.safe.wait(safe_state.GIVE_UP)
            return []
        live = self.live()
        live.pop("unit_supply", None)
        if "switch" in live and live["switch"].driver.closed == set(keep):
            del live["switch"]
        return self._make_safe(live, keep) if live else []
