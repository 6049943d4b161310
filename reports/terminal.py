"""The summary that ends a run."""

import re
from pathlib import Path

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from cellrig.record import Measurement, Run, TestResult
from cellrig.reports import display
from cellrig.reports.views import FORMATS

_COLOURS = {"pass": "green", "fail": "red"}
_MOST_ROWS, _MOST_TESTS = 5, 12
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def text(content: str, style: str = "") -> Text:
    """Text that is neither rich's markup nor a terminal's escape codes."""
    return Text(_CONTROLS.sub(" ", content), style)


def print_summary(run: Run, folder: Path, console: Console) -> None:
    _papers(run, console)
    _problems(run, console)
    changed = dict.fromkeys(each.name for _, each in run.measurements() if each.limit_changed)
    virtual = dict.fromkeys(
        display.short_id(test.id).partition("[")[0] for test in run.tests if test.virtual_only
    )
    console.print()
    for heading, names in (
        ("Limits changed by the unit file", changed),
        ("Virtual only", virtual),
        (display.LEFT_OUT, run.left_out),
    ):
        if names:
            console.print(text(f"{heading}: {', '.join(names)}", "yellow"))
    for warning in run.warnings:
        console.print(text(warning, "yellow"))
    for each in run.not_done:
        console.print(text(f"Not done: {each.id}: {each.reason}", "yellow"))
    measurements = display.count(sum(len(test.measurements) for test in run.tests), "measurement")
    totals = f" {display.tally(run)}; {measurements}; {display.amount(run.rig_time_s, 's', 3)}"
    colour = _COLOURS.get(run.verdict, "yellow")
    console.print(Text.assemble((f" {run.verdict.upper()} ", f"bold reverse {colour}"), totals))
    if run.verdict in ("aborted", "incomplete"):
        console.print(text(run.reason))
    if run.simulated:
        note = " A virtual bench: this says nothing of a physical unit."
        console.print(Text.assemble((" SIMULATED ", "bold reverse yellow"), note))
    report = folder / FORMATS["html"]
    where = f"Report: {report}" if report.is_file() else f"Record: {folder}"
    console.print(text(where), soft_wrap=True)  # unbroken, so that it can be copied


def _papers(run: Run, console: Console) -> None:
    cited = [(test, each) for test, each in run.measurements() if each.reference is not None]
    if not cited:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("The papers' figures", overflow="fold")
    for name in ("Paper", "Measured"):
        table.add_column(name, justify="right", no_wrap=True)
    if run.simulated:
        table.add_column("Kind", no_wrap=True, style="dim")
    for suite, pairs in display.grouped(cited, lambda pair: pair[0].suite).items():
        table.add_row(text(suite, "bold cyan"))
        for alike in display.grouped((each for _, each in pairs), lambda each: each.name).values():
            figures = display.grouped(alike, lambda each: str(each.reference)).values()
            for group in [alike] if len(figures) > _MOST_ROWS else figures:
                sound = all(each.verdict in ("pass", "info") for each in group)
                cells = map(text, _paper_row(group)[: len(table.columns)])
                table.add_row(*cells, style=None if sound else "red")
    console.print()
    console.print(table)
    if run.simulated:
        key = "input: the model was set to it. prediction: it emerges from the model."
        console.print(text(key, "dim"))


def _paper_row(group: list[Measurement]) -> list[str]:
    """One result, or of several, the one that lies furthest from the paper's figure."""
    worst = max(group, key=lambda each: abs(display.deviation(each) or 0))
    title = display.title(worst)
    if len(group) > 1:
        title = f"{worst.title or worst.name} (worst of {len(group)})"
    return [title, display.reference(worst), display.result(worst)[0], worst.reference_kind or ""]


def _problems(run: Run, console: Console) -> None:
    order = ("fail", "error", "inconclusive", "skipped")
    bad = [test for verdict in order for test in run.tests if test.verdict == verdict]
    if bad or run.errors:
        console.print()
    for test in bad[:_MOST_TESTS]:
        style = f"bold {_COLOURS.get(test.verdict, 'yellow')}"
        name = text(f" {test.suite}: {display.short_id(test.id)}")
        console.print(Text.assemble((test.verdict.upper(), style), name))
        for line in _reasons(test):
            console.print(Padding(text(line), (0, 0, 0, 2), expand=False))
    if len(bad) > _MOST_TESTS:
        console.print(f"… and {len(bad) - _MOST_TESTS} more in the report.", highlight=False)
    for error in run.errors:
        console.print(Text.assemble(("RIG ERROR ", "bold red"), text(error)))


def _reasons(test: TestResult) -> list[str]:
    bad = [each for each in test.measurements if each.verdict not in ("pass", "info")]
    lines = [display.sentence(each) for each in bad[:_MOST_ROWS]]
    if len(bad) > _MOST_ROWS:
        lines.append(f"… and {len(bad) - _MOST_ROWS} more.")
    if message := display.message(test):
        lines.append(message)
    return lines
