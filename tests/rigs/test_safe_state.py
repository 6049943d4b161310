"""However a run ends, the bench is left safe."""

import signal
import sys
import time

import psutil
import pytest

from cellrig import store

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

TESTS = """
    def test_1(measure): measure("volts", 2.0)

    @pytest.fixture
    def power(mains, load, emulator, relays, rig, measure):
        relays.close("main")
        emulator.source(100, 1, 1)
        load.sink(1)
        mains.source(220, 60, 10)
        measure("volts", 2.5)
        open("energised", "w").close()
        {in_fixture}
        yield

    {marker}
    def test_2(power, rig, measure, operator): {in_test}
    def test_3(measure): measure("volts", 2.0)
    def test_4(measure): measure("volts", 2.0)
    def test_5(measure): measure("volts", 2.0)
"""
WAIT = "rig.clock.sleep(100)"


@pytest.fixture
def energised(bench, lab, start, until, tmp_path):
    """Starts a run, and gives its process once everything is on."""

    def go(in_test=WAIT, in_fixture="", marker=""):
        lab(TESTS.format(in_test=in_test, in_fixture=in_fixture, marker=marker))
        process = start()
        until((tmp_path / "energised").exists)
        return process

    return go


@pytest.mark.parametrize(
    ("ending", "verdict", "code"),
    [
        ({"in_test": "pass"}, "pass", 0),
        ({"in_test": "measure('volts', 9.0)"}, "fail", 1),
        ({"in_test": "1 / 0"}, "error", 3),
        ({"marker": "@pytest.mark.timeout(1, func_only=True)"}, "error", 3),
    ],
)
def test_after_a_test_ends(energised, bench, tmp_path, ending, verdict, code):
    history = []
    bench.world.watchers.append(lambda: history.append(set(bench.energised())))
    process = energised(**ending)
    assert process.wait(60) == code
    record = store.load(tmp_path / "out")
    assert (record.verdict, record.simulated) == (verdict, True)  # though the rig file hides it

    peak = history.index({"mains", "load", "emulator", "relays"})
    gone = [a - b for a, b in zip(history[peak:], history[peak + 1 :], strict=False) if a != b]
    assert gone == [{"mains"}, {"load"}, {"emulator"}, {"relays"}]


@pytest.mark.parametrize(
    ("signals", "where"),
    [
        (["SIGTERM"], {}),
        (["SIGINT"] * 20, {}),
        (["SIGINT"], {"in_fixture": WAIT}),
        (["SIGINT"], {"in_test": "operator.confirm('Ready?')"}),
    ],
)
def test_after_a_signal(energised, bench, tmp_path, signals, where):
    process = energised(**where)
    time.sleep(0.3)
    for name in signals:
        if not (tmp_path / "out" / "run.json").exists():
            process.send_signal(getattr(signal, name))
            time.sleep(0.02)
    assert process.wait(60) == 3
    assert bench.energised() == []
    assert not (tmp_path / "out" / "guardian.log").exists()
    record = store.load(tmp_path / "out")
    assert record.verdict == "aborted"
    assert [test.verdict for test in record.tests] == ["pass"] + ["not_run"] * 4


def test_the_guardian_steps_in_after_a_kill_and_the_journal_survives(
    energised, bench, until, cellrig, tmp_path
):
    energised().kill()
    until((tmp_path / "out" / "guardian.log").exists)
    assert bench.energised() == []

    with (tmp_path / "out" / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"event":"measurement","data":{"na')
    cellrig("report", "out")
    record = store.load(tmp_path / "out")
    assert (tmp_path / "out" / "run.json").exists()
    assert (record.verdict, record.simulated) == ("aborted", True)
    assert [each.value for _, each in record.measurements()] == [2.0, 2.5]


def test_a_fork_of_a_killed_run_does_not_keep_the_guardian_out(energised, bench, until, tmp_path):
    fork = "import os, time; os.fork() or (open('forked', 'w'), time.sleep(30), os._exit(0))"
    process = energised(in_test=f"{fork}; {WAIT}")
    until((tmp_path / "forked").exists)
    process.kill()
    until((tmp_path / "out" / "guardian.log").exists)
    assert bench.energised() == []


def test_the_guardian_ends_a_frozen_holder_first(energised, bench, until):
    bench.rig["safe_state"]["frozen_after"] = "3 s"
    bench.write()
    process = energised(in_test="import re; re.match('(a*)*b', 'a' * 99)")
    assert process.wait(60) == 3
    until(lambda: not bench.energised())


@pytest.mark.long
def test_the_next_run_gets_a_dead_holders_bench_and_makes_it_safe_first(
    energised, bench, lab, start, until, tmp_path
):
    first = energised(in_fixture="open('energised', 'w').write(str(rig.safety.guardian.pid))")
    lab(
        "def test_a(measure, load): measure('flag', not load.energised and load.current().n < 0.1)",
        name="next",
    )
    refused = start("next", "rig.toml", "refused")
    assert "in use by another run" in refused.communicate(timeout=60)[0]
    assert (refused.returncode, len(bench.energised())) == (3, 4)

    first.send_signal(signal.SIGSTOP)
    psutil.Process(int((tmp_path / "energised").read_text())).kill()
    first.kill()
    assert start("next", "rig.toml", "second").wait(60) == 0
    assert bench.energised() == []


def test_it_goes_on_past_a_dead_instrument_and_says_so(energised, bench):
    process = energised()
    bench.servers["chroma-61845"].close()
    output = process.communicate(timeout=90)[0]
    assert process.returncode == 3
    assert "DANGER: mains is NOT CONFIRMED SAFE" in output
    assert bench.energised() == ["mains"]


def test_a_full_disk_ends_the_run_safely_and_keeps_what_was_measured(energised, bench, tmp_path):
    limit = (
        "resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize('out/journal.jsonl') + 9, -1))"
    )
    process = energised(in_test=f"import os, resource; {limit}; measure('volts', 2.7)")
    output = process.communicate(timeout=60)[0]
    assert (process.returncode, bench.energised()) == (3, [])
    assert "Cannot write" in output
    assert "Traceback" not in output
    record = store.load(tmp_path / "out")
    assert record.verdict in ("aborted", "error")
    assert [each.value for _, each in record.measurements()][:2] == [2.0, 2.5]


def test_slots_share_a_meter_and_a_switch_while_one_waits_or_dies(
    bench, lab, start, until, tmp_path
):
    lab("""
        def test_a(dmm, relays, operator, measure, rig):
            relays.close("main")
            dmm.dc_voltage()
            if rig.spec.name == "slot0":
                open("waiting", "w").close()
                operator.confirm("Go on?")
            measure("flag", relays.is_closed("main") and abs(dmm.dc_voltage().n) < 1)
    """)
    shared = {role: bench.rig["instruments"][role] for role in ("dmm", "switch")}
    for slot in range(4):
        bench.rig |= {"instruments": shared, "shared": list(shared), "relays": {"main": 101 + slot}}
        bench.write(f"slot{slot}.toml")
    waiting = start("lab", "slot0.toml", "out0")
    until((tmp_path / "waiting").exists)
    others = [start("lab", f"slot{slot}.toml", f"out{slot}") for slot in (1, 2, 3)]

    until(lambda: 104 in bench.equipment.relays)
    others.pop().kill()
    assert [process.wait(90) for process in others] == [0, 0]
    until(lambda: bench.equipment.relays == {101})
    waiting.communicate("y\n", timeout=60)
    assert (waiting.returncode, bench.energised()) == (0, [])
