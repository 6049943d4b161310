"""One boot of C firmware: answers its calls from the board, in step with simulated time."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from typing import Any

from cellrig.simulator.board import Board
from cellrig.simulator.sil import i2c
from cellrig.simulator.sil.runner import Runner, Stopped
from cellrig.simulator.world import Process

MAX_CALLS = 5_000  # in one instant; more means a loop that never waits
MIN_WAIT = 1e-6
BUFFER = 65_536  # bytes, each way
WAITS = ("idle_us", "delay_us")
# What one stretch of ageing may cost. These are counts, so that one seed gives one result.
AGEING_WAITS, AGEING_CALLS, AGEING_BREAKS = 25_000_000, 2_500_000_000, 20_000
# After each slice of calls, its waits are stretched so that it ends within the aim.
AGEING_SLICE, AGEING_AIM, LONGEST_STRETCH = 5_000_000, 100_000_000, 5e6  # calls, calls and µs
MOST_HELD, SAMPLES = 64, 16  # as in coast.h

Call = list[Any]


def _pick(names: Collection[str], number: int, what: str) -> str:
    if number >= len(names):
        raise Stopped(f"used {what} {number}, and this board has {len(names)}, counted from 0")
    return list(names)[number]


class Program:
    def __init__(self, board: Board, name: str, start: Callable[[], Runner], ages: bool) -> None:
        self._board, self._name, self._start = board, name, start
        self._bus = board if isinstance(board, i2c.I2cBoard) else None
        self._ages = ages and not self._bus  # a chip on the bus would not age with it
        self._booted = board.world.time  # earlier, by as much as it has been aged
        self._received, self._unsent = bytearray(), bytearray()
        self._sending, self._adc = False, list(board.adc)
        self.runner: Runner | None = None
        self._task: Process | None = None
        self._waiting: Call = []  # the call in which it waits
        self._since = 0.0

    @property
    def uptime(self) -> float:
        """In seconds, by its own clock."""
        return self._board.world.time - self._booted

    def main(self) -> Process:
        with closing(self._start()) as self.runner:
            self._resume(None)
            yield math.inf  # until the power goes

    def on_uart(self, data: bytes) -> Process:
        self._received += data[: BUFFER - len(self._received)]
        if self._waiting[:1] == ["idle_us"]:
            self._resume(["woken"])
        yield from ()

    def _resume(self, call: Call | None) -> None:
        if self._task:
            self._task.close()
        self._waiting, self._since = call or [], self._board.world.time
        self._task = self._serve(call)
        self._board.run(self._task)

    def _exchange(self, result: Any, coast: Mapping[str, Any] = {}) -> Call:
        """Answer a call, and let the firmware run to its next."""
        assert self.runner
        self.runner.answer(round(self.uptime * 1e6), len(self._received), result, coast)
        return self.runner.next_call()

    def _serve(self, call: Call | None) -> Process:
        assert self.runner
        world, calls = self._board.world, 0
        try:
            call = call or self.runner.next_call()
            while (calls := calls + 1) <= MAX_CALLS:
                self._waiting, self._since, result = call, world.time, None
                match call:
                    case ["idle_us", *_] if self._received:
                        self._transmit()
                    case ["idle_us" | "delay_us", micros, *ahead]:
                        self._transmit()
                        yield max(micros / 1e6, MIN_WAIT)
                        result = [self._board.read(self._adc[number]) for number in ahead]
                    case ["adc_capture", numbers, rate, count]:
                        self._transmit()
                        channels = self._channels(numbers, rate)
                        codes = yield from self._board.capture(channels, rate, count)
                        result = codes.ravel().tolist()
                    case ["i2c_transfer", address, text, count]:
                        result = yield from self._transfer(address, text.encode("latin-1"), count)
                    case [name, *arguments]:
                        result = self._at_once(name, arguments)
                if world.time - self._since > 2 * MIN_WAIT:
                    calls = 0
                call = self._exchange(result)
            raise Stopped(
                f"hung: it made {MAX_CALLS:,} calls without waiting in delay_us or idle_us"
            )
        except Stopped as why:
            self._stopped(why)

    def _stopped(self, why: Stopped, when: str = "") -> None:
        assert self.runner
        self.runner.close()
        self._waiting = []
        self._board.faults.append(
            f"The firmware {self._name} {why}, {when}{self.uptime:.3f} s after power-up."
        )

    def _channels(self, numbers: list[int], rate: float) -> list[str]:
        if not 0 < rate < math.inf:
            raise Stopped(f"asked for a capture at {rate} Hz")
        return [_pick(self._board.adc, number, "ADC channel") for number in numbers]

    def _transfer(self, address: int, written: bytes, count: int) -> Process:
        if address > 0x7F:
            raise Stopped(f"used the I2C address {address:#x}, which has more than 7 bits")
        yield i2c.BYTE_TIME * (1 + len(written) + bool(written and count) + count)
        data = self._bus.transfer(address, written, count) if self._bus else None
        return None if data is None else data.decode("latin-1")

    def _at_once(self, name: str, arguments: list[Any]) -> Any:
        board = self._board
        match name, arguments:
            case "loaded", []:
                return 2 if self._bus else 1, board.serial
            case "adc_read", [number]:
                return board.read(_pick(board.adc, number, "ADC channel"))
            case "output_write", [number, value]:
                board.write(_pick(board.outputs, number, "output"), value)
            case "input_read", [number]:
                return int(board.inputs[_pick(board.inputs, number, "input")]())
            case "uart_read", [most]:
                data, self._received = self._received[:most], self._received[most:]
                return data.decode("latin-1")
            case "uart_write", [text]:
                self._unsent += text.encode("latin-1")
                if len(self._unsent) > BUFFER:
                    raise Stopped(f"overran the UART's buffer of {BUFFER:,} bytes")
            case "eeprom_read", [address, count]:
                return board.eeprom[self._cells(address, count)].decode("latin-1")
            case "eeprom_write", [address, text]:
                board.eeprom[self._cells(address, len(text))] = text.encode("latin-1")
        return None

    def _cells(self, address: int, count: int) -> slice:
        if address + count > (size := len(self._board.eeprom)):
            raise Stopped(f"used {count} bytes at {address} in an EEPROM of {size}")
        return slice(address, address + count)

    def _transmit(self) -> None:
        if self._unsent and not self._sending:
            self._sending = True
            self._board.run(self._send())

    def _send(self) -> Process:
        while self._unsent:
            data, self._unsent = bytes(self._unsent), bytearray()
            yield from self._board.uart.send(data)
        self._sending = False

    def age(self, seconds: float) -> float:
        """Let the firmware live through some time, while the world stands still.

        Its inputs keep their levels, and what it sends is lost. Gives the seconds that it did age,
        which are fewer if it is too busy, or if there was no compiler to build coast.h.
        """
        if not (self._ages and self._task and self._waiting and seconds > 0):
            return 0.0
        began, call = self.uptime, self._waiting
        if call[0] in WAITS:
            call = [call[0], max(call[1] - (self._board.world.time - self._since) * 1e6, 0)]
        self._task.close()
        try:
            self._resume(self._coast(call, began + seconds))
        except Stopped as why:
            self._stopped(why, "while it was being aged, at least ")
        return self.uptime - began

    def _coast(self, call: Call, end: float) -> Call:
        """Gives the call that is still to be served at the end."""
        shortest, spent = max(round((end - self.uptime) * 1e6 / AGEING_WAITS), 1), 0
        mark, marked = 0, self.uptime
        for _ in range(AGEING_BREAKS):
            left, result = max(end - self.uptime, 0.0), None
            match call:
                case ["idle_us", *_] if self._received:
                    call = self._exchange(None)
                    continue
                case ["idle_us" | "delay_us" as name, micros, *_]:
                    if (wait := max(micros, shortest) / 1e6) >= left:
                        self._booted -= left
                        return [name, max(micros - left * 1e6, 0)]
                case ["adc_capture", numbers, rate, count]:
                    channels = self._channels(numbers, rate)
                    if (wait := count / rate) >= left:
                        return call
                    result = [self._board.read(name) for name in channels for _ in range(count)]
                case ["i2c_transfer", *_]:
                    return call
                case [name, *arguments]:
                    call = self._exchange(self._at_once(name, arguments))
                    continue
            if spent >= AGEING_CALLS:
                break
            if spent >= mark + AGEING_SLICE:
                needs = (spent - mark) * left / max(self.uptime - marked, MIN_WAIT)
                if shortest >= LONGEST_STRETCH and spent + needs > AGEING_CALLS:
                    break
                factor = max(needs / max(AGEING_AIM - spent, AGEING_SLICE), 1)
                shortest = round(min(shortest * factor, max(shortest, LONGEST_STRETCH)))
                mark, marked = spent, self.uptime
            self._booted -= wait
            self._unsent.clear()
            order = {"on": 1, "now": round(self.uptime * 1e6), "end": round(end * 1e6)}
            order |= {"shortest_wait": shortest, "calls": spent, "most_calls": mark + AGEING_SLICE}
            call = self._exchange(result, {} if self._received else order | self._held())
            if call[0] == "coasted":
                self._booted = self._board.world.time - call[1] / 1e6
                spent, call = call[2], call[3:]
        return call

    def _held(self) -> dict[str, Any]:
        board = self._board
        channels = list(board.adc)[:MOST_HELD]
        inputs = [int(level()) for level in board.inputs.values()][:MOST_HELD]
        outputs = list(map(int, board.outputs.values()))[:MOST_HELD]
        return {
            "codes": [board.read(name) for name in channels for _ in range(SAMPLES)],
            "channels": len(channels),
            "input": inputs,
            "inputs": len(inputs),
            "output": outputs,
            "outputs": len(outputs),
        }
