import json

import numpy as np
import pytest
from scipy import stats

from cellrig.analysis import drift
from cellrig.record import Contribution, Measurement, TestResult
from cellrig.reports import database


def reading(value, name="x", **sources):
    budget = [Contribution(source=source, standard=u) for source, u in sources.items()]
    return Measurement(name=name, value=value, low=-1, high=1, budget=budget, verdict="pass")


@pytest.fixture
def compare(make_run, cli, tmp_path):
    """Compares a run with one that `change` altered. Gives the exit code and the JSON."""

    def run(change, base=lambda run: None):
        folders = make_run(base, "base")[1], make_run(change, "new")[1]
        code, said = cli("compare", *folders, "--json")
        return code, json.loads(said)

    return run


def kinds(comparison):
    return [(each["kind"], each["measurement"]) for each in comparison["changes"]]


def resistance(value, verdict="pass"):
    def change(run):
        first = run.tests[0].measurements[0]
        first.value, first.verdict, run.tests[0].verdict = value, verdict, verdict

    return change


def test_repeats_agree_with_scipys_t_tests():
    a, b = np.random.default_rng(1).normal([[0], [0.1]], 0.1, (2, 6)).tolist()
    one_unit = drift.shift(*({"A": [reading(x) for x in side]} for side in (a, b[:4])))
    assert one_unit.chance == pytest.approx(stats.ttest_ind(a, b[:4]).pvalue)
    paired = drift.shift(*({str(n): [reading(x)] for n, x in enumerate(side)} for side in (a, b)))
    assert paired.chance == pytest.approx(stats.ttest_rel(a, b).pvalue)
    apart = drift.shift(*({str(x): [reading(x)] for x in side} for side in (a, b)))
    assert apart.chance == pytest.approx(stats.ttest_ind(a, b).pvalue)


def test_systematic_terms_cancel_only_on_one_bench():
    base, new = ({"A": [reading(x, repeatability=0.01, shunt=0.2)]} for x in (0.0, 0.3))
    assert drift.significant([drift.shift(base, new)]) == [True]
    assert drift.significant([drift.shift(base, new, same_bench=False)]) == [False]


def test_one_run_cannot_tell_drift_from_unstated_noise_or_from_another_unit():
    bare = drift.shift(*({"A": [reading(x, noise=1e-3)]} for x in (0.0, 0.9)))
    other = drift.shift(*({str(x): [reading(x, repeatability=1e-3)]} for x in (0.0, 0.9)))
    assert drift.significant([bare, other]) == [False, False]


@pytest.mark.parametrize(("repeats", "stated"), [(1, {"repeatability": 0.2}), (4, {})])
def test_many_measurements_do_not_make_false_flags(repeats, stated):
    noise, flagged = np.random.default_rng(2), 0
    for _ in range(100):
        values = noise.normal(0, 0.2, (40, 2, repeats)).tolist()
        sides = [[{"A": [reading(x, **stated) for x in side]} for side in pair] for pair in values]
        flagged += any(drift.significant([drift.shift(*pair) for pair in sides]))
    assert flagged <= 2


@pytest.mark.parametrize(
    ("base", "new", "code", "kind"),
    [
        (resistance(0.00059), resistance(0.000597), 1, "drift"),
        (resistance(0.00059), resistance(0.0005935), 0, None),  # real, but too small to matter
        (resistance(0.000603), resistance(0.00059), 0, "shift"),
        (resistance(0.000597), resistance(0.00059), 1, "drift"),  # about the middle
        (resistance(0.00059), resistance(0.00062, "fail"), 1, "failure"),
        (resistance(0.00062, "fail"), resistance(0.00059), 0, "fix"),
        (resistance(0.00062, "fail"), resistance(0.00063, "fail"), 0, "failing"),
        (resistance(0.0007, "fail"), resistance(0.00071, "fail"), 0, "failing"),
        (resistance(0.0007, "fail"), resistance(0.00062, "fail"), 0, "failing"),
        (resistance(0.00062, "fail"), resistance(0.00064, "fail"), 1, "worse"),
        (resistance(0.00062, "fail"), resistance(0.00056, "fail"), 1, "worse"),
    ],
)
def test_what_counts_as_a_regression(compare, base, new, code, kind):
    exit_code, comparison = compare(new, base)
    assert exit_code == code
    assert kinds(comparison) == ([(kind, "resistance [cell=paper]")] if kind else [])


