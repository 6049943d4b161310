"""Instruments that are not SCPI: their bytes as public drivers give them, and their habits."""

import os
import sys
import threading
from contextlib import suppress

import pytest

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.catalogue import create
from cellrig.drivers.instruments.stock import PROFILES
from cellrig.errors import InputError, RigError
from cellrig.simulator.instruments.models import serve

KORAD, RIDEN, LCUS, NUMATO = "korad-ka3005p", "riden-rd6006", "lcus-relay", "numato-relay"


def overheard(bench, model):
    """Everything that a twin is sent from now on."""
    twin, heard = bench.server(model).instrument, bytearray()
    hear = twin.hear
    twin.hear = lambda data: (heard.extend(data), hear(data))[1]
    return heard


def test_a_korad_gets_fixed_width_numbers_and_no_terminator(bench):
    heard, supply = overheard(bench, KORAD), bench.open(KORAD)
    supply.source(5, 1.5)
    assert b"ISET1:1.500ISET1?VSET1:05.00VSET1?OUT1STATUS?" in heard and b"\n" not in heard
    supply.check()  # past the sixth byte of ISET1?
    assert supply.regulating() == "CV"
    supply.source(5, 0.2)  # its OCP key was left on, and would trip here
    assert (bench.equipment.supply[1].read(), supply.regulating()) == ((2, 0.2), "CC")


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (lambda reply: reply[:3], r"no complete reply .* b'0[45]\.'"),
        (lambda reply: b"\0" + reply, "unexpected"),
    ],
)
def test_a_korads_cut_or_shifted_reply_is_no_reading(bench, fault, shown):
    supply, server = bench.open(KORAD), bench.server(KORAD)
    supply.source(5, 1)
    patient, supply.spec = supply.spec, supply.spec.model_copy(update={"timeout": 1})
    server.tamper = lambda _, reply: fault(reply)
    with pytest.raises(RigError, match=f"^supply: .*{shown}"):
        supply.voltage()
    server.tamper, supply.spec = None, patient
    assert supply.current().nominal_value == pytest.approx(0.5, abs=0.02)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("form", ["{}", "ASRL{}::INSTR"])
def test_a_korad_on_a_real_serial_device(bench, form):
    import tty

    far, near = os.openpty()
    tty.setraw(near)
    replies = {
        b"*IDN?": b"KORAD KA3005P V5.8 SN:00000000",
        b"VOUT1?": b"12.00",
        b"STATUS?": b"\x0a",
    }

    def answer():
        with suppress(OSError), os.fdopen(far, "r+b", buffering=0) as line:
            while command := line.read(64):
                line.write(replies[command])

    threading.Thread(target=answer, daemon=True).start()
    supply = bench.open(KORAD, address=form.format(os.ttyname(near)), options={})
    assert (supply.voltage().nominal_value, supply.regulating(), supply.simulated) == (
        12,
        "CC",
        False,
    )
    supply.close()
    os.close(near)


@pytest.mark.parametrize(("model", "counts"), [(RIDEN, "05 dc"), ("riden-rd6018", "00 96")])
def test_a_riden_is_written_in_its_own_counts(bench, model, counts):
    heard, supply = overheard(bench, model), bench.open(model)
    supply.source(12.34, 1.5)
    for frame in ("01 06 00 08 04 d2", f"01 06 00 09 {counts}", "01 06 00 12 00 01 e8 0f"):
        assert frame in heard.hex(" ")


def test_a_riden_that_counts_in_other_units_is_refused(bench):
    with pytest.raises(RigError, match="answers '60181,.*not a Riden RD6006"):
        bench.open(RIDEN, address=bench.address("riden-rd6018"))


def test_a_damaged_modbus_reply_is_the_rigs_error(bench):
    supply = bench.open(RIDEN, timeout=1)
    bench.server(RIDEN).tamper = lambda _, reply: reply[:4] + b"\x55" + reply[5:]
    with pytest.raises(RigError, match="^supply: volts: .*checksum"):
        supply.voltage()


def test_an_lcus_gets_its_four_bytes_and_the_run_says_that_nothing_confirms_them(bench):
    heard, switch = overheard(bench, LCUS), bench.open(LCUS)
    switch.close_relays([1, 8])
    switch.open_relays([1])
    assert heard.hex(" ") == "a0 01 01 a2 a0 08 01 a9 a0 01 00 a1"
    assert (switch.closed, bench.equipment.relays) == ({8}, {8, 320})
    assert bench.context.warnings == [
        "switch: the LCUS relay board cannot report its relays, so their states are taken on trust."
    ]


def test_a_numato_counts_past_nine_in_letters(bench):
    heard, switch = overheard(bench, NUMATO), bench.open(NUMATO, channels=[0, 11])
    switch.close_relays([11])
    assert heard.endswith(b"relay on B\rrelay read B\r") and 11 in bench.equipment.relays
    assert not bench.context.warnings


@pytest.mark.parametrize("model", [LCUS, NUMATO, KORAD, RIDEN])
def test_a_power_cycle_is_noticed_and_can_be_recovered_from(bench, model):
    driver = bench.open(model)

    def start():
        driver.close_relays([1]) if driver.kind == "switch" else driver.source(5, 1)

    start()
    bench.server(model).power_cycle()
    with pytest.raises(RigError):
        driver.check()
    driver.off()
    start()
    driver.check()
    assert 1 in bench.equipment.relays or bench.equipment.supply[1].on


