"""One user at a time for each instrument, channel and port. The system frees a dead one's locks."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.errors import RigError

TURN_TIME = 600.0  # seconds that a slot waits for a shared instrument


def _folder() -> Path:
    # Windows gives each user a temporary folder of their own, but users share the bench.
    machine_wide = os.environ.get("PROGRAMDATA") or tempfile.gettempdir()
    folder = Path(os.environ.get("CELLRIG_LOCKS") or Path(machine_wide, "cellrig-locks"))
    with suppress(FileExistsError):
        folder.mkdir(parents=True)
        folder.chmod(0o777)
    return folder


def device_name(spec: InstrumentSpec) -> str:
    return f"{spec.server}/{spec.address}" if spec.server else spec.address


class Locks:
    def __init__(self) -> None:
        self._locks: dict[str, BaseFileLock] = {}

    def take(self, name: str, seconds: float) -> BaseFileLock:
        """Take a lock, which this holder may do again."""
        plain = name.lower().replace("localhost", "127.0.0.1").replace("tcpip0", "tcpip")
        key = re.sub(r"[^a-z0-9.]+", "_", plain)
        if key not in self._locks:
            lock = FileLock(_folder() / f"{key}.lock", mode=0o666, thread_local=False)
            self._locks.setdefault(key, lock)
        try:
            self._locks[key].acquire(seconds, poll_interval=0.01)
        except Timeout:
            raise RigError(f"{name} is in use by another run. Wait for it, or stop it.") from None
        return self._locks[key]

    def take_instrument(self, spec: InstrumentSpec, shared: bool, seconds: float) -> None:
        """Own an instrument's channels, and unless it is shared, the instrument itself."""
        if not shared:
            for name in (device_name(spec), *(board.address for board in spec.boards)):
                self.take(name, seconds)
        for channel in spec.channels if spec.channel is None else [spec.channel]:
            self.take(f"{device_name(spec)} channel {channel}", seconds)

    def release(self) -> None:
        for lock in self._locks.values():
            lock.release(force=True)


class Turns:
    """Makes an instrument one that slots share: each call waits its turn, connects and leaves."""

    def __init__(self, instrument: Instrument, locks: Locks, methods: Iterable[str]) -> None:
        self._name, self._locks = device_name(instrument.spec), locks
        self._open, self._close = instrument.open, instrument.close
        self._connected = False
        replaced = {name: self.turn()(getattr(instrument, name)) for name in methods}
        replaced["open"] = self.turn()(lambda: None)
        replaced["close"] = lambda: None  # it is closed after every turn
        parts = instrument.check_parts  # a driver's `check` may itself be made of these
        replaced["check_parts"] = lambda: [self.turn()(part) for part in parts()]
        vars(instrument).update(replaced, turns=self)

    @contextmanager
    def turn(self) -> Iterator[None]:
        if self._connected:
            yield
            return
        lock = self._locks.take(self._name, TURN_TIME)
        try:
            self._connected = True
            self._open()
            yield
        finally:
            self._connected = False
            self._close()
            lock.release()
