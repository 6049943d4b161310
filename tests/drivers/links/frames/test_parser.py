"""Properties of the codec and the parser, whatever the layout and the bytes."""

import struct

import pytest
from crccheck.crc import ALLCRCCLASSES
from hypothesis import given, settings
from hypothesis import strategies as st

from cellrig.errors import UnitRefused
from cellrig.frames import Description, Exchange, writing
from cellrig.frames.checks import Check
from cellrig.frames.data import Data
from cellrig.frames.fields import Field
from cellrig.frames.layout import Damaged
from cellrig.frames.parser import Form, Parser

quick = settings(max_examples=60, derandomize=True, deadline=None)
CRC = {"algorithm": "CRC-32"}  # so that no example passes by chance
OUTSIDES = [
    {"reply": "DD {command} ({length} {data}) {check:4} 77", "check": CRC},
    {"reply": "4E 57 {length:2} {command} {data} 68 {check:4}", "check": CRC, "length": {"counts": "frame", "plus": -2}, "order": "little"},
    {"reply": "'~' [({command} {length:2} {data}) {check:4}] 0D", "check": CRC | {"over": "wire"}, "encoding": "hex", "length": {"unit": "characters", "bits": 12, "guard": "nibble_sum"}},
    {"reply": "':' [({command} {data}) {check:4}] 0D 0A", "check": CRC, "encoding": "hex"},
    {"reply": "7E [({command} {data}) {check:4}] 7E", "check": CRC, "escapes": {"7E": "7D 5E", "7D": "7D 5D"}},
    {"reply": "02 ({command} {data}) {check:4} 03", "check": CRC},
]  # fmt: skip
REST = {"all": {"fields": [{"name": "data", "type": "hex", "size": "rest"}]}}
layouts = st.sampled_from([Description(**each, messages=REST).plans["all"].reply for each in OUTSIDES])  # fmt: skip
marks = st.sampled_from(b"\xdd\x77\x4e\x57~}:\r\n\x02\x03\x000A")
junk = st.lists(marks | st.integers(0, 255), max_size=24).map(bytes)


def frames_in(layout, stream, step):
    parser, found = Parser([Form(layout)]), []
    for at in range(0, len(stream) + step, step):
        parser.feed(stream[at : at + step])
        while frames := parser.next(stalled=at >= len(stream)):
            found.append(frames[0][1].data)
    return found


@quick
@given(layouts, st.lists(st.tuples(junk, junk), max_size=4), st.integers(1, 40))
def test_every_frame_is_found_after_any_noise_however_it_is_split(layout, pairs, step):
    stream = b"".join(noise + layout.build({"command": 3}, data) for noise, data in pairs)
    assert frames_in(layout, stream, step) == [data for _, data in pairs]


@quick
@given(layouts, junk, st.integers(0, 999), st.integers(1, 255), st.sampled_from("xdi"))
def test_a_changed_lost_or_added_byte_never_gives_other_data(layout, data, place, byte, how):
    frame = layout.build({"command": 3}, data)
    at = place % len(frame)
    middle = {"x": [frame[at] ^ byte], "d": [], "i": [byte, frame[at]]}[how]
    stream = frame[:at] + bytes(middle) + frame[at + 1 :] + layout.build({}, b"next")
    assert frames_in(layout, stream, 7) in ([b"next"], [data, b"next"])


def test_a_frame_inside_the_data_of_another_is_not_taken():
    layout = Description(**OUTSIDES[0], messages=REST).plans["all"].reply
    inner = layout.build({}, b"inner")
    assert frames_in(layout, layout.build({}, inner), 1) == [inner]


@quick
@given(st.sampled_from(["jbd", "jk.toml", "ant.toml", "pylontech.toml", "stuffed.toml"]), st.binary(max_size=60))  # fmt: skip
def test_any_data_in_a_sound_frame_is_read_or_named(describe, name, data):
    description = describe(name)
    plan = next(iter(description.plans.values()))
    exchange = Exchange(description, plan.name)
    try:
        if exchange.feed(plan.reply.build(plan.values | plan.match, data)):
            assert exchange.values().keys() <= description.signals.keys()
        else:
            assert exchange.problem
    except (Damaged, UnitRefused) as error:
        assert str(error)


def test_every_named_crc_gives_its_catalogues_check_value():
    for crc in (each for each in ALLCRCCLASSES if each._width % 8 == 0):
        check = Check(algorithm=crc._names[0]).function(crc._width // 8)
        assert check(b"123456789") == crc._check_result, crc
    by_hand = Check(algorithm="crc", polynomial=0x8005, initial=0xFFFF, reflect=True)
    assert by_hand.function(2)(b"123456789") == 0x4B37


@quick
@given(st.sampled_from("<>"), st.lists(st.integers(-(2**15), 2**15 - 1), max_size=9), st.integers(0, 2**32 - 1))  # fmt: skip
def test_fields_after_a_list_agree_with_struct(order, items, last):
    fields = [Field(name="n"), Field(name="items", type="int16", count="n"), Field(name="last", type="uint32")]  # fmt: skip
    data = Data(fields, "big" if order == ">" else "little")
    wire = struct.pack(f"{order}B{len(items)}hI", len(items), *items, last)
    words, end = data.read(wire, {})
    assert (list(data.value("items", words)), data.value("last", words)) == (items, last)
    assert end == len(wire)
    assert writing.write(data, {"items": items, "last": last}.get, False, {}) == wire


@pytest.mark.parametrize(
    ("keys", "wire", "value"),
    [
        ({"type": "int24"}, "FF FF FE", -2),
        ({"type": "uint24", "order": "little", "scale": "5 mV"}, "10 27 00", 50),
        ({"type": "uint16", "scale": "1 mV"}, "10 04", 4.1),
        ({"type": "uint16", "sign_bit": 15, "scale": "0.1 °C"}, "80 7B", -12.3),
        ({"type": "uint16", "scale": "0.1 A", "offset": "-3000 A"}, "75 6F", 6.3),
        ({"type": "int16", "bits": [4, 15]}, "FF E0", -2),
        ({"type": "uint32", "swap_words": True}, "56 78 12 34", 0x12345678),
        ({"type": "uint64"}, "FF FF FF FF FF FF FF FE", 2**64 - 2),
        ({"type": "float32"}, "41 CC 00 00", 25.5),
        ({"type": "bcd", "size": 2, "scale": 0.01}, "12 34", 12.34),
        ({"type": "digits", "size": 5}, "2D 31 32 2E 35", -12.5),
        ({"type": "text", "size": 4}, "41 31 00 00", "A1"),
        ({"labels": {"0x10": "full"}}, "10", "full"),
        ({"type": "uint16", "flags": 10}, "02 01", [True, *[False] * 8, True]),
        ({"count": 3, "zero": 40, "scale": 2}, "28 29 00", [0, 2, -80]),
    ],
)
def test_values_both_ways(keys, wire, value):
    data, wire = Data([Field(name="x", **keys)], "big"), bytes.fromhex(wire)
    found = data.value("x", data.read(wire, {})[0])
    assert (list(found) if isinstance(value, list) else found) == value
    assert writing.write(data, {"x": value}.get, False, {}) == wire
