"""cellrig qualify"""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress
from typer import Option

from cellrig.app.qualification import summary, trials
from cellrig.errors import InputError
from cellrig.fixtures import defects
from cellrig.fixtures import suites as suite_files
from cellrig.products import Product
from cellrig.record import Profile
from cellrig.rigs.spec import VIRTUAL, load_rig, locate


def _full(path: Path) -> str:
    return str(path.absolute())  # a gateway's worker starts in a folder of its own


def command(
    suites: Annotated[
        list[str] | None, typer.Argument(metavar="[SUITE]...", help="By default the stock suites.")
    ] = None,
    profile: Annotated[Profile, Option(help="Which tests to qualify.")] = "regression",
    seeds: Annotated[int, Option(min=0, max=100_000, help="How many good units to run.")] = 10,
    sizes: Annotated[bool, Option(help="Search for the smallest size that is caught.")] = True,
    rig: Annotated[str, Option(metavar="FILE", help="A rig file.")] = VIRTUAL,
    unit: Annotated[list[Path] | None, Option(metavar="FILE", help="A unit file.")] = None,
    sil: Annotated[Path | None, Option(metavar="LIBRARY", help="C firmware to run.")] = None,
    workers: Annotated[int | None, Option(min=1, help="By default one for each core.")] = None,
    tx: Annotated[
        list[str] | None,
        Option(metavar="SPEC", help="An xdist gateway: socket=HOST:PORT, ssh=HOST."),
    ] = None,
    virtual: Annotated[
        bool, Option("--virtual", help="Simulate the bench of the rig file.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Run every defect and some good units. Exits 1 if a defect escapes or a good unit fails."""
    spec = load_rig(rig_file := locate(rig))
    if not virtual and len(spec.virtual_parts()) < len(spec.instruments) + len(spec.ports):
        raise InputError(
            f"{rig}: defects can be planted only on a wholly virtual rig. Add --virtual."
        )
    chosen = suite_files.resolve(suites or (), unit or ())
    bench = rig if rig == VIRTUAL else _full(rig_file)
    planned, known = [], {}
    for suite in chosen:
        _ = suite.limits
        name = suite.name if Product.at(suite.folder).package else str(suite.folder)
        units = [_full(each) for each in unit or () if each == suite.unit_file]
        good = trials.Trial(name, profile, bench, units, _full(sil) if sil else None, virtual)
        # The reference firmware's own faults cannot be planted in a lab's C firmware.
        fit = [
            each for each in defects.of(suite).values() if not sil or each.own or each.defect.board
        ]
        known[name] = {each.defect.name: each.defect for each in fit}
        planned += [
            replace(good, defect=k, size=v.size if sizes else None) for k, v in known[name].items()
        ]
        planned += [replace(good, seed=seed) for seed in range(1, seeds + 1)]
        if not known[name]:
            raise InputError(
                f"{suite.name} has no virtual unit with defects. Write its virtual.py, "
                "or give its unit file a [virtual] stand."
            )

    local = f"{min(workers or os.cpu_count() or 1, len(planned))}*popen"
    gateways = [*([local] if workers or not tx else []), *(tx or [])]
    done: list[trials.Trial] = []
    console = Console(file=sys.stderr, force_terminal=sys.stderr.isatty())
    with Progress(console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Trials", total=len(planned))

        def on_result(trial: trials.Trial) -> None:
            done.append(trial)
            progress.advance(task)

        trials.spread(
            planned, ["--dist=worksteal", *(f"--tx={each}" for each in gateways)], on_result
        )

    found = [
        summary.summarise(Path(name).name, [each for each in done if each.suite == name], of_suite)
        for name, of_suite in known.items()
    ]
    if as_json:
        print(json.dumps({"format": 1, "suites": found}, indent=1))
    else:
        Console(highlight=False).print(
            *(part for each in found for part in summary.draw(each)), sep="\n"
        )
    raise typer.Exit(1 if any(each["escapes"] or each["false_fails"] for each in found) else 0)
