"""The clock of an open bench. A wait on it ends early if the bench trips."""

import threading
import time
from collections.abc import Callable

from cellrig.clock import Clock, WallClock
from cellrig.rigs.latch import Latch
from cellrig.rigs.recordings import Recordings
from cellrig.rigs.role import CALL

SLICE = 0.02  # seconds
# No thread can follow simulated time, so there the bench is looked at from within waits and calls.
# Days pass in a moment, so the looks are far apart, and few in any one wait or long test.
SIMULATED_PERIOD = 60.0
SIMULATED_LOOKS = 4
SIMULATED_GROWTH = 0.2  # the period's share of the time that the test has taken so far


class RigClock:
    def __init__(self, clock: Clock, latch: Latch, watch: Callable[[], None]) -> None:
        self.now = clock.now
        self.real = isinstance(clock, WallClock)
        self.recordings = Recordings(clock)
        self._clock, self._latch, self._watch = clock, latch, watch
        self._last = self._began = clock.now()
        self._period = SIMULATED_PERIOD
        self._cost = 0.0  # of the last look

    def begin_test(self) -> None:
        self._began, self._period = self.now(), SIMULATED_PERIOD

    def sleep(self, seconds: float) -> None:
        role = CALL.role
        if CALL.own or (role and role.name != "daq" and not self.real):
            self._clock.sleep(seconds)
            return
        if not role:
            self.recordings.waited(seconds)
        end = self.now() + seconds
        self._latch.confirm()
        if self.real:
            # A DAQ waits for as long as its capture, and must be checked meanwhile.
            frees = role and role.name == "daq" and seconds > SLICE
            pause = threading.Condition(role.lock).wait if role and frees else time.sleep
            while not self._latch and (left := end - self.now()) > 0:
                pause(min(left, SLICE))
        else:
            self._sleep_with_looks(end, max(self._period, seconds / SIMULATED_LOOKS))
        self._latch.confirm()

    def _sleep_with_looks(self, end: float, period: float) -> None:
        while (due := self._last + period) < end:
            # A look must not stretch a short wait, unless it is long overdue.
            if max(due, self.now()) + 2 * self._cost > end and self.now() < due + 3 * period:
                break
            self._clock.sleep(due - self.now())
            self._look()
        self._clock.sleep(end - self.now())

    def keep_up(self) -> None:
        """For a test that only polls, and never waits."""
        if not self.real and not self._latch and self.now() > self._last + 5 * self._period:
            self._look()

    def _look(self) -> None:
        began = self._last = self.now()
        self._watch()
        self._last = self.now()
        self._cost = self._last - began
        self._period = max(SIMULATED_PERIOD, SIMULATED_GROWTH * (self._last - self._began))
