import os
import sys
import threading
import time
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from cellrig.clock import WallClock
from cellrig.drivers.context import Context, Transcript
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.ports import open_serial
from cellrig.drivers.links.text import TextLink
from cellrig.drivers.links.text_spec import TextSpec
from cellrig.drivers.units.base import Unit
from cellrig.errors import RigError, UnitError, UnitRefused
from cellrig.simulator.wire import Server

SIGNALS = {
    "firmware": {"read": "VER", "reply": "VER={value}", "type": "text"},
    "serial": {"read": "SN", "write": "SN {value}", "type": "text"},
    "voltage": {"read": "V", "unit": "mV"},
    "current": {"read": "I", "write": "I {value}", "unit": "mA"},
    "fire": {"write": "FIRE"},
}
REPLIES = {"VER": "VER=2.0", "SN": "A1", "V": "3700", "I": "500", "I 1250": "OK", "FIRE": "OK"}


def make_link(address, transcript=None, **settings):
    spec = TextSpec(
        protocol="text", port="p", timeout=0.6, banner="BOOT", signals=SIGNALS, **settings
    )
    return TextLink(
        "console", spec, Port(address=address), Context(WallClock(), Transcript(transcript))
    )


@pytest.fixture
def unit(tmp_path):
    """A scripted unit. `quirks` gives, for a command, what to do the next times it comes."""
    state = SimpleNamespace(heard=[], quirks={}, replies=dict(REPLIES), log=tmp_path / "wire.log")

    def serve(host):
        while data := host.receive():
            for command in data.decode().splitlines():
                state.heard.append(command)
                reply = f"{state.replies.get(command, 'ERR UNKNOWN')}\r\n".encode()
                quirk = (state.quirks.get(command) or [reply]).pop(0)
                host.send(quirk(host, reply) if callable(quirk) else quirk)

    server = Server(serve)
    state.address = f"socket://127.0.0.1:{server.port}"
    state.link = make_link(state.address, state.log)
    yield state
    server.close()


def test_literal_commands_and_replies(unit):
    assert unit.link.read("voltage") == pytest.approx(3.7)
    unit.link.write("current", 1.25)
    assert unit.heard == ["VER", "V", "I 1250"]


def test_a_late_reply_never_answers_the_next_query(unit):
    unit.quirks["I"] = [lambda host, reply: time.sleep(0.7) or reply]
    assert unit.link.read("current") == pytest.approx(0.5)
    assert unit.link.read("voltage") == pytest.approx(3.7)


@pytest.mark.parametrize(("worked", "blamed"), [(True, UnitError), (False, RigError)])
def test_nonsense_with_a_sound_checksum_is_the_units_once_the_signal_has_worked(
    unit, worked, blamed
):
    link = make_link(unit.address, checksum="xor")
    unit.replies |= {"VER*41": "VER=2.0*50", "V*56": "3700*04"}
    if worked:
        assert link.read("voltage") == pytest.approx(3.7)
    unit.replies["V*56"] = "-1.-3*2C"
    with pytest.raises(blamed, match="-1.-3"):
        link.read("voltage")


def test_only_what_is_safe_to_repeat_is_retried(unit):
    unit.quirks |= {"V": [b""], "FIRE": [b""]}
    assert unit.link.read("voltage") == pytest.approx(3.7)
    with pytest.raises(RigError, match="'FIRE' was lost"):
        unit.link.write("fire")
    assert unit.heard.count("FIRE") == 1


@pytest.mark.parametrize(
    "boot", [b"", b"ERR UNKNOWN\r\n", b"\xff\x00\x99BOOT\r\n", b"\xff\x00\x99VER=2.0\r\n"]
)
def test_the_handshake_outlasts_a_deaf_or_noisy_boot(unit, boot):
    unit.quirks["VER"] = [boot]
    assert unit.link.read("voltage") == pytest.approx(3.7)
    unit.link.context.transcript.close()
    assert (r"\xff\x00\x99" in unit.log.read_text()) == (b"\xff" in boot)


def test_a_reply_with_no_terminator_is_a_rig_error_that_shows_it(unit):
    unit.quirks["V"] = [b"37", b"37"]
    with pytest.raises(RigError, match="b'37'"):
        unit.link.read("voltage")


def test_silence_and_refusal_are_the_units(unit):
    unit.quirks |= {"I": [b"ERR OPEN LEAD\r\n", b"9.9E37\r\n"], "V": [b""] * 2}
    for said in ("OPEN LEAD", "9.9E37"):
        with pytest.raises(UnitRefused, match=said):
            unit.link.read("current")
    with pytest.raises(UnitError, match="does not answer 'V'"):
        unit.link.read("voltage")


def test_a_checksum_reveals_a_changed_digit(unit):
    unit.replies |= {"VER*41": "VER=2.0*50", "V*56": "3700*04"}
    unit.quirks["V*56"] = [b"3100*04\r\n"]
    assert make_link(unit.address, checksum="xor").read("voltage") == pytest.approx(3.7)


def test_an_unplanned_reboot_is_noticed(unit):
    unit.quirks["V"] = [b"BOOT\r\n3700\r\n"]
    with pytest.raises(RigError, match="restarted unplanned"):
        unit.link.read("voltage")


@pytest.mark.parametrize("text", ["A1\r\nFIRE", "A1;FIRE", "A 1"])
def test_a_users_text_cannot_become_a_second_command(unit, text):
    with pytest.raises(RigError, match="more than one word"):
        unit.link.write("serial", text)
    assert unit.heard == []


def test_after_the_port_has_vanished_the_serial_number_is_checked_again(unit):
    product = Unit({"console": unit.link}, None, WallClock())
    product.serial = product.read("serial")
    unit.quirks["V"] = [lambda host, reply: host.close() or b""]
    with pytest.raises(RigError, match="has gone"):
        product.read("voltage")
    unit.replies["SN"] = "B2"
    for _ in range(2):
        with pytest.raises(RigError, match="now B2, not A1"):
            product.read("voltage")


def test_dtr_and_rts_are_as_the_rig_file_says():
    line = open_serial(Port(address="loop://", dtr=False, rts=True))
    assert (line.dsr, line.cts) == (False, True)  # a loop wires them back to these


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_usb_adapter_is_found_under_whatever_name_it_has(monkeypatch):
    far, near = os.openpty()
    adapter = SimpleNamespace(device=os.ttyname(near), vid=0x403, pid=0x6001, serial_number="FT1")
    monkeypatch.setattr(list_ports, "comports", lambda: [adapter])

    def answer():
        for reply in (b"VER=2.0\r\n", b"3700\r\n"):
            os.read(far, 99)
            os.write(far, reply)

    threading.Thread(target=answer, daemon=True).start()
    assert make_link("usb://0403:6001:FT1").read("voltage") == pytest.approx(3.7)
    with pytest.raises(RigError, match="0 USB adapters match"):
        make_link("usb://0403:6001:FT2").open()
