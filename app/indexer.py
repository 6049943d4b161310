"""Indexes runs from a fork, which imports the database's library while the tests are running."""

import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path

Index = Callable[[Path, Path, str | None], str | None]


@contextmanager
def forked() -> Iterator[Index | None]:
    """Gives a function that indexes a run folder, and gives a notice, or None if it could not."""
    if sys.platform != "linux" or threading.active_count() > 1 or len(os.sched_getaffinity(0)) < 2:
        yield None
        return
    ours, theirs = multiprocessing.Pipe()
    if not (child := os.fork()):
        try:
            ours.close()
            _serve(theirs)
        finally:
            os._exit(0)
    theirs.close()

    def index(folder: Path, root: Path, url: str | None) -> str | None:
        with suppress(OSError, EOFError):
            ours.send((folder, root.absolute(), url))
            return ours.recv()
        return None

    try:
        yield index
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _serve(pipe: Connection) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # a stopped run is still to be indexed
        signal.signal(number, signal.SIG_IGN)
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):  # if only closed, a warning would go into the next file that is opened
        os.dup2(nowhere, stream)
    if sys.platform != "win32":
        os.nice(5)  # the run and its guardian are starting too, and the bench waits for those
    database = importlib.import_module("cellrig.reports.database")
    store = importlib.import_module("cellrig.store")
    importlib.import_module("sqlalchemy.dialects.sqlite")
    while True:
        folder, root, url = pipe.recv()
        pipe.send(database.index(store.load(folder), folder, root, url))
