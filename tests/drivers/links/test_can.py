"""The CAN link against hand-packed frames on the virtual bus."""

import random
import subprocess
import sys
import time

import can
import numpy as np
import pytest

from cellrig import files
from cellrig.drivers.context import Context
from cellrig.drivers.links import slcan
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.can import CanLink, SilentNodes
from cellrig.errors import InputError, RigError, UnitError, UnitRefused
from cellrig.simulator.buses.can import CanBus, Controller, Frame
from cellrig.simulator.wire import Server
from cellrig.simulator.world import World

DBC = """VERSION ""
BU_: Host Unit
BO_ 256 Ask: 4 Host
 SG_ Code : 0|8@1+ (1,0) [0|0] "" Unit
 SG_ Limit : 8|16@1+ (1,0) [0|0] "mV" Unit
 SG_ Sum : 24|8@1+ (1,0) [0|0] "" Unit
BO_ 512 Answer: 4 Unit
 SG_ Code : 0|8@1+ (1,0) [0|0] "" Host
 SG_ Temperature : 15|16@0- (0.1,0) [0|0] "°C" Host
 SG_ Sum : 24|8@1+ (1,0) [0|0] "" Host
BO_ 2147487744 Name: 5 Unit
 SG_ Part : 0|8@1+ (1,0) [0|0] "" Host
 SG_ Letters : 8|32@1+ (1,0) [0|0] "furlongs" Host
VAL_ 256 Code 1 "Read" 2 "Set" 3 "Name" ;
VAL_ 512 Code 1 "Read" 2 "Done" 9 "TooHigh" ;
"""
UNIT = """
protocol = "can"
port = "bus"
dbc = "unit.dbc"
timeout = "0.5 s"
node = 1
checksum = { signal = "Sum", algorithm = "sum" }

[signals.temperature]
send = "Ask"
values = { Code = "Read" }
message = "Answer"
signal = "Temperature"

[signals.limit]
send = "Ask"
values = { Code = "Set", Limit = "{value}" }
message = "Answer"
require = { Code = "Done" }

[signals.name]
send = "Ask"
values = { Code = "Name" }
message = "Name"
signal = "Letters"
index = "Part"
count = 2
type = "text"
"""


class Node:
    """Node n is at -n °C."""

    def __init__(self, bus, number):
        self.number, self.heard, self.damage = number, [], lambda data: data
        self.controller = Controller(bus)
        self.controller.listen(self.hear, [0x100, 0x100 + number])

    def hear(self, frame):
        self.heard.append(frame.data)
        code = frame.data[0]
        if code == 3:
            self.controller.send(Frame(0x1000 + self.number, b"\x0142\0\0", True))
            self.controller.send(Frame(0x1000 + self.number, b"\x00SN-0", True))
            return
        if code == 2 and int.from_bytes(frame.data[1:3], "little") > 5000:
            code = 9
        data = bytes([code]) + (-10 * self.number).to_bytes(2, "big", signed=True)
        self.controller.send(
            Frame(0x200 + self.number, self.damage(data + bytes([sum(data) % 256])))
        )


class Bench:
    def __init__(self, folder, real_time=False):
        self.folder, self.world = folder, World(1, real_time)
        self.bus = CanBus(self.world)
        self.server = Server(self.bus.serve)
        self.address = f"socket://127.0.0.1:{self.server.port}"
        self.links = []

    def link(self, unit=UNIT, port=None):
        self.links.append(
            link := CanLink(
                "can",
                load(self.folder, unit),
                port or Port(address=self.address),
                Context(self.world),
            )
        )
        link.open()
        return link

    def close(self):
        for link in self.links:
            link.close()
        self.server.close()


def load(folder, unit=UNIT, dbc=None):
    (folder / "unit.dbc").write_bytes(dbc or DBC.encode())
    (folder / "unit.toml").write_text(unit, encoding="utf-8")
    return files.load(CanLink.spec_type, folder / "unit.toml")


@pytest.fixture
def bench(tmp_path):
    yield (bench := Bench(tmp_path))
    bench.close()


def test_reads_writes_and_refusals(bench):
    node, link = Node(bench.bus, 1), bench.link()
    assert link.read("temperature") == pytest.approx(-1.0)
    assert link.read("name") == "SN-042"
    link.write("limit", 4.2)
    assert node.heard[-1] == bytes.fromhex("02 6810 7A")
    with pytest.raises(UnitRefused, match="node 1 answered 'limit' with Code = TooHigh"):
        link.write("limit", 5.001)
    with pytest.raises(RigError, match="does not fit the 16 bits of Limit"):
        link.write("limit", 66.0)
    assert len(node.heard) == 4


