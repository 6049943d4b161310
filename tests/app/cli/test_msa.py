import json

import numpy as np
import pytest
from pytest import approx

from cellrig import store
from cellrig.app.cli import main
from cellrig.record import Measurement, Run, TestResult, UnitInfo

# The worked example of the AIAG MSA manual, 4th edition: a row for each appraiser's trial.
AIAG = np.loadtxt(
    """0.29 -0.56 1.34 0.47 -0.80  0.02 0.59 -0.31 2.26 -1.36
       0.41 -0.68 1.17 0.50 -0.92 -0.11 0.75 -0.20 1.99 -1.25
       0.64 -0.58 1.27 0.64 -0.84 -0.21 0.66 -0.17 2.01 -1.31
       0.08 -0.47 1.19 0.01 -0.56 -0.20 0.47 -0.63 1.80 -1.68
       0.25 -1.22 0.94 1.03 -1.20  0.22 0.55  0.08 2.12 -1.62
       0.07 -0.68 1.34 0.20 -1.28  0.06 0.83 -0.34 2.19 -1.50
       0.04 -1.38 0.88 0.14 -1.46 -0.29 0.02 -0.46 1.77 -1.49
      -0.11 -1.13 1.09 0.20 -1.07 -0.67 0.01 -0.56 1.45 -1.77
      -0.15 -0.96 0.67 0.11 -1.45 -0.49 0.21 -0.49 1.87 -2.16""".splitlines()
).reshape(3, 3, 10)
PUBLISHED = {"ev": 0.199933, "av": 0.226838, "grr": 0.302373, "pv": 1.042327}


def table(heading="part,operator,trial,value", row="{p},{o},{t},{v}", values=AIAG):
    rows = (
        row.format(p=p + 1, o="ABC"[o], t=t + 1, v=v) for (o, t, p), v in np.ndenumerate(values)
    )
    return "\n".join([heading, *rows])


@pytest.fixture
def msa(capsys, tmp_path):
    def run(source, *options, exits=0):
        if isinstance(source, str):
            (tmp_path / "study.csv").write_text(source, encoding="utf-8")
            source = tmp_path / "study.csv"
        code = main(["msa", str(source), *options, "--json"])
        out, err = capsys.readouterr()
        assert code == exits, err
        return err if code else json.loads(out)

    return run


WIDE = "Part,Operator,Trial 1,Trial 2,Trial 3\n" + "".join(
    f"{p},{'ABC'[o]},{','.join(map(str, AIAG[o, :, p]))}\n" for o in range(3) for p in range(10)
)


def by_part(heading):
    names = [heading.format(o=o, t=t) for o in "ABC" for t in (1, 2, 3)]
    rows = ([p + 1, *AIAG[..., p].ravel()] for p in range(10))
    return "".join(",".join(map(str, row)) + "\n" for row in (["Part", *names], *rows))


def form(heading):
    """The manual's own sheet: parts across, each appraiser in a merged cell, and averages."""
    rows = [["Appraiser", "Trial", *map(heading.format, range(1, 11)), "Average"]]
    for name, trials in zip("ABC", AIAG, strict=True):
        rows += [[name * (t == 0), t + 1, *row, row.mean()] for t, row in enumerate(trials)]
        rows.append(["", "Average", *trials.mean(axis=0).round(4), 0.1])
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table("Study 7\n\nAppraiser;Part No.;Measurement", "Mr {o};P-{p};{v}").replace("0.", "0,"),
        table("Serial,Operator,Trial,Gap", '"SN {p}","Kim, {o}",T{t},{v}'),
        table("TRIAL\tPART\tOPERATOR\tVALUE", "{t}\t{p}A\t{o}\t{v}").replace(
            "\n2\t1A\tA", "\n2\t1a\ta"
        ),
        WIDE,
        WIDE.replace(",Trial 2", " (mm),Trial 2 (mm)").replace("Trial 3", "Trial 3 (mm)"),
        by_part("{o}{t}"),
        by_part("Operator {o} - Trial {t}"),
        by_part("{o}nn_Trial{t}"),
        form("{}"),
        form("Part {}"),
        table() + "\nTotal,All,,0.13\nTotal,All,1,0.13\n",
    ],
    ids=range(12),
)
def test_the_manuals_example(msa, text):
    found = msa(text)
    assert {key: found[key] for key in PUBLISHED} == approx(PUBLISHED, abs=2e-6)
    assert (round(found["percent_grr"], 1), found["ndc"], found["pooled"]) == (27.9, 4, True)


def test_a_significant_interaction_is_kept(msa):
    values = AIAG + np.outer([1, 0, -1], np.arange(10) % 2)[:, None, :]
    # The same sums of squares by another road: what each term takes off a regression's residual.
    operator, _, part = np.indices(values.shape).reshape(3, -1)

    def residual(*factors):
        design = np.hstack([each[:, None] == np.unique(each) for each in factors]) * 1.0
        return np.sum((design @ np.linalg.lstsq(design, values.ravel())[0] - values.ravel()) ** 2)

    additive, full = residual(part, operator), residual(10 * operator + part)
    within, crossed = full / 60, (additive - full) / 18
    av = ((residual(part) - additive) / 2 - crossed) / 30
    pv = ((residual(operator) - additive) / 9 - crossed) / 9
    found = msa(table(values=values))
    assert not found["pooled"]
    variances = [found[key] ** 2 for key in ("ev", "av", "grr", "pv")]
    assert variances == approx([within, av, within + av + (crossed - within) / 3, pv])


