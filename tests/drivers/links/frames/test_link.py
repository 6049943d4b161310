"""A frames link on a bad line, and descriptions with mistakes in them."""

import re
import time
import tomllib
from pathlib import Path

import pytest

from cellrig.errors import InputError, RigError, UnitError, UnitRefused
from cellrig.simulator.wire import Server

H = bytes.fromhex
DOCS = Path(__file__).parents[4] / "docs/how-to"
CELLS = H("DD 04 00 08 0F 45 0F 3D 0F 37 0F 3D FE C6 77")
SAME_BOTH_WAYS = {
    "request": "AA {command} {data:2} {check}",
    "reply": "AA {command} {data:2} {check}",
    "check": {"algorithm": "xor"},
    "messages": {
        "get": {"values": {"command": 1}, "fields": [{"name": "level", "type": "uint16"}]},
        "set": {"values": {"command": 2}, "send": [{"name": "level", "type": "uint16"}]},
    },
}


def in_pieces(request, host):
    for at in range(0, len(CELLS), 4):
        time.sleep(0.07)
        host.send(CELLS[at : at + 4])


@pytest.mark.parametrize(
    "answer",
    [
        lambda request, host: H("00 00") + CELLS,
        lambda request, host: request + CELLS,
        lambda request, host: H("DD 04 00 F0") + CELLS,  # noise that promises a long frame
        lambda request, host: H("DD 05 00 02 00 01 FF FD 77") + CELLS,
        lambda request, host: CELLS[:9] + CELLS,
        in_pieces,
    ],
)
def test_the_reply_is_found(connect, answer):
    bms = connect("jbd", answer, timeout=1.5)
    assert list(bms.read("cells")) == [3.909, 3.901, 3.895, 3.901]


@pytest.mark.parametrize(
    ("reply", "failure", "said"),
    [
        (CELLS.replace(b"\x45", b"\x46"), RigError, "has the check FEC6, not FEC5. Got DD 04"),
        (CELLS.replace(b"\x04", b"\x03", 1), RigError, "command = 0x03, not 0x04"),
        (CELLS[:-2], RigError, "cut short"),
        (H("DD 04 00 01 0F FF F0 77"), RigError, "1 bytes for cells"),
        (H("DD 04 80 00 FF 80 77"), UnitRefused, "status = 0x80"),
        (H("DD A5 04 00 FF FC 77"), UnitError, "does not answer"),  # only the adapter's echo
        (b"", UnitError, "does not answer 'cell_voltages'"),
    ],
)
def test_a_failure_is_never_a_reading(connect, reply, failure, said):
    with pytest.raises(failure, match=said):
        connect("jbd", lambda request, host: reply, timeout=0.4).read("cells")