@pytest.fixture
def three_boards(bench):
    twins = [
        serve(model, bench.world, bench.equipment, offset)
        for model, offset in [(LCUS, 8), (NUMATO, 100)]
    ]
    for twin in twins:
        bench.cleanup.callback(twin.close)
    boards = [
        {"model": LCUS, "offset": 8} | twins[0].keys,
        {"model": NUMATO, "offset": 100} | twins[1].keys,
    ]
    return twins, bench.open(LCUS, channels=[1, 8, 9, 16, 100, 103], boards=boards)


def test_a_switch_spans_boards(bench, three_boards):
    twins, switch = three_boards
    switch.close_relays([8, 9, 100, 103])
    switch.check()
    assert [each.instrument.state[1]["held"] for each in (bench.server(LCUS), *twins)] == [
        {8},
        {9},
        {100, 103},
    ]
    switch.off(keep=[103])
    assert (switch.closed, bench.equipment.relays) == ({103}, {103, 320})
    assert switch.identity == "LCUS relay board; LCUS relay board; Numato relay board,00000008"


def test_a_board_that_has_gone_does_not_keep_the_others_closed(bench, three_boards):
    twins, switch = three_boards
    switch.close_relays([1, 9, 100])
    twins[0].close()
    with pytest.raises(RigError, match=f"^switch: .*{twins[0].port}"):
        switch.off()
    assert (switch.closed, switch.energised, bench.equipment.relays) == ({9}, True, {9, 320})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channels": [9]}, "^channels: there is no relay 9. The LCUS relay board has 1 to 8"),
        ({"channels": [0]}, "no relay 0"),
        ({"boards": [{"model": "lcus", "address": "x", "offset": 8}]}, "^boards: x: model: "),
        ({"boards": [{"model": LCUS, "address": a, "offset": 8} for a in "xy"]}, "same offset"),
    ],
)
def test_a_relay_that_no_board_has_is_refused_on_load(keys, message):
    with pytest.raises(InputError, match=message):
        create("switch", InstrumentSpec(model=LCUS, address="COM9", **keys), Context())


@pytest.mark.parametrize(
    ("frame", "expected"),
    [  # Worked by hand from the layout that public drivers read.
        ("54 01 20 bf 02 01 01 88 90 00", (0.018, 3.7)),
        ("94 04 98 3a 00 00 02 c0 d4 01", (1.5, -12)),
        ("64 01 00 00 00 01 01 88 90 00", "over range"),
        ("58 01 20 bf 02 01 01 00 00 00", "over range"),
        ("74 01 20 bf 02 01 01 88 90 00", "unknown code 7"),
        ("01 20 bf 02 01 01 88 90 00", "no sound reply"),
    ],
)
def test_the_rc3563s_frames(bench, frame, expected):
    meter = bench.open("rc3563", timeout=2 if frame[0] == "0" else 20)
    bench.server("rc3563").tamper = lambda *_: bytes.fromhex(frame)
    if isinstance(expected, str):
        with pytest.raises(RigError, match=f"^reference_meter: .*{expected}"):
            meter.read()
    else:
        assert [each.nominal_value for each in meter.read()] == pytest.approx(expected)


def test_the_rc3563_never_gives_a_reading_of_the_cell_before(bench):
    meter = bench.open("rc3563")
    bench.world.sleep(60)
    bench.equipment.impedances[320] = lambda frequency: (0.150 + 0j, 3.2)
    assert meter.read()[0].nominal_value == pytest.approx(0.150, rel=0.01)


def own(tmp_path, model, *changes):
    text = (PROFILES / f"{model}.toml").read_text(encoding="utf-8")
    for good, bad in zip(changes[::2], changes[1::2], strict=True):
        assert good in text
        text = text.replace(good, bad, 1)
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    return tmp_path / "mine.toml"


def test_a_supply_that_confirms_nothing_works_and_is_said_to(bench, tmp_path):
    blind = own(tmp_path, KORAD, 'read = "STATUS? & 64"', "", 'read = "VSET1?", ', "")
    supply = bench.open(KORAD, profile=blind)
    supply.source(5, 1)
    supply.check()
    assert "cannot confirm its voltage or output's state" in bench.context.warnings[0]
    assert bench.equipment.supply[1].read() == (5, 0.5)
    supply.off()
    bench.world.sleep(0)
    assert not bench.equipment.supply[1].on


@pytest.mark.parametrize(
    ("model", "good", "bad", "message"),
    [
        (
            RIDEN,
            '"set_volts={value}"',
            '"set_volt={value}"',
            r"settings.voltage.write: \[modbus\] has no 'set_volt'. Did",
        ),
        (RIDEN, "address = 8,", "adress = 8,", "modbus.signals.set_volts.adress: unknown key"),
        (RIDEN, 'protocol = "modbus"', "", 'modbus: this table needs link.protocol = "modbus"'),
        ("riden-rd6012", "riden-rd6006", "riden-6006", "like: .*Did you mean 'riden-rd6006'"),
        (KORAD, "STATUS? & 64", "STATUS? & on", "output.read: after & comes a bit"),
        (KORAD, '"00.00"', '"5.2f"', "settings.voltage.digits"),
        (LCUS, '"sum"', '"summ"', "frames.check"),
        (NUMATO, "UV", "", "link.numerals: give one character"),
    ],
)
def test_a_bad_profile_names_its_key(bench, tmp_path, model, good, bad, message):
    with pytest.raises(InputError, match=f"mine.toml: {message}"):
        bench.create(model, profile=own(tmp_path, model, good, bad))
