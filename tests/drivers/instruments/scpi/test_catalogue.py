"""Describing an instrument: stock models, a lab's own profile or class, and mistakes."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import pyvisa

from cellrig import files
from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.catalogue import create
from cellrig.drivers.instruments.stock import PROFILES, models, stock_profile
from cellrig.errors import InputError, RigError

PAGE = Path(__file__).parents[4] / "docs" / "reference" / "instruments.md"


def described(role, **keys):
    return create(role, InstrumentSpec(**{"address": "virtual"} | keys), Context())


def sample(language, containing):
    names = ("profiles.md", "../how-to/add-an-instrument.md")
    pages = "".join((PAGE.parent / name).read_text("utf-8") for name in names)
    blocks = re.findall(f"```{language}\n(.*?)```", pages, re.DOTALL)
    return next(block for block in blocks if containing in block)


@pytest.mark.parametrize(
    ("role", "keys", "message"),
    [
        ("lod", {"model": "rigol-dl3021"}, "Did you mean 'load'"),
        ("load", {"model": "rigol-dl3012"}, "^model: .*Did you mean 'rigol-dl3021'"),
        ("load", {"model": "../profiles/rigol-dl3021"}, "^model: there is no profile"),
        ("load", {"model": "rigol-dp832"}, "a supply, not a load. .*rigol-dl3021, siglent"),
        ("supply", {"model": "rigol-dp832"}, "^channel: say which"),
        ("supply", {"model": "RIGOL-DP832", "channel": 4}, "^channel: .* has 1, 2, 3, not 4"),
        ("dmm", {"model": "keysight-34461a", "options": {"baudrate": 1}}, "mean 'baud_rate'"),
        (
            "dmm",
            {"model": "keysight-34461a", "options": {"parity": "E"}},
            "^options.parity: .*even",
        ),
        ("chamber", {"model": "watlow-f4t", "options": {"ambient": "9 V"}}, "^options.ambient: "),
        ("load", {"model": "x", "driver": "no_such_module:Load"}, "^driver: cannot load"),
        ("load", {"model": "x", "driver": "no_such_file.py:Load"}, "^driver: cannot load"),
        ("load", {"model": "x", "driver": "pathlib:Path"}, "no subclass of Instrument"),
        ("load", {"model": "x", "driver": "cellrig.drivers.instruments.base:Instrument"}, "open"),
    ],
)
def test_a_mistake_names_its_key_and_a_way_out(role, keys, message):
    with pytest.raises(InputError, match=message):
        described(role, **keys)


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ("format = 1", "format = 2", "format: this cellrig reads format 1"),
        ("max_voltage =", "max_voltge =", "settings.max_voltge: .*mean 'settings.max_voltage'"),
        ("regulating =", "#", "states.regulating: a supply needs this"),
        ('"30 V"', '"30 A"', "ratings.0.voltage: .*wrong unit"),
        (":VOLT {value}", ":VOLT {volts}", "settings.voltage.write: .*only {value} and"),
        (":VOLT {value}", ":VOLT 5", "settings.voltage: write needs {value}"),
        (":VOLT {value}", r":VOLT {value}\n*RST", "settings.voltage.write: give one line"),
        (":SOUR{channel}:VOLT {value}", ":VOLT {value}", "settings.voltage: .*need {channel}"),
        ('"{.}"', '"({.}"', "measurements.voltage.reply: not a regular expression"),
        ('"{.}"', '"OK"', "measurements.voltage: reply needs a number"),
        (', reply = "ON"', "", "steps.arm.0: give both read and reply"),
    ],
)
def test_a_labs_profile_is_checked_on_load(tmp_path, good, bad, message):
    text = (PROFILES / "rigol-dp832.toml").read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_text(text.replace(good, bad, 1), encoding="utf-8")
    with pytest.raises(InputError, match=f"mine.toml: {message}"):
        described("supply", model="mine", profile=tmp_path / "mine.toml", channel=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_own_profile_drives_a_supply(bench, tmp_path, encoding):
    # Its commands are plain SCPI, which the virtual E36312A takes too.
    bench.server("keysight-e36312a").instrument.identity = "ACME,PS6,1234,1.0"
    (tmp_path / "ps6.toml").write_text(sample("toml", "role ="), encoding, newline="\r\n")
    address = bench.address("keysight-e36312a")
    spec = InstrumentSpec(model="acme-ps6", address=address, profile=tmp_path / "ps6.toml")
    supply = create("supply", spec, bench.context)
    supply.open()
    supply.source(5, 1)
    supply.check()
    assert (supply.current().nominal_value, supply.regulating()) == (pytest.approx(0.5, 0.01), "CV")
    supply.off()
    supply.close()


def test_the_manuals_own_class_is_found_beside_the_rig_file(bench, tmp_path):
    (tmp_path / "lab.py").write_text(sample("python", "class "), encoding="utf-8")
    table = {"model": "siglent-sdl1020x", "address": bench.address("siglent-sdl1020x")}
    spec = files.check(InstrumentSpec, table | {"driver": "lab.py:GentleLoad"}, tmp_path / "r.toml")
    load, levels = create("load", spec, bench.context), []
    bench.world.watchers.append(lambda: levels.append(bench.equipment.load.level))
    load.open()
    load.sink(4)
    load.close()
    assert sorted(set(levels)) == [1, 2, 3, 4]


def test_the_manual_lists_every_model_and_what_is_unverified():
    page = PAGE.read_text(encoding="utf-8").splitlines()
    for model in models():
        rows = " ".join(line for line in page if line.startswith(f"| `{model}`"))
        assert stock_profile(model).title in rows
        assert all(fact in rows for fact in stock_profile(model).unverified)


def test_nothing_listening_says_what_to_check():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        address = f"TCPIP0::127.0.0.1::{bound.getsockname()[1]}::SOCKET"
        with pytest.raises(RigError, match=r"^dmm: cannot reach .*switched on"):
            described("dmm", model="keysight-34461a", address=address, timeout=5).open()


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"address": "bench-dmm"}, "Give a VISA resource"),
        ({"address": "ASRL1::INSTR", "visa_library": "no-visa.so@ivi"}, "Install NI-VISA"),
        ({"address": "ASRL1::INSTR", "visa_library": "@nothing"}, "Install NI-VISA"),
    ],
)
def test_a_bad_address_or_missing_library_gets_its_remedy(keys, remedy):
    with pytest.raises(RigError, match=remedy) as raised:
        described("dmm", model="keysight-34461a", **keys).open()
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (OSError("could not open port: [Errno 13] Permission denied"), "dialout"),
        (OSError("could not open port 'COM3': PermissionError(13, 'Access is denied.')"), "close"),
        (ValueError("Please install PyUSB to use this resource type.\nNo module"), "that package"),
    ],
)
def test_a_port_that_is_denied_or_unsupported_gets_its_remedy(monkeypatch, error, remedy):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(pyvisa.ResourceManager, "open_resource", refuse)
    with pytest.raises(RigError, match=remedy):
        described("dmm", model="keysight-34461a").open()


def test_describing_an_instrument_imports_nothing_heavy():
    script = """if True:
        import sys
        from cellrig.drivers.context import Context
        from cellrig.drivers.instruments import base, catalogue
        catalogue.create("load", base.InstrumentSpec(model="rigol-dl3021", address=""), Context())
        print(sorted({"numpy", "pyvisa", "uncertainties", "nidaqmx"} & set(sys.modules)))
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60) == "[]\n"
