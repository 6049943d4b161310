"""Faults on the wire: each is a RigError that shows the bytes, and none answers a later query."""

import os
import socket
import sys
import threading
import time
from unittest.mock import Mock

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cellrig.errors import RigError

DMM, LOAD, EMULATOR = "keysight-34461a", "siglent-sdl1020x", "ea-psb9750-60"


def once(server, fault, when=b""):
    """Put `fault(connection, reply)` in place of the next reply that contains `when`."""

    def tamper(connection, reply):
        if when not in reply:
            return reply
        server.tamper = None
        return fault(connection, reply)

    server.tamper = tamper


def impatient(driver, seconds=0.15):
    """Shorten the timeout for one faulty exchange only, so that a busy machine is no fault."""
    patient, driver.spec = driver.spec, driver.spec.model_copy(update={"timeout": seconds})
    return lambda: setattr(driver, "spec", patient)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def hang_up(connection, reply):
    connection.close()
    return b""


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (lambda _, reply: b"\n", r"gave b'\\n'"),
        (lambda _, reply: reply[:4] + b"\n", r"gave b'1[56]\.\d\\n'"),
        (lambda _, reply: reply.replace(b".", b""), r"gave b'1\d{7}\\n'"),
        (lambda _, reply: b"\xff" + reply, r"gave b'\\xff1"),
        (lambda _, reply: b"0" + reply, r"gave b'01"),
        (lambda _, reply: reply + reply, r"more than one reply .*: b'1"),
        (lambda _, reply: b"9" + reply, r"over range .* '91"),
        (lambda _, reply: b"x" * 100_000, r"no complete reply .* b'xxx"),
        (hang_up, r"hung up .* received b''"),
    ],
    ids=["empty", "cut", "no point", "junk", "stray 0", "twice", "too big", "flood", "dropped"],
)
@pytest.mark.filterwarnings("ignore:VI_SUCCESS_MAX_CNT")
def test_a_bad_reply_is_an_error_and_the_next_reading_is_right(bench, fault, shown):
    load = bench.open(LOAD)
    once(bench.server(LOAD), fault)
    with pytest.raises(RigError, match=f"^load: .*{shown}"):
        load.voltage()
    assert load.current().nominal_value == pytest.approx(0, abs=0.02)


def test_a_reply_with_no_terminator_is_shown(bench):
    load = bench.open(LOAD)
    once(bench.server(LOAD), lambda _, reply: reply.strip())
    restore = impatient(load, 1.5)
    with pytest.raises(RigError, match=r"no complete reply .* received b'1[56]\.\d{6}'"):
        load.voltage()
    restore()
    assert load.current().nominal_value == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("arrives", [True, False], ids=["late", "lost"])
def test_a_reply_that_misses_its_timeout_never_answers_the_next_query(bench, arrives):
    load, given_up, sent = bench.open(LOAD), threading.Event(), threading.Event()

    def hold_back(connection, reply):
        given_up.wait(30)
        connection.send(reply if arrives else b"")
        sent.set()
        return b""

    once(bench.server(LOAD), hold_back)
    restore = impatient(load)
    with pytest.raises(RigError, match=r"no reply to 'MEAS:CURR\?' in 0.15 s; received b''"):
        load.current()
    restore()
    given_up.set()
    assert sent.wait(30)
    assert load.voltage().nominal_value == pytest.approx(16, abs=0.05)


def test_a_line_that_nobody_asked_for_is_not_a_reading(bench):
    load = bench.open(LOAD)
    bench.server(LOAD).connections[0].send(b"1.000000\n")
    assert load.voltage().nominal_value == pytest.approx(16, abs=0.05)


def test_an_interrupt_in_mid_query_leaves_nothing_behind(bench):
    load, log = bench.open(LOAD), bench.context.log

    def interrupt(source, direction, message):
        if direction == "<":
            raise KeyboardInterrupt

    bench.context.log = interrupt
    with pytest.raises(KeyboardInterrupt):
        load.current()
    bench.context.log = log
    assert load.voltage().nominal_value == pytest.approx(16, abs=0.05)


