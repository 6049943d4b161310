"""Real makers' frames, each through a description written from the maker's table."""

import struct
import time

import numpy as np
import pytest
from crccheck.crc import Crc16Modbus, CrcX25

from cellrig.errors import RigError, UnitRefused
from cellrig.items import Items
from cellrig.simulator.buses.frames import FramesResponder
from cellrig.simulator.console import Refusal

H = bytes.fromhex

# Captured; from syssi/esphome-jbd-bms.
JBD = {
    "DD A5 03 00 FF FD 77": "DD 03 00 1D 06 18 00 00 01 F2 01 F4 00 00 2C 7C 00 00 00 00 00 00 80 64 03 04 03 0B 8B 0B 8A 0B 84 FA 8D 77",
    "DD A5 04 00 FF FC 77": "DD 04 00 08 0F 45 0F 3D 0F 37 0F 3D FE C6 77",
    "DD 5A E1 02 00 02 FF 1B 77": "DD E1 00 00 00 00 77",
}
# From the tests of jblance/mpp-solar, by command.
DALY = {
    0x90: "A5 01 90 08 02 10 00 00 75 6F 03 BC F3",
    0x91: "A5 01 91 08 0D 00 0F 0C FE 01 03 78 E1",
    0x93: "A5 01 93 08 02 01 01 78 00 03 CB 40 CB",
    0x94: "A5 01 94 08 10 01 00 00 00 00 03 40 96",
    0x95: "A5 01 95 08 01 0C FD 0C FE 0C FE 40 A1  A5 01 95 08 02 0C FE 0C FE 0C FE 40 A3"
    "A5 01 95 08 03 0C FE 0C FE 0C FE 40 A4  A5 01 95 08 04 0C FE 0C FC 0C FE 40 A3"
    "A5 01 95 08 05 0C FE 0C FF 0C FE 40 A7  A5 01 95 08 06 0C FC 00 00 00 00 40 91"
    "A5 01 95 08 07 00 00 00 00 00 00 40 8A",
    0x96: "A5 01 96 08 01 37 00 00 00 00 00 00 7C  A5 01 96 08 02 00 00 00 00 00 00 00 46",
}


def replies(table):
    return lambda request, host: H(table[request.hex(" ").upper()])


def test_jbd(connect):
    bms = connect("jbd", replies(JBD))
    basic = bms.read("basic")
    wanted = {"voltage": 15.6, "current": 0, "remaining_capacity": 4.98, "capacity": 5, "cycles": 0, "soc": 1, "cell_count": 4, "charge_switch": True, "discharge_switch": True, "cell_overvoltage": False, "made_year": 2022, "made_month": 3, "made_day": 28}  # fmt: skip
    assert {name: basic[name] for name in wanted} == wanted
    assert list(basic["temperatures"]) == [22.4, 22.3, 21.7]
    assert list(basic["balancing"]) == [False] * 4
    assert isinstance(cells := bms.read("cells"), Items)
    assert list(cells) == [3.909, 3.901, 3.895, 3.901]
    assert bms.read("cells", index=2) == 3.895
    bms.write("held_off", "discharge")


def test_a_virtual_jbd_sends_the_captured_frames(describe):
    state = {"voltage": 15.6, "current": 0.0, "remaining_capacity": 4.98, "capacity": 5.0, "soc": 1.0, "made_year": 2022, "made_month": 3, "made_day": 28, "firmware": "80", "charge_switch": True, "discharge_switch": True, "cell_count": 4, "temperatures": [22.4, 22.3, 21.7], "cells": [3.909, 3.901, 3.895, 3.901]}  # fmt: skip
    device = FramesResponder(describe("jbd"), state.get, state.__setitem__)
    for request, reply in JBD.items():
        assert b"".join(device.receive(bytes([byte])) for byte in b"\xdd\0" + H(request)) == H(
            reply
        )
    assert state["held_off"] == "discharge"
    assert device.receive(H("DD A5 03 00 FF FE 77")) == b""