def test_late_replies_do_not_leave_the_link_a_step_behind(connect):
    levels = iter(range(1, 9))

    def answer(request, host):
        for _ in range(len(request) // 5):
            time.sleep(1.0 if (level := next(levels)) == 1 else 0.3)
            host.send(bytes([0xAA, 1, 0, level, 0xAB ^ level]))

    bms = connect(None, answer, **SAME_BOTH_WAYS, timeout=0.9)
    assert [bms.read("level") for _ in range(2)] == [1, 3]


@pytest.mark.parametrize("hears_itself", [False, True])
@pytest.mark.parametrize("unit_is_there", [False, True])
def test_an_adapters_echo_confirms_no_write(connect, hears_itself, unit_is_there):
    def answer(request, host):
        reply = request if request[1] == 2 else H("AA 01 00 07 AC")
        return request * hears_itself + reply * unit_is_there

    bms = connect(None, answer, **SAME_BOTH_WAYS, timeout=3 if unit_is_there else 0.2)
    if unit_is_there:
        bms.write("level", 5)
        assert bms.heard[-1] == "AA 02 00 05 AD"
    else:
        with pytest.raises((RigError, UnitError)):
            bms.write("level", 5)


def fields(*tables):
    return {"messages": {"basic": {"fields": list(tables)}}}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"description": "jdb"}, "description: .*'jbd'"),
        ({"reply": "DD {command} {length {data}"}, "reply: cannot read '{length'"),
        ({"reply": "DD ({data} {check})"}, "reply: put round brackets"),
        ({"reply": "DD {command} {status} {data} {check:2}"}, "messages.cell_voltages: fields: nothing says where"),
        ({"check": {"algorithm": "CRC-16/MODBOS"}}, "check: algorithm: .*CRC-16/MODBUS"),
        ({"check": {"algorithm": "crc16"}}, "There are many"),
        ({"check": {"algorithm": "CRC-8/MAXIM"}}, "write {check:1}"),
        ({"values": {"acess": 1}}, "values: .*'access'"),
        ({"values": {"access": 256}}, "values: 256 does not fit"),
        ({"encoding": "hex"}, "encoding: put square brackets"),
        ({"signals": {"banks": "cels"}}, "signals.banks: .*'cells'"),
        ({"messages": {"new": {"fields": [{"name": "x"}]}}}, "messages.new: values: .*'command'"),
        (fields({"name": "v", "type": "u16"}), r"messages.basic.fields.0.type: .*'uint16'"),
        (fields({"name": "v", "sclae": 1}), r"fields.0.sclae: .*'scale'"),
        (fields({"name": "v", "bit": 8}), "fields.0: bit: there are only bits 0 to 7"),
        (fields({"name": "v", "type": "text"}), "size: a text field needs"),
        (fields({"name": "v", "missing": 65535}), "missing: "),
        (fields({"name": "v", "count": "n"}), "basic: fields: v.count: no field is called 'n'"),
        (fields({"name": "v", "count": "n"}, {"name": "n"}), "v: count: that field must come first"),
        (fields({"name": "v"}, {"name": "v"}), "two fields are called 'v'"),
    ],
)  # fmt: skip
def test_a_mistake_is_named_by_its_key(describe, keys, said):
    with pytest.raises(InputError, match=f"unit.toml: links.bms.*{said}"):
        describe(**{"description": "jbd"} | keys)


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)


def test_the_manuals_description_reads_a_jbd(connect):
    table = tomllib.loads(blocks("binary-protocol.md", "toml")[1])["links"]["bms"]
    basic = H("DD03001D0618000001F201F400002C7C00000000000080640304030B8B0B8A0B84FA8D77")
    found = connect(None, lambda request, host: basic, **table).read("basic")
    assert (found["voltage"], found["charge_switch"], found["temperatures"][2]) == (
        15.6,
        True,
        21.7,
    )


def test_the_manuals_own_link_runs(lab, run, tmp_path):
    def serve(host):
        while request := host.receive():
            host.send(H("00 C8 C8") if request == H("03 01") else b"")

    server = Server(serve)
    suite = lab('def test_it(unit, measure): measure("volts", unit.read("voltage"))', 'name = "x"\n' + blocks("own-link.md", "toml")[0])  # fmt: skip
    (suite / "lab.py").write_text(blocks("own-link.md", "python")[0], "utf-8")
    (rig := tmp_path / "rig.toml").write_text(f'ports.bms.address = "socket://127.0.0.1:{server.port}"')  # fmt: skip
    record = run(suite, rig=str(rig))
    server.close()
    assert (record.verdict, record.tests[0].measurements[0].value) == ("pass", 2.0)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("", "no subclass of Link called 'Own'"),
        ("1 / 0", "ZeroDivisionError"),
        ("from cellrig.drivers.links import SerialLink\nclass Own(SerialLink): pass", "lacks the methods read, write"),
    ],
)  # fmt: skip
def test_a_bad_class_is_named(describe, tmp_path, source, said):
    (tmp_path / "lab.py").write_text(source)
    with pytest.raises(InputError, match=f"links.bms.protocol: .*{said}"):
        describe(protocol=f"{tmp_path / 'lab.py'}:Own")
