"""cellrig run"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from cellrig.app import indexer
from cellrig.errors import InputError
from cellrig.fixtures.options import RESULTS, RunOptions, duration, new_id
from cellrig.record import EXIT_CODES, DecisionRule, Profile


def command(
    context: typer.Context,
    suites: Annotated[
        list[str] | None,
        Argument(metavar="[SUITE]... [-- PYTEST ARGS]", help="Stock suites, or your own folders."),
    ] = None,
    rig: Annotated[str, Option(metavar="FILE", help="A rig file, or 'virtual'.")] = "virtual",
    unit: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A unit file, in place of the suite's own.")
    ] = None,
    profile: Annotated[Profile, Option(help="Which tests to run.")] = "regression",
    rule: Annotated[
        DecisionRule | None, Option(help="By default guard_band for certification, else simple.")
    ] = None,
    serial: Annotated[str | None, Option(help="The unit's serial number.")] = None,
    lot: Annotated[str, Option(help="Its production lot.")] = "",
    operator: Annotated[str, Option(help="Who runs it; by default your user name.")] = "",
    attended: Annotated[bool, Option("--attended", help="Include tests that ask you.")] = False,
    firmware: Annotated[
        str | None, Option(metavar="RELEASE|IMAGE", help="A release, or an image to flash.")
    ] = None,
    sil: Annotated[
        Path | None, Option(metavar="LIBRARY", help="C firmware to run on the virtual board.")
    ] = None,
    defect: Annotated[
        list[str] | None, Option(metavar="NAME[=SIZE]", help="Plant a defect in the virtual unit.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Draws the virtual unit and its noise.")] = 1,
    explore: Annotated[
        str | None, Option(metavar="DURATION", help="Go on exploring for so long, as in 10min.")
    ] = None,
    replay: Annotated[
        Path | None, Option(metavar="FILE", help="Repeat the saved steps of a failed exploration.")
    ] = None,
    jobs: Annotated[
        int | None,
        Option(min=1, help="Suites to run at once on the virtual bench; by default one to a core."),
    ] = None,
    repeat: Annotated[int, Option(min=1, help="Test the same unit this many times.")] = 1,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder; by default a new one in results/.")
    ] = None,
    db: Annotated[
        str | None, Option(metavar="URL", envvar="CELLRIG_DB", help="A results server.")
    ] = None,
    virtual: Annotated[
        bool, Option("--virtual", help="Simulate the bench of the rig file.")
    ] = False,
) -> None:
    """Run suites on a bench. Exits 0 for a pass, 1 for a failed unit, 2 for bad input, else 3."""
    names, pytest_args = list(suites or []), context.obj or []
    try:
        seconds = None if explore is None else duration(explore)
    except ValueError as error:
        raise InputError(f"--explore: {error}") from None
    options = RunOptions(
        suites=names[: len(names) - len(pytest_args)],
        rig=rig,
        virtual=virtual,
        units=unit or (),
        profile=profile,
        rule=rule,
        serial=serial,
        lot=lot,
        operator=operator,
        attended=attended,
        firmware=firmware,
        sil=sil,
        defects=defect or (),
        seed=seed,
        unit_seed=seed,
        explore=seconds,
        replay=replay,
        out=out,
        results=RESULTS,
        db=db,
        pytest_args=pytest_args,
    )
    if db:
        from cellrig.reports import database

        database.check_url(db)
    with indexer.forked() as options.index:
        codes = _repeat(options, repeat, jobs)
    raise typer.Exit(1 if 1 in codes else max(codes))


def _repeat(options: RunOptions, repeat: int, jobs: int | None) -> list[int]:
    from cellrig.rigs import guardian

    if not options.virtual:
        guardian.start_spare_for(options.rig)  # it gets ready while pytest does
    from cellrig.fixtures import parallel

    codes, out = [], options.out
    for number in range(repeat):
        folder = out / f"{number + 1:03}" if out and repeat > 1 else out
        seed = options.seed + number
        this = replace(options, id=new_id(), out=folder, seed=seed, attempt=number + 1)
        run = parallel.run(this, jobs, terminal=True)
        codes.append(EXIT_CODES[run.verdict])
        if run.verdict in ("aborted", "error"):
            break
    return codes
