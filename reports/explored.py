"""What an exploration tried, for the views."""

from cellrig.record import FRESH_START, Exploration, Measurement, Run, TestResult, Transition
from cellrig.reports.display import count


def summary(search: Exploration) -> str:
    taken = [each for each in search.transitions if each.count]
    reached = {search.states[0], *(each.to for each in taken)} - {""}
    parts = [
        f"{count(search.steps, 'step')} in {count(search.sequences, 'sequence')}",
        f"{len(reached)} of {count(len(search.states), 'state')}",
        count(
            len({(each.state, each.to) for each in taken if each.to not in ("", each.state)}),
            "transition",
        ),
    ]
    pairs = {(x.state, x.action) for x in search.transitions if x.action in search.faults}
    if pairs:
        tried = pairs & {(each.state, each.action) for each in taken}
        parts.append(f"{len(tried)} of {count(len(pairs), 'pair')} of state and fault")
    return f"Tried: {', '.join(parts)}"


def grid(search: Exploration) -> dict[str, list[list[Transition]]]:
    """For each action, what came of it in each state."""
    rows: dict[str, list[list[Transition]]] = {}
    for each in search.transitions:
        if each.state in search.states:
            row = rows.setdefault(each.action, [[] for _ in search.states])
            row[search.states.index(each.state)].append(each)
    return rows


def widest_of(run: Run, suite: str) -> TestResult | None:
    """The suite's widest exploration, whose table is worth showing at once."""
    tests = (test for test in run.tests if test.suite == suite and test.explorations)
    return max(
        tests,
        key=lambda test: len({(x.state, x.action) for x in test.explorations[0].transitions}),
        default=None,
    )


def note(test: TestResult, measurement: Measurement) -> str:
    """Less the failing steps, which the page lists by themselves."""
    return measurement.note.partition(FRESH_START)[0] if test.explorations else measurement.note
