"""cellrig trend"""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from cellrig.errors import InputError, suggest
from cellrig.reports.compare import moves
from cellrig.reports.database.queries import Selection
from cellrig.reports.trend import releases, series, views


def command(
    product: Annotated[str, typer.Option(help="One product, by its unit file's name.")] = "",
    measurement: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only these measurements.")
    ] = None,
    serial: Annotated[str, typer.Option(help="One unit. * matches any text.")] = "",
    profile: Annotated[str, typer.Option(help="Runs of one profile.")] = "",
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Simulated runs, even if there are real ones.")
    ] = False,
    by_date: Annotated[
        bool, typer.Option("--by-date", help="Order releases as first tested, not by version.")
    ] = False,
    runs: Annotated[
        int, typer.Option(min=1, help="How many of each release's latest runs to read.")
    ] = releases.MOST_RUNS,
    min_drift: Annotated[
        str, typer.Option(help="The least move that matters, as a share of the tolerance.")
    ] = f"{moves.MIN_DRIFT:.0%}",
    html: Annotated[
        Path | None, typer.Option(help="The page. Default: trend.html in the results folder.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    results: Annotated[Path, typer.Option(help="The results folder.")] = Path("results"),
    db: Annotated[str | None, typer.Option(metavar="URL", help="A database server.")] = None,
) -> None:
    """Follow each measurement across all releases, and name those at which it moved or failed."""
    least = moves.share(min_drift)
    selection = Selection(product=product, serial=serial, profile=profile, simulated=simulated)
    histories = releases.histories(selection, by_date, runs, results, db)
    trend = series.Trend(products=[series.product(each, least) for each in histories])
    if not trend.products:
        hint = "A run takes it from the signal called firmware in the unit file."
        raise InputError(f"No run in this selection has a firmware version. {hint}")
    if measurement:
        _keep(trend, measurement)
    if page := html or (None if as_json else results / "trend.html"):
        page.parent.mkdir(parents=True, exist_ok=True)
        views.write_html(trend, page)
    if as_json:
        typer.echo(json.dumps(trend.model_dump(), indent=1))
    else:
        views.print_summary(trend, Console(highlight=False))
        typer.echo(page)


def _keep(trend: series.Trend, wanted: list[str]) -> None:
    def names(each: series.Series) -> set[str]:
        return {each.measurement, each.measurement.partition(" [")[0].partition(" #")[0]} - {""}

    known = {name for product in trend.products for each in product.series for name in names(each)}
    for name in (name for name in wanted if name not in known):
        raise InputError(f"--measurement: none is called '{name}'. {suggest(name, known)}")
    for product in trend.products:
        product.series = [each for each in product.series if names(each) & set(wanted)]
    trend.products = [product for product in trend.products if product.series]