def test_a_drift_can_be_accepted_but_a_failure_cannot(make_run, cli):
    base, drifted = make_run()[1], make_run(resistance(0.0006), "drifted")[1]
    failed = make_run(resistance(0.00062, "fail"), "failed")[1]
    assert cli("compare", base, drifted)[0] == 1
    assert cli("compare", base, drifted, "--accept", "resistance")[0] == 0
    assert cli("compare", base, failed, "--accept", "resistance")[0] == 1
    assert cli("compare", base, drifted, "--accept", "resistence")[0] == 2


@pytest.mark.parametrize(("verdict", "code"), [("error", 3), ("not_run", 3), ("fail", 1)])
def test_a_test_with_no_result_is_never_a_clean_comparison(compare, verdict, code):
    def lose(run):
        run.tests = [TestResult(id=run.tests[0].id, suite="meter", verdict=verdict)]

    assert compare(lose)[0] == code


def test_changes_of_plan_limit_and_bench_are_shown(compare):
    def change(run):
        run.tests.append(run.tests[0].model_copy(update={"id": "t::added"}, deep=True))
        run.tests[0].measurements[1].high = 0.05
        del run.tests[0].measurements[2]
        run.simulated, run.profile, run.equipment[0].identity = False, "eol", "MY2"

    code, comparison = compare(change)
    assert code == 3
    assert kinds(comparison) == [("gone", "alarms"), ("added", ""), ("limit", "shift")]
    for word in ("profile", "being simulated", "bench differs"):
        assert word in " ".join(comparison["warnings"])


def test_the_views_overlay_traces_and_keep_text_as_text(make_run, cli, tmp_path):
    def change(run):
        resistance(0.00062, "fail")(run)
        run.units[0].firmware = "<img>|[x](y) @all"

    folders = make_run(name="base", traces=True)[1], make_run(change, "new", traces=True)[1]
    page, comment = tmp_path / "out" / "c.html", tmp_path / "c.md"
    code, said = cli("compare", *folders, "--html", page, "--markdown", comment)
    page, comment = page.read_text("utf-8"), comment.read_text("utf-8")
    assert code == 1
    for view in (said, page, comment):
        assert all(word in view for word in ("New failures", "0.5912 mΩ", "0.6200 mΩ", "SIMULATED"))
    assert page.count("<img") == 5
    assert r"\<img\>\|\[x\](y) @<!---->all" in comment


def test_a_side_may_be_a_firmware_version(make_run, cli, tmp_path):
    def older(run):
        resistance(0.00062, "fail")(run)
        run.units[0].firmware = "1.0"

    for run, folder in (make_run(older, "old"), make_run(name="new")):
        assert database.index(run, folder, tmp_path) == ""
    assert cli("compare", "2.0", "1.0", "--results", tmp_path)[0] == 1
    assert cli("compare", "1.0", tmp_path / "new", "--results", tmp_path)[0] == 0
    code, said = cli("compare", "1.0", "2.00", "--results", tmp_path)
    assert (code, "Did you mean '2.0'?" in said) == (2, True)


def test_sides_with_nothing_in_common_are_refused(make_run, cli):
    other = make_run(lambda run: setattr(run.tests[0], "id", "other"), "other")[1]
    assert cli("compare", make_run()[1], other)[0] == 2
    assert cli("compare", other, other, "--min-drift", "20")[0] == 2
    assert "Did you mean 'meter'?" in cli("compare", other, other, "--suite", "metre")[1]