@pytest.mark.parametrize(
    "value", ["+9.90000000E+37", "-9.90000000E+37", "+9.91000000E+37", "9.9e+37", "NAN", "INF"]
)
def test_overload_and_not_a_number_are_errors(bench, value):
    dmm = bench.open(DMM)
    once(bench.server(DMM), lambda *_: f"{value};{value}\n".encode(), when=b"E+00")
    with pytest.raises(RigError, match="over range or no reading") as raised:
        dmm.dc_voltage()
    assert value in str(raised.value)


@pytest.mark.parametrize("model", [DMM, "keithley-dmm6500"])
def test_a_real_overload_is_an_error(bench, model):
    with pytest.raises(RigError, match=r"over range .*9\.90*E\+37"):
        bench.open(model).dc_voltage(1)


def test_open_leads_on_the_reference_meter_are_an_error(bench):
    bench.equipment.relays.clear()
    with pytest.raises(RigError, match="over range or no reading"):
        bench.open("hioki-bt3562").read()


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    place=st.integers(0, 30),
    dropped=st.integers(0, 1),
    added=st.binary(max_size=1) | st.sampled_from([bytes([each]) for each in b"0189+-.E;"]),
)
def test_no_changed_byte_alters_a_multimeter_reading(bench, place, dropped, added):
    dmm, clean = bench.open(DMM), b"+3.70001234E+00;+3.70001234E+00\n"
    once(bench.server(DMM), lambda *_: clean[:place] + added + clean[place + dropped :], b"E+00")
    try:
        assert dmm.dc_voltage(10).nominal_value == 3.70001234
    except RigError as error:
        assert "3" in str(error)
    finally:
        dmm.close()


@pytest.mark.parametrize("model", [LOAD, "rigol-dl3021"], ids=["three lines", "one line"])
@pytest.mark.parametrize("first", [b"", b"7"], ids=["lost digit", "changed digit"])
def test_a_corruption_that_still_makes_a_number_is_outvoted(bench, model, first):
    load = bench.open(model)
    once(bench.server(model), lambda _, reply: first + reply[1:])
    assert load.voltage().nominal_value == pytest.approx(16, abs=0.05)


def test_a_garbled_identity_does_not_reach_the_record(bench):
    once(bench.server(DMM), lambda _, reply: reply.replace(b"VIRTUAL", b"VIRTUAM"))
    with pytest.raises(RigError, match=r"VIRTUAM.*and then"):
        bench.open(DMM)


def test_a_silent_clamp_is_found_by_reading_back(bench):
    load = bench.open(LOAD)
    load.sink(1)
    bench.front_panel(LOAD, ":CURR:IRANG 5;*OPC?")
    with pytest.raises(RigError, match="current was set to 9 A but reads back as 5 A"):
        load.sink(9)


def test_an_output_that_stays_on_is_not_called_off_and_the_other_channels_still_go_off(bench):
    cells = bench.open("ngi-n83624")
    for channel in (1, 2, 3):
        cells.source(channel, 3.7, 1)
    stuck = bench.server("ngi-n83624").instrument
    stuck.on("OUTPut#:ONOFF?", lambda n, _: str(int(n == 1 or stuck.state[n]["on"])))
    stuck._found.clear()
    with pytest.raises(RigError, match="channel 1 is still on"):
        cells.off()
    assert cells.energised and not bench.equipment.cell_simulator[3].on


@pytest.mark.parametrize("model", [LOAD, EMULATOR])
def test_an_instrument_that_hears_but_no_longer_answers_is_still_switched_off(bench, model):
    driver = bench.open(model)
    driver.sink(1) if model == LOAD else driver.source(100, 5, 5)
    bench.server(model).tamper = lambda *_: b""
    impatient(driver, 0.3)
    with pytest.raises(RigError):
        driver.voltage()
    with pytest.raises(RigError, match="no reply"):
        driver.off()
    assert driver.energised  # nothing has confirmed it
    eventually(lambda: not (bench.equipment.load.on or bench.equipment.emulator.on))


