"""What every driver is given: the rig's clock, and the transcript of its wires."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from cellrig.clock import Clock, WallClock


class Transcript:
    """Every message on every wire, one to a line. With no path, it keeps nothing."""

    def __init__(self, path: Path | None = None) -> None:
        self._file: TextIO | None = None
        self._lock = threading.Lock()
        if path:
            self.open(path)

    def open(self, path: Path) -> None:
        self._file = path.open("a", encoding="utf-8", newline="\n")

    def add(self, time: float, source: str, direction: str, message: str | bytes) -> None:
        with self._lock:
            if self._file:
                try:
                    self._file.write(f"{time:.4f} {source} {direction} {message!r}\n")
                except OSError:
                    self._close()  # a full disk must not stop the commands that make a bench safe

    def close(self) -> None:
        with self._lock:
            self._close()

    def _close(self) -> None:
        file, self._file = self._file, None
        try:
            if file:
                file.close()
        except OSError:
            pass


@dataclass
class Context:
    clock: Clock = field(default_factory=WallClock)
    transcript: Transcript = field(default_factory=Transcript)
    permit: Callable[[], None] = lambda: None  # raises if nothing may be energised
    last_sent: dict[str, float] = field(default_factory=dict)  # when, by source
    warnings: list[str] = field(default_factory=list)  # for the record

    def warn(self, text: str) -> None:
        """Say in the run's reports that something could not be confirmed."""
        if text not in self.warnings:
            self.warnings.append(text)

    def log(self, source: str, direction: str, message: str | bytes) -> None:
        """Note a message that was sent (">"), received ("<") or thrown away ("!")."""
        now = self.clock.now()
        if direction == ">":
            self.last_sent[source] = now
        self.transcript.add(now, source, direction, message)
