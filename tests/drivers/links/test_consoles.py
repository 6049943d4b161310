"""The text link against consoles that are made for people."""

import itertools
import time

import numpy as np
import pytest

from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.text import TextLink
from cellrig.drivers.links.text_spec import TextSpec
from cellrig.errors import RigError, UnitError, UnitRefused
from cellrig.items import Items
from cellrig.simulator.wire import Server

SIGNALS = {
    "firmware": {"read": "VER", "type": "text"},
    "serial": {"read": "SN", "type": "text"},
    "current": {"read": "AMPS?", "reply": "I={value}", "unit": "A"},
    "voltage": {"read": "VOLT?", "unit": "V"},
    "cell": {"read": "CELL?", "write": "CELL {value}", "type": "integer", "unit": "mV"},
    "cells": {"read": "CELLS?", "write": "CELLS {value}", "type": "numbers", "unit": "mV"},
}
REPLIES = {b"VER": b"1.4", b"SN": b"B0042", b"VOLT?": b"13.25", b"CELL?": b"2560", b"CELLS?": b"4100, 2600"}  # fmt: skip
count = itertools.count()


@pytest.fixture
def console(request):
    """`speak` gives the pieces of an answer: bytes to send, and seconds to wait."""

    def start(speak, replies=None, boot=(), **settings):
        def say(host, pieces):
            for piece in pieces:
                host.send(piece) if isinstance(piece, bytes) else time.sleep(piece)

        def serve(host):
            say(host, boot)
            while data := host.receive():
                for command in data.splitlines():
                    link.heard.append(command)
                    say(host, speak(command, (REPLIES | (replies or {})).get(command, b"OK")))

        request.addfinalizer((server := Server(serve)).close)
        spec = TextSpec(protocol="text", port="p", signals=SIGNALS, **{"timeout": 1.5} | settings)
        link = TextLink("c", spec, Port(address=f"socket://127.0.0.1:{server.port}"), Context())
        link.heard = []
        return link

    return start


def plain(command, reply):
    return [reply + b"\r\n"]


CONSOLES = {
    "echo": lambda c, r: [c + b"\r\n", 0.15, r + b"\r\n"],
    "prompt": lambda c, r: [r + b"\r\n", 0.02, b"> "],
    "prompt and log": lambda c, r: [b"tick %d\r\n" % next(count) + r + b"\r\n> "],
    "echo and prompt": lambda c, r: [c + b"\n\r" + r + b"\n\r", 0.02, b"bms>"],
    "zephyr": lambda c, r: [c + b"\r\n[00:00:01.250,000] <inf> adc: 3\r\n" + r + b"\r\n\x1b[1;32muart:~$ \x1b[m"],
    "colours": lambda c, r: [b"\x1b[?2004l\r\x1b]0;title\x07\x1b[32m" + r + b"\x1b[0m\r\n"],
    "log before": lambda c, r: [b"tick %d\r\n" % next(count), 0.01, r + b"\r\n"],
    "log after": lambda c, r: [r + b"\r\nbalancing cell ", 0.02, b"%d\r\n" % next(count)],
    "value, then OK": lambda c, r: [r + b"\r\n" + b"OK\r\n" * (r != b"OK")],
}  # fmt: skip


@pytest.mark.parametrize("kind", CONSOLES)
def test_each_reply_goes_to_its_own_command(console, kind):
    link = console(CONSOLES[kind])
    assert [link.read(name) for name in ("serial", "voltage", "firmware")] == [
        "B0042",
        13.25,
        "1.4",
    ]
    link.write("cell", 3.65)
    assert (link.read("cell"), link.read("serial")) == (2.56, "B0042")


def test_a_console_that_only_echoes_confirms_nothing(console):
    link = console(lambda c, r: [c + b"\r\n"], timeout=0.4, ack="*")
    with pytest.raises(UnitError):
        link.write("cell", 3.65)


def test_two_lines_that_always_come_are_not_guessed_between(console):
    def speak(command, reply):
        return [b"working\r\n" + reply + b"\r\n"]

    with pytest.raises(RigError, match="cannot tell which of .*'SN'"):
        console(speak, timeout=0.6).read("serial")
    assert console(speak, ignore=["work*"]).read("serial") == "B0042"


@pytest.mark.parametrize("speak", [plain, CONSOLES["echo"]])
def test_a_write_with_no_acknowledgement_keeps_the_link_in_step(console, speak):
    link = console(speak, ack="")  # though this unit does answer OK
    link.write("cell", 3.65)
    assert (link.read("serial"), link.read("voltage")) == ("B0042", 13.25)


@pytest.mark.parametrize(
    "boot", [[0.8], [b"BMS starting\r\n", 0.8], [0.8, b"Loader 2\r\n", 0.2, b"Ready\r\n"]]
)
def test_a_unit_that_boots_slowly_is_not_a_reply_behind(console, boot):
    link = console(lambda c, r: [0.05, r + b"\r\n"], boot=boot, timeout=1.2)
    assert [link.read(name) for name in ("firmware", "voltage", "serial")] == [
        "1.4",
        13.25,
        "B0042",
    ]


def test_numbers_are_scaled_exactly_both_ways(console):
    link = console(plain)
    cells = link.read("cells")
    assert isinstance(cells, Items)
    assert list(cells) == [4.1, 2.6]
    link.write("cell", np.float32(3.5))
    link.write("cells", cells)
    assert link.heard[-2:] == [b"CELL 3500", b"CELLS 4100,2600"]


def test_decimal_commas_do_not_double_a_list(console):
    with pytest.raises(RigError, match="3,30;3,31"):
        console(plain, {b"CELLS?": b"3,30;3,31"}, timeout=0.5).read("cells")


def test_a_value_after_a_refusal_is_the_units_fault(console):
    link = console(plain, {b"AMPS?": b"ERR OPEN\r\nI=1.5"})
    with pytest.raises(UnitRefused):
        link.read("current")
    with pytest.raises(UnitError, match="refused 'AMPS.', and then said 'I=1.5'"):
        link.read("voltage")
    assert link.read("voltage") == 13.25


def test_erased_memory_is_an_empty_text(console):
    assert console(plain, {b"SN": b"\xff" * 8}).read("serial") == ""


def test_more_than_is_not_taken_for_a_prompt(console):
    link = console(lambda c, r: [r + b"\r\n> "], {b"VOLT?": b"> 100"}, timeout=0.5)
    with pytest.raises(RigError, match="> 100"):
        link.read("voltage")
