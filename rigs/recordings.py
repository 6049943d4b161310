"""A capture is void if what it was to show happened after its end."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Literal, TypeVar

from cellrig.clock import Clock
from cellrig.errors import RigError
from cellrig.quantity import show

# A stimulus always counts. A release counts unless the test's own waits put it past the end. A
# question counts if nothing came before it, since a unit often acts when it is asked to measure.
Act = Literal["stimulus", "release", "question"]
LATE = 0.1  # of a recording: a stimulus that begins later than this must also end within it

Capture = TypeVar("Capture")


class Recordings:
    def __init__(self, clock: Clock) -> None:
        self.active = False
        self._clock = clock
        self._start = self._seconds = self._waited = 0.0
        self._acts = 0
        self._missed = ""

    @contextmanager
    def checked(
        self, recording: AbstractContextManager[Capture], seconds: float
    ) -> Iterator[Capture]:
        with recording as capture:
            self._start, self._seconds = self._clock.now(), seconds
            self.active, self._waited, self._acts, self._missed = True, 0.0, 0, ""
            try:
                yield capture
            finally:
                self.active = False
            if self._missed:
                raise RigError(
                    f"daq: {self._missed} of a recording of {show(seconds, 's', 3)}, so the "
                    "capture is void. Record for longer, or unload this computer."
                )

    def waited(self, seconds: float) -> None:
        self._waited += seconds

    def note(self, what: str, act: Act, began: float) -> None:
        """Take note of something that has just been done to the unit."""
        first, self._acts = not self._acts, self._acts + 1
        began, ended = began - self._start, self._clock.now() - self._start
        counts = first or act == "stimulus" or (act == "release" and self._waited < self._seconds)
        late = first and began - self._waited > LATE * self._seconds and ended > self._seconds
        if counts and not self._missed and (began > self._seconds or late):
            self._missed = f"{what} came {show(began, 's', 3)} after the start"
