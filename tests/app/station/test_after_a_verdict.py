"""Counts, stops and the command that follows a verdict."""

import json
import sys
from datetime import datetime, timedelta

import pytest

from cellrig.app.cli import main
from cellrig.app.station import after
from cellrig.errors import InputError

PYTHON = f'"{sys.executable}" -I -S'
PRINTER = (
    "import json, sys\nwith open(sys.argv[1], 'a') as f: print(json.dumps(sys.argv[2:]), file=f)"
)


def began(hours_ago):
    return [(datetime.now() - timedelta(hours=hours_ago)).time()]


def test_the_shifts_counts_survive_a_restart_and_keep_waived_units_apart(quick):
    api = quick(shifts=began(2))
    runs = [api.test(serial) for serial in ("good-1", "bad-2", "waive-3")]
    assert runs[2]["reason"] == "It may ship under a waiver.\nGain: 1.5 V, limit ±1 V"
    assert runs[2]["warnings"] == ["A waiver ends soon."]
    before, again = api.state(), quick(shifts=began(2)).state()
    assert before["counts"] == again["counts"] == {"pass": 1, "fail": 1, "pass_with_waivers": 1}
    assert before["recent"] == again["recent"]
    assert "PASS WITH WAIVERS" in api.get("/stats").text
    for other in ({"shifts": began(0)}, {"shifts": began(2), "name": "elsewhere"}):
        assert quick(**other).state()["counts"] == {"pass": 0, "fail": 0}


def test_a_slot_stops_after_failures_in_a_row_until_an_engineer_clears_it(quick, users, tmp_path):
    settings = {"rigs": ["virtual"] * 2, "stop_after": 2, "name": "line/1"}
    api = quick(**settings)
    for serial, slot in (("bad-1", 1), ("good-2", 1), ("bad-3", 1), ("good-4", 2), ("crash-5", 1)):
        api.test(serial, slot=slot)
    assert [each["stopped"] for each in api.state()["slots"]] == [2, 0]
    assert api.post("/api/slots/1/clear", json={}).status_code == 403

    restarted = quick(users, **settings | {"stop_after": None})
    for name, status in (("olga", 403), ("enzo", 204)):
        restarted.log_in(name)
        assert restarted.scan("good-6", slot=1).json()["code"] == "slot_stopped"
        assert restarted.post("/api/slots/1/clear", json={}).status_code == status
    for serial in ("bad-7", "bad-8"):
        api.test(serial, slot=1)
    assert api.scan("good-9", slot=1).status_code == 409
    assert (
        main(
            ["station", "--clear-stop", "--name", "line/1", "--results", str(tmp_path / "results")]
        )
        == 0
    )
    assert api.test("good-9", slot=1)["verdict"] == "pass"
    (file,) = (tmp_path / "results").glob("stops-*.json")
    assert json.loads(file.read_bytes())["clearances"][0]["by"] == "enzo"
    file.write_text("{")
    with pytest.raises(InputError, match="damaged"):
        quick(**settings)


def test_a_command_gets_its_values_as_arguments(quick, tmp_path):
    (script := tmp_path / "print label.py").write_text(PRINTER)
    command = f'{PYTHON} "{script}" "{tmp_path / "labels"}" {{serial}} --lot={{lot}} {{verdict}}'
    api = quick(after=command, after_on=["pass", "pass_with_waivers"], golden="gold")
    odd = 'a b; $(echo c) "d" {lot}'
    for serial, lot in (("GOLD", ""), (odd, "'7"), ("bad-2", ""), ("waive-3", "")):
        api.test(serial, lot=lot)
    api.line.close()
    printed = [json.loads(line) for line in (tmp_path / "labels").read_text().splitlines()]
    assert printed == [[odd, "--lot='7", "pass"], ["waive-3", "--lot=", "pass_with_waivers"]]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("raise SystemExit('No paper')", "exit code 1. No paper"),
        ("import time; time.sleep(99)", "took over"),
    ],
)
def test_a_command_that_fails_is_shown_and_the_verdict_stands(quick, monkeypatch, code, words):
    monkeypatch.setattr(after, "TIME_LIMIT", 0.2 if "sleep" in code else 90)
    api = quick(after=f'{PYTHON} -c "{code}" {{verdict}}')
    assert api.test("good-1")["verdict"] == "pass"
    notice = api.until(lambda: api.state()["notice"])
    assert ("good-1" in notice, words in notice) == (True, True)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"{PYTHON} {{serial}}", "tell a pass from a failure"),
        (f"{PYTHON} {{verdict}} {{serail}}", "Did you mean 'serial'"),
        (f"{PYTHON} {{verdict}} | lp", "no shell"),
        (f'{PYTHON} "{{verdict}}', "close every quote"),
        ("no-such-printer {verdict}", "no program"),
        (f"{PYTHON} sh -c 'echo {{verdict}}'", "would run whatever a scan holds"),
        (f"{PYTHON} cmd.exe /c echo {{verdict}}", "would run whatever a scan holds"),
    ],
)
def test_a_command_that_cannot_work_safely_is_refused_at_the_start(command, words):
    with pytest.raises(InputError, match=words):
        after.After(command, [], print)
