"""The child process that holds C firmware, so that the firmware's crash is not the rig's."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json  # several times faster than json, at every call

CHILD = Path(__file__).with_name("child.py")
LEAVING_TIME = 30.0


class Stopped(Exception):
    """The firmware has stopped. The message goes on from "it"."""


class Runner:
    def __init__(self, library: Path, coast: Path | None = None, counts: Path | None = None):
        """`coast` is coast.h, built. `counts` is the folder for those of gcov, if it has any."""
        self._is_counted = bool(counts)
        libraries = [str(each.absolute()) for each in (library, coast) if each]
        prefix = {"GCOV_PREFIX": str(counts), "GCOV_PREFIX_STRIP": "0"} if counts else {}
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts until `close`
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", str(CHILD), *libraries],
            env=os.environ | prefix,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
        )
        assert self._process.stdin and self._process.stdout
        self._answers, self._calls = self._process.stdin, self._process.stdout
        self._awaited = True  # whether the last call waits for its answer

    def next_call(self) -> list[Any]:
        """Let the firmware run until it next calls the board. Gives the name and arguments."""
        line = self._calls.readline()
        if not line.endswith(b"\n"):
            raise Stopped(self._death())
        try:
            call = from_json(line)
        except ValueError:
            raise Stopped("overwrote memory that is not its own") from None
        self._awaited = call[0] != "told"
        if not self._awaited:
            return call[1:]
        if call[3 * (call[0] == "coasted")] == "stop":
            raise Stopped(call[-1])
        return call

    def answer(self, micros: int, unread: int, result: Any, coast: Mapping[str, Any]) -> None:
        if self._awaited:
            self._send([micros, unread, result, coast])

    def _send(self, message: object) -> None:
        with suppress(OSError, ValueError):  # the next call tells why it died
            self._answers.write(to_json(message) + b"\n")
            self._answers.flush()

    def add_counts(self, folder: Path) -> None:
        """Have firmware that is waiting add its counts so far to those in `folder`."""
        if not self._answers.closed:
            self._send(str(folder))
            self._calls.readline()

    def _death(self) -> str:
        self._process.kill()  # does nothing to one that is dying already
        code = self._process.wait()
        how = f"crashed ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}"
        self._printed.seek(max(self._printed.seek(0, os.SEEK_END) - 300, 0))
        last = self._printed.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"{how}, after printing {last!r}" if last else how

    def close(self) -> None:
        if self._is_counted:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._answers.close()  # at which it writes its counts, and ends
                self._process.wait(LEAVING_TIME)
        self._process.kill()
        self._process.wait()
        for file in (self._answers, self._calls, self._printed):
            with suppress(OSError):
                file.close()
