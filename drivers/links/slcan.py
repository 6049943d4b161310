"""python-can's slcan adapter, made strict about damaged lines and able to catch up."""

import re
import time
from collections import deque

import can
from can.interfaces.slcan import slcanBus

from cellrig.drivers.links.ports import hasten, let_rest

_FRAME = re.compile(
    r"(?:t[0-9A-Fa-f]{3}|[Tx][0-9A-Fa-f]{8})([0-8])((?:[0-9A-Fa-f]{2})*)\r"
    r"|(?:r[0-9A-Fa-f]{3}|R[0-9A-Fa-f]{8})[0-8](?:[0-9A-Fa-f]{4})?\r"
)
_ACKNOWLEDGEMENTS = ("\r", "z\r", "Z\r")
_PATIENCE = 5.0  # wall-clock seconds for the adapter itself to answer


class Slcan(slcanBus):
    """Asks for the adapter's version after each batch of frames, as a marker.

    The answer proves that the adapter is alive, so that silence is the unit's, and that every
    frame that it has heard so far has arrived.
    """

    def __init__(self, url: str, bitrate: int) -> None:
        self._frames: deque[str] = deque()
        self._rest = ""
        self._version: str | None = None
        let_rest(url)
        super().__init__(url, bitrate=bitrate, sleep_after_open=0, timeout=0)
        hasten(self.serialPortOrig)

    def catch_up(self) -> list[str]:
        """Fetch what the adapter has heard, for `recv`, and give the lines that were damaged."""
        self._write("V")
        damaged: list[str] = []
        deadline, marked = time.perf_counter() + _PATIENCE, False
        while not marked:
            if time.perf_counter() > deadline:
                heard = f" It sent {self._rest[:40]!r}." if self._rest else ""
                raise can.CanOperationError(f"the adapter does not answer.{heard}")
            if not (data := self.serialPortOrig.read(65536)):
                time.sleep(0.0001)  # the wall clock's: a virtual one would run ahead of the adapter
            text = self._rest + data.decode("latin-1")
            *lines, self._rest = re.split(r"(?<=[\r\a])", text)
            for line in lines:
                if _is_whole(line):
                    self._frames.append(line)
                elif line in _ACKNOWLEDGEMENTS:
                    pass
                elif self._version is None:
                    # Adapters word their versions freely, and refuse to be closed or opened twice.
                    if line != "\a" and not re.fullmatch(r"[tTxrR]?[0-9A-Fa-f]*\r", line):
                        self._version, marked = line, True
                else:
                    marked |= line.endswith(self._version)
                    if line != self._version:
                        damaged.append(line)
        return damaged

    def _read(self, timeout: float | None) -> str | None:
        return self._frames.popleft() if self._frames else None


def _is_whole(line: str) -> bool:
    if not (match := _FRAME.fullmatch(line)):
        return False
    length, digits = match.groups()
    return length is None or len(digits) - 2 * int(length) in (0, 4)  # 4: the adapter's time stamp
