"""cellrig on Windows' Python under Wine, against a bench that this process serves: make test-windows."""

import json
import os
import re
import subprocess
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import tomli_w

from cellrig.fixtures.options import RunOptions
from cellrig.fixtures.virtual import served

HOME = Path(__file__).parents[2] / ".tools" / "windows"
PATIENCE = 240
WINE = {
    "WINEPREFIX": str(HOME / "prefix"),
    "WINEDEBUG": "-all",
    "WINEPATH": "Z:" + str(HOME / "python" / "Library" / "bin").replace("/", "\\"),
    "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d",  # Wine's own C library crashes NumPy
    "PYTHONUNBUFFERED": "1",
}
SOAK = """
import time
def test_soak(load, supply):
    supply.source(5, 1)
    load.sink(0.5)
    time.sleep(900)
"""
# As a CI runner or a service does: the run is in a job that ends all its processes when it closes.
IN_A_JOB = """
import ctypes, struct, subprocess, sys
from ctypes import c_void_p
kernel = ctypes.windll.kernel32
kernel.CreateJobObjectW.restype = c_void_p
job = c_void_p(kernel.CreateJobObjectW(None, None))
limits = struct.pack("16xI124x", 0x2000 | 0x800)  # kill on close; breakaway allowed
assert kernel.SetInformationJobObject(job, 9, limits, len(limits))
pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
run = subprocess.Popen([sys.executable, "-m", "cellrig.app", *sys.argv[1:]], **pipes)
assert kernel.AssignProcessToJobObject(job, c_void_p(int(run._handle)))
sys.stdin.readline()
assert kernel.TerminateJobObject(job, 1)
"""


def until(found):
    deadline = time.monotonic() + PATIENCE
    while not (result := found()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


@pytest.fixture
def windows(tmp_path):
    """Starts Windows' Python. Wine needs all three of its streams to be pipes."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "CELLRIG"))}
    with ExitStack() as stack:

        def start(*arguments):
            command = ["wine", HOME / "python" / "python.exe", *arguments]
            pipes = {
                "stdin": subprocess.PIPE,
                "stdout": subprocess.PIPE,
                "stderr": subprocess.STDOUT,
            }
            process = subprocess.Popen(command, cwd=tmp_path, env=environment | WINE, **pipes)
            stack.callback(process.kill)
            process.said = []
            threading.Thread(target=process.said.extend, args=[process.stdout], daemon=True).start()
            return process

        yield start


@pytest.fixture
def bench(tmp_path):
    options = RunOptions(real_time=True, serial="RM-0001")
    with served("virtual", suites=["resistance_meter"], options=options) as simulation:
        tables = simulation.tables() | {"safe_state": {"frozen_after": "20 s"}}  # Wine is slow
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
        (tmp_path / "soak").mkdir()
        (tmp_path / "soak" / "test_soak.py").write_text(SOAK)
        yield simulation.bench


def record(tmp_path, process):
    process.wait(PATIENCE)
    assert (tmp_path / "out" / "run.json").exists(), process.said
    return json.loads((tmp_path / "out" / "run.json").read_bytes())


def await_the_load(process, bench):
    until(lambda: "load" in bench.energised() or process.poll() is not None)
    assert process.poll() is None, process.said


def run(suite):
    return "run", suite, "--profile", "eol", "--rig", "rig.toml", "--out", "out"


def test_an_end_of_line_run(windows, bench, tmp_path):
    found = record(tmp_path, windows("-m", "cellrig.app", *run("resistance_meter")))
    assert (found["verdict"], found["warnings"], bench.energised()) == ("pass", [], []), found[
        "reason"
    ]


def test_the_guard_opens_while_a_test_sleeps(windows, bench, tmp_path):
    process = windows("-m", "cellrig.app", *run("soak"))
    await_the_load(process, bench)
    time.sleep(2)
    bench.guard_closed = False
    found = record(tmp_path, process)
    assert (found["verdict"], bench.energised()) == ("error", [])
    assert "interlock" in found["reason"]


def test_the_guardian_outlives_a_killed_job(windows, bench, tmp_path):
    (tmp_path / "job.py").write_text(IN_A_JOB)
    job = windows("job.py", *run("soak"))
    await_the_load(job, bench)
    job.stdin.write(b"\n")
    job.stdin.flush()
    until((tmp_path / "out" / "guardian.log").exists)
    assert bench.energised() == []


def test_the_station(windows, bench):
    arguments = "station", "resistance_meter", "--rig", "rig.toml", "--port", "0", "--unattended"
    station = windows("-m", "cellrig.app", *arguments)
    url = until(lambda: re.search(rb"http\S+", b"".join(station.said)))[0].decode()
    with httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client:
        assert client.get("/").status_code == 200
        started = client.post("/api/runs", json={"serial": "RM-0001"}).json()["id"]
        assert until(lambda: client.get(f"/api/runs/{started}").json()["verdict"]) == "pass"
    assert bench.energised() == []
