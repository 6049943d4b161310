"""A comparison in the terminal, as Markdown and as HTML."""

import re
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from cellrig import store
from cellrig.errors import InputError
from cellrig.record import Trace
from cellrig.reports import display, html, plots
from cellrig.reports.compare.changes import Change, Comparison
from cellrig.reports.compare.sides import Side
from cellrig.reports.terminal import text

# The heading and tone of each kind of change, in the order shown.
_SECTIONS = {
    "failure": ("New failures", "fail"),
    "worse": ("Failures that became much worse", "fail"),
    "drift": ("Drifted within limits", "fail"),
    "untested": ("No sound result on the new side", "warn"),
    "gone": ("Dropped by the new side", "warn"),
    "unmatched": ("Failing on a unit that the base did not test", "warn"),
    "accepted": ("Accepted by name", "info"),
    "fix": ("Fixed", "pass"),
    "shift": ("Moved: improved or with no limit", "info"),
    "failing": ("Still failing", "warn"),
    "limit": ("Changed limits", "warn"),
    "added": ("Added", "info"),
    "unsure": ("Changed, with too little to judge by", "info"),
}
_TONES = {"regression": "fail", "incomplete": "warn", "no_regression": "pass"}
_COLOURS = {"fail": "red", "warn": "yellow", "pass": "green", "info": "cyan"}
_MOST_PRINTED, _MOST_POSTED = 12, 25  # rows of a section; a pull request's comment has a size limit
_MOST_UNITS = 4


def _sections(comparison: Comparison) -> list[tuple[str, str, list[Change]]]:
    runs = len(comparison.base_runs) + len(comparison.new_runs)
    told = (_told(change, name_units=runs > 2) for change in comparison.changes)
    kinds = display.grouped(told, lambda change: "accepted" if change.accepted else change.kind)
    return [(*_SECTIONS[kind], kinds[kind]) for kind in _SECTIONS if kind in kinds]


def _told(change: Change, name_units: bool) -> Change:
    """A change with all that a reader needs in its detail."""
    serials, rest = change.serials[:_MOST_UNITS], len(change.serials) - _MOST_UNITS
    units = f"on {', '.join(serials)}" + (f" and {rest} more" if rest > 0 else "")
    parts = [
        "dropped" if change.accepted and change.kind == "gone" else "",
        units if serials and name_units else "",
        change.detail,
    ]
    return change.model_copy(update={"detail": "; ".join(filter(None, parts))})


def _headline(comparison: Comparison) -> str:
    return comparison.verdict.replace("_", " ").upper()


def _tally(comparison: Comparison) -> str:
    found = [f"{heading}: {len(changes)}." for heading, _, changes in _sections(comparison)]
    return " ".join(found) or "Nothing changed."


def _coverage(comparison: Comparison) -> str:
    said = f"Drift was judged in {comparison.judged} of {comparison.compared} measurements."
    if comparison.judged < comparison.compared:
        said += " The rest need repeats: give each side several runs (cellrig run --repeat 5)."
    return said


def _advice(comparison: Comparison) -> str:
    kinds = {change.kind for change in comparison.changes if not change.accepted}
    advice = {
        "gone": "If a test or a measurement was meant to go, give its name to --accept.",
        "unmatched": "Test the same unit on both sides, to show that its failure is not new.",
    }
    return " ".join(said for kind, said in advice.items() if kind in kinds)


def _test(change: Change) -> str:
    return f"{change.suite}: {display.short_id(change.test)}"


