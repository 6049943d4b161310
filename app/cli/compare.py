"""cellrig compare"""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from cellrig import journal, store
from cellrig.errors import InputError, suggest
from cellrig.record import Run
from cellrig.reports import integrity
from cellrig.reports.compare import changes, moves, views
from cellrig.reports.compare.sides import Side
from cellrig.reports.integrity import consistency

_SIDE = "A run folder, a folder of runs, or a firmware version in the results database."
_EXIT_CODES = {"no_regression": 0, "regression": 1, "incomplete": 3}

Runs = list[tuple[Run, Path | None]]


def command(
    base: Annotated[str, typer.Argument(metavar="BASE", help=_SIDE)],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The same, for the new release.")],
    suite: Annotated[str | None, typer.Option(help="Compare this suite only.")] = None,
    min_drift: Annotated[
        str, typer.Option(help="The least drift that matters, as a share of the tolerance.")
    ] = f"{moves.MIN_DRIFT:.0%}",
    accept: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="What was meant to move, or to be dropped."),
    ] = None,
    html: Annotated[Path | None, typer.Option(help="Write a page with overlaid traces.")] = None,
    markdown: Annotated[Path | None, typer.Option(help="Write a pull request's comment.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    results: Annotated[Path, typer.Option(help="The results folder.")] = Path("results"),
    db: Annotated[str | None, typer.Option(metavar="URL", help="A database server.")] = None,
) -> None:
    """Show what changed from BASE to NEW. Exits 1 on a regression, 3 if one is not ruled out."""
    least = moves.share(min_drift)
    found = [_runs(name, suite, results, db) for name in (base, new)]
    sides = [Side(runs) for runs in _apart(*found)]
    comparison = changes.compare(sides[0], sides[1], least, accept or ())
    if set(comparison.base_runs) == set(comparison.new_runs):
        comparison.warnings.append("Both sides are the same runs.")
    for name, side in zip((base, new), sides, strict=True):
        folders = [folder for _, folder in side.runs if folder and Path(name).exists()]
        if bare := [folder for folder in folders if not (folder / journal.NAME).is_file()]:
            comparison.warnings.append(f"{bare[0]} has no journal to bear its record out.")
            if name == new and comparison.verdict == "no_regression":
                comparison.verdict = "incomplete"
    for path in filter(None, (html, markdown)):
        path.parent.mkdir(parents=True, exist_ok=True)
    if html:
        views.write_html(comparison, sides[0], sides[1], html)
    if markdown:
        markdown.write_text(views.markdown(comparison), encoding="utf-8")
    if as_json:
        typer.echo(json.dumps(comparison.model_dump(), indent=1))
    else:
        views.print_summary(comparison, Console(highlight=False))
    raise typer.Exit(_EXIT_CODES[comparison.verdict])


def _apart(base: Runs, new: Runs) -> tuple[Runs, Runs]:
    """The sides with no run on both, where its failures would excuse themselves."""

    def without(runs: Runs, others: Runs) -> Runs:
        theirs = {(run.id, run.started, *(u.firmware for u in run.units)) for run, _ in others}
        return [
            (run, folder)
            for run, folder in runs
            if (run.id, run.started, *(u.firmware for u in run.units)) not in theirs
        ]

    if only_base := without(base, new):
        return only_base, new
    return base, without(new, base) or new


def _runs(name: str, suite: str | None, results: Path, db: str | None) -> Runs:
    path, firmware = Path(name), None
    runs: Runs
    if path.exists():
        folders = store.find(path.parent if path.name == store.RECORD else path)
        if not folders:
            raise InputError(f"{path}: there is no run in it. Give a folder that cellrig run made.")
        runs = [(integrity.believed(folder, alone=True), folder) for folder in folders]
    else:
        firmware, runs = name, _recorded(name, results, db)
    known = {test.suite for run, _ in runs for test in run.tests}
    for run, _ in runs:
        # A run of several suites may hold units with other firmware than was asked for.
        run.units = [
            unit
            for unit in run.units
            if suite in (None, unit.suite) and firmware in (None, unit.firmware)
        ]
        kept = {unit.suite for unit in run.units} if firmware else {suite} if suite else known
        run.tests = [test for test in run.tests if test.suite in kept]
        if firmware or suite:
            run.not_done = [each for each in run.not_done if each.suite in kept]
    runs = [(run, folder) for run, folder in runs if run.tests or not suite]
    if suite and not runs:
        raise InputError(f"{name}: it has no run of '{suite}'. {suggest(suite, known)}")
    real = [(run, folder) for run, folder in runs if not run.simulated]
    return real if firmware and real else runs


def _recorded(firmware: str, results: Path, db: str | None) -> Runs:
    from cellrig.reports import database

    if runs := database.runs_of_firmware(firmware, results, db):
        for run, _ in runs:
            if found := consistency.contradictions(run):
                raise InputError(f"Run {run.id} in the database has been altered. {found[0]}")
        return runs
    versions = database.firmware_versions(results, db)
    hint = suggest(firmware, versions) if versions else "Check the path."
    raise InputError(f"{firmware}: no such folder, nor firmware version in the database. {hint}")