def test_a_second_client_of_a_one_client_instrument_is_told_why(bench):
    with socket.create_connection(("127.0.0.1", bench.server(LOAD).port)) as first:
        first.sendall(b"*IDN?\n")
        assert first.recv(99)
        with pytest.raises(RigError, match="another program"):
            bench.open(LOAD)


@pytest.mark.parametrize("model", [EMULATOR, "keysight-rp7952a"])
def test_the_watchdog_ends_an_abandoned_output_which_is_then_usable_again(benches, model):
    bench = benches(real_time=True)
    emulator, terminals, server = bench.open(model), bench.equipment.emulator, bench.server(model)

    def neglect():
        with bench.world.hold():
            server.instrument.heard -= 61  # as if nothing had been said for the default minute

    emulator.source(100, 5, 5)
    assert terminals.on
    neglect()
    eventually(lambda: not terminals.on)
    with pytest.raises(RigError, match="watchdog"):
        emulator.check()
    emulator.off()
    assert not terminals.on

    neglect()  # this time while it is off, and it hangs up too
    server.instrument.idle_timeout = 0.01
    eventually(lambda: not server.connections)
    server.instrument.idle_timeout = None
    emulator.check()
    emulator.source(100, 5, 5)
    assert terminals.on


def test_an_idle_timeout_that_races_a_message_is_no_fault(bench, monkeypatch):
    emulator, later = bench.open(EMULATOR), time.monotonic() + 4.9
    monkeypatch.setattr("cellrig.drivers.instruments.visa.time", Mock(monotonic=lambda: later))
    once(bench.server(EMULATOR), hang_up)
    assert emulator.voltage().nominal_value == pytest.approx(0, abs=0.75)


def test_simulated_days_do_not_fire_a_watchdog(bench):
    emulator = bench.open(EMULATOR)
    emulator.source(100, 5, 5)
    bench.world.sleep(86400)
    emulator.check()
    assert bench.equipment.emulator.on


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_on_a_serial_line_a_late_reply_is_skipped_and_a_cut_one_is_shown(bench):
    import tty

    far, near = os.openpty()
    tty.setraw(near)
    virtual, owed, cut = bench.server("rigol-dl3021").instrument, [], []

    def answer():
        with os.fdopen(far, "r+b", buffering=0) as line:
            while (command := line.readline()) != b"stop\n":
                assert command.endswith(b"\r\n")
                reply = virtual.answer(command.decode()).encode()
                if b"CURR" in command and not owed:
                    owed.append(reply)  # it comes only once the driver has reopened the port
                elif cut:
                    line.write(reply[: cut.pop()])
                else:
                    line.write((owed[0] if b"*CLS" in command and owed else b"") + reply)

    (thread := threading.Thread(target=answer, daemon=True)).start()
    options = {"baud_rate": 19200, "write_termination": "\r\n"}
    load = bench.open("rigol-dl3021", address=f"ASRL{os.ttyname(near)}::INSTR", options=options)
    restore = impatient(load)
    with pytest.raises(RigError, match="received b''"):
        load.current()
    restore()
    assert load.voltage().nominal_value == pytest.approx(16, abs=0.05)
    cut.append(3)
    impatient(load, 1.5)
    with pytest.raises(RigError, match=r"received b'1[56]\.'"):
        load.voltage()
    os.write(near, b"stop\n")
    thread.join(30)
    os.close(near)


def test_a_later_bench_at_the_same_address_starts_afresh(bench):
    took, drivers = [], []
    for _ in range(2):
        drivers.append(driver := bench.create(DMM))  # each is kept, as a late collection would
        began = bench.world.time
        driver.open()
        took.append(bench.world.time - began)
        driver.close()
    assert took[1] == pytest.approx(took[0])