def print_summary(comparison: Comparison, console: Console) -> None:
    console.print(text(f"Base: {comparison.base}\nNew:  {comparison.new}"))
    for warning in comparison.warnings:
        console.print(text(f"Warning: {warning}", "yellow"))
    for heading, tone, changes in _sections(comparison):
        console.print(f"\n{heading} ({len(changes)})", style=f"bold {_COLOURS[tone]}")
        for test, group in display.grouped(changes[:_MOST_PRINTED], _test).items():
            console.print(text(f"  {test}"))
            for change in group:
                line = f"{change.measurement}: " if change.measurement else ""
                line += f"{change.base or 'none'} → {change.new}" if change.new else ""
                if (line := line.removesuffix(": ")) or change.detail:
                    both = Text.assemble(text(line and f"{line}  ", "bold"), text(change.detail))
                    console.print(Padding(both, (0, 0, 0, 4), expand=False))
        if rest := changes[_MOST_PRINTED:]:
            names = dict.fromkeys(
                each.measurement.partition(" [")[0] or _test(each) for each in rest
            )
            console.print(text(f"  … and {len(rest)} more: {', '.join(names)}"))
    style = f"bold reverse {_COLOURS[_TONES[comparison.verdict]]}"
    console.print()
    console.print(Text.assemble((f" {_headline(comparison)} ", style), " ", _tally(comparison)))
    console.print(f"{_coverage(comparison)} {_advice(comparison)}".rstrip())
    if comparison.simulated:
        console.print(Text.assemble((" SIMULATED ", "bold reverse yellow"), " ", display.SIMULATED))


def _literal(content: str) -> str:
    """Text that Markdown shows as it is, and that mentions nobody."""
    escaped = re.sub(r"([\\`*_\[\]<>|~&$#!])", r"\\\1", " ".join(content.split())[:300])
    return escaped.replace("@", "@<!---->")


def markdown(comparison: Comparison) -> str:
    lines = [f"## Firmware comparison: {_headline(comparison).lower()}", ""]
    if comparison.simulated:
        lines += [f"> **SIMULATED.** {display.SIMULATED}", ""]
    lines += [f"- Base: {_literal(comparison.base)}", f"- New: {_literal(comparison.new)}"]
    lines += [f"- **Warning:** {_literal(warning)}" for warning in comparison.warnings]
    for heading, _, changes in _sections(comparison):
        lines += ["", f"### {heading} ({len(changes)})", ""]
        lines += ["| Test | Measurement | Base | New | Detail |", "|---|---|--:|--:|---|"]
        for change in changes[:_MOST_POSTED]:
            cells = (_test(change), change.measurement, change.base, change.new, change.detail)
            lines.append(f"| {' | '.join(map(_literal, cells))} |")
        if len(changes) > _MOST_POSTED:
            lines += ["", f"… and {len(changes) - _MOST_POSTED} more."]
    return "\n".join([*lines, "", f"{_coverage(comparison)} {_advice(comparison)}".rstrip(), ""])


def write_html(comparison: Comparison, base: Side, new: Side, path: Path) -> None:
    changed = {change.test for change in comparison.changes if change.kind != "unsure"}
    before, after = _traces(base), _traces(new)
    shared = sorted((key for key in after if key in before), key=lambda key: key[0] not in changed)
    html.page(
        "compare.html",
        path,
        comparison=comparison,
        headline=_headline(comparison),
        tone=_TONES[comparison.verdict],
        tally=_tally(comparison),
        coverage=f"{_coverage(comparison)} {_advice(comparison)}",
        sections=_sections(comparison),
        overlays=[(*key, image) for key in shared if (image := _overlay(before[key], after[key]))],
    )


def _traces(side: Side) -> dict[tuple[str, str], tuple[Path, Trace]]:
    """Each trace, by test and title, from the first run that has it."""
    return {
        (test.id, trace.title): (folder, trace)
        for run, folder in reversed(side.runs)
        if folder
        for test in run.tests
        for trace in test.traces
    }


def _overlay(base: tuple[Path, Trace], new: tuple[Path, Trace]) -> str:
    try:
        before, after = store.read_trace(*base), store.read_trace(*new)
    except InputError:
        return ""  # the database may outlive a run's folder
    series: dict[str, Any] = {}
    for name in (name for name in after if name in before):
        series |= {f"{name}, base": before[name], f"{name}, new": after[name]}
    return html.image(plots.picture(plots.figure(new[1], series, paired=True))) if series else ""
