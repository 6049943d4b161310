"""Which tests a bench can make, as `cellrig doctor` prints it."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table

from cellrig.errors import InputError
from cellrig.fixtures import runner
from cellrig.fixtures.options import PROFILES, RunOptions
from cellrig.fixtures.plan import Plan
from cellrig.fixtures.suites import Suite
from cellrig.record import Omission
from cellrig.reports.terminal import print_not_done, text
from cellrig.rigs.spec import RigSpec
from cellrig.rigs.survey import Finding


def print_plan(
    suites: Sequence[Suite],
    rig: RigSpec,
    rig_file: Path,
    findings: Sequence[Finding],
    named: bool,
    console: Console,
) -> None:
    """A row for each suite. Those that were named, or lie by the rig file, name each test too."""
    broken = {each.name for each in findings if each.fault}
    sound = {role: each for role, each in rig.instruments.items() if role not in broken}
    working = rig.model_copy(update={"instruments": sound})
    table = Table("Suite", "Can run", "", box=None, pad_edge=False)
    not_done: dict[tuple[str, str], Omission] = {}
    for suite in suites:
        units = [suite.unit_file] if suite.unit_file else []
        try:
            plans = runner.preview(
                RunOptions([str(suite.folder)], units=units, attended=True), working
            )
        except InputError as error:
            if named:
                raise
            table.add_row(text(suite.name), text("nothing"), text(str(error)))
            continue
        obstacles = {x: _obstacle(suite, x, plans[x], working, findings) for x in PROFILES}
        ready = ", ".join(profile for profile, why in obstacles.items() if not why)
        first = next((f"{profile} {why}" for profile, why in obstacles.items() if why), "")
        table.add_row(text(suite.name), text(ready or "nothing"), text(first))
        if named or suite.folder.is_relative_to(rig_file.absolute().parent):
            not_done |= {(x.suite, x.id): x for plan in plans.values() for x in plan.not_done}
    console.print(table)
    print_not_done(sorted(not_done.values(), key=lambda each: each.excused), console)


def _obstacle(
    suite: Suite, profile: str, plan: Plan, rig: RigSpec, findings: Sequence[Finding]
) -> str:
    """What keeps a profile from a pass on this bench, if anything does."""
    present = {*rig.instruments, *rig.inputs, *rig.outputs, *rig.lines, *rig.relays, *rig.standards}
    present |= {f"port {name}" for name in rig.ports}
    present -= {each.name for each in findings if each.fault}
    ports = [f"port {link.port}" for link in suite.unit.links.values()]
    needs = dict.fromkeys([*(suite.needs(profile) or ()), *ports])
    if lacking := [name for name in needs if name not in present]:
        return f"needs {_some(lacking)}"
    if owed := sum(not each.excused for each in plan.not_done):
        return f"would be incomplete: {len(plan.tests)} to run, {owed} not done"
    uncalibrated = [each.name for each in findings if each.calibration]
    if profile == "certification" and uncalibrated:
        return f"needs calibration of {_some(uncalibrated)}"
    return ""


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
