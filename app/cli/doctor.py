"""cellrig doctor"""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cellrig import products
from cellrig.app import readiness
from cellrig.errors import InputError
from cellrig.fixtures import suites as suite_files
from cellrig.fixtures.options import RunOptions
from cellrig.rigs import survey
from cellrig.rigs.spec import VIRTUAL, load_rig

_STYLES = {"ok": "green", "note": "yellow", "FAULT": "bold red"}


def command(
    suites: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SUITE]...", help="By default the stock ones, and any nearby."),
    ] = None,
    rig: Annotated[str, typer.Option(metavar="FILE", help="A rig file.")] = VIRTUAL,
    unit: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="A unit file.")] = None,
    virtual: Annotated[
        bool, typer.Option("--virtual", help="Simulate the bench of the rig file.")
    ] = False,
    probe: Annotated[
        bool,
        typer.Option(
            "--probe", help="Try every query and harmless setting of each instrument's profile."
        ),
    ] = False,
    transcript: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where --probe saves what was said.")
    ] = None,
) -> None:
    """Check each instrument, port and standard, energising nothing. Exits 3 on a fault."""
    chosen = suite_files.resolve(suites or (), unit or ())
    path, virtual = suite_files.rig_for(chosen, RunOptions(rig=rig, virtual=virtual))
    spec = load_rig(path)
    if not (suites or unit or rig == VIRTUAL):
        folder = path.absolute().parent
        own = [folder] if (folder / products.UNIT).is_file() else suite_files.nearby(folder)
        chosen = [*map(suite_files.one, own), *chosen]
    written, clock = spec, None
    if transcript and not probe:
        raise InputError("--transcript needs --probe.")
    if probe and not transcript:
        transcript = Path(f"probe-{datetime.now():%Y%m%d-%H%M%S}.txt")
    with ExitStack() as stack:
        if virtual or spec.virtual_parts():
            from cellrig.fixtures.virtual import served

            simulation = stack.enter_context(served(rig, unit or (), virtual, suites or ()))
            spec, clock = simulation.spec, simulation.clock
        try:
            findings = survey.examine(spec, transcript, clock)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    parts = Table("Part", "", "Finding", box=None, pad_edge=False)
    for each in findings:
        noted = each.calibration or each.notes
        word = "FAULT" if each.fault or each.expired else "note" if noted else "ok"
        said = "\n".join(each.lines)
        parts.add_row(Text(each.name), Text(word, _STYLES[word]), Text(said, overflow="fold"))
    console = Console(highlight=False)
    console.print(parts, "")
    readiness.print_plan(chosen, written, path, findings, bool(suites or unit), console)
    if transcript:
        typer.echo(f"\nTranscript: {transcript}")
    raise typer.Exit(3 if any(each.fault or each.expired for each in findings) else 0)