def test_one_operator_gives_repeatability_alone(msa):
    found = msa(table(values=AIAG[:1]))
    assert (found["ev"], found["av"]) == approx((AIAG[0].var(axis=0, ddof=1).mean() ** 0.5, 0))


@pytest.mark.parametrize(
    "layout", [("part,trial,value", "{p},{t},{v}"), ("Serial,Gap", "SN{p},{v}")]
)
def test_with_no_operator_column_there_is_one_operator(msa, layout):
    found = msa(table(*layout, values=AIAG[:1]))
    assert (found["operators"], found["ev"]) == (1, approx(AIAG[0].var(0, ddof=1).mean() ** 0.5))


@pytest.mark.parametrize(
    "text",
    [
        WIDE.upper().replace(",TRIAL 2", " (MOHM),TRIAL 2 (MOHM)"),
        table("PART,OPERATOR,TRIAL,VALUE [MOHM]"),
        table("PART,OPERATOR,TRIAL,VALUE (MΩ)"),
        table("Part,Operator,Trial,R_MOhm"),
        table("Part,Operator,Value,Unit", "{p},{o},{v},MOHM"),
    ],
    ids=range(5),
)
def test_a_unit_that_could_be_milli_or_mega_is_asked_for(msa, text):
    assert "milli or mega" in msa(text, exits=2)
    assert msa(text, "--column", "value=:mohm")["ev"] == approx(PUBLISHED["ev"] / 1e3, rel=1e-5)


def test_a_unit_that_we_do_not_know_is_kept(msa):
    found = msa(table("part,operator,trial,Gap (mm)"), "--tolerance", "8 mm")
    assert (found["unit"], found["percent_tolerance"]) == ("mm", approx(22.68, abs=0.01))


@pytest.mark.parametrize(
    ("options", "grade"),
    [
        ((), "acceptable"),
        (("--tolerance", "19"), "acceptable"),
        (("--tolerance", "8"), "marginal"),
        (("--tolerance", "3"), "not acceptable"),
    ],
)
def test_the_grade_is_the_worse_of_variation_and_tolerance(msa, options, grade):
    # Parts far apart make any gauge look good against the total variation. Six GRR are 1.81.
    assert msa(table(values=AIAG + 10 * np.arange(10)), *options)["grade"] == grade
    assert msa(table(), "--tolerance", "100")["grade"] == "marginal"


def test_units_and_tolerance(msa):
    found = msa(table("part,operator,trial,R (mΩ)"), "--tolerance", "8 mΩ")
    assert (found["grr"], found["unit"]) == (approx(0.302373e-3, rel=1e-5), "Ω")
    assert found["percent_tolerance"] == approx(22.68, abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table().replace("2,A,1,-0.56", "2,A,1,"), "'A' has 2 reading(s) of part '2'"),
        (table() + "\n1,A,1,0.3\n", "trial 1 is there twice"),
        (table(values=AIAG[:, :1]), "at least twice"),
        (table(values=AIAG[..., :1]), "two or more parts"),
        (table(values=AIAG[:, :1].repeat(3, axis=1)), "too coarse"),
        (table("part,who,trial,value"), "--column operator=NAME"),
        (table("part,who,value", "{p},{o},{v}"), "'who' could be one"),
        (WIDE.replace(",Trial 2", " (mm),Trial 2 (in)"), "in mm and in"),
    ],
    ids=range(8),
)
def test_a_broken_study_is_refused(msa, text, cause):
    assert cause in msa(text, exits=2)


def test_recorded_runs(msa, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("os.fsync", lambda _: None)
    for (o, t, p), value in np.ndenumerate(AIAG):
        readings = [
            Measurement(
                name="gap", value=x, conditions={"side": side}, low=-4, high=4, verdict="pass"
            )
            for side, x in (("left", float(value)), ("right", 0.5))
        ]
        run = Run(
            id=f"{o}-{t}-{p}",
            simulated=True,
            profile="eol",
            started="2026-01-01T00:00:00Z",
            operator="ABC"[o],
            units=[UnitInfo(suite="s", name="Meter", serial=f"SN{p}")],
            tests=[TestResult(id="t", suite="s", verdict="pass", measurements=readings)],
        )
        (tmp_path / run.id).mkdir()
        store.save(run, tmp_path / run.id)
    assert "gap [side=left]; gap [side=right]" in msa(tmp_path, "--measurement", "gap", exits=2)
    found = msa(tmp_path, "--measurement", "gap [side=left]")
    assert {key: found[key] for key in PUBLISHED} == approx(PUBLISHED, abs=2e-6)
    assert (found["simulated"], found["tolerance"]) == (True, 8)
    main(["msa", str(tmp_path), "--measurement", "gap [side=left]"])
    out = capsys.readouterr().out
    assert "SIMULATED" in out
    assert "27.9 % of the total variation and 22.7 % of the tolerance: marginal" in out