def test_a_broadcast_is_sent_once_and_the_silent_nodes_are_named(bench):
    nodes, link = [Node(bench.bus, number) for number in (5, 2, 1)], bench.link()
    assert link.read("temperature", node=[1, 2, 5]) == pytest.approx({1: -1, 2: -2, 5: -5})
    assert [len(node.heard) for node in nodes] == [1, 1, 1]
    with pytest.raises(SilentNodes, match="nodes 3, 4 sent no Answer") as silence:
        link.read("temperature", node=range(1, 6))
    assert silence.value.nodes == [3, 4]


def test_a_send_on_a_silent_bus_needs_a_reply(bench):
    with pytest.raises(UnitError, match=r"node 1 sent no Answer for 'limit' within 0\.5 s"):
        bench.link().write("limit", 1.0)
    assert 0.5 <= bench.world.time < 0.53


def test_part_of_a_list_is_no_reading(bench):
    Node(bench.bus, 1)
    with pytest.raises(UnitError, match="node 1 sent only 2 of 3 values of Name"):
        bench.link().read("name", count=3)


def test_the_wrong_bit_rate_hears_nothing(bench):
    node = Node(bench.bus, 1)
    with pytest.raises(UnitError, match="bit rate"):
        bench.link("bitrate = 250000" + UNIT).read("temperature")
    assert not node.heard


def test_an_earlier_frame_is_not_the_answer(bench):
    link = bench.link()
    Controller(bench.bus).send(Frame(0x201, bytes([1, 0, 7, 8])))
    bench.world.sleep(1)
    with pytest.raises(UnitError):
        link.read("temperature")


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda data: data[:3], "cut short, at 3 of 4 bytes: 201#01FFF6"),
        (lambda data: data[:2] + b"\0" + data[3:], "bad checksum: 201#01FF00F6"),
    ],
)
def test_a_damaged_frame_is_named_and_is_no_reading(bench, damage, named):
    node, link = Node(bench.bus, 1), bench.link()
    node.damage = damage
    with pytest.raises(RigError, match=named):
        link.read("temperature")
    node.damage = bytes
    assert link.read("temperature") == pytest.approx(-1.0)


def test_no_cut_of_the_adapters_line_becomes_a_reading(bench):
    Node(bench.bus, 1)
    link, line = bench.link(), b"t201401FFF6F6\r"
    for cut in [line[:n] + end for n in range(1, len(line) - 1) for end in (b"\r", b"")]:
        bench.server.tamper = lambda _, data, cut=cut: data.replace(line, cut)
        with pytest.raises(RigError, match="cut or lost"):
            link.read("temperature")
    bench.server.tamper = None
    assert link.read("temperature") == pytest.approx(-1.0)


def test_a_dead_or_missing_adapter_is_the_rigs_fault(bench, monkeypatch):
    link = bench.link()
    monkeypatch.setattr(slcan, "_PATIENCE", 0.05)
    bench.server.tamper = lambda *_: b""
    with pytest.raises(RigError, match="adapter does not answer"):
        link.read("temperature")
    bench.server.close()
    with pytest.raises(RigError, match="CAN adapter socket://"):
        link.read("temperature")
    with pytest.raises(RigError, match="CAN adapter"):
        bench.link(port=Port(address=str(bench.folder / "no-such-port")))


def test_a_background_sender_that_dies_reaches_the_test(bench, monkeypatch):
    keep_alive = '[[periodic]]\nsend = "Ask"\nvalues = { Limit = "1 V" }\nperiod = "5 ms"'
    with can.Bus("keep-alive", "virtual") as unit:
        link = bench.link(UNIT + keep_alive, Port(address="keep-alive", interface="virtual"))
        assert [unit.recv(10).data.hex() for _ in range(2)] == ["00e803eb"] * 2

        def fail(*_):
            raise can.CanOperationError("transmit buffer full")

        monkeypatch.setattr(type(unit), "send", fail)
        deadline = time.monotonic() + 10
        while link.adapter._senders[0].thread.is_alive() and time.monotonic() < deadline:
            time.sleep(0.005)
        with pytest.raises(RigError, match="periodic sender stopped: transmit buffer full"):
            link.read("temperature")


