"""What a suite's trials say about it."""

from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from cellrig.analysis.numerics import beta_quantile
from cellrig.app.qualification.trials import Trial
from cellrig.quantity import show
from cellrig.simulator.stand import Defect

CONFIDENCE = 0.95


def upper_bound(failures: int, runs: int) -> float:
    """The one-sided Clopper-Pearson bound on a rate."""
    return 1.0 if failures == runs else beta_quantile(failures + 1, runs - failures, CONFIDENCE)


def summarise(suite: str, trials: list[Trial], defects: Mapping[str, Defect]) -> dict[str, Any]:
    profile = trials[0].profile
    planted = {trial.defect: trial for trial in trials if trial.defect}
    good = sorted((trial for trial in trials if not trial.defect), key=lambda trial: trial.seed)
    rejected = [trial for trial in good if trial.verdict != "pass"]
    rows: list[dict[str, Any]] = [
        {
            "name": name,
            "description": defect.description,
            "board": defect.board,
            "required": defect.board or profile != "eol",
            "verdict": planted[name].verdict,
            "caught": planted[name].verdict == "fail",
            "caught_by": planted[name].failing,
            "size": defect.size,
            "smallest_caught": planted[name].smallest,
            "unit": defect.unit,
        }
        for name, defect in defects.items()
    ]
    catching = {test for trial in planted.values() for test in trial.failing}
    return {
        "suite": suite,
        "profile": profile,
        "defects": rows,
        "escapes": [row["name"] for row in rows if row["required"] and not row["caught"]],
        "never_failed": [test for test in trials[0].tests if test not in catching],
        "good_units": len(good),
        "false_fails": [{"seed": trial.seed, "reason": trial.reason} for trial in rejected],
        "false_fail_rate": len(rejected) / len(good) if good else None,
        "false_fail_bound": upper_bound(len(rejected), len(good)),
        "confidence": CONFIDENCE,
    }


def _catchers(row: Mapping[str, Any]) -> Text:
    if row["caught"]:
        return Text(", ".join(test.removeprefix("test_") for test in row["caught_by"]))
    if row["required"]:
        return Text(f"ESCAPES ({row['verdict']})", "bold red")
    return Text("left to the regression profile", "dim")


def draw(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    yield Text(f"\n{summary['suite']}, {summary['profile']} profile", "bold")
    table = Table("Defect", "Size", "Smallest caught", "Caught by", box=None, pad_edge=False)
    for column in table.columns[:3]:
        column.no_wrap = True
    for row in summary["defects"]:
        sizes = (row["size"], row["smallest_caught"])
        shown = ["" if size is None else show(size, row["unit"], 2) for size in sizes]
        table.add_row(Text(row["name"]), *shown, _catchers(row))
    yield table
    yield Text(f"Escapes: {', '.join(summary['escapes']) or 'none'}.")
    yield Text(f"Tests that never failed: {', '.join(summary['never_failed']) or 'none'}.")
    count = f"{len(summary['false_fails'])} of {summary['good_units']} good units"
    bound = f"below {summary['false_fail_bound']:.1%} at {CONFIDENCE:.0%} confidence"
    yield Text(f"False fails: {count}; the rate is {bound}.")
    for each in summary["false_fails"]:
        yield Text(f"  seed {each['seed']}: {each['reason']}", "red")
