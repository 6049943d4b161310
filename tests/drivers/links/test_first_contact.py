"""A unit as it first meets the rig: booting, on its own USB port, and with no serial yet."""

import os
import select
import socket
import sys
import threading
from contextlib import suppress
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from cellrig.clock import WallClock
from cellrig.drivers.context import Context
from cellrig.drivers.links import Link, LinkSpec
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.ports import open_serial, serial_url, waiting
from cellrig.drivers.links.text import TextLink
from cellrig.drivers.links.text_spec import TextSpec
from cellrig.drivers.units.base import Unit
from cellrig.errors import RigError, UnitError
from cellrig.items import Items


class Scripted(Link):
    """Gives, or raises, the next of its answers."""

    def open(self): ...
    def close(self): ...

    def read(self, signal, **arguments):
        if isinstance(answer := self.answers.pop(0), Exception):
            raise answer
        return answer

    def write(self, signal, value=None, **arguments):
        self.read(signal)


def unit_that_answers(*answers):
    spec = LinkSpec(protocol="own", port="p", signals={"serial": 0, "x": 0})
    link = Scripted("own", spec, Port(address=""), Context())
    link.answers = list(answers)
    return Unit({"own": link}, None, WallClock())


@pytest.mark.parametrize("blank", ["FFFFFFFF", "0xffff", "ff:ff:ff", "00000", "", "????", 65535, 4294967295.0, "UNSET"])  # fmt: skip
def test_a_blank_board_has_no_serial(blank):
    assert unit_that_answers(blank).confirm_serial("B0042", ["UNSET"]) == ""


def test_any_other_serial_must_be_the_expected_one():
    assert unit_that_answers(42.0).confirm_serial("0042") == "0042"
    assert unit_that_answers("0000").confirm_serial("0000") == "0000"
    for other in ("B0041", "F0", "F000F"):
        with pytest.raises(RigError, match=f"serial {other}, not B0042.*blank_serials"):
            unit_that_answers(other).confirm_serial("B0042")


def test_only_the_first_read_after_a_power_up_is_repeated():
    unit = unit_that_answers(UnitError("Silent."), 5, *(UnitError("Silent.") for _ in range(2)))
    unit.restarted()
    assert unit.read("x") == 5
    with pytest.raises(UnitError, match=r"^Silent\.$"):
        unit.read("x")
    unit.restarted()
    with pytest.raises(UnitError, match="raise boot_time"):
        unit.write("x", 1)


def test_a_plain_list_from_a_labs_link_is_judged_item_by_item():
    assert isinstance(unit_that_answers([2.6, 4.0]).read("x"), Items)


@pytest.mark.parametrize(
    ("listed", "wanted", "found"),
    [
        (["A50285BIA"], "A50285BI", 0),  # on Windows
        (["A50285BI"], "A50285BIA", 0),  # a rig file from Windows, on Linux
        (["FT1A", "FT1B"], "ft1b", 1),
        (["FT1A", "FT1"], "FT1", 1),
        (["FT1A", "FT1B"], "FT1", None),
        (["FT12"], "FT1", None),
    ],
)
def test_the_letter_after_an_ftdi_serial_number(monkeypatch, listed, wanted, found):
    ports = [SimpleNamespace(device=f"COM{n}", vid=0x403, pid=0x6001, serial_number=each) for n, each in enumerate(listed)]  # fmt: skip
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    port = Port(address=f"usb://0403:6001:{wanted}")
    if found is None:
        with pytest.raises(RigError, match=f"serial numbers {listed[0]}"):
            serial_url(port)
    else:
        assert serial_url(port) == f"COM{found}"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_units_own_port_comes_and_goes_with_its_power(monkeypatch):
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda: ports)

    def boot(version):
        far, near = os.openpty()
        ports.append(SimpleNamespace(device=os.ttyname(near), vid=1, pid=2, serial_number=None))
        with suppress(OSError):
            while b"OFF" not in os.read(far, 99):
                os.write(far, b"V=%d\r\n" % version)
        ports.clear()
        os.close(far)

    signals = {"firmware": {"read": "V", "reply": "V={value}"}}
    spec = TextSpec(protocol="text", port="p", signals=signals)
    link = TextLink("usb", spec, Port(address="usb://0001:0002"), Context())
    unit = Unit({"usb": link}, None, WallClock())
    unit.connect_early()
    for version in (1, 2):
        unit.restarted()
        (board := threading.Timer(0.3, boot, [version])).start()
        try:
            assert unit.read("firmware") == version
        finally:
            link.send(b"OFF")
            board.join()


def test_a_tcp_port_counts_all_that_has_come_and_shows_when_it_is_closed():
    with socket.create_server(("127.0.0.1", 0)) as server:
        line = open_serial(Port(address=f"socket://127.0.0.1:{server.getsockname()[1]}"), timeout=5)
        with server.accept()[0] as unit:
            assert waiting(line) == 0
            unit.sendall(b"3.300\n")
            select.select([line], [], [], 5)
            assert line.read(waiting(line)) == b"3.300\n"
        select.select([line], [], [], 5)
        with line, pytest.raises(OSError, match="disconnected"):
            line.read(waiting(line))
