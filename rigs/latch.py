"""What ends a run for good: a trip of the bench, or a request to stop."""

import threading
import time
from collections.abc import Callable

from cellrig.errors import Tripped


class Latch:
    """Setting it takes no lock, so any thread or signal handler may. Nothing resets it."""

    def __init__(self) -> None:
        self.fault = ""
        self.stop = ""
        self.safe = threading.Event()  # all that was on has since been switched off
        self.first_raised: float | None = None  # in the main thread
        self.unwinding = False  # the run is over, so a stop must not cut its clean-up short
        self.before_raising: Callable[[], None] = lambda: None

    def __bool__(self) -> bool:
        return bool(self.fault or self.stop)

    def trip(self, reason: str) -> None:
        if not self:  # whatever follows the first cause is its effect
            self.fault = reason

    def halt(self, reason: str) -> None:
        self.stop = self.stop or reason

    def error(self) -> BaseException:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and self.first_raised is None:
            self.first_raised = time.monotonic()
        if self.stop and in_main and not self.unwinding:
            return KeyboardInterrupt(self.stop)
        return Tripped(self.fault or self.stop)

    def confirm(self) -> None:
        """Raise, if it is set."""
        if self.fault or self.stop:
            self.before_raising()
            raise self.error() from None
