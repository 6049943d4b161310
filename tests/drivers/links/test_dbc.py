"""What DBC files from the field hold: pages, ranges, codes for no value, and faults."""

import math
import time

import can
import cantools
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellrig.clock import WallClock
from cellrig.drivers.context import Context
from cellrig.drivers.links import dbc, dbc_file
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.catalogue import check_link, link_class
from cellrig.drivers.units.base import Unit
from cellrig.errors import InputError, RigError, UnitRefused
from cellrig.items import Items
from cellrig.simulator.buses.can import CanBus, Controller, Frame
from cellrig.simulator.wire import Server
from cellrig.simulator.world import World

DBC = """VERSION ""
BU_: BMS
BO_ 256 Pack: 8 BMS
 SG_ Riso : 0|16@1+ (1,0) [0|60000] "kOhm" BMS
 SG_ Heat : 16|8@1+ (1,-40) [-40|210] "degC" BMS
 SG_ Closed : 24|2@1+ (1,0) [0|3] "" BMS
 SG_ State : 26|4@1+ (1,0) [0|15] "" BMS
 SG_ Amps : 39|12@0- (0.5,0) [0|0] "A" BMS
BO_ 257 Cells: 5 BMS
 SG_ Part : 0|8@1+ (1,0) [0|255] "" BMS
 SG_ V1 : 8|16@1+ (1,0) [0|5000] "mV" BMS
 SG_ V2 : 24|16@1+ (1,0) [0|5000] "mV" BMS
BO_ 304 Setting: 5 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|2] "" BMS
 SG_ CutOff m0 : 8|16@1+ (0.001,0) [2|5] "V" BMS
 SG_ Limit m1 : 8|16@1+ (0.01,0) [0|100] "A" BMS
 SG_ Demand m1 : 24|16@1+ (0.1,-3200) [-100|100] "A" BMS
 SG_ Mode m2 : 8|8@1+ (1,0) [0|9] "" BMS
VAL_ 256 Riso 65535 "SNA" 60000 "Init" ;
VAL_ 256 Closed 0 "No" 1 "Yes" 3 "NotAvailable" ;
VAL_ 256 State 1 "Ready" 2 "Ready" 3 "Error" ;
VAL_ 304 Mode 1 "Spare" 2 "Spare" ;
VAL_ 304 Limit 65535 "SNA" ;
"""
H = bytes.fromhex


@pytest.fixture
def describe(tmp_path):
    def load(signal, text=DBC, **more):
        (tmp_path / "x.dbc").write_text(text, encoding="utf-8")
        table = {"protocol": "can", "port": "p", "dbc": "x.dbc", "signals": {"x": signal}}
        return check_link("can", table | more, tmp_path / "unit.toml")

    return load


@pytest.fixture
def connect(describe, request):
    """A link to a node that repeats these frames, and keeps what it hears in `link.heard`."""

    def start(signal, *frames, text=DBC):
        bus = CanBus(world := World(1))
        request.addfinalizer((server := Server(bus.serve)).close)
        port = Port(address=f"socket://127.0.0.1:{server.port}")
        link = link_class("can")("can", describe(signal, text), port, Context(world))
        link.heard, node = [], Controller(bus)
        node.listen(lambda frame: link.heard.append(frame.data.hex(" ")))

        def repeat():
            while True:
                for identifier, data in frames:
                    node.send(Frame(identifier, H(data)))
                yield 0.05

        world.start(repeat())
        link.open()
        return link

    return start


@pytest.mark.parametrize(
    ("keys", "data"),
    [
        ({"signal": "Riso"}, "FFFF 00 00 00000000"),
        ({"signal": "Riso"}, "60EA 00 00 00000000"),  # named Init, inside its range
        ({"signal": "Heat"}, "0000 FE 00 00000000"),  # J1939's error, with no name
        ({"signal": "Closed", "type": "flag"}, "0000 00 03 00000000"),
        ({"signal": "Amps", "missing": 0x800}, "0000 00 00 80000000"),
    ],
)
def test_a_value_that_is_not_available_is_no_reading(connect, keys, data):
    with pytest.raises(UnitRefused, match="no value for 'x'"):
        connect({"message": "Pack"} | keys, (256, data)).read("x")


def test_a_state_called_error_is_a_reading(connect):
    assert connect({"message": "Pack", "signal": "State"}, (256, "0000000C00000000")).read("x") == 3


@pytest.mark.parametrize("state", ["04", "08"])
@pytest.mark.parametrize("key", ["match", "require"])
def test_a_name_fits_every_value_that_has_it(connect, key, state):
    signal = {"message": "Pack", "signal": "Heat", key: {"State": "Ready"}}
    assert connect(signal, (256, f"000041{state}00000000")).read("x") == 25


def test_a_list_numbered_from_one(connect):
    signal = {"message": "Cells", "signal": "V?", "index": "Part", "count": 2}
    frames = (257, "01 E40C 0410"), (257, "02 280A FFFF")
    with pytest.raises(RigError, match="part 0 of 'x' never came.*first = 1"):
        connect(signal, *frames).read("x")
    cells = connect(signal | {"first": 1}, *frames).read("x")
    assert isinstance(cells, Items)
    assert cells.ravel().tolist()[:3] == [3.3, 4.1, 2.6] and math.isnan(cells[1, 1])


