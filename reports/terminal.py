"""The summary that ends a run."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from cellrig.record import Measurement, Omission, Run, TestResult
from cellrig.reports import display, omissions, requirements
from cellrig.reports.views import FORMATS

_COLOURS = {"pass": "green", "fail": "red"}
_MOST_ROWS, _MOST_TESTS = 5, 12
_LACKS = re.compile(r"The unit lacks the feature ('.*')\.")
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def text(content: str, style: str = "") -> Text:
    """Text that is neither rich's markup nor a terminal's escape codes."""
    return Text(_CONTROLS.sub(" ", content), style)


def print_summary(run: Run, folder: Path, console: Console) -> None:
    _papers(run, console)
    _requirements(run, console)
    _problems(run, console)
    print_not_done(omissions.of(run), console)
    changed = dict.fromkeys(each.name for _, each in run.measurements() if each.limit_changed)
    virtual = dict.fromkeys(
        display.short_id(test.id).partition("[")[0] for test in run.tests if test.virtual_only
    )
    console.print()
    for heading, names in (
        ("Limits changed by the unit file", changed),
        ("Virtual only", virtual),
    ):
        if names:
            console.print(text(f"{heading}: {', '.join(names)}", "yellow"))
    for warning in run.warnings:
        console.print(text(f"Warning: {warning}", "yellow"))
    measurements = display.count(sum(len(test.measurements) for test in run.tests), "measurement")
    took = display.amount(run.rig_time_s, "s", 3)
    totals = f" {display.tally(run)}, with {measurements}, in {took} of the bench's time"
    colour = _COLOURS.get(run.verdict, "yellow")
    verdict = f" {display.word(run.verdict).upper()} "
    console.print(Text.assemble((verdict, f"bold reverse {colour}"), totals))
    if run.verdict in ("aborted", "incomplete"):
        console.print(text(run.reason))
    if run.simulated:
        note = " A virtual bench: this says nothing of a physical unit."
        console.print(Text.assemble((" SIMULATED ", "bold reverse yellow"), note))
    for name in (each.replay for test in run.tests for each in test.explorations if each.replay):
        console.print(text(f"Replay: cellrig run --replay {folder / name}"), soft_wrap=True)
    report = folder / FORMATS["html"]
    where = f"Report: {report}" if report.is_file() else f"Record: {folder}"
    if not report.is_file():
        console.print(text("To draw its report, give this folder to 'cellrig report'.", "dim"))
    console.print(text(where), soft_wrap=True)  # unbroken, so that it can be copied


def print_not_done(found: Sequence[Omission], console: Console) -> None:
    """Each reason once, under the names of all that it kept from being done."""
    if found:
        console.print()
    for group in omissions.alike(each for each in found if not each.excused):
        first, names = group[0], [omissions.name(each) for each in group]
        listed = text(f" {first.suite}: {', '.join(names)}")
        console.print(Text.assemble(("NOT DONE", "bold yellow"), listed))
        console.print(Padding(text(first.reason), (0, 0, 0, 2), expand=False))
    if excused := [each for each in found if each.excused]:
        console.print(text(f"EXCUSED, as no part of the plan: {_counted(excused)}", "dim"))
        for line in _excuses(excused):
            console.print(Padding(text(line, "dim"), (0, 0, 0, 2), expand=False))


def _excuses(excused: Sequence[Omission]) -> Iterator[str]:
    """A line for each reason. They call for no action, so the report alone has every name."""
    lacks = [each for each in excused if _LACKS.fullmatch(each.reason)]
    if features := dict.fromkeys(_LACKS.sub(r"\1", each.reason) for each in lacks):
        which = f"the feature{'s' * (len(features) > 1)} {', '.join(features)}"
        yield f"{_counted(lacks)}: The unit lacks {which}."
    others = [each for each in excused if each.kind == "test" and each not in lacks]
    others += [each for each in excused if each.kind == "file"]
    for reason, group in display.grouped(others, lambda each: each.reason).items():
        yield f"{omissions.name(group[0]) if len(group) == 1 else _counted(group)}: {reason}"
    if traced := [omissions.name(x) for x in excused if x.kind in ("limit", "requirement")]:
        yield f"Not judged: {', '.join(dict.fromkeys(traced))}."


def _counted(found: Sequence[Omission]) -> str:
    kinds = display.grouped(found, lambda each: each.kind)
    return ", ".join(display.count(len(alike), kind) for kind, alike in kinds.items())


def _requirements(run: Run, console: Console) -> None:
    if rows := requirements.table(run):
        console.print()
    for verdict, alike in display.grouped(rows, lambda each: each.verdict).items():
        heading = f"Requirements, {display.word(verdict)}: ", _COLOURS.get(verdict, "yellow")
        console.print(Text.assemble(heading, text(", ".join(each.id for each in alike))))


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
    order = ("fail", "error", "inconclusive", "skipped", "waived")
    bad = [test for verdict in order for test in run.tests if test.verdict == verdict]
    given_up = {each.id for each in run.not_done}  # they are listed below
    bad = [test for test in bad if test.verdict != "skipped" or test.id not in given_up]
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
