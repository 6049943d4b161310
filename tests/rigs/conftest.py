import subprocess
import sys
import time
from contextlib import closing

import pytest
import tomli_w

from cellrig.simulator.bench import Bench

MODELS = {
    "mains": "chroma-61845",
    "load": "siglent-sdl1020x",
    "emulator": "ea-psb9750-60",
    "switch": "keysight-34970a",
    "dmm": "keysight-34461a",
}
MORE = {"supply": {"model": "rigol-dp832", "channel": 1}, "daq": {"model": "ni-6363"}}


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """A bench in real time that outlives the runs on it, and rig.toml for it."""
    monkeypatch.setenv("CELLRIG_LOCKS", str(tmp_path / "locks"))
    with closing(Bench(1, [], real_time=True)) as bench:
        instruments = {
            role: {"model": model, **bench.serve(model)} for role, model in MODELS.items()
        }
        # Patient, so that a busy machine is not taken for a frozen one.
        safe_state = {"frozen_after": "20 s"}
        bench.rig = {"instruments": instruments, "relays": {"main": 101}, "safe_state": safe_state}
        bench.write = lambda name="rig.toml": (tmp_path / name).write_text(tomli_w.dumps(bench.rig))

        def add(*roles, without=()):
            for role in without:
                del instruments[role]
            for role in roles:
                instruments[role] = MORE[role] | dict(bench.serve(MORE[role]["model"]))
            guard = {"line": "port0/line0", "direction": "in"}
            bench.rig |= {"lines": {"guard": guard}, "envelope": {"interlock": "guard"}}
            bench.write()

        bench.add = add
        bench.write()
        yield bench


@pytest.fixture
def start(tmp_path):
    """Starts `cellrig run` without waiting for it."""
    started = []

    def go(suite="lab", rig="rig.toml", out="out", *more):
        command = [sys.executable, "-m", "cellrig.app", "run", suite, "--profile", "eol"]
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        command += ["--rig", rig, "--out", out, *more]
        started.append(
            subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.STDOUT, text=True, **pipes)
        )
        return started[-1]

    yield go
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def until():
    def wait(condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait
