"""Where a report's runs depart from their method, or leave something undone."""

import math
from collections.abc import Iterable, Iterator, Sequence

from cellrig import serials
from cellrig.record import Measurement, Run
from cellrig.reports import display
from cellrig.reports.certificate import equipment

LEAST_TUR = 4
_MOST_LISTED = 8


def of(runs: Sequence[Run]) -> list[str]:
    """Each deviation once, with the samples that it holds for unless that is all of them."""
    found: dict[str, list[Run]] = {}
    for run in runs:
        for line in dict.fromkeys(_of_run(run)):
            found.setdefault(line, []).append(run)
    lines = [
        line if len(which) == len(runs) else f"{', '.join(sample(r, runs) for r in which)}: {line}"
        for line, which in found.items()
    ]
    return [*_between(runs), *lines]


def sample(run: Run, among: Sequence[Run]) -> str:
    """A run's name in a report on several: its serials, where those tell it from the others."""

    def name(each: Run) -> str:
        return "/".join(dict.fromkeys(unit.serial for unit in each.units if unit.serial))

    place = next(number for number, each in enumerate(among, 1) if each is run)
    alike = sum(serials.identity(name(each)) == serials.identity(name(run)) for each in among)
    return name(run) if name(run) and alike == 1 else f"{name(run)} (run {place})".lstrip()


def low_tur(run: Run) -> list[Measurement]:
    return [each for _, each in run.measurements() if (each.tur or math.inf) < LEAST_TUR]


def some(names: Iterable[str], most: int | None = _MOST_LISTED) -> str:
    listed = [name.rstrip(".") for name in dict.fromkeys(names)]
    rest = len(listed) - len(listed[:most])
    return "; ".join(listed[:most]) + (f"; and {rest} more" if rest else "")


def _titles(measurements: Iterable[Measurement]) -> str:
    return some(each.title or each.name for each in measurements)


def _between(runs: Sequence[Run]) -> Iterator[str]:
    """How samples that were tested by one method were not treated alike."""
    plans: dict[str, set[frozenset[str]]] = {}
    limits: dict[tuple[str, str], set[str]] = {}
    for run in runs:
        for suite, tests in display.grouped(run.tests, lambda test: test.suite).items():
            plans.setdefault(suite, set()).add(frozenset(test.id for test in tests))
        for test, each in run.measurements():
            limits.setdefault((test.id, display.title(each)), set()).add(display.limits(each))
    if uneven := [suite for suite, kinds in plans.items() if len(kinds) > 1]:
        yield f"The samples were not all given the same tests of {some(uneven)}."
    if len(runs) > 1 and (names := [name for (_, name), kinds in limits.items() if len(kinds) > 1]):
        yield f"The samples were not all held to the same limits: {some(names)}."
    builds = {(u.name, u.hardware, u.firmware) for run in runs for u in run.units}
    if len(runs) > 1 and len(builds) > len({name for name, _, _ in builds}):
        yield "The samples differ in hardware or firmware."


def _of_run(run: Run) -> Iterator[str]:
    measurements = [each for _, each in run.measurements()]
    for each in (each for each in measurements if each.waiver):
        found = f"{display.title(each)} is {display.result(each)[0]}"
        found += f", and fails its limit of {display.limits(each)}"
        yield f"Waiver: {found}. {display.waiver(each)}"
    if run.profile != "certification":
        skipped = "temperature and supply corners were not run, and calibration was not enforced"
        yield f"The profile was {run.profile}, not certification: {skipped}."
    told = {each.id for each in run.not_done}
    unconcluded = (t for t in run.tests if t.verdict not in ("pass", "waived", "fail"))
    lists = {
        "Limits that the unit file changed from the suite's, marked †": _titles(
            each for each in measurements if each.limit_changed
        ),
        f"Results with a test uncertainty ratio below {LEAST_TUR}:1, marked !": _titles(
            low_tur(run)
        ),
        "Results judged with no stated uncertainty": _titles(
            each
            for each in measurements
            if isinstance(each.value, float) and each.uncertainty is None and each.verdict != "info"
        ),
        "Equipment with no calibration on record, or out of it": some(
            equipment.uncalibrated(run), None
        ),
        "Tests that no real bench can do": some(
            (display.short_id(test.id) for test in run.tests if test.virtual_only), None
        ),
        display.LEFT_OUT: some((test for test in run.left_out if test not in told), None),
        "Tests not done or not concluded, each marked under Results": some(
            display.short_id(test.id) for test in unconcluded
        ),
        "Defects planted in a virtual unit": some(n for unit in run.units for n in unit.defects),
    }
    yield from (f"{heading}: {names}." for heading, names in lists.items() if names)
    for omitted in display.grouped(run.not_done, lambda e: f"{e.excused} {e.reason}").values():
        names = some((f"{each.kind} {display.short_id(each.id)}" for each in omitted), None)
        yield f"{'Left out' if omitted[0].excused else 'Not done'}: {names}. {omitted[0].reason}"
    yield from (f"Warning: {warning}" for warning in run.warnings)
    yield from (f"Rig error: {error}" for error in run.errors)