def test_a_short_page_is_read_and_a_cut_one_is_not(connect):
    signal = {"message": "Setting", "signal": "CutOff"}
    assert connect(signal, (304, "0207"), (304, "09"), (304, "00B80B")).read("x") == 3
    with pytest.raises(RigError, match="cut short"):
        connect(signal, (304, "00B8")).read("x")


def setting(**values):
    return {"send": "Setting", "values": values, "message": "Pack"}


def test_a_value_goes_on_its_page_within_its_range(connect):
    link = connect(setting(Limit="{value}"), (256, "00" * 8))
    link.write("x", 12.5)
    link.write("x", "SNA")
    with pytest.raises(RigError, match="outside the DBC file's range for Limit, 0 to 100 A"):
        link.write("x", 101)
    assert link.heard == ["01 e2 04 00 7d", "01 ff ff 00 7d"]  # Demand is 0 A, not -3200 A
    link = connect(setting(Limit="101 A") | {"check_range": False}, (256, "00" * 8))
    link.write("x")
    assert link.heard == ["01 74 27 00 7d"]


@pytest.mark.parametrize(
    ("signal", "said"),
    [
        (setting(Page=0, Limit=1), "Page must be 1"),
        (setting(CutOff=3, Limit=1), "no page of Page holds all of CutOff, Limit"),
        (setting(Page=0), "CutOff has no start value"),
        (setting(CutOff="3 A"), "CutOff is in V"),
        (setting(Mode="Spare"), "names the values 1 and 2 of Mode"),
        ({"message": "Setting", "signal": "CutOff", "require": {"Mode": 1}}, "no page of Page"),
    ],
)
def test_what_could_never_work_is_refused_on_load(describe, signal, said):
    with pytest.raises(InputError, match=f"signals.x: .*{said}"):
        describe(signal)


@pytest.mark.parametrize(
    "fault",
    [
        'BO_ 9 Bad: 1 BMS\n SG_ A : 0|8@1+ (1,0) [0|0] "" BMS\n SG_ B : 0|1@1+ (1,0) [0|0] "" BMS',
        'BO_ 9 Bad: 1 BMS\n SG_ A : 4|8@1+ (1,0) [0|0] "" BMS',
        'BO_ 99999 Bad: 1 BMS\n SG_ A : 0|8@1+ (1,0) [0|0] "" BMS',
        'BO_ 9 Bad: 1 BMS\n SG_ A : 0|8@1+ (1,0) [0|0] ""\n SG_ 12V-ok : 0|1@1 (1) BMS',
    ],
)
def test_a_fault_matters_only_where_it_is_used(connect, describe, fault):
    text = DBC.replace("BO_ 257", f"{fault}\nBO_ 257")
    signal = {"message": "Pack", "signal": "State", "type": "label"}
    assert connect(signal, (256, "0000000C00000000"), text=text).read("x") == "Error"
    with pytest.raises(InputError, match="fault.*Bad"):
        describe({"message": "Bad", "signal": "A"}, text)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.binary(min_size=8, max_size=8), st.integers(0, 63), st.integers(1, 64), st.sampled_from(["1+", "1-", "0+", "0-"]))  # fmt: skip
def test_bits_are_placed_as_cantools_places_them(data, start, length, kind):
    length = min(length, 64 - start if kind[0] == "1" else 57 - start // 8 * 8 + start % 8)
    text = f'VERSION ""\nBU_: A\nBO_ 1 M: 8 A\n SG_ S : {start}|{length}@{kind} (1,0) [0|0] "" A\n'
    theirs = cantools.database.load_string(text, "dbc").messages[0]
    ours = dbc.Codec(dbc_file.Messages(text), "M", None)
    assert (raw := ours.decode(data)) == theirs.decode(data, scaling=False)
    assert ours.encode(raw) == theirs.encode(raw, scaling=False)


@pytest.mark.parametrize("told", [True, False])
def test_periodic_frames_do_not_spoil_a_power_cycle(describe, request, told):
    bus = CanBus(World(1, real_time=True))
    request.addfinalizer((server := Server(bus.serve)).close)
    periodic = [{"send": "Setting", "values": {"Mode": 0}, "period": "2 ms"}]
    spec = describe({"send": "Cells", "message": "Pack", "signal": "Heat"}, periodic=periodic, timeout=20)  # fmt: skip
    link = link_class("can")("can", spec, Port(address=f"socket://127.0.0.1:{server.port}"), Context())  # fmt: skip
    request.addfinalizer((unit := Unit({"can": link}, None, WallClock())).close)
    unit.connect("can")
    if told:
        unit.powering_off()
    time.sleep(0.3)  # with nobody on the bus, the adapter's queue would fill
    unit.restarted()
    node = Controller(bus)
    with bus.world.hold():
        node.listen(lambda frame: node.send(Frame(256, H("0000410000000000"))), [257])
    time.sleep(0.1)
    assert unit.read("x") == 25


def test_a_backend_without_its_library_is_a_rig_error(describe, monkeypatch):
    def broken(*arguments, **options):
        raise NameError("name 'canGetNumberOfChannels' is not defined")

    monkeypatch.setattr(can, "Bus", broken)
    spec = describe({"message": "Pack", "signal": "Heat"})
    with pytest.raises(RigError, match="kvaser interface.*Install its maker's driver"):
        link_class("can")("can", spec, Port(address="0", interface="kvaser"), Context()).open()
