import csv
import json
import os
import struct
import threading
from collections import defaultdict
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellrig.drivers.links.modbus_map import Register
from cellrig.errors import InputError, RigError, UnitError, UnitRefused
from cellrig.simulator.board import Board
from cellrig.simulator.buses import modbus

both = pytest.mark.parametrize("framing", ["rtu", "tcp"])


class Device:
    """Tables of whatever a test puts there, behind a UART and a TCP port."""

    def __init__(self, world):
        self.tables, self.reads = defaultdict(dict), []
        self.board = Board(world, "1", {})
        self.board.power_on(self)

    def main(self):
        yield 0.0

    def on_uart(self, data):
        yield from modbus.on_uart(self.board, 1, self, data)

    def put(self, address, values, table="holding"):
        self.tables[table].update(enumerate(values, address))

    def read(self, table, address, count):
        self.reads.append(count)
        try:
            return [self.tables[table][each] for each in range(address, address + count)]
        except KeyError:
            raise modbus.Refusal(modbus.ILLEGAL_ADDRESS) from None

    def write(self, table, address, values):
        self.put(address, values, table)


@pytest.fixture
def device(world):
    return Device(world)


@pytest.fixture
def link(device, world, serve, connect):
    def make(signals, framing="tcp", more="address_base = 0"):
        tcp = partial(modbus.serve_tcp, world, lambda: device.board.firmware)
        device.server = serve(tcp if framing == "tcp" else device.board.uart.serve)
        table = f'protocol = "modbus"\nframing = "{framing}"\n{more}'
        return connect(device.server.address, table, signals)

    return make


@pytest.mark.parametrize(
    ("byte_order", "word_order", "registers"),
    [
        ("big", "big", [0x41FB, 0x77DA]),
        ("big", "little", [0x77DA, 0x41FB]),
        ("little", "big", [0xFB41, 0xDA77]),
        ("little", "little", [0xDA77, 0xFB41]),
    ],
)
def test_byte_and_word_order_are_separate(device, link, byte_order, word_order, registers):
    device.put(0, registers)
    orders = f'address_base = 0\nbyte_order = "{byte_order}"\nword_order = "{word_order}"'
    bus = link('x = { address = 0, type = "float32" }', more=orders)
    value = bus.read("x")
    assert value == pytest.approx(31.4335, abs=1e-4)
    device.put(0, [0, 0])
    bus.write("x", value)
    assert device.read("holding", 0, 2) == registers


@pytest.mark.parametrize(("base", "address"), [(40001, 40001), (1, 1), (0, 0), (400001, 400001)])
def test_the_first_register_goes_by_many_numbers(device, link, base, address):
    device.put(0, [11, 22])
    assert link(f"x = {{ address = {address} }}", more=f"address_base = {base}").read("x") == 11


@pytest.mark.parametrize(
    ("more", "signal", "message"),
    [
        ("", "address = 40001", "address_base: this key is missing"),
        ("address_base = 40001", 'address = 30001, table = "input"', "address_base of its own"),
        ("address_base = 0", 'address = 65535, type = "int32"', "65536 is out of reach"),
        ("address_base = 0", "address = 0, scale = 0", "scale of 0"),
        ("address_base = 0", 'address = 0, scale = "1,000"', "ambiguous"),
        ("address_base = 0", 'address = 0, type = "text"', "length"),
        ("address_base = 0", "address = 0, bit = 16", "no bit 16"),
        ("address_base = 0\ndevice = 0", "address = 0", "1 to 247"),
    ],
)
def test_a_bad_map_is_refused_on_loading(describe, more, signal, message):
    with pytest.raises(InputError, match=rf"unit\.toml: links\.bus.*{message}"):
        describe(f'protocol = "modbus"\nframing = "rtu"\n{more}', f"x = {{ {signal} }}")


