"""`cellrig doctor --probe`: one use finds all that is wrong with a profile, and harms nothing."""

import copy
import json

import pytest

from cellrig.app.cli import main
from cellrig.drivers.instruments.probe import Outcome, probe
from cellrig.drivers.instruments.stock import PROFILES, models

SUPPLY = "keysight-e36312a"


def probed(bench, model, **described):
    driver = bench.create(model, **described)
    probe(driver, outcome := Outcome(driver.role))
    return outcome


def spoilt(tmp_path, model, changes):
    text = (PROFILES / f"{model}.toml").read_text(encoding="utf-8")
    for good, bad in changes.items():
        assert good in text
        text = text.replace(good, bad, 1)
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    return tmp_path / "mine.toml"


def keys(outcome):
    return [each.partition(": ")[0] for each in outcome.mismatches]


@pytest.mark.parametrize("model", models())
def test_a_stock_profile_fits_its_twin_and_nothing_comes_on(bench, model):
    parts, seen = bench.equipment, set()

    def look():
        outputs = (
            parts.load,
            parts.emulator,
            parts.mains,
            *parts.supply.values(),
            *parts.cell_simulator.values(),
        )
        seen.add((any(each.on for each in outputs), tuple(parts.relays), parts.chamber.set_point))

    bench.world.watchers.append(look)
    outcome = probed(bench, model)
    bench.world.sleep(1)
    assert outcome.tried and not outcome.mismatches and seen <= {(False, (320,), 23)}
    assert not any("not changed" in note for note in outcome.notes)


def test_every_mismatch_is_found_in_one_go_with_its_bytes(bench, tmp_path):
    changes = {
        'E36312A"\nunverified': 'E36313A"\nunverified',
        ":OUTP:PROT:CLE (": ":OUTP:PROT:RESET (",
        ":CURR {value}": ":CURRE {value}",
        '":VOLT? (@{channel})", reply = "{e8}"': '":VOLT? (@{channel})", reply = "{.3}"',
        ":MEAS:CURR?": ":MEAS:AMPS?",
        '1 = "over-current", 0 = ""': 'YES = "over-current", NO = ""',
    }
    outcome = probed(bench, SUPPLY, profile=spoilt(tmp_path, SUPPLY, changes), timeout=1)
    assert keys(outcome) == [
        *("identity", "steps.prepare.0", "settings.voltage.read", "settings.current"),
        *("measurements.current.read", "trips.1"),
    ]
    assert r"gave b'+0.00000000E+00\n'" in outcome.mismatches[2]


@pytest.mark.parametrize(
    ("model", "changes", "found"),
    [
        (SUPPLY, {r"""'\+0,"No error"'""": "'0,OK'"}, ["link.confirm"]),
        (SUPPLY, {'"*CLS"': '"*CLEAR"'}, ["link.clear"]),
        (
            "rigol-dp832",
            {"queries_per_line = 1": "", 'join = "\\n"': ""},
            ["link.queries_per_line"],
        ),
        ("rigol-dp832", {", resolution = 0.01": ""}, ["settings.voltage"]),
        ("rigol-dp832", {'["OFF", "ON"]': '["0", "1"]'}, ["output.read"]),
    ],
)
def test_a_fault_that_touches_every_message_is_said_once(bench, tmp_path, model, changes, found):
    assert keys(probed(bench, model, profile=spoilt(tmp_path, model, changes), timeout=1)) == found


def test_set_points_are_put_back(bench):
    bench.front_panel(SUPPLY, ":VOLT 3.3;:CURR 0.25")
    probed(bench, SUPPLY)
    assert bench.front_panel(SUPPLY, ":VOLT?;:CURR?") == "+3.30000000E+00;+2.50000000E-01"


def test_an_output_that_is_on_is_only_asked(bench):
    bench.front_panel(SUPPLY, ":VOLT 3.3;:OUTP ON")
    twin, written = bench.server(SUPPLY).instrument, []
    before, twin.store = copy.deepcopy(twin.state[1]), lambda *what: written.append(what)
    outcome = probed(bench, SUPPLY)
    assert (written, twin.state[1], outcome.mismatches) == ([], before, [])
    assert "since it is on" in outcome.notes[0]


def test_the_command_reports_and_saves_a_transcript(bench, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.chdir(tmp_path)
    spoilt(tmp_path, SUPPLY, {'1 = "over-current", 0': 'YES = "over-current", NO'})
    (tmp_path / "rig.toml").write_text(f"""
        [instruments.supply]
        model = "mine"
        profile = "mine.toml"
        channel = 1
        address = {json.dumps(bench.address(SUPPLY))}
        [instruments.switch]
        model = "lcus-relay"
        address = {json.dumps(bench.address("lcus-relay"))}
    """)
    assert main(["doctor", "--rig", "rig.toml", "--probe"]) == 3
    output = capsys.readouterr().out
    (saved,) = tmp_path.glob("probe-*.txt")
    for text in (output, saved.read_text(encoding="utf-8")):
        assert "trips.1: unexpected reply" in text and "cannot report its relays" in text
    assert saved.name in output and "supply > b':VOLT? (@1)\\n'" in saved.read_text()


@pytest.mark.long
def test_a_simulated_bench_of_slow_instruments_is_probed_on_its_own_clock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text("""
        instruments.supply = { model = "korad-ka3005p", address = "COM4" }
        instruments.reference_meter = { model = "rc3563", address = "COM5", timeout = 20 }
    """)
    assert (
        main(["doctor", "--rig", "rig.toml", "--virtual", "--probe", "--transcript", "t.txt"]) == 0
    )
    assert "b'VSET1:07.40'" in (tmp_path / "t.txt").read_text(encoding="utf-8")
