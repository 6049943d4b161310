"""`cellrig run --sil`, as a firmware team would use it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cellrig.errors import InputError

EXAMPLE = Path(__file__).parents[3] / "examples" / "c_detector"


@pytest.mark.long
def test_the_c_detector_passes_the_stock_suite(cellrig, tool, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("build"))
    subprocess.run([tool("make"), f"PYTHON={sys.executable}"], cwd=tmp_path, check=True)
    done = cellrig("run", "imbalance_detector", "--sil", "build/libbms.so", "--out", "run")
    assert done.returncode == 0, done.stdout + done.stderr

    run = json.loads((tmp_path / "run/run.json").read_text(encoding="utf-8"))
    assert run["units"][0]["firmware"] == "1.0-c"
    found = {each["name"]: each["value"] for test in run["tests"] for each in test["measurements"]}
    assert found["threshold"] == pytest.approx(0.070, abs=0.001)
    assert found["latency.from_first_sample"] == pytest.approx(0.2, abs=0.006)
    assert found["doubled.resistance"] == pytest.approx(0.0379, abs=0.0001)


@pytest.mark.long
def test_a_crash_fails_the_unit_and_says_why(cellrig, compiled):
    library = compiled("b->delay_us(1000); *(volatile int *)0 = 1;")
    done = cellrig("run", "imbalance_detector", "--sil", library, "--profile", "eol")
    assert done.returncode == 1, done.stdout + done.stderr
    assert "libfw.so crashed" in " ".join(done.stdout.split())


@pytest.fixture
def bms(tool, tmp_path):
    folder = tmp_path / "c_bms"
    shutil.copytree(EXAMPLE.with_name("c_bms"), folder, ignore=shutil.ignore_patterns("build"))

    def build(*changes):
        for file, old, new in changes:
            text = (folder / file).read_text("utf-8")
            assert old in text
            (folder / file).write_text(text.replace(old, new), "utf-8")
        subprocess.run([tool("make"), f"PYTHON={sys.executable}"], cwd=folder, check=True)
        return {
            "units": [folder / "unit.toml"],
            "sil": folder / "build/libbms.so",
            "profile": "eol",
        }

    return build


@pytest.mark.long
def test_the_c_bms_passes_the_stock_suite(run, bms):
    record = run("bms_protection", **bms())
    assert record.verdict == "pass", record.reason


@pytest.mark.long
@pytest.mark.parametrize(
    "slip",
    [("bq769x0.c", "(int8_t)map[ADCOFFSET]", "0"), ("bq769x0.c", "{0, 1, 2, 4}", "{0, 1, 2, 3}")],
)
def test_a_slip_in_the_chips_driver_fails(run, bms, slip):
    record = run("bms_protection", **bms(slip), pytest_args=["-k", "test_cell_voltages"])
    assert record.verdict == "fail" and "sensing.cell" in {x.name for _, x in record.measurements()}


def test_more_cells_than_one_chip_takes_are_refused(run, bms):
    with pytest.raises(InputError, match="ratings.cells.*3 to 15 cells, not 16"):
        run("bms_protection", **bms(("unit.toml", "[ratings]", "[ratings]\ncells = 16")))