def test_rtu_frames_are_the_textbook_ones(serve, connect):
    request, reply = "11 03 00 6b 00 03 76 87", "11 03 06 ae 41 56 52 43 40 49 ad"

    def answer(client):
        while data := client.receive():
            client.send(bytes.fromhex(reply) if data.hex(" ") == request else b"?")

    table = 'protocol = "modbus"\nframing = "rtu"\ndevice = 17\naddress_base = 40001'
    bus = connect(serve(answer).address, table, "x = { address = 40108, count = 3 }")
    assert bus.read("x").tolist() == [0xAE41, 0x5652, 0x4340]


@both
def test_long_transfers_are_split_between_values(device, link, framing):
    bus = link('x = { address = 10, type = "INT32", count = 192, scale = "0.1 mV" }', framing)
    values = (np.arange(192) - 96) * 7.0
    bus.write("x", values)
    assert device.read("holding", 10, 2) == list(struct.unpack(">2H", struct.pack(">i", -6720000)))
    device.reads.clear()
    assert bus.read("x") == pytest.approx(values)
    assert device.reads == [124, 124, 124, 12]
    bus.write("x", 1.5, index=191)
    assert bus.read("x", index=191) == pytest.approx(1.5)
    with pytest.raises(RigError, match="it has 192"):
        bus.write("x", [1, 2], index=191)


@both
def test_flags_texts_and_commands(device, link, framing):
    device.put(0, [n % 3 == 0 for n in range(2100)], "discrete")
    device.put(0, [0x534E, 0x2D37, 0x0000, 0b100], "input")
    bus = link(
        """
        alarms = { address = 0, table = "discrete", count = 2100 }
        serial = { address = 0, table = "input", type = "text", length = 3 }
        ready = { address = 3, table = "input", bit = 2 }
        relays = { address = 4, table = "coil", count = 3 }
        start = { address = 9, value = 0xA5 }
        """,
        framing,
    )
    assert np.flatnonzero(bus.read("alarms")).tolist() == list(range(0, 2100, 3))
    assert (bus.read("serial"), bus.read("ready")) == ("SN-7", True)
    bus.write("relays", [True, False, False])
    bus.write("relays", True, index=2)
    assert bus.read("relays").tolist() == [True, False, True]
    bus.write("start")
    assert device.tables["holding"] == {9: 0xA5}


@pytest.mark.parametrize("value", [65536, -1, float("nan"), "high"])
def test_a_value_that_does_not_fit_is_not_sent(device, link, value):
    with pytest.raises(RigError, match="bus: x"):
        link("x = { address = 0 }").write("x", value)
    assert not device.tables


def test_no_value_is_not_a_number(device, link):
    device.put(0, [5, 0xFFFF, 0x7FC0, 0])
    bus = link(
        'x = { address = 0, count = 2, missing = 0xFFFF }\ny = { address = 2, type = "float32" }'
    )
    np.testing.assert_equal(bus.read("x"), [5, np.nan])
    for read in (lambda: bus.read("x", index=1), lambda: bus.read("y")):
        with pytest.raises(UnitRefused, match="no value"):
            read()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(-(2**63), 2**63 - 1), st.booleans(), st.booleans())
def test_unpacking_agrees_with_struct(number, swap_bytes, swap_words):
    words = list(struct.unpack("<4H" if swap_bytes else ">4H", struct.pack(">q", number)))
    point = Register(
        address=0,
        type="int64",
        byte_order="little" if swap_bytes else "big",
        word_order="little" if swap_words else "big",
    )
    assert point.unpack(words[::-1] if swap_words else words).tolist() == [number]


def test_victron_battery(device, link, samples):
    with (samples / "modbus/victron_attributes.csv").open(encoding="utf-8") as file:
        rows = {row[1]: row for row in csv.reader(file) if row[0] == "com.victronenergy.battery"}
    signals = "\n".join(
        f'{name} = {{ address = {row[4]}, type = "{row[5]}", scale = {1 / float(row[6])} }}'
        for name, row in (("voltage", rows["/Dc/0/Voltage"]), ("current", rows["/Dc/0/Current"]))
    )
    device.put(259, [5237, 0, 0xFF85])
    bus = link(signals, more="address_base = 0\ndevice = 225")
    assert (bus.read("voltage"), bus.read("current")) == pytest.approx((52.37, -12.3))


