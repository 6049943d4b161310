"""Which mutants to try, and what their fates say about a suite."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from cellrig import files
from cellrig.app.qualification.mutation.mutant import CAUGHT, MISSED, Fate, Mutant
from cellrig.app.qualification.summary import CONFIDENCE, upper_bound
from cellrig.errors import InputError, suggest

HEADINGS = {
    "survived": "Survived: the change was reached, and every test passed",
    "not_reached": "Survived: no test reaches the change",
    "rig_error": "Not judged: a test ended in an error, and none failed the unit",
}


def shuffled(mutants: Sequence[Mutant], seed: int) -> list[Mutant]:
    """A sample from its start keeps most of its members when the source is edited."""
    return sorted(mutants, key=lambda each: hashlib.sha256(f"{seed} {each.id}".encode()).digest())


def chosen(mutants: Sequence[Mutant], wishes: Sequence[str]) -> list[Mutant]:
    """By id, function, file, FILE:LINE or FILE:FIRST-LAST, or as an earlier result's survivors."""
    wanted: set[str] = set()
    for wish in (each.strip() for given in wishes for each in given.split(",")):
        if wish.lower().endswith(".json"):
            wanted |= _survivors(Path(wish))
        elif found := {each.id for each in mutants if _fits(each, wish)}:
            wanted |= found
        else:
            hint = suggest(wish, {each.function or each.source.name for each in mutants})
            raise InputError(f"--only: no mutant has the id, function or line '{wish}'. {hint}")
    return [each for each in mutants if each.id in wanted or not wishes]


def _fits(mutant: Mutant, wish: str) -> bool:
    file, first, last = wish, 1, mutant.line
    if lines := re.fullmatch(r"(.+):(\d+)(?:-(\d+))?", wish):
        file, first, last = lines[1], int(lines[2]), int(lines[3] or lines[2])
    in_file = mutant.source.path.as_posix().endswith("/" + file.replace("\\", "/"))
    named = wish == mutant.id or (bool(wish) and f".{wish}." in f".{mutant.function}.")
    return named or (in_file and first <= mutant.line <= last)


def _survivors(path: Path) -> set[str]:
    try:
        suites = json.loads(files.decode(path.read_bytes()))["suites"]
        return {x["id"] for each in suites for x in each["mutants"] if x["outcome"] in MISSED}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: it is not a result of cellrig qualify --mutate.") from None


def summarise(fates: Mapping[Mutant, Fate], pool: int) -> dict[str, Any]:
    """`pool` is how many mutants these were drawn from."""
    counts: Counter[str] = Counter(each.outcome for each in fates.values())
    caught = sum(counts[each] for each in CAUGHT)
    scored = caught + sum(counts[each] for each in MISSED)
    sampled = len(fates) < pool
    in_order = sorted(fates, key=lambda each: (each.source.name, each.start))
    return {
        "made": pool,
        "scored": scored,
        "caught": caught,
        "score": caught / scored if scored else None,
        "sampled": sampled,
        "score_bound": 1 - upper_bound(scored - caught, scored) if sampled else None,
        "confidence": CONFIDENCE,
        "outcomes": dict(counts),
        "mutants": [
            {
                "id": each.id,
                "file": each.source.name,
                "line": each.line,
                "function": each.function,
                "kind": each.kind,
                "code": each.code,
                "becomes": each.becomes,
                "outcome": fates[each].outcome,
                "test": fates[each].test,
                "why": fates[each].why,
            }
            for each in in_order
        ],
    }


def draw(result: Mapping[str, Any]) -> Iterator[RenderableType]:
    yield Text(
        f"\n{result['suite']}, {result['profile']} profile: {', '.join(result['sources'])}", "bold"
    )
    for outcome, heading in HEADINGS.items():
        if rows := [each for each in result["mutants"] if each["outcome"] == outcome]:
            yield Text(f"\n{heading} ({len(rows)})", "bold")
        for row in rows:
            where = f"{row['file']}:{row['line']}"
            yield Text.assemble((where, "cyan"), f"  {row['function']}  ", (row["id"], "dim"))
            yield Text(f"  - {row['code']}", "red")
            yield Text(f"  + {row['becomes']}", "green")
            if row["why"]:
                yield Text("  " + ": ".join(filter(None, (row["test"], row["why"]))), "dim")
    counts = Counter(result["outcomes"])
    if result["scored"]:
        how = ", ".join(f"{counts[each]} {each}" for each in CAUGHT if counts[each])
        share = f"{result['caught']} of {result['scored']} mutants, {result['score']:.1%}"
        yield Text(f"\nCaught {share}{f' ({how})' if how else ''}.", "bold")
    else:
        yield Text("\nThere is no mutant to score.", "bold")
    if counts["garbled"]:
        yield Text("A garbled mutant sent what its link cannot read, so its run ends in an error.")
    if result["sampled"]:
        bound = f"{result['score_bound']:.1%} at {CONFIDENCE:.0%} confidence"
        yield Text(f"They are a sample of {result['made']}, whose score is above {bound}.")
    reasons = Counter(each["why"] for each in result["mutants"] if each["outcome"] == "left_out")
    for reason, count in reasons.most_common():
        yield Text(f"Left out, {count}: {reason}")
    if counts["invalid"]:
        yield Text(f"Left out, {counts['invalid']}: It does not compile.")
    for warning in result["warnings"]:
        yield Text(warning, "yellow")