def test_foxbms_cell_voltages(bench, samples):
    link = bench.link(f"""
        protocol = "can"
        port = "bus"
        dbc = '{samples / "dbc/foxbms.dbc"}'
        [signals.cell_voltages]
        message = "f_CellVoltages"
        signal = "CellVoltage_???"
        count = 18
        require = {{ "{{signal}}_invalidFlag" = 1 }}
    """)
    millivolts, flags = [3000 + 37 * cell for cell in range(20)], [0xF] * 5

    def broadcast(bms=Controller(bench.bus)):  # noqa: B008
        # foxBMS packs a page number, four valid flags and four 13-bit voltages, high bit first.
        while True:
            for page in (3, 4, 0, 1, 2):
                cells = "".join(f"{each:013b}" for each in millivolts[4 * page : 4 * page + 4])
                bms.send(Frame(0x250, int(f"{page:08b}{flags[page]:04b}{cells}", 2).to_bytes(8)))
                yield 0.1

    bench.world.start(broadcast())
    np.testing.assert_allclose(link.read("cell_voltages"), np.array(millivolts[:18]) / 1000)
    flags[1] = 0b1011
    with pytest.raises(UnitRefused, match="CellVoltage_006_invalidFlag = Invalid"):
        link.read("cell_voltages")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_dbc_files_as_editors_save_them(tmp_path, encoding):
    assert load(tmp_path, dbc=DBC.replace("\n", "\r\n").encode(encoding)).node == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Temperature"', '"Temprature"', "signals.temperature: .* Did you mean 'Temperature'"),
        ('message = "Name"', 'message = "Nam"', "signals.name: .* no message 'Nam'"),
        ('"Done"', '"Don"', "signals.limit: Code has no value 'Don'"),
        ('type = "text"', "", "Letters is in 'furlongs'"),
        ('signal = "Sum"', 'signal = "Crc"', "checksum: no message has a signal 'Crc'"),
        ('dbc = "unit.dbc"', 'dbc = "unit.toml"', "not a valid DBC file"),
    ],
)
def test_a_unit_file_that_does_not_fit_its_dbc_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, UNIT.replace(old, new))


def test_frame_lengths_lie_within_the_textbook_bounds():
    # 34 zero bits (the CRC of zeros is zero) take a stuff bit after every fifth.
    assert Frame(0, b"").bits() == 47 + 6
    draw = random.Random(1)
    for _ in range(300):
        size, extended = draw.randrange(9), draw.random() < 0.5
        frame = Frame(draw.getrandbits(29 if extended else 11), draw.randbytes(size), extended)
        stuffable = (54 if extended else 34) + 8 * size
        assert stuffable + 13 <= frame.bits() <= stuffable + 13 + (stuffable - 1) // 4


def test_frames_take_turns_by_priority_and_take_time():
    world, heard = World(1), []
    bus = CanBus(world, 125_000)
    Controller(bus).listen(lambda frame: heard.append((frame.id, world.time)))
    for identifier in (0x300, 0x000, 0x200):
        Controller(bus).send(Frame(identifier, b""))
    world.sleep(1)
    assert [identifier for identifier, _ in heard] == [0x000, 0x200, 0x300]
    assert heard[0][1] == pytest.approx(53 / 125_000)
    assert heard[2][1] >= (53 + 2 * 47) / 125_000


def test_stock_python_can_in_another_process_reaches_a_real_time_bus(tmp_path):
    bench = Bench(tmp_path, real_time=True)
    Node(bench.bus, 3)
    client = f"""if True:
        import can
        with can.Bus("{bench.address}", "slcan", bitrate=500000, sleep_after_open=0) as bus:
            bus.send(can.Message(arbitration_id=0x103, is_extended_id=False, data=[1, 0, 0, 1]))
            print(bus.recv(20).data.hex())
    """
    try:
        done = subprocess.run([sys.executable, "-c", client], capture_output=True, timeout=60)
        assert done.stdout.strip() == b"01ffe2e2", done.stderr
        assert bench.link(UNIT.replace("0.5 s", "20 s")).read("temperature", node=3) == -3
    finally:
        bench.close()


# The CRC is an example from AUTOSAR's specification of its CRC library.
@pytest.mark.parametrize(
    ("algorithm", "byte"), [("crc8_j1850", 0x37), ("xor", 0x70), ("sum", 0x76)]
)
def test_checksums(bench, algorithm, byte):
    link = bench.link(UNIT.replace('"sum"', f'"{algorithm}"'))
    node = Controller(bench.bus)
    node.listen(lambda _: node.send(Frame(0x201, bytes([0xF2, 0x01, 0x83, byte]))))
    assert link.read("temperature") == pytest.approx(38.7)
