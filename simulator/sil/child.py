"""Runs C firmware, and passes its calls on to the bench: `python child.py LIBRARY [COAST]`.

A script of its own, with only the standard library, since every power-up starts it anew.
Each call is a line of JSON on standard output, answered by a line on standard input unless it
starts with "told".
"""

import ctypes
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from ctypes import POINTER, c_char_p, c_double, c_int32, c_int64, c_uint32, c_uint64, c_void_p
from typing import Any, NoReturn

CPU_LIMIT = 0.5  # seconds between two calls, on a computer far faster than any microcontroller
WALL_LIMIT = 3.0
WATCH_PERIOD = 0.05

# The members of cellrig_board, in order: result and argument types.
MEMBERS: dict[str, tuple[Any, ...]] = {
    "micros": (c_uint64,),
    "delay_us": (None, c_uint32),
    "idle_us": (None, c_uint32),
    "adc_read": (c_uint32, c_uint32),
    "adc_capture": (None, POINTER(c_uint32), c_uint32, c_double, c_uint32, POINTER(c_uint32)),
    "output_write": (None, c_uint32, c_int32),
    "input_read": (c_uint32, c_uint32),
    "uart_read": (c_uint32, c_void_p, c_uint32),
    "uart_write": (None, c_void_p, c_uint32),
    "eeprom_read": (None, c_uint32, c_void_p, c_uint32),
    "eeprom_write": (None, c_uint32, c_void_p, c_uint32),
    "i2c_transfer": (c_int32, c_uint32, c_void_p, c_uint32, c_void_p, c_uint32),
}
MOST_AHEAD = 256
MAX_BLOCK = 1_000_000  # bytes or codes in one call

_encode, _decode = json.JSONEncoder(check_circular=False).encode, json.JSONDecoder().raw_decode


class Table(ctypes.Structure):
    _fields_ = [
        ("version", c_uint32),
        ("serial", c_char_p),
        *((name, ctypes.CFUNCTYPE(*types)) for name, types in MEMBERS.items()),
    ]


class Coast(ctypes.Structure):
    """As in coast.h."""

    _fields_ = [
        *((name, c_uint64) for name in ("on", "now", "end", "shortest_wait", "calls")),
        *((name, c_uint64) for name in ("most_calls", "channels", "inputs", "outputs")),
        ("codes", c_int64 * (64 * 16)),
        ("input", c_int64 * 64),
        ("output", c_int64 * 64),
    ]


def leave() -> NoReturn:
    """End as C does, so that a library that was built with gcov writes its counts."""
    if sys.platform != "win32":  # there, any exit tells each library
        ctypes.CDLL(None).exit(0)
    os._exit(0)