def test_sunspec_battery(device, link, samples):
    model = json.loads((samples / "modbus/sunspec_model_802.json").read_text(encoding="utf-8"))
    points, address = {}, 40071  # after the marker and the common model, counted from 1
    for point in model["group"]["points"]:
        points[point["name"]] = point | {"address": address}
        address += point["size"]
    signals = "\n".join(
        f'{name} = {{ address = {point["address"]}, type = "{point["type"]}", '
        f"scale_factor = {points[point['sf']]['address']} }}"
        for name, point in (("voltage", points["V"]), ("current", points["A"]))
    )
    bus = link(signals, more="address_base = 1")
    for offset, raw in ((34, 4012), (44, 0xFB2E), (59, 0xFFFF), (61, 0xFFFE)):
        device.put(40070 + offset, [raw])
    assert (bus.read("voltage"), bus.read("current")) == pytest.approx((401.2, -12.34))
    device.put(40070 + 59, [0])
    assert bus.read("voltage") == 4012
    device.put(40070 + 44, [0x8000])  # SunSpec's "not implemented"
    device.put(40070 + 59, [0x8000])
    for name, message in (("current", "no value"), ("voltage", "scale factor")):
        with pytest.raises(UnitRefused, match=message):
            bus.read(name)


@both
def test_an_exception_response_is_named(link, framing):
    with pytest.raises(UnitRefused, match=r"bus: x: device 1 .* exception 2 \(illegal data add"):
        link("x = { address = 7 }", framing).read("x")


@both
def test_a_silent_node_is_named_and_may_come_back(device, link, wait, framing):
    device.put(0, [5])
    bus = link("x = { address = 0 }", framing)
    device.board.power_off()
    wait(bus, 0.1)
    with pytest.raises(UnitError, match="bus: x: device 1 is silent"):
        bus.read("x")
    device.board.power_on(device)
    wait(bus, 20)
    assert bus.read("x") == 5


@pytest.mark.parametrize(
    ("framing", "damage", "message"),
    [
        ("rtu", lambda data: data[:4] + bytes([data[4] ^ 1]) + data[5:], "bad checksum"),
        ("rtu", lambda data: data[:-3], "cut short"),
        ("tcp", lambda data: data[:-1], "malformed"),
        ("tcp", lambda data: b"\x77" + data[1:], "late"),
        ("tcp", lambda data: data[:7] + b"\x04" + data[8:], "another request"),
        ("tcp", lambda data: data[:5] + b"\x07\x01\x03\x04\0\0\0\0", "2 values came for 1"),
    ],
)
def test_a_damaged_reply_is_a_rig_error(device, link, wait, framing, damage, message):
    device.put(0, [5])
    bus = link("x = { address = 0 }", framing)
    wait(bus, 1)
    device.server.tamper = lambda client, data: damage(data)
    with pytest.raises(RigError, match=message):
        bus.read("x")
    device.server.tamper = None
    assert bus.read("x") == 5


@both
def test_a_late_reply_is_not_taken_for_the_next(device, link, wait, framing):
    device.put(0, [111, 222])
    bus = link("x = { address = 0 }\ny = { address = 1 }", framing)
    held = []
    device.server.tamper = lambda client, data: held.append(data) or b""
    wait(bus, 1)
    with pytest.raises(UnitError):
        bus.read("x")
    assert held
    device.server.tamper = lambda client, data: (held.pop() if held else b"") + data
    assert bus.read("y") == 222


def test_a_lost_connection_is_a_rig_error(device, link):
    device.put(0, [5])
    bus = link("x = { address = 0 }")
    device.server.tamper = lambda client, data: client.close() or b""
    with pytest.raises(RigError, match="lost socket://"):
        bus.read("x")


