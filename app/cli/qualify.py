"""cellrig qualify"""

import json
import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType
from rich.progress import Progress
from typer import Option

from cellrig.app.qualification import summary, trials
from cellrig.errors import InputError
from cellrig.fixtures import defects
from cellrig.fixtures import suites as suite_files
from cellrig.fixtures.options import RunOptions
from cellrig.products import Product
from cellrig.record import Profile
from cellrig.rigs.spec import VIRTUAL, load_rig, locate

Result = dict[str, Any]
_mutation = partial(Option, rich_help_panel="Mutants")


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
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the result as JSON.")] = None,
    mutate: Annotated[
        bool, _mutation("--mutate", help="Try small changes to the firmware's source instead.")
    ] = False,
    mutants: Annotated[
        int | None, _mutation(min=1, metavar="N", help="Try a sample of so many.")
    ] = None,
    seed: Annotated[int, _mutation(min=0, help="Which sample.")] = 1,
    only: Annotated[
        list[str] | None,
        _mutation(metavar="WHICH", help="An id, a function, FILE:LINE, or a result's survivors."),
    ] = None,
    keyword: Annotated[
        str, _mutation("-k", metavar="EXPRESSION", help="Try only these tests, as in pytest.")
    ] = "",
    leave_out: Annotated[
        str | None, _mutation(metavar="REASON", help="Note why those of --only do not count.")
    ] = None,
    source: Annotated[
        list[str] | None, _mutation(metavar="FILE", help="A source file, folder or pattern.")
    ] = None,
    cflags: Annotated[str, _mutation(metavar="FLAGS", help="For the C compiler.")] = "",
    build: Annotated[
        str, _mutation(metavar="COMMAND", help="Your own way to build the library of --sil.")
    ] = "",
) -> None:
    """Run every defect and some good units, or mutants of the firmware. Exits 1 on an escape."""
    if not mutate and any((mutants, only, keyword, leave_out, source, cflags, build, seed != 1)):
        raise InputError("Those options are for mutants. Add --mutate.")
    if out and (out.is_dir() or not out.absolute().parent.is_dir()):
        raise InputError(f"--out: cannot write {out}. Name a file in a folder that exists.")
    spec = load_rig(rig_file := locate(rig))
    if not (virtual or spec.is_all_virtual):
        raise InputError(
            f"{rig}: defects can be planted only on a wholly virtual rig. Add --virtual."
        )
    chosen = suite_files.resolve(suites or (), unit or ())
    bench = rig if rig == VIRTUAL else _full(rig_file)
    if mutate:
        from cellrig.app.qualification.mutation import command as mutation
        from cellrig.app.qualification.mutation import excuses, score, subject

        if tx:
            raise InputError("Mutants run on this machine only. Leave out --tx.")
        given = subject.Given(files=source or [], flags=cflags, build=build, library=str(sil or ""))
        if len(chosen) > 1 and (only or source or sil):
            raise InputError("--only, --source and --sil are for one firmware, so name one suite.")
        subjects = [subject.find(each, given) for each in chosen]
        if leave_out is not None:
            if not only:
                raise InputError("Say with --only which mutants to leave out.")
            which = score.chosen(subjects[0].mutants, only)
            print(f"{excuses.add(subjects[0].notes, which, leave_out)} leaves out {len(which)}.")
            return
        found = []
        for suite, firmware in zip(chosen, subjects, strict=True):
            options = RunOptions(
                suites=list(suites if suites and len(chosen) == 1 else [str(suite.folder)]),
                rig=bench,
                virtual=virtual,
                units=[each.absolute() for each in unit or () if each == suite.unit_file],
                profile=profile,
                views=False,
                shrink=False,
                pytest_args=["-k", keyword] if keyword else [],
            )
            cores = workers or os.cpu_count() or 1
            result = mutation.mutate(firmware, options, only or (), mutants, seed, cores)
            found.append({"suite": suite.name, **result})
        _tell(found, score.draw, as_json, out, wrap=False)
        raise typer.Exit(1 if any(each["caught"] < each["scored"] for each in found) else 0)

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
    _tell(found, summary.draw, as_json, out)
    raise typer.Exit(1 if any(each["escapes"] or each["false_fails"] for each in found) else 0)


def _tell(
    found: list[Result],
    draw: Callable[[Result], Iterable[RenderableType]],
    as_json: bool,
    out: Path | None,
    wrap: bool = True,
) -> None:
    text = json.dumps({"format": 1, "suites": found}, indent=1)
    if as_json:
        print(text)
    else:
        parts = [part for each in found for part in draw(each)]
        Console(highlight=False, soft_wrap=not wrap).print(*parts, sep="\n")
    if out:
        try:
            out.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write {out}: {error.strerror}.") from None
