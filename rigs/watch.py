"""Threads that watch a bench on the wall clock, whatever the test is doing."""

import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from cellrig.errors import RigError
from cellrig.quantity import show
from cellrig.rigs.guardian import Guardian
from cellrig.rigs.latch import Latch
from cellrig.rigs.role import Role

TICK = 0.05  # seconds between heartbeats
INTERLOCK_PERIOD = 0.1
PERIOD = 0.25  # between the checks of one instrument
STALL = 1.0
BUSY = 0.2  # the share of a pause that a process must have computed for, or else it stalled


def _now() -> float:
    """Seconds that go on counting while the computer sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic() if sys.platform == "win32" else time.time()


def _keep_awake(awake: bool) -> None:
    if sys.platform == "win32":
        import ctypes

        continuous, system_required = 0x80000000, 1
        ctypes.windll.kernel32.SetThreadExecutionState(continuous | system_required * awake)


class Watcher:
    """The interlock and each instrument have a thread, so that a silent one delays no other."""

    def __init__(
        self,
        roles: Mapping[str, Role],
        latch: Latch,
        patience: float,
        guardian: Guardian | None,
        interlock: Callable[[], None],
        shut_down: Callable[[], None],
    ) -> None:
        self.testing = False
        self._roles, self._latch, self._patience = roles, latch, patience
        self._guardian, self._interlock, self._shut_down = guardian, interlock, shut_down
        self._ended = threading.Event()
        self._ticked = _now(), time.process_time()
        self._unread = 0  # ticks since the interlock was read; counted, as a pause is not its fault
        self._spawn(self._supervise)
        self._spawn(self._watch_interlock)
        for role in roles.values():
            self._spawn(self._watch, role)

    def _spawn(self, target: Callable[..., None], *arguments: object) -> None:
        def run() -> None:
            try:
                target(*arguments)
            except Exception as error:
                self._latch.trip(f"The watcher failed: {type(error).__name__}: {error}.")

        thread = threading.Thread(target=run, name="cellrig watcher", daemon=True)
        # An IDE's debugger would stop it with the test's thread.
        vars(thread).update(pydev_do_not_trace=True, is_pydev_daemon_thread=True)
        thread.start()

    def end(self) -> None:
        self._ended.set()

    def live(self) -> list[str]:
        return [name for name, role in self._roles.items() if role.live]

    def _goes_on(self, after: float) -> bool:
        return not (self._ended.wait(after) or self._latch)

    def _supervise(self) -> None:
        _keep_awake(True)
        handled = False
        while not self._ended.wait(TICK):
            self.look_for_stall()
            self._ticked = _now(), time.process_time()
            if self._guardian:
                self._guardian.beat(self.live, self._latch)
            self._unread = self._unread + 1 if self.live() else 0
            if self._unread * TICK > self._patience:
                self._latch.trip("The interlock could not be read in time.")
            if self._latch and not handled:
                handled = True
                self._spawn(self._hurry)
        _keep_awake(False)

    def _hurry(self) -> None:
        # A test that goes on computing would otherwise hold up each message by 5 ms.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)
        try:
            self._shut_down()
        finally:
            sys.setswitchinterval(interval)

    def look_for_stall(self) -> None:
        """The guardian covers for a busy process. Nothing covers for one that stood still."""
        then, used = self._ticked
        pause = _now() - then
        stood_still = (
            pause > max(STALL, self._patience) and time.process_time() - used < BUSY * pause
        )
        if stood_still and (self.testing or self.live()):
            self._latch.trip(
                f"The computer stalled for {show(pause, 's', 3)}, so the bench went unwatched."
            )

    def _watch_interlock(self) -> None:
        while self._goes_on(INTERLOCK_PERIOD):
            if self.live():
                self._interlock()
                self._unread = 0

    def _watch(self, role: Role) -> None:
        while self._goes_on(0.0 if role.live else PERIOD / 2):
            parts = role.checks() if role.live else []
            for part in parts:
                if self._goes_on(PERIOD / len(parts)):
                    with role.lock, suppress(RigError):  # it has set the latch
                        if role.live and not self._ended.is_set():
                            role.check([part])
