"""cellrig report"""

from pathlib import Path
from typing import Annotated

import typer

from cellrig.reports import display, integrity, views


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    format: Annotated[str, typer.Option(help="html, junit, csv, atml or cobertura.")] = "html",
    out: Annotated[
        Path | None, typer.Option(help="The file, or for csv the folder. Default: in RUN.")
    ] = None,
) -> None:
    """Draw a view of a run from its record. A killed run first gets a record from its journal."""
    folder = integrity.run_folder(run)
    record = integrity.finished(folder)
    for change in integrity.changes(folder):
        typer.echo(f"Warning: {change}", err=True)
    path = views.write(record, folder, format.lower(), out)
    typer.echo(
        f"{display.word(record.verdict).upper()}{', SIMULATED' if record.simulated else ''}: {path}"
    )
