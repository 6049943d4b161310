"""cellrig stats: yield, failures, capability and cycle time, from the results database."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from itertools import accumulate
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from cellrig.errors import InputError
from cellrig.reports import database, display, spreadsheet
from cellrig.reports.database.connection import connect, exists, locate, shown
from cellrig.reports.database.queries import Attempt, Selection, describe, export
from cellrig.reports.database.series import Series
from cellrig.reports.database.statistics import WINDOW, Failure, Statistics, summarise
from cellrig.reports.database.yields import Yield
from cellrig.reports.terminal import text

MOST_ROWS = 15


def _day(purpose: str) -> object:
    return typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=purpose)


def command(
    results: Annotated[Path, typer.Option(help="The folder of runs.")] = Path("results"),
    db: Annotated[
        str | None, typer.Option(envvar="CELLRIG_DB", metavar="URL", help="Read this server.")
    ] = None,
    serial: Annotated[str, typer.Option(help="A unit's history. * matches any text.")] = "",
    product: Annotated[str, typer.Option(help="The name in the unit file.")] = "",
    lot: Annotated[str, typer.Option(help="Only this lot.")] = "",
    firmware: Annotated[str, typer.Option(help="Only this firmware version.")] = "",
    station: Annotated[str, typer.Option(help="Only this station.")] = "",
    slot: Annotated[str, typer.Option(help="Only this slot.")] = "",
    operator: Annotated[str, typer.Option(help="Only this operator.")] = "",
    profile: Annotated[str, typer.Option(help="eol, regression or certification.")] = "",
    since: Annotated[datetime | None, _day("The first day.")] = None,
    until: Annotated[datetime | None, _day("The last day.")] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="Include simulated runs.")] = False,
    golden: Annotated[bool, typer.Option("--golden", help="Only golden-unit checks.")] = False,
    attempt: Annotated[
        Attempt, typer.Option(help="Which attempt gives a unit's value for capability.")
    ] = "first",
    last: Annotated[
        int, typer.Option(min=2, max=10**7, help="How many of the latest units give capability.")
    ] = WINDOW,
    csv: Annotated[Path | None, typer.Option(help="Write every measurement to a file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="First index the run folders, and send them to --db.")
    ] = False,
) -> None:
    """Show yield, failures, capability and cycle time from the results database."""
    days = (since and since.date(), until and until.date())
    facts = serial.strip(), product, lot, firmware, station, profile
    selection = Selection(*facts, *days, simulated, golden, slot, operator, attempt)
    source = locate(results, db)
    if rebuild:
        count, problems = database.rebuild(results, db)
        for line in [*problems, f"Indexed {display.count(count, 'run')}."]:
            typer.echo(line, err=True)
    if not exists(source):
        raise InputError(
            f"{shown(source)}: no results database. Make a run, name its folder with --results,"
            " or index run folders with --rebuild."
        )
    with connect(source) as connection:
        found = summarise(connection, selection, last)
        if csv:
            rows = export(connection, selection)
            try:
                spreadsheet.write(csv, next(rows), rows)
            except OSError as error:
                raise InputError(f"{csv}: {error.strerror}.") from None
    if as_json:
        typer.echo(json.dumps(_as_json(found), indent=1, allow_nan=False))
    else:
        _print(found, selection, Console(highlight=False))


def _as_json(found: Statistics) -> dict[str, Any]:
    def measurement(series: Series) -> dict[str, Any]:
        names = ("product", "name", "unit", "low", "high", "limits_changed", "alarms")
        able = series.capability
        derived = ("control_limits", "cpk_interval", "ppk_interval")
        figures = asdict(able) | {name: getattr(able, name) for name in derived} if able else None
        return {name: getattr(series, name) for name in names} | {"capability": figures}

    def shares(y: Yield) -> dict[str, Any]:
        return asdict(y) | {"first_pass": y.first_pass, "final": y.final, "shipped": y.shipped}

    return {
        "format": 1,
        "warnings": found.warnings,
        "attempts": found.attempts,
        "simulated": found.simulated,
        "left_out": found.left_out,
        "verdicts": found.verdicts,
        "yields": [shares(each) for each in found.yields],
        **{
            f"yield_by_{by}": [{by: g.name, **shares(g.figures), "low": g.low} for g in groups]
            for by, groups in found.groups.items()
        },
        "offsets": [asdict(each) for each in found.offsets],
        "limit_changes": [asdict(c) | {"when": c.when.isoformat()} for c in found.limit_changes],
        "waived": [asdict(each) for each in found.waived],
        "failures": [asdict(each) for each in found.failures],
        "measurements": [measurement(each) for each in found.series],
        "cycle_times": [asdict(each) for each in found.cycle_times],
        "latest": [describe(row) for row in found.latest[:100]],
    }


def _print(found: Statistics, selection: Selection, console: Console) -> None:
    def table(title: str, headings: str, rows: Iterable[Iterable[object]]) -> None:
        """A heading that starts with > is of numbers."""
        drawn = Table(title=text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD)
        drawn.show_edge = drawn.pad_edge = False
        drawn.collapse_padding, drawn.min_width = True, len(title)
        for name in headings.split("|"):
            number = name.startswith(">")
            side: Any = "right" if number else "left"
            drawn.add_column(name.lstrip(">"), justify=side, no_wrap=number, overflow="fold")
        for row in rows:
            drawn.add_row(*(text(str(cell)) for cell in row))
        if drawn.rows:
            console.print("", drawn, sep="\n")

    tally = ", ".join(
        f"{count:,} {verdict.replace('_', ' ')}" for verdict, count in found.verdicts.items()
    )
    console.print(f"{display.count(found.attempts, 'attempt')}: {tally or 'nothing matches'}.")
    if found.simulated:
        warning = f"SIMULATED: {found.simulated:,} of them ran on a virtual bench."
        console.print(warning, style="black on yellow")
    if found.left_out:
        left_out = display.count(found.left_out, "simulated attempt")
        console.print(f"{left_out} left out. Add --simulated to include them.")
    for warning in found.warnings:
        console.print(text(f"Warning: {warning}", "yellow"))
    if selection.serial:
        history = [
            (
                f"{a.started.astimezone():%Y-%m-%d %H:%M}",
                a.serial,
                a.product,
                a.verdict.replace("_", " "),
                a.cause,
                a.run,
            )
            for a in reversed(found.latest[:100])
        ]
        table("History", "Started|Serial|Product|Verdict|Cause|Run", history)
    waivers = any(y.waived_last for y in found.yields)
    shares = ">Units|>First pass|>Final" + "|>Final with waivers" * waivers

    def figures(y: Yield) -> list[object]:
        return [y.units, f"{y.first_pass:.1%}", f"{y.final:.1%}", *[f"{y.shipped:.1%}"] * waivers]

    totals = [(y.product, y.profile, *figures(y)) for y in found.yields]
    table("Yield", f"Product|Profile|{shares}", totals)
    for by, groups in found.groups.items():
        for product, parts in display.grouped(groups, lambda g: g.figures.product).items():
            shown = parts[-MOST_ROWS:] if by == "period" else parts
            lines = [(g.name, *figures(g.figures), "LOW" * g.low) for g in shown]
            if len(parts) > 1:
                table(f"Yield by {by}: {product}", f"{by.capitalize()}|{shares}|", lines)
    if found.offsets:
        console.print(text("\nDifferences between slots or operators", "bold"))
        console.print(*(text(each.sentence) for each in found.offsets), sep="\n")
    table("Failures", "Cause|Product|>Count|>Cumulative", _pareto(found.failures))
    table("Passed only with a waiver", "Cause|Product|>Count|>Cumulative", _pareto(found.waived))
    for product, series in display.grouped(found.series, lambda each: each.product).items():
        rows = [_capability(each) for each in sorted(series, key=lambda each: each.concern)]
        basis = "every check" if selection.golden else f"each unit's {selection.attempt} attempt"
        headings = "Measurement|>n|>Mean|>Cp|>Cpk|>95 % interval|>Pp|>Ppk"
        table(f"Capability: {product}, from {basis}", headings, rows)
        for each in series:
            if notes := [*each.alarms, *["limits changed"] * each.limits_changed]:
                console.print(text(f"{each.name}: {', '.join(notes)}", "yellow"))
    times = [
        (t.test, t.count, *(display.amount(s, "s", 3) for s in (t.median, t.p95, t.longest)))
        for t in found.cycle_times
    ]
    table("Cycle time", "Test|>n|>Median|>95 %|>Longest", times)
    if len(found.latest) < found.attempts:
        console.print(f"\nCapability and cycle time are of the latest {len(found.latest):,}.")


def _pareto(causes: list[Failure]) -> list[tuple[object, ...]]:
    totals = list(accumulate(each.count for each in causes))
    return [
        (each.cause, each.product, each.count, f"{total / totals[-1]:.0%}")
        for each, total in zip(causes[:MOST_ROWS], totals, strict=False)
    ]


def _capability(series: Series) -> list[object]:
    able = series.capability
    indices = (able.cp, able.cpk, able.pp, able.ppk) if able else (None,) * 4
    mean = display.amount(able.mean if able else series.values[0], series.unit)
    cp, cpk, pp, ppk = map(display.capability, indices)
    return [series.name, len(series.values), mean, cp, cpk, series.interval, pp, ppk]
