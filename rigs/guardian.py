"""The run's end of its line to the guardian, a process that makes the bench safe if the run cannot.

The run sends a line of orders, then "=" and the live roles as a heartbeat, and at last "done". A
fork of the run sends its process id. The interpreter adds a byte for each signal that it gets,
even while it is too busy to act on it, and the guardian sends that back as a number.
"""

import ctypes
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cellrig.errors import InputError, RigError
from cellrig.rigs.latch import Latch
from cellrig.rigs.signals import reason_for
from cellrig.rigs.spec import VIRTUAL, RigSpec, load_rig, locate

LOG = "guardian.log"
END = 3  # the signal with which the guardian ends a run, and so the run's exit code
START_TIME = 120.0

# A go-between starts it and exits, so that it is no descendant of the run.
_GO_BETWEEN = "import subprocess, sys; subprocess.Popen(sys.argv[1:])"
# It calls first, so that a failure to import shows as a closed line.
_START = """import os, socket
port, word = os.environ.pop("CELLRIG_GUARDIAN").split()
line = socket.create_connection(("127.0.0.1", int(port)))
line.sendall(f"{word} {os.getpid()}\\n".encode())
from cellrig.rigs.takeover import main
main(line)"""
# By these, CI runners find and end the orphans of a job.
_TRACKERS = ("RUNNER_TRACKING_ID", "VSTS_PROCESS_LOOKUP_ID", "BUILD_ID", "JENKINS_", "HUDSON_")


class Guardian:
    """Starting takes a second, so a run starts one ahead of time."""

    def __init__(self) -> None:
        self.pid = 0
        self.doubt = ""  # about what it can outlive
        self._word = secrets.token_hex(16)
        self._door = socket.create_server(("127.0.0.1", 0))
        self._line: socket.socket | None = None
        self._saying = threading.RLock()
        self._undo = ExitStack()
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_TRACKERS)}
        environment["CELLRIG_GUARDIAN"] = f"{self._door.getsockname()[1]} {self._word}"
        self._go_between = self._launch(environment)

    def _launch(self, environment: dict[str, str]) -> "subprocess.Popen[bytes]":
        command = [sys.executable, "-IS", "-c", _GO_BETWEEN, sys.executable, "-P", "-c", _START]

        def start(flags: int = 0) -> "subprocess.Popen[bytes]":
            nothing = subprocess.DEVNULL
            return subprocess.Popen(
                command,
                stdin=nothing,
                stdout=nothing,
                env=environment,
                start_new_session=True,
                creationflags=flags,
            )

        if sys.platform == "win32":
            # A hidden console of its own. With none, a venv's launcher opens one for all to close.
            apart = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
            try:
                return start(apart | subprocess.CREATE_BREAKAWAY_FROM_JOB)
            except PermissionError:
                self.doubt = (
                    "The run's Windows job lets no process leave, so it holds the guardian."
                )
                return start(apart)
        return start()

    def brief(self, spec: RigSpec, folder: Path | None) -> None:
        """Tell it of this bench, so that it gets ready while the run does."""
        orders = {
            "holder": os.getpid(),
            "rig": spec.model_dump(mode="json", exclude_unset=True),
            "log": folder and str(folder.absolute() / LOG),
            "path": sys.path,  # for a lab's "module:Class"
        }
        with _starting():
            self._line = self._answer()
            self._line.sendall(json.dumps(orders).encode() + b"\n")

    def arm(self) -> None:
        """Return once it stands ready."""
        line = self._line
        assert line
        with _starting():
            if (said := _hear(line)) != "ready":
                raise OSError(said)
        line.setblocking(False)
        if threading.current_thread() is threading.main_thread():
            before = signal.set_wakeup_fd(line.fileno(), warn_on_full_buffer=False)
            self._undo.callback(signal.set_wakeup_fd, before)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._own_up)
            # A handler in C needs no interpreter, and _exit takes the signal's number as its code.
            libc = ctypes.CDLL(None)
            libc.signal.restype, libc.signal.argtypes = (
                ctypes.c_void_p,
                [ctypes.c_int, ctypes.c_void_p],
            )
            self._undo.callback(libc.signal, END, libc.signal(END, libc._exit))

    def _answer(self) -> socket.socket:
        self._go_between.wait()
        with self._door as door:
            door.settimeout(START_TIME)
            while True:
                line = door.accept()[0]
                line.settimeout(START_TIME)
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                word, _, pid = _hear(line).partition(" ")
                if word == self._word:
                    self.pid = int(pid)
                    return line
                line.close()

    def beat(self, live: Callable[[], list[str]], latch: Latch) -> None:
        """Tell it what is on, and hear whether it is still there."""
        assert self._line
        with self._saying:  # or an older list could overtake a newer one
            self._say("=" + ",".join(live()))
        try:
            heard = self._line.recv(64)
        except BlockingIOError:
            return
        except OSError:
            heard = b""
        if not heard:
            latch.trip("The guardian has died, so the bench is no longer protected.")
        elif not latch:
            latch.halt(reason_for(heard[0]))

    def dismiss(self, safe: bool) -> None:
        """End it. If the bench is not confirmed safe, it first has a try of its own."""
        with suppress(ValueError):  # from another thread than the one that armed it
            self._undo.close()
        self._door.close()
        if line := self._line:
            with line, suppress(OSError):
                if safe:
                    self._say("done")
                line.settimeout(60)
                line.shutdown(socket.SHUT_WR)
                while not safe and line.recv(64):
                    pass

    def _own_up(self) -> None:
        """A fork shares the run's locks and connections, so it must not outlive it."""
        if self._line and self._line.fileno() >= 0:
            self._say(str(os.getpid()))
            signal.set_wakeup_fd(-1)
            self._line.close()

    def _say(self, text: str) -> None:
        with suppress(OSError):
            assert self._line
            self._line.send(text.encode() + b"\n")


@contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"The guardian did not start, so nothing is energised. {error}"
        raise RigError(problem.strip()) from None


def _hear(line: socket.socket) -> str:
    with line.makefile("rb", buffering=0) as stream:
        return stream.readline(4096).decode(errors="replace").strip()


_spares: list[Guardian] = []


def start_spare_for(rig: str) -> bool:
    """Start one now, if the rig file has a real instrument. Its faults are found again later."""
    with suppress(InputError):
        described = {} if rig == VIRTUAL else load_rig(locate(rig)).instruments
        if any(each.address != VIRTUAL for each in described.values()):
            _spares.append(Guardian())
            return True
    return False


def take_spare() -> Guardian:
    return _spares.pop() if _spares else Guardian()
