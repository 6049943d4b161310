"""Turns every request to stop into the latch, and gets the main thread out of a test after it."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from cellrig.rigs.latch import Latch

STOPS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_UNWIND_TIME = 3.0  # seconds in which a second Ctrl-C would only disturb the first

_reasons: list[str] = []


def reason_for(number: int) -> str:
    name = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
    return _reasons[-1] if _reasons else f"Stopped by {name}."


def request_stop(reason: str) -> None:
    """Stop the run from any thread, as Ctrl-C would, and say why."""
    _reasons.append(reason)
    _wake_main()


def _wake_main() -> None:
    # A real signal also wakes a main thread that is asleep.
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


class Stops:
    """`is_users` tells a file of the user's own code, whose `except` must not keep a run alive."""

    def __init__(
        self, latch: Latch | None = None, is_users: Callable[[str], bool] = lambda _: False
    ) -> None:
        self.latch = Latch() if latch is None else latch
        self.in_test = False  # then a trip interrupts the main thread too
        self._is_users = is_users
        self._held = 0
        self._prodded = False
        self._previous: dict[int, Any] = {}
        self._restored = threading.Event()

    def install(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in STOPS:
                # Under nohup, a closed terminal is meant not to stop the run.
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    self._previous[number] = signal.signal(number, self._handle)
            threading.Thread(target=self._prod, name="cellrig stops", daemon=True).start()

    def restore(self) -> None:
        self._restored.set()
        _reasons.clear()
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _prod(self) -> None:
        while not self._restored.wait(0.05):
            if self.latch and self.in_test and self._is_due():
                self._prodded = True
                _wake_main()
                self._restored.wait(0.5)

    def _is_due(self) -> bool:
        first = self.latch.first_raised
        return not self._held and (first is None or time.monotonic() - first > _UNWIND_TIME)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        prodded, self._prodded = self._prodded, False
        if not prodded:
            self.latch.halt(reason_for(number))
        if self._is_due() and (self.in_test or not prodded):
            if self.in_test and self.latch.first_raised is not None:
                self._break_out(frame)
            raise self.latch.error()

    def _break_out(self, frame: FrameType | None) -> None:
        """The test has swallowed it, perhaps in a loop. So raise it again in the `except`."""

        def again(_frame: FrameType, event: str, _argument: object) -> Any:
            if event == "line":
                raise self.latch.error()
            return again

        while frame and not self._is_users(frame.f_code.co_filename):
            frame = frame.f_back
        if frame:
            frame.f_trace = again
            sys.settrace(lambda *_: None)

    @contextmanager
    def interrupting(self, in_test: bool) -> Iterator[None]:
        self.in_test = in_test
        try:
            yield
        finally:
            self.in_test = False

    def hold(self) -> None:
        """From here on, only note a request."""
        self._held += 1

    @contextmanager
    def held(self) -> Iterator[None]:
        self.hold()
        try:
            yield
        finally:
            self._held -= 1
