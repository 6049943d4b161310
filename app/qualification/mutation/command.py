"""The work of `cellrig qualify --mutate`, for one suite."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from cellrig.app.qualification.mutation import excuses, score
from cellrig.app.qualification.mutation.campaign import Campaign
from cellrig.app.qualification.mutation.mutant import CAUGHT, MISSED, Fate, Mutant
from cellrig.app.qualification.mutation.subject import Subject
from cellrig.fixtures.options import RunOptions

SPARE = 3


def mutate(
    subject: Subject,
    options: RunOptions,
    only: Sequence[str],
    most: int | None,
    seed: int,
    workers: int,
) -> dict[str, Any]:
    notes, pool = excuses.load(*subject.notes), score.chosen(subject.mutants, only)
    fates = {each: Fate("left_out", why) for each in pool if (why := notes.reason(each))}
    todo = [each for each in score.shuffled(pool, seed) if each not in fates]
    most = min(most or len(todo), len(todo))
    console = Console(file=sys.stderr, force_terminal=sys.stderr.isatty())
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # It has no thread of its own, as this process forks.
    shown = console.is_terminal
    bar = Progress(*columns, console=console, transient=True, auto_refresh=False, disable=not shown)
    with tempfile.TemporaryDirectory(prefix="cellrig-") as scratch, bar:
        task = bar.add_task("Mutants", total=most)

        def on_fate(mutant: Mutant, fate: Fate) -> None:
            fates[mutant] = fate
            bar.update(task, advance=fate.outcome in (*CAUGHT, *MISSED), refresh=True)
            if not shown:
                where = f"{mutant.source.name}:{mutant.line}"
                print(mutant.id, fate.outcome, where, mutant.becomes, file=sys.stderr, flush=True)

        campaign = Campaign(subject, options, Path(scratch))
        if todo:
            # Probes slow the firmware, and a mutant in Python nearly always counts.
            campaign.prepare(todo if subject.recipe else todo[: most + SPARE])
            campaign.run(todo, most, workers, on_fate)
    names = [each.name for each in subject.sources]
    stale = [
        f"{path}: no mutant fits {each.code or each.function!r} any more."
        for path in subject.notes
        for each in excuses.load(path).left_out
        if not any(map(each.fits, subject.mutants))
        and (not each.file or any(f"/{name}".endswith(f"/{each.file}") for name in names))
    ]
    return {
        "profile": options.profile,
        "sources": names,
        "seed": seed,
        "tests": campaign.tests,
        "warnings": stale,
        **score.summarise(fates, len(pool)),
    }
