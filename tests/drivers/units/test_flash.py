import hashlib
import os
import sys
from pathlib import Path

import pytest
import tomli_w

from cellrig.drivers.units.flash import Flash
from cellrig.errors import InputError

TEST = "def test_a(meter, measure): measure('flag', True)"


@pytest.fixture
def flash(lab, run, tmp_path):
    def go(version="2.0", **table):
        image = tmp_path / "my $(image); v2.bin"
        image.write_bytes(b"\x00\xffVERSION " + version.encode() + b"\x00")
        table["version_pattern"] = r"VERSION ([\d.]+)"
        unit = tomli_w.dumps({"extends": "resistance_meter", "flash": table})
        return run(lab(TEST, unit), firmware=str(image)), image

    return go


def stand_in(code):
    return [sys.executable, "-c", f"import shutil, sys, time; {code}", "{image}"]


def test_the_image_is_flashed_and_its_hash_and_version_recorded(flash, tmp_path):
    record, image = flash(command=stand_in("shutil.copy(sys.argv[1], 'chip')"))
    assert (tmp_path / "lab" / "chip").read_bytes() == image.read_bytes()
    assert (record.verdict, record.units[0].firmware) == ("pass", "2.0")
    assert record.units[0].firmware_sha256 == hashlib.sha256(image.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"command": stand_in("sys.exit('no target')")}, "failed (exit 1): no target"),
        ({"command": stand_in("pass"), "success": "Verified"}, "no 'Verified'"),
        ({"command": stand_in("time.sleep(60)"), "timeout": "0.5 s"}, "more than 0.5 s"),
        ({"command": stand_in("pass"), "version": "2.1"}, "reports firmware '2.0', not 2.1"),
        ({"command": ["no-such-flasher", "{image}"]}, "Cannot run no-such-flasher"),
    ],
)
def test_a_failed_flash_is_a_rig_error(flash, settings, reason):
    record, _ = flash(**settings)
    assert record.verdict == "error"
    assert reason in record.reason


def test_the_real_pyocd_finds_no_probe(flash, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    record, _ = flash(preset="pyocd", target="stm32f412xg", probe="no-such-probe")
    assert record.verdict == "error"
    assert "No connected debug probe" in record.reason


def test_openocd_is_told_to_verify_and_exit_and_a_path_stays_one_word():
    preset = Flash(preset="openocd", probe="stlink.cfg", target="f4.cfg", address=0x8000000)
    assert preset.arguments(Path("/a b/[x].bin")) == [
        *("openocd", "-f", "stlink.cfg", "-f", "f4.cfg", "-c"),
        r"program /a\ b/\[x\].bin 0x8000000 verify reset exit",
    ]


def test_an_image_is_never_silently_ignored(lab, run):
    with pytest.raises(InputError, match="flash: flashing an image needs this table"):
        run(lab(TEST, 'extends = "resistance_meter"'), firmware=__file__)


@pytest.mark.skipif(sys.platform == "win32", reason="the tool is a shell script")
@pytest.mark.parametrize("name", ["burn", "./burn", "tools/../burn"])
def test_a_tool_beside_the_unit_file_is_run_by_its_whole_path(tmp_path, name):
    (tmp_path / "tools").mkdir()
    (tmp_path / "burn").write_text('#!/bin/sh\necho "$0"')
    (tmp_path / "burn").chmod(0o755)
    printed = Flash(command=[name, "{image}"]).write(tmp_path / "a.bin", tmp_path)
    assert printed.startswith(str(tmp_path))
