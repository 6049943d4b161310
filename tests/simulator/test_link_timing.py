"""In simulated time, a unit hears and answers when it would on a real bench."""

import pytest

UNIT = """
name = "Slow"
supply.voltage = "5 V"
[links.console]
protocol = "text"
port = "usb"
timeout = "0.4 s"
signals.firmware = { read = "VER?", reply = "VER={value}", type = "text" }
signals.volts = { read = "V?", reply = "V={value}", unit = "V" }
"""
RIG = """
instruments.unit_supply = { model = "keysight-e36312a", address = "GPIB0::5::INSTR", channel = 3 }
ports.usb.address = "COM4"
"""
PLAIN = """
from cellrig.simulator.unit import VirtualUnit

class Slow(VirtualUnit):
    def volts(self):
        self.take(SECONDS)
        return 2.0
"""
BOARD = """
import time
from types import SimpleNamespace

from cellrig.simulator.board import Board
from cellrig.simulator.console import Console

DEFECTS, RELEASES = [], ("1.0",)

class Firmware:
    def __init__(self, board):
        self.board, self.marked = board, None
        self.console = Console(board, {"VER?": lambda: "VER=1.0", "V?": self.volts}, False)

    def main(self):
        yield from ()

    def volts(self):
        yield SECONDS
        return f"V={2.0 if self.marked is None else self.board.uptime - self.marked}"

    def on_uart(self, data):
        if data.startswith(b"MARK"):
            self.marked, data = self.board.uptime, data[4:]
        yield from self.console.receive(data)

def install(stand):
    board = Board(stand.world, stand.build.serial, {})
    stand.power(board, lambda: Firmware(board), min_voltage=3)

    def serve_on_a_busy_computer(host):
        def receive():
            data = host.receive()
            time.sleep(0.2 * data.startswith(b"MARK"))
            return data

        board.uart.serve(SimpleNamespace(receive=receive, send=host.send, timeout=host.timeout))

    stand.serve("usb", serve_on_a_busy_computer)
"""


@pytest.fixture
def slow(lab, run):
    def go(virtual, seconds, test):
        folder = lab(test, UNIT)
        (folder / "rig.toml").write_text(RIG)
        (folder / "virtual.py").write_text(virtual.replace("SECONDS", str(seconds)))
        return run(folder)

    return go


@pytest.mark.parametrize("virtual", [PLAIN, BOARD], ids=["plain", "board"])
@pytest.mark.parametrize("seconds", [0.35, 0.5, 5])
def test_a_reply_after_the_timeout_is_no_reading(slow, virtual, seconds):
    test = "def test_it(unit, measure):\n    measure('volts', unit.read('volts'))"
    record = slow(virtual, seconds, test)
    assert (record.verdict == "pass") == (seconds < 0.4), record.reason
    assert [found.value for _, found in record.measurements()] == [2.0] * (seconds < 0.4)


def test_a_message_with_no_answer_is_heard_before_the_next_wait(slow):
    test = """
    def test_it(rig, unit, measure):
        unit.read("firmware")
        unit.links["console"].send(b"MARK")
        rig.clock.sleep(2)
        measure("volts", unit.read("volts"))  # the seconds since the mark
    """
    record = slow(BOARD, 0, test)
    assert record.verdict == "pass", record.reason


def test_junk_takes_the_same_time_whichever_thread_gets_ahead(slow):
    test = """
    import time
    from cellrig.fixtures.exploration import junk

    def test_it(rig, unit, measure):
        unit.read("firmware")
        link, took = unit.links["console"], []
        send = link.send
        for pause in (0.05, 0, 0, 0):
            link.send = lambda data: send(data) or (pause and time.sleep(pause))
            began = rig.clock.now()
            with junk.half_sent(rig):
                pass
            took.append(round(rig.clock.now() - began, 6))
        measure("flag", len(set(took)) == 1)
    """
    record = slow(BOARD, 0, test)
    assert record.verdict == "pass", record.reason
