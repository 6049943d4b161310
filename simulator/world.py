"""Simulated time, and the order in which things happen in it."""

import heapq
import itertools
import math
import threading
import time
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

# A voltage as a function of time: a float, or an array of times before the next event.
Net = Callable[[Any], Any]
# Code that runs in simulated time. It yields the seconds that it wants to sleep.
Process = Generator[float, None, Any]


def random(*names: object) -> np.random.Generator:
    """A stream of its own for each name, so that one part's draws never shift another's."""
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


class Probe:
    """Samples nets as time passes. Channel n is sampled n * skew seconds late."""

    def __init__(
        self, nets: Sequence[Net], start: float, rate: float, count: int, skew: float = 0.0
    ) -> None:
        self.values = np.zeros((len(nets), count))
        self.end = start + count / rate
        self._start, self._rate, self._count = start, rate, count
        self._rows = [(self.values[row], net, row * skew) for row, net in enumerate(nets)]
        self._taken = self._first = 0
        self._times = np.empty(0)  # of a block of samples from _first, as most turns take a few

    def sample_until(self, moment: float) -> None:
        due = min(math.ceil((moment - self._start) * self._rate - 1e-6), self._count)
        if due <= (taken := self._taken):
            return
        if due > self._first + len(self._times):
            last = min(due + 4096, self._count)
            self._first, self._times = taken, np.arange(taken, last) / self._rate + self._start
        times = self._times[taken - self._first : due - self._first]
        for row, net, skew in self._rows:
            row[taken:due] = net(times + skew if skew else times)
        self._taken = due


class World:
    """A discrete-event simulation. Between events, every net is a closed form of time.

    Servers reach it from their own threads, inside `hold()`. It is also the rig's clock: time
    passes only in `sleep`, unless it is `real_time`, when it follows the wall clock.
    """

    def __init__(self, seed: int, real_time: bool = False) -> None:
        self.seed = seed
        self.real_time = real_time
        self.time = 0.0
        self.turns = 0  # that processes have had, which is what simulated time costs
        self.steppers: list[Callable[[float], None]] = []  # integrate state over some seconds
        self.watchers: list[Callable[[], None]] = []  # told when an instrument changes an output
        self.inlets: list[Callable[[], None]] = []  # take in what was sent, before time passes
        self.damage: list[str] = []  # ratings of the bench that were exceeded
        self.beyond: list[str] = []  # what was asked of the bench that it cannot simulate
        self._probes: list[Probe] = []
        self._events: list[tuple[float, int, Process]] = []
        self._order = itertools.count()
        self._lock = threading.RLock()
        self.pause = threading.Condition(self._lock).wait  # lets other threads in meanwhile
        self._epoch = time.perf_counter()

    def noise(self, *names: object) -> np.random.Generator:
        return random(self.seed, *names)

    def start(self, process: Process, delay: float = 0.0) -> Process:
        """Schedule a process. Closing it stops it."""
        heapq.heappush(self._events, (self.time + delay, next(self._order), process))
        return process

    def probe(self, nets: Sequence[Net], rate: float, count: int, skew: float = 0.0) -> Probe:
        """Start sampling now. The values are complete once the time reaches `Probe.end`."""
        self._probes.append(probe := Probe(nets, self.time, rate, count, skew))
        return probe

    def release(self, probe: Probe) -> None:
        """Stop a probe before its end."""
        self._probes = [each for each in self._probes if each is not probe]

    def cannot(self, reason: str) -> None:
        """Note that what follows is no true simulation, so that no unit is blamed for it."""
        if reason not in self.beyond:
            self.beyond.append(reason)

    def changed(self) -> None:
        for watcher in self.watchers:
            watcher()

    def hold(self) -> AbstractContextManager[object]:
        """Exclusive use of the world, brought up to date."""
        return self._caught_up() if self.real_time else self._lock

    @contextmanager
    def _caught_up(self) -> Iterator[None]:
        with self._lock:
            self._catch_up()
            yield

    def now(self) -> float:
        if self.real_time:
            with self._lock:
                self._catch_up()
        return self.time

    def sleep(self, seconds: float, until: Callable[[], bool] | None = None) -> None:
        """Let time pass, stopping early after the event that makes `until` true."""
        with self._lock:
            if self.real_time:
                self._catch_up()
            for inlet in self.inlets:
                inlet()
            end = self.time + max(seconds, 0.0)
            if not self.real_time:
                self._run(end, until)
                return
            while self.time < end and not (until and until()):
                # Waiting releases the lock, so that other instruments go on answering.
                self.pause(min(end - self.time, 0.002 if until else 0.05))
                self._catch_up()

    def _catch_up(self) -> None:
        self._run(time.perf_counter() - self._epoch, None)

    def _run(self, end: float, until: Callable[[], bool] | None) -> None:
        events = self._events
        while not (until and until()):
            if not events or events[0][0] > end:
                self._move(end)
                return
            moment, _, process = heapq.heappop(events)
            self._move(moment)
            self.turns += 1
            if (delay := next(process, None)) is not None:
                heapq.heappush(events, (self.time + delay, next(self._order), process))

    def _move(self, moment: float) -> None:
        if (seconds := moment - self.time) <= 0:
            return
        if self._probes:
            for probe in self._probes:
                probe.sample_until(moment)
                if probe.end <= moment:
                    self.release(probe)
        for step in self.steppers:
            step(seconds)
        self.time = moment
