"""Comparisons of real runs on the virtual bench."""

import itertools
import json
import subprocess
import sys

import pytest

from cellrig import store
from cellrig.reports.compare.changes import compare
from cellrig.reports.compare.sides import Side

RUN = """
import json, pathlib, sys
from cellrig.fixtures import options, runner
for name, choices in json.loads(sys.argv[1]).items():
    runner.run(options.RunOptions(out=pathlib.Path(name), views=False, unit_seed=7, **choices))
"""


def run(folder, **runs):
    """Makes runs of one virtual unit, in one process and with no reports, to save time."""
    command = [sys.executable, "-c", RUN, json.dumps(runs)]
    subprocess.run(command, cwd=folder, check=True, timeout=900)
    return [folder / name for name in runs]


def named(said, kind):
    return [each["measurement"] for each in json.loads(said)["changes"] if each["kind"] == kind]


@pytest.mark.long
def test_the_meter_against_its_old_release_a_drifted_gain_and_itself(cli, tmp_path):
    # One test, so that parallel workers do not each make these runs.
    meter = {"suites": ["resistance_meter"]}
    old, drifted, *repeats = run(
        tmp_path,
        old=meter | {"seed": 21, "firmware": "1.0"},
        drifted=meter | {"seed": 22, "defects": ["gain=0.5%"]},  # a third of ±1.5 %
        **{f"seed{seed}": meter | {"seed": seed} for seed in range(1, 12)},
    )
    code, said = cli("compare", repeats[0], old, "--json")
    assert (code, "ripple.shift" in named(said, "failure")) == (1, True)
    code, said = cli("compare", old, repeats[0], "--json")
    assert (code, "ripple.shift" in named(said, "fix")) == (0, True)

    assert store.load(drifted).verdict == "pass"
    code, said = cli("compare", repeats[0], drifted, "--json")
    assert (code, "accuracy.error [standard=cell_10m]" in named(said, "drift")) == (1, True)

    sides = [Side([(store.load(folder), folder)]) for folder in repeats]
    results = [compare(base, new) for base, new in itertools.permutations(sides, 2)]
    assert len(results) == 110
    assert all(each.judged >= 30 for each in results)
    assert sum(any(change.kind != "unsure" for change in each.changes) for each in results) <= 2


@pytest.mark.long
def test_the_chargers_releases_differ_in_charge_time(cli, tmp_path):
    charger = {"suites": ["cccv_charger"], "pytest_args": ["-k", "in_time or faster"]}
    old, new = run(tmp_path, old=charger | {"firmware": "1.0"}, new=charger | {"seed": 2})
    _, said = cli("compare", old, new, "--json")
    (time,) = (each for each in json.loads(said)["changes"] if each["measurement"] == "charge.time")
    assert time["base_value"] - time["new_value"] > 3600
    assert "charge.time_saved [against=terminal voltage]" in named(said, "fix")
