"""The station's rules, through its JSON API."""

import socket
from datetime import datetime, time, timedelta

import pytest

from cellrig.app.station import results, slot
from cellrig.app.station.settings import Settings
from cellrig.reports import database

TWO = ["virtual"] * 2


def shift_began(hours_ago):
    return [(datetime.now() - timedelta(hours=hours_ago)).time()]


def test_a_factory_system_starts_a_run_and_fetches_it_after_a_restart(quick):
    api = quick()
    run = api.test(" bad-1\r\n", lot="L7", operator="mes")
    assert (run["serial"], run["verdict"]) == ("bad-1", "fail")
    assert run["reason"] == "Gain\n2.5 V, limit ±1 V"
    restarted = quick()
    assert restarted.get(f"/api/runs/{run['id']}").json() == run
    record = restarted.get(f"/api/runs/{run['id']}/record").json()
    assert (record["operator"], record["units"][0]["lot"]) == ("mes", "L7")
    assert restarted.get("/api/runs/unknown").status_code == 404


def test_bad_scans_start_nothing(quick):
    api = quick(rigs=TWO)
    scans = {
        "not a serial": {"serial": "x", "slot": 1},
        "control character": {"serial": "one\ntwo", "slot": 1},
        "at most 200": {"serial": "x" * 201, "slot": 1},
        "serial: Field required": {"slot": 1},
        "Name a slot": {"serial": "good-1"},
        "from 1 to 2": {"serial": "good-1", "slot": 3},
        "slots: Extra": {"serial": "good-1", "slots": 1},
    }
    for complaint, scan in scans.items():
        reply = api.post("/api/runs", json=scan)
        assert (reply.status_code, complaint in reply.json()["error"]) == (422, True)
    assert [each["run"] for each in api.get("/api/station").json()["slots"]] == [None, None]


def test_a_slot_takes_one_unit_and_a_unit_one_slot(quick):
    api = quick(rigs=TWO)
    api.start("ask-1", slot=1)
    assert api.scan("good-2", slot=1).json()["error"] == "Slot 1 is busy."
    assert api.scan("ask-1", slot=2).json()["error"] == "ask-1 is being tested in slot 1."
    assert api.test("good-2", slot=2)["verdict"] == "pass"


def test_an_old_prompt_cannot_be_answered(quick):
    api = quick()

    def answer(run, prompt, text="yes"):
        return api.post(f"/api/runs/{run}/answer", json={"prompt": prompt, "answer": text})

    first = api.start("ask-1")
    old = api.wait(first, "prompt")["prompt"]["id"]
    assert answer(first, old, "maybe").status_code == 422
    assert answer(first, old).status_code == 204
    assert answer(first, old, "no").status_code == 409
    api.wait(first)

    second = api.start("ask-text-2")
    new = api.wait(second, "prompt")["prompt"]["id"]
    assert [answer(run, old).status_code for run in (first, second)] == [409, 409]
    api.post(f"/api/runs/{first}/abort", json={})  # nor can an old page abort the new run
    assert answer(second, new, "torque 3").status_code == 204
    assert api.wait(second)["verdict"] == "pass"
    notes = api.get(f"/api/runs/{second}/record").json()["tests"][0]["notes"]
    assert notes == {"answer": "torque 3"}


def test_the_limit_on_retests_outlasts_a_restart_and_needs_an_engineer(quick, users):
    assert [quick(attempts=2).test("bad-1")["attempt"] for _ in range(2)] == [1, 2]
    assert quick(attempts=2).scan("bad-1", override=True).status_code == 403
    api = quick(users, attempts=2)
    api.log_in("olga")
    assert api.scan("bad-1").status_code == 409
    assert api.scan("bad-1", override=True).status_code == 403
    api.log_in("enzo")
    run = api.test("bad-1", override=True, operator="someone else")
    assert (run["attempt"], run["operator"]) == (3, "enzo")