class Bench:
    """The calls whose arguments are more than numbers. The rest go to `call` as they are."""

    def __init__(self) -> None:
        # The firmware's printf and getchar must not reach the pipes.
        self._answers, self._calls = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self._lock = threading.Lock()
        self._count = self._now = self._unread = 0
        self.coast = Coast()
        # Most firmware reads the same channels after each wait, so a wait brings their codes.
        self._ahead: list[tuple[int, int]] = []
        self._habit: list[int] = []
        self._outputs: dict[int, int] = {}

    def call(self, *message: Any) -> Any:
        with self._lock:
            self._ahead = []
            if self.coast.on:
                self.coast.on = 0
                message = ("coasted", self.coast.now, self.coast.calls, *message)
            while isinstance(answer := self._exchange(message), str):
                self._write_counts(answer)
                message = ("written",)
            self._now, self._unread, result, order = answer
            for name, value in order.items():
                if isinstance(value, list):
                    getattr(self.coast, name)[: len(value)] = value
                else:
                    setattr(self.coast, name, value)
            self._count += 1
            return result

    def _tell(self, *message: Any) -> None:
        """A call that gives nothing and takes no time need not wait for the bench."""
        if self.coast.on:
            self.call(*message)
            return
        with self._lock:
            self._ahead = []
            self._exchange(("told", *message), answered=False)
            self._count += 1

    def _exchange(self, message: object, answered: bool = True) -> Any:
        try:
            self._calls.write(_encode(message).encode() + b"\n")
            self._calls.flush()
            return _decode(self._answers.readline().decode())[0] if answered else None
        except (OSError, ValueError):
            leave()  # the power has gone, or the bench

    def _write_counts(self, folder: str) -> None:
        """gcov writes only at the end, so a copy of this process ends."""
        if sys.platform != "win32":
            if not (copy := os.fork()):
                os.environ["GCOV_PREFIX"] = folder
                leave()
            os.waitpid(copy, 0)

    def stop(self, why: str) -> NoReturn:
        self.call("stop", why)
        os._exit(0)

    def watch(self) -> None:
        """Ends firmware that no longer calls. C code runs without the interpreter's lock."""
        progress, began, naps = (-1, 0), 0.0, 0
        while True:
            time.sleep(WATCH_PERIOD)
            with self._lock:
                if progress != (progress := (self._count, self.coast.now)):
                    began, naps = time.process_time(), 0
            naps += 1
            if time.process_time() - began > CPU_LIMIT or naps * WATCH_PERIOD > WALL_LIMIT:
                self.stop("hung: it is in an endless loop, or waits without delay_us or idle_us")

    def _block(self, address: Any, count: int) -> None:
        if count and not address:
            self.stop("passed a null pointer to the board")
        if count > MAX_BLOCK:
            self.stop(f"passed a block of {count:,} to the board, which takes {MAX_BLOCK:,}")

    def _fill(self, address: int, data: str) -> int:
        self._block(address, len(data))
        ctypes.memmove(address, data.encode("latin-1"), len(data))
        return len(data)

    def _text(self, address: int, count: int) -> str:
        self._block(address, count)
        return ctypes.string_at(address, count).decode("latin-1") if count else ""

    def micros(self) -> int:
        return self._now

    def _wait(self, name: str, micros: int) -> None:
        habit, self._habit = self._habit, []
        codes = self.call(name, micros, *habit)
        self._ahead = list(zip(habit, codes or (), strict=False))[::-1]

    def delay_us(self, micros: int) -> None:
        self._wait("delay_us", micros)

    def idle_us(self, micros: int) -> None:
        self._wait("idle_us", micros)

    def adc_read(self, channel: int) -> int:
        if len(self._habit) < MOST_AHEAD:
            self._habit.append(channel)
        if self._ahead and self._ahead[-1][0] == channel:
            return self._ahead.pop()[1]
        return self.call("adc_read", channel)

    def output_write(self, output: int, value: int) -> None:
        if self._outputs.get(output) != value:
            self._outputs[output] = value
            self._tell("output_write", output, value)

    def adc_capture(self, channels: Any, width: int, rate: float, count: int, codes: Any) -> None:
        self._block(channels, width)
        self._block(codes, width * count)
        found = self.call("adc_capture", channels[:width], rate, count)
        ctypes.memmove(codes, (c_uint32 * len(found))(*found), 4 * len(found))

    def uart_read(self, address: int, most: int) -> int:
        return self._fill(address, self.call("uart_read", most)) if self._unread else 0

    def uart_write(self, address: int, count: int) -> None:
        self.call("uart_write", self._text(address, count))

    def eeprom_read(self, place: int, address: int, count: int) -> None:
        self._fill(address, self.call("eeprom_read", place, count))

    def eeprom_write(self, place: int, address: int, count: int) -> None:
        self.call("eeprom_write", place, self._text(address, count))

    def i2c_transfer(self, device: int, out: int, sent: int, address: int, count: int) -> int:
        self._block(address, count)
        if (data := self.call("i2c_transfer", device, self._text(out, sent), count)) is None:
            return -1
        self._fill(address, data)
        return 0

    def member(self, name: str) -> Callable[..., Any]:
        function = getattr(self, name, lambda *arguments: self.call(name, *arguments))
        return ctypes.CFUNCTYPE(*MEMBERS[name])(function)


def main(path: str, coast: str = "") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the rig
    bench = Bench()
    threading.Thread(target=bench.watch, daemon=True).start()
    try:
        entry = ctypes.CDLL(path).firmware_main
    except OSError as error:
        bench.stop(f"cannot be loaded ({str(error).removeprefix(f'{path}: ')})")
    except AttributeError:
        bench.stop("does not export firmware_main")
    version, serial = bench.call("loaded")
    table = Table(version, serial.encode(), *map(bench.member, MEMBERS))
    if coast:
        between = ctypes.CDLL(coast)
        between.stand_between(ctypes.byref(table))
        bench.coast = Coast.in_dll(between, "coast")
    entry.restype = None
    try:
        entry(ctypes.byref(table))
    except OSError as error:  # how Windows reports a bad access
        bench.stop(f"crashed ({error})")
    bench.stop("returned from firmware_main")


if __name__ == "__main__":
    main(*sys.argv[1:])
