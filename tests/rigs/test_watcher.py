"""Whatever a test is doing, an open guard, a trip or a stop switches the bench off and ends the run."""

import signal
import sys
import time

import psutil
import pytest

from cellrig import store

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

# Each of these would go on for far longer than anything here waits.
TESTS = """
    import subprocess, sys, time

    def test_1(load, supply, relays, dmm, rig, operator, measure):
        relays.close("main")
        supply.source(5, 1)
        load.sink(1)
        open("energised", "w").close()
        {doing}
        measure("volts", 2.0)

    def test_2(measure): measure("volts", 2.0)
"""
DOING = {
    "polling": "while True: dmm.dc_voltage()",
    "sleeping": "time.sleep(900)",
    "computing": "while True: pass",
    "subprocess": "subprocess.run([sys.executable, '-c', 'import time; time.sleep(900)'])",
    "prompt": "operator.confirm('Ready?')",
    "blocked console": "while True: measure.step('x' * 9999); rig.clock.sleep(0.01)",
    "swallowing": """
        while True:
            try:
                load.sink(1); time.sleep(1)
            except:
                pass""",
}


@pytest.fixture
def busy(bench, lab, start, until, tmp_path):
    bench.add("supply", "daq", without=("mains", "emulator"))

    def go(doing, tests=TESTS, *more):
        lab(tests.format(doing=doing))
        process = start("lab", "rig.toml", "out", "--profile", "regression", *more)
        until((tmp_path / "energised").exists)
        return process

    return go


def verdicts(folder):
    record = store.load(folder / "out")
    return record.verdict, [test.verdict for test in record.tests]


@pytest.mark.long
@pytest.mark.parametrize("doing", DOING)
def test_the_guard_opens(busy, bench, until, tmp_path, doing):
    process = busy(DOING[doing])
    bench.guard_closed = False
    until(lambda: not bench.energised())
    bench.guard_closed = True
    came_on = []
    bench.world.watchers.append(lambda: came_on.extend(bench.energised()))
    process.stdout.read()
    assert (process.wait(60), came_on) == (3, [])
    assert verdicts(tmp_path) == ("error", ["error", "not_run"])
    assert "interlock 'guard' is open" in store.load(tmp_path / "out").reason


def test_a_stop_cannot_be_swallowed(busy, bench, tmp_path):
    process = busy(DOING["swallowing"])
    process.terminate()
    assert (process.wait(60), bench.energised()) == (3, [])
    assert verdicts(tmp_path) == ("aborted", ["not_run", "not_run"])


@pytest.mark.parametrize("model", ["siglent-sdl1020x", pytest.param("keysight-34970a", marks=pytest.mark.long)])  # fmt: skip
def test_one_instruments_reset_switches_off_the_rest(busy, bench, tmp_path, model):
    process = busy(DOING["sleeping"])
    bench.servers[model].power_cycle()
    assert (process.wait(60), bench.energised()) == (3, [])
    assert verdicts(tmp_path) == ("error", ["error", "not_run"])


@pytest.mark.long
def test_a_silent_instrument_does_not_hold_up_the_others(busy, bench, until):
    bench.rig["instruments"]["supply"] |= {"timeout": "10 min", "envelope": {"voltage": "6 V"}}
    bench.write()
    busy(DOING["sleeping"])
    bench.servers["rigol-dp832"].tamper = lambda connection, data: b""
    bench.guard_closed = False
    until(lambda: not {"load", "relays"} & set(bench.energised()), 25)


@pytest.mark.long
def test_stimuli_are_off_at_a_post_mortem_prompt(busy, bench, until):
    process = busy("1 / 0", TESTS, "--", "--pdb")
    until(lambda: not bench.energised())
    assert process.poll() is None
    process.communicate("c\n", timeout=60)
    assert process.returncode == 3


@pytest.mark.long
def test_a_stall_is_a_rig_error(busy, bench, tmp_path):
    bench.rig["safe_state"]["frozen_after"] = "2 s"
    bench.write()
    process = busy("open('guardian', 'w').write(str(rig.safety.guardian.pid)); time.sleep(9)")
    time.sleep(0.5)
    machine = [
        psutil.Process(process.pid),
        psutil.Process(int((tmp_path / "guardian").read_text())),
    ]
    for each in machine:
        each.suspend()
    time.sleep(4)
    for each in machine:
        each.resume()
    assert (process.wait(60), bench.energised()) == (3, [])
    assert "stalled" in store.load(tmp_path / "out").reason


# One call that keeps the interpreter to itself, so that no thread of the run can watch.
HOGGING = """
    import re, time

    def test_1(rig, relays, measure):
        relays.close("main")
        rig.instrument("unit_supply").source(5, 1)
        open("energised", "w").close()
        {doing}
        measure("volts", 2.0)
"""
HOG = """
        length, took = 18, 0
        while took < 4:
            began, length = time.monotonic(), length + 1
            re.match("(a+)+b", "a" * length)
            took = time.monotonic() - began"""


@pytest.fixture
def hogging(bench, busy):
    bench.rig["instruments"]["unit_supply"] = bench.rig["instruments"].pop("supply")
    bench.rig["safe_state"]["frozen_after"] = "3 s"
    bench.write()
    return lambda doing: busy(doing, HOGGING)


@pytest.mark.long
def test_heavy_analysis_with_only_the_unit_powered_passes(hogging):
    assert hogging(HOG).wait(120) == 0


@pytest.mark.long
@pytest.mark.parametrize(("event", "said"), [("guard", "to see the guard open"), ("stop", "to stop")])  # fmt: skip
def test_the_guardian_stands_in_for_a_busy_run(hogging, bench, until, tmp_path, event, said):
    process = hogging("sum(range(10**12))")
    time.sleep(1)
    if event == "guard":
        bench.guard_closed = False
    else:
        process.terminate()
    assert process.wait(60) == 3
    until((tmp_path / "out" / "guardian.log").exists)
    assert bench.energised() == []
    assert said in (tmp_path / "out" / "guardian.log").read_text()


def test_the_guardian_outlives_the_process_tree(busy, bench, until):
    run = psutil.Process(busy(DOING["subprocess"]).pid)
    for each in (*run.children(recursive=True), run):
        each.send_signal(signal.SIGKILL)
    until(lambda: not bench.energised())


@pytest.mark.long
def test_the_guardian_waits_for_a_dead_runs_locks(busy, bench, until, tmp_path):
    """Windows frees them after a delay. Here a child that has inherited them stands in for that."""
    locks = "[each.fd for each in psutil.Process().open_files() if each.path.endswith('.lock')]"
    linger = f"import psutil; subprocess.Popen(['sleep', '3'], pass_fds={locks})"
    process = busy(f"{linger}; open('lingering', 'w').close(); time.sleep(900)")
    until((tmp_path / "lingering").exists)
    process.kill()
    until((tmp_path / "out" / "guardian.log").exists)
    assert bench.energised() == []
