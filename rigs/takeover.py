"""The guardian process: it stands in for a busy run, and makes a lost run's bench safe."""

import json
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from cellrig.clock import WallClock
from cellrig.drivers.context import Context
from cellrig.errors import RigError
from cellrig.rigs import instruments
from cellrig.rigs.guardian import END
from cellrig.rigs.latch import Latch
from cellrig.rigs.locks import Locks
from cellrig.rigs.recordings import Recordings
from cellrig.rigs.role import Guard, Role
from cellrig.rigs.safe_state import make_safe
from cellrig.rigs.signals import STOPS
from cellrig.rigs.spec import RigSpec

TICK = 0.05
STAND_IN = 0.2  # seconds of silence after which it reads the interlock itself
RETRY_TIME = 8.0  # for the system to free a dead run's locks, ports and tasks
PASSIVE = {"switch", "chamber"}  # live, but no source


class Vigil:
    """Listens to the run, and decides when it is lost."""

    def __init__(self, line: socket.socket, spec: RigSpec, holder: int) -> None:
        self.holder, self.forks = psutil.Process(holder), list[psutil.Process]()
        self.live: set[str] = set()
        self._line, self._spec = line, spec
        self._heard = b""
        self._silent = 0  # ticks: counted, so that a stall of the whole machine is no frozen run
        self._idle = 0  # of those, the last in which the run did no work
        self._used = 0.0
        self._stopping = False
        self._guard_open = False
        self._unread = 0  # of those, the last in which the interlock was not read
        if spec.envelope.interlock and "daq" in spec.instruments:
            daq = instruments.build(spec, Context(), Locks())["daq"]
            threading.Thread(target=self._stand_in, args=[daq], daemon=True).start()

    def await_loss(self) -> str | None:
        """What became of the run, or None if it left the bench safe."""
        self._line.settimeout(TICK)
        while True:
            try:
                data = self._line.recv(65536)
            except TimeoutError:
                if loss := self._judge_silence():
                    return loss
                continue
            except OSError:
                data = b""
            if not data:
                return "is gone"
            if self._take(data):
                return None

    def _take(self, data: bytes) -> bool:
        if stops := bytes(each for each in data if each in STOPS):
            self._stopping = True
            with suppress(OSError):
                self._line.send(stops[:1])
        *lines, self._heard = (self._heard + bytes(c for c in data if c >= 32 or c == 10)).split(
            b"\n"
        )
        for text in map(bytes.decode, lines):
            if text.startswith("="):
                self.live = set(filter(None, text[1:].split(",")))
                self._silent = self._idle = self._unread = 0
            elif text.isdigit():
                with suppress(psutil.Error):
                    self.forks.append(psutil.Process(int(text)))
        return b"done" in lines

    def _judge_silence(self) -> str:
        try:
            used, self._used = self._used, sum(self.holder.cpu_times()[:2])
        except psutil.Error:
            return "is gone"
        self._silent += 1
        self._idle = 0 if self._used > used else self._idle + 1
        self._unread += bool(self._spec.envelope.interlock)
        if not self.live or self._silent * TICK < STAND_IN:
            return ""
        if self._guard_open:
            return "was too busy to see the guard open"
        if self._stopping and self._silent * TICK > 2 * STAND_IN:
            return "was too busy to stop"
        # Only the run can check its instruments. The unit's own supply can do without that, since
        # there is nothing else to switch off if it trips.
        sources = self.live - PASSIVE
        unwatched = self._silent if sources - {"unit_supply"} else max(self._idle, self._unread)
        if sources and unwatched * TICK >= self._spec.safe_state.frozen_after:
            return f"is frozen, or too busy to watch {' and '.join(sorted(sources))}"
        return ""

    def _stand_in(self, daq: Any) -> None:
        opened = False
        while hasattr(daq, "overhear_line"):
            time.sleep(TICK)
            if self.live and self._silent * TICK >= STAND_IN:
                try:
                    if not opened:
                        daq.open()
                    closed = daq.overhear_line(self._spec.envelope.interlock)
                    self._guard_open, self._unread, opened = not closed, 0, True
                except RigError:
                    opened = False

    def end_processes(self, holder_too: bool) -> None:
        """They hold locks, and ports that take one client."""

        def kill(process: psutil.Process) -> None:
            with suppress(psutil.Error):
                process.kill()

        if holder_too:
            with suppress(OSError):
                os.kill(self.holder.pid, END)
            threading.Timer(2 * TICK, kill, [self.holder]).start()  # if it is suspended
        for fork in self.forks:
            kill(fork)


def _retrying(action: Callable[[], object], deadline: float) -> None:
    while True:
        try:
            action()
            return
        except RigError:
            if time.monotonic() > deadline:
                raise
            time.sleep(2 * TICK)


def _take_over(spec: RigSpec, roles: dict[str, Role], locks: Locks, live: set[str]) -> list[str]:
    deadline = time.monotonic() + RETRY_TIME
    for name in live & roles.keys():
        roles[name].presume_live()

    def connect(role: Role) -> None:
        try:
            left = max(deadline - time.monotonic(), 0.0)
            locks.take_instrument(role.driver.spec, role.name in spec.shared, left)
        except RigError:
            raise RigError("Another process holds it, such as the next run.") from None
        with suppress(RigError):  # it may still hear a command, though it does not answer
            role.own(role.driver.open)

    def switch_off(role: Role) -> None:
        connecting[role.name].result()
        _retrying(role.switch_off, deadline)

    pool, connecting = ThreadPoolExecutor(len(roles)), dict[str, Future[None]]()
    unconfirmed = []
    for urgent in (True, False):  # what was on goes first
        chosen = {name: role for name, role in roles.items() if (name in live) == urgent}
        connecting |= {name: pool.submit(connect, role) for name, role in chosen.items()}
        unconfirmed += make_safe(spec.safe_state, chosen, WallClock(), switch_off, urgent)
    return unconfirmed


def _guard(line: socket.socket) -> None:
    with line.makefile("rb", buffering=0) as stream:
        if not (text := stream.readline()):
            return
    orders = json.loads(text)
    sys.path += [each for each in orders["path"] if each not in sys.path]
    spec, locks, clock = RigSpec.model_validate(orders["rig"]), Locks(), WallClock()
    instruments.preload(spec)
    guard = Guard(clock, Latch(), Recordings(clock), lambda: None, lambda: None)
    roles = instruments.in_roles(instruments.build(spec, Context(), locks), guard)
    vigil = Vigil(line, spec, orders["holder"])
    line.sendall(b"ready\n")
    if (loss := vigil.await_loss()) is None:
        return
    vigil.end_processes(holder_too=loss != "is gone")
    unconfirmed = _take_over(spec, roles, locks, vigil.live) or ["The bench is confirmed safe."]
    report = "".join(f"cellrig guardian: {each}\n" for each in [f"The run {loss}.", *unconfirmed])
    locks.release()
    with suppress(OSError, TypeError):
        Path(orders["log"]).write_text(report, encoding="utf-8")
    with suppress(OSError, AttributeError):
        sys.stderr.write(report)
        sys.stderr.flush()


def main(line: socket.socket) -> None:
    for number in STOPS:
        signal.signal(number, signal.SIG_IGN)
    with suppress(ConnectionError):  # a spare, whose run never needed it
        _guard(line)
    os._exit(0)  # a normal exit would wait for any thread that a driver has left