def test_bytes_take_their_time_on_the_uart(device, link, world):
    device.put(0, range(100))
    link("x = { address = 0, count = 100 }", "rtu").read("x")
    assert world.now() == pytest.approx((8 + 205) * 10 / 115_200 + 0.00175)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_rtu_on_a_serial_port(connect):
    far, near = os.openpty()
    heard = []

    def answer():
        heard.append(os.read(far, 8).hex(" "))
        os.write(far, bytes.fromhex("11 03 06 ae 41 56 52 43 40 49 ad"))

    table = 'protocol = "modbus"\nframing = "rtu"\ndevice = 17\naddress_base = 0\nparity = "N"'
    bus = connect(os.ttyname(near), table, "x = { address = 107, count = 3 }")
    threading.Thread(target=answer, daemon=True).start()
    assert bus.read("x").tolist() == [0xAE41, 0x5652, 0x4340]
    assert heard == ["11 03 00 6b 00 03 76 87"]
    os.close(far)
    os.close(near)


@pytest.mark.parametrize(
    ("keys", "registers"),
    [
        ('type = "int16", missing = 0x8000', [0x8000]),
        ('type = "int16", missing = ["7FFFh", 0xFFFF]', [0xFFFF]),
        ("missing = -1", [0xFFFF]),
        ('type = "int32", missing = 0x80000000', [0x8000, 0]),
        ('type = "float32", missing = 0x7F7FFFFF', [0x7F7F, 0xFFFF]),
        ('type = "float32", missing = -999.9', [0xC479, 0xF99A]),
        ("bit = 3, missing = 0xFFFF", [0xFFFF]),
    ],
)
def test_no_value_as_manuals_print_it(device, link, keys, registers):
    bus = link(f"x = {{ address = 0, {keys} }}")
    device.put(0, registers)
    with pytest.raises(UnitRefused, match="no value"):
        bus.read("x")
    device.put(0, [0, 0])
    assert bus.read("x") == 0


@pytest.mark.parametrize("code", ["0x10000", "-3276.8", '"-3276.8 °C"'])
def test_a_code_that_could_never_come_is_refused(link, code):
    with pytest.raises(InputError, match="missing"):
        link(f'x = {{ address = 0, type = "int16", missing = {code} }}')


@pytest.mark.parametrize("glitch", [b"", b"\0"])
def test_an_adapter_that_hears_itself(device, serve, connect, wait, glitch):
    def adapter(host):
        def receive():
            if request := host.receive():
                host.send(glitch + request[:3])
                host.send(request[3:])
            return request

        device.board.uart.serve(SimpleNamespace(receive=receive, send=host.send))

    device.put(0, [1, 2])
    table = 'protocol = "modbus"\nframing = "rtu"\naddress_base = 0'
    signals = "x = { address = 0 }\nboth = { address = 0, count = 2 }"
    bus = connect(serve(adapter).address, table, signals)
    bus.write("x", 7)
    assert list(bus.read("both")) == [7, 2]
    with device.board.world.hold():
        device.board.power_off()
    wait(bus, 0.3)
    for _ in range(2):
        with pytest.raises(UnitError, match="silent"):
            bus.write("x", 8)


def test_a_device_that_ignores_function_8_is_heard_again(device, link, wait):
    device.on_uart = partial(modbus.on_uart, device.board, 1, device, ignored=[8])
    device.put(0, [111, 222])
    bus, held = link("x = { address = 0 }\ny = { address = 1 }", "rtu"), []
    wait(bus, 1)
    device.server.tamper = lambda client, data: held.append(data) or b""
    with pytest.raises(UnitError):
        bus.read("x")
    device.server.tamper = lambda client, data: (held.pop() if held else b"") + data
    assert (bus.read("y"), bus.read("x")) == (222, 111)