def test_each_slot_needs_its_golden_check(quick):
    settings = {"rigs": TWO, "golden": "gold", "attempts": 1, "shifts": shift_began(2)}
    api = quick(**settings)
    assert "golden unit, gold" in api.scan("good-1", slot=1).json()["error"]
    assert api.test("gold", slot=1)["golden"]
    assert api.test("good-1", slot=1)["verdict"] == "pass"
    assert api.scan("good-2", slot=2).status_code == 409
    assert api.get("/api/station").json()["counts"] == {"pass": 1, "fail": 0}

    restarted = quick(**settings)
    assert restarted.test("good-2", slot=1)["verdict"] == "pass"
    assert restarted.test("gold", slot=1, lot="bad")["verdict"] == "fail"
    assert restarted.scan("good-3", slot=1).status_code == 409


def test_a_golden_check_lapses_with_its_shift(quick):
    quick(golden="gold", shifts=shift_began(2)).test("gold")
    assert quick(golden="gold", shifts=shift_began(0)).scan("good-1").status_code == 409


@pytest.mark.parametrize(
    ("now", "began"), [("02 05:59", "01 22:00"), ("02 06:00", "02 06:00"), ("02 23:00", "02 22:00")]
)
def test_the_night_shift_runs_past_midnight(now, began):
    moment, expected = (datetime.fromisoformat(f"2026-03-{each}") for each in (now, began))
    assert Settings(shifts=[time(22), time(6)]).shift_start(moment) == expected


def test_a_crash_is_a_rig_error_and_the_slot_goes_on(quick):
    api = quick()
    run = api.test("crash-1")
    assert (run["verdict"], "exit code 7" in run["reason"]) == ("error", True)
    assert api.test("good-1")["verdict"] == "pass"


def test_a_run_that_will_not_stop_is_ended(quick, monkeypatch):
    monkeypatch.setattr(slot, "ABORT_TIME", 0.2)
    api = quick()
    run = api.start("deaf-1")
    api.wait(run, "tests")
    api.post(f"/api/runs/{run}/abort", json={})
    assert api.wait(run)["verdict"] == "error"


def test_shutting_down_aborts_and_keeps_the_run(quick):
    api = quick()
    api.wait(api.start("ask-1"), "prompt")
    api.line.close()
    assert api.get("/api/attempts?serial=ask-1").json()[0]["verdict"] == "aborted"
    assert api.scan("good-1").status_code == 503


def test_the_line_goes_on_while_the_server_is_away(quick):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        api = quick(db=f"postgresql://line:hunter2@127.0.0.1:{closed.getsockname()[1]}/results")
        assert api.test("good-1")["verdict"] == "pass"
        assert "server is away" in api.until(lambda: api.get("/api/station").json()["notice"])
        page = api.get("/stats").text
    assert "own runs" in page
    assert "good-1" in page
    assert "hunter2" not in page


def test_runs_follow_when_the_server_is_back(quick, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "RETRY_TIME", 0.05)
    (server := tmp_path / "server.db").mkdir()  # no database can be opened while it is a folder
    api = quick(db=f"sqlite:///{server}")
    api.test("good-1")
    api.until(lambda: api.get("/api/station").json()["notice"])
    server.rmdir()
    api.until(lambda: not api.get("/api/station").json()["notice"])
    assert len(database.runs_of_firmware("", tmp_path / "nowhere", f"sqlite:///{server}")) == 1


def test_the_statistics_page_marks_or_omits_simulated_runs(quick):
    api = quick()
    for serial in ("good-1", "good-22", "bad-1"):
        api.test(serial)
    page = api.get("/stats").text
    assert ("SIMULATED" in page, "66.7 %" in page, page.count("<svg")) == (True, True, 2)
    assert "3 simulated attempts left out" in api.get("/stats?simulated=false").text
    assert "No attempt matches" in api.get("/stats?until=2020-01-01").text
    assert api.get("/stats?since=yesterday").status_code == 422