def test_daly(connect):
    bms = connect("daly", lambda request, host: H(DALY[request[2]]))
    assert bms.read("pack") == {"voltage": 52.8, "current": 6.3, "soc": 0.956}
    assert bms.heard == ["A5 40 90 08 00 00 00 00 00 00 00 00 7D"]
    for _ in range(2):  # the first reading leaves a part behind
        cells = bms.read("cells")
        assert (len(cells), *cells[:3], cells[-1]) == (16, 3.325, 3.326, 3.326, 3.324)
    assert list(bms.read("temperatures")) == [15]
    assert (bms.read("lowest_cell_voltage"), bms.read("state")) == (3.326, "discharge")
    assert len(bms.read("cells", cell_count=3)) == 3


@pytest.mark.parametrize("lost", [0, 2, 5])
def test_a_lost_part_never_gives_fewer_cells(connect, lost):
    parts = H(DALY[0x95])
    rest = parts[: 13 * lost] + parts[13 * lost + 13 :]
    bms = connect("daly", lambda request, host: rest, values={"cell_count": 16}, timeout=0.3)
    with pytest.raises(RigError, match=f"part {lost + 1} never came"):
        bms.read("cells")


def test_pylontech(connect):
    # Captured from a US2000 by Martin Steppuhn.
    reply = b"~20024600C06E10020F0C9A0C980C990C980C9A0C9A0C990C9B0C9C0C9A0C9B0C9B0C9B0C9B0C99050B740B550B570B530B630000BD06190F02C3500084E545\r"
    answers = {b"~20024642E00202FD33\r": reply, b"~20024642E00203FD32\r": b"~200246020000FDB0\r"}
    bms = connect("pylontech.toml", lambda request, host: answers[request])
    found = bms.read("analog")
    assert (len(found["cells"]), found["cells"][0], found["cells"][-1]) == (15, 3.226, 3.225)
    assert list(found["temperatures"]) == [20.1, 17.0, 17.2, 16.8, 18.4]
    assert (found["voltage"], found["remaining"], found["cycles"]) == (48.39, 6.415, 132)
    with pytest.raises(UnitRefused, match="result = 0x02"):
        bms.read("voltage", pack=3)


def test_jk(connect):
    data = H("79 06 01 0E ED 02 0E FA 80 00 1D 81 00 1E 82 00 1C 83 14 EF 84 80 D0 85 0F 86 02")
    frame = H("4E 57") + struct.pack(">H", len(data) + 18) + H("00000000 06 00 01") + data + H("00000000 68")  # fmt: skip
    bms = connect("jk.toml", lambda request, host: frame + struct.pack(">I", sum(frame)))
    found = bms.read("all")
    assert bms.heard == ["4E 57 00 13 00 00 00 00 06 03 00 00 00 00 00 00 68 00 00 01 29"]
    assert list(found["cells"]) == [3.821, 3.834]
    assert (found["voltage"], found["current"], found["soc"]) == (53.59, 2.08, 0.15)


def with_crc(data, crc=Crc16Modbus):
    return data + crc.calcbytes(data, byteorder="little")


def test_ant(connect):
    data = bytes([5, 1, 1, 2]) + bytes(24) + struct.pack("<2Hh4xHh", 3301, 3302, -5, 660, -123)
    reply = b"\x7e" + with_crc(H("A1 11 00 00") + bytes([len(data)]) + data) + H("AA 55")
    bms = connect("ant.toml", replies({"7E A1 01 00 00 BE 18 55 AA 55": reply.hex()}))
    found = bms.read("status")
    assert (*found["cells"], *found["temperatures"], found["current"]) == (3.301, 3.302, -5, -12.3)


def test_tiny_bms(connect):
    answers = {0x14: [H("AA 14") + struct.pack("<f", 25.5), H("AA 00 14 01")], 0x1C: [H("AA 1C 04 E8 80 F2 80")]}  # fmt: skip
    bms = connect("tiny.toml", lambda request, host: with_crc(answers[request[1]].pop(0)))
    assert (bms.read("voltage"), *bms.read("cells")) == (25.5, 3.3, 3.301)
    with pytest.raises(UnitRefused, match="error = 0x01"):
        bms.read("voltage")


def test_escapes_and_a_sequence_number(connect):
    def frame(body):
        body = with_crc(body, CrcX25).replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e")
        return b"\x7e" + body + b"\x7e"

    def answer(request, host):
        assert request == frame(H("01 7D"))
        return frame(H("00 7D 2B 000001 000000")) + frame(H("01 7D 2D 01 7E 7D 0C 7E FFFF 012345"))

    found = connect("stuffed.toml", answer).read("state")
    assert (found["current"], found["cells"][0], found["serial"]) == (-97.917, 3.198, 12345)
    assert np.isnan(found["cells"][1])


def test_settings_are_locked_again_after_a_refusal(connect, describe):
    done = []

    def write(signal, value, **arguments):
        done.append((signal, value, arguments))
        if value == 5:
            raise Refusal

    keys = {"refusal": "7E [({sequence} FF {command}) {check:2}] 7E"}
    device = FramesResponder(describe("stuffed.toml", **keys), lambda signal: None, write)
    bms = connect("stuffed.toml", lambda request, host: device.receive(request), **keys)
    bms.write("limit", 3.65, cell=2)
    assert done == [("unlock", None, {}), ("limit", 3.65, {"cell": 2}), ("lock", None, {})]
    with pytest.raises(UnitRefused):
        bms.write("limit", 5, cell=2)
    assert done[-1][0] == "lock"
    for value, arguments, cause in ((70, {"cell": 1}, "16 bits of limit"), (3, {}, "needs 'cell'"), (3, {"cel": 1}, "takes no 'cel'"), (float("nan"), {"cell": 1}, "finite")):  # fmt: skip
        with pytest.raises(RigError, match=cause):
            bms.write("limit", value, **arguments)
    assert len(done) == 6


def test_frames_with_no_marks_are_told_apart_by_silence(connect):
    frame = H("50 01 A0 86 01 00 00 88 90 00")

    def stream(host):
        for burst in [frame[3:] + frame[:5], frame[6:], *[frame] * 3]:
            time.sleep(0.3)
            host.send(burst)

    meter = connect("meter.toml", None, greet=stream, timeout=5)
    assert meter.read("display") == {"resistance": 0.01, "voltage": 3.7}


def test_a_write_that_nothing_answers_is_said_to_be_unconfirmed(connect):
    board = connect("relays.toml", lambda request, host: host.send(b"!"))
    board.write("closed", True, channel=1)
    while not board.link.waiting():
        time.sleep(0.01)
    assert board.heard == ["A0 01 01 A2"]
    assert board.link.context.warnings == ["bms: nothing confirms 'switch'."]


@pytest.mark.parametrize(
    ("keys", "message", "asked", "reply"),
    [
        (  # a length that shares its word
            {"request": "68 {length:2} {command}", "reply": "68 {length:2} {command} {data} {check}", "length": {"bits": 12, "shift": 4, "others": 5, "plus": 1}},
            {}, "68 00 15 01", "68 00 45 01 0A 0B 0C 30",
        ),
        (  # a count in the layout, and no length
            {"request": "68 {command}", "reply": "68 {command} {n} {data} {check}"},
            {"fields": [{"name": "cells", "count": "n"}]}, "68 01", "68 01 03 0A 0B 0C 72",
        ),
        (  # parts numbered by their first cell, up to one that says it is the last
            {"request": "68 {command}", "reply": "68 {command} {more} {length} {data} {check}"},
            {"parts": {"head": [{"name": "from"}], "number": "from", "first": 0, "step": 2, "size": 2, "last": {"more": 0}}},
            "68 01", "68 01 01 03 00 0A 0B 7D  68 01 00 02 02 0C 86",
        ),
    ],
)  # fmt: skip
def test_other_shapes_from_both_ends(connect, describe, keys, message, asked, reply):
    message = {"values": {"command": 1}, "fields": [{"name": "cells", "count": "rest"}]} | message
    keys = keys | {"check": {"algorithm": "sum", "finish": "invert"}, "messages": {"m": message}}
    assert list(connect(None, replies({asked: reply}), **keys).read("cells")) == [10, 11, 12]
    device = FramesResponder(describe(**keys), {"cells": [10, 11, 12]}.get, print)
    assert device.receive(H(asked)) == H(reply)


@pytest.mark.parametrize("name", ["daly", "pylontech.toml", "jk.toml", "ant.toml", "tiny.toml"])
def test_a_virtual_unit_speaks_each(connect, describe, name):
    state = {"cells": [3.3 + cell / 1000 for cell in range(16)], "voltage": 52.5}
    device = FramesResponder(describe(name), lambda signal, **_: state.get(signal), print)
    bms = connect(name, lambda request, host: device.receive(request))
    assert (*bms.read("cells"), bms.read("voltage")) == pytest.approx((*state["cells"], 52.5))
