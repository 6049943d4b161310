"""cellrig msa"""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cellrig import quantity, store
from cellrig.analysis import gauge
from cellrig.app.analyses import front
from cellrig.errors import InputError, suggest
from cellrig.record import Measurement
from cellrig.reports import display
from cellrig.tables import read_study
from cellrig.tables.names import unit_of

Readings = list[tuple[str, str, float]]

_SOURCES = {
    "ev": "Repeatability (EV)",
    "av": "Reproducibility (AV)",
    "interaction": "Part × operator",
    "grr": "Gauge R&R (GRR)",
    "pv": "Parts (PV)",
    "tv": "Total (TV)",
}


def command(
    paths: Annotated[
        list[Path], Argument(metavar="FILE | RUNS...", help="A table, or folders that hold runs.")
    ],
    as_json: front.Json = False,
    measurement: Annotated[
        str | None, Option(metavar="NAME", help="Of runs: the measurement to study.")
    ] = None,
    tolerance: Annotated[
        str | None, Option(metavar="WIDTH", help="High limit less low; of runs, theirs by default.")
    ] = None,
    alpha: Annotated[
        float, Option(min=0, max=1, metavar="P", help="Pool an interaction whose p is above this.")
    ] = 0.05,
    columns: front.Columns = None,
    decimal: front.Decimal = None,
    sheet: front.SheetName = None,
    encoding: front.Encoding = None,
) -> None:
    """Do a gauge R&R study by ANOVA, from a table of part, operator, trial and value, or runs."""
    data: dict[str, Any] = {}
    warnings: list[str] = []
    dropped, width = "", None
    if len(paths) == 1 and not paths[0].is_dir():
        roles = "part", "operator", "trial", "value"
        reader = front.reader_for(paths[0], roles, columns, decimal, sheet=sheet, encoding=encoding)
        readings = read_study(reader)
        column = [each for role, each in reader.chosen.items() if role.startswith("value")][-1]
        unit = column.unit or column.symbol  # one that we do not know, such as mm, stays as it is
        lines, warnings = front.account_lines(reader), reader.warnings
        data["source"], dropped = front.account(reader), " ".join(front.dropped_lines(reader))
    else:
        readings, measured, simulated = _from_runs(paths, measurement, warnings)
        example = measured[0]
        unit, data["simulated"], data["measurement"] = example.unit, simulated, example.label
        lines = [f"{example.label}, from {len(readings)} runs"]
        lines += [f"SIMULATED. {display.SIMULATED}"] * simulated
        dropped = " ".join(warnings[:1])
        widths = {m.high - m.low for m in measured if m.low is not None and m.high is not None}
        width = min(widths, default=None)
        if len(widths) > 1 and tolerance is None:
            warnings.append("The runs' limits differ. The tolerance is that of the narrowest.")
    if tolerance is not None:
        width = _width(tolerance, unit)
    try:
        study = gauge.study(readings, alpha)
    except ValueError as cause:
        raise InputError(f"{paths[0]}: {cause}. {dropped}".strip()) from None
    data = asdict(study) | {"unit": unit, "tolerance": width} | data
    data["percent_tolerance"] = 600 * study.grr / width if width else None
    data["grade"] = gauge.grade(study.percent_grr, data["percent_tolerance"] or 0)
    lines += _described(study, unit, width, data["grade"])
    front.emit(data if as_json else None, lines, warnings)


def _width(tolerance: str, unit: str) -> float | None:
    if unit and not unit_of(unit):
        return front.positive("--tolerance", tolerance.strip().removesuffix(unit), "")
    width = front.positive("--tolerance", tolerance, unit)
    if unit and not quantity.parse(tolerance)[1]:
        raise InputError(
            f"--tolerance: give it with its unit, such as '{quantity.show(0.001, unit)}'."
        )
    return width


def _from_runs(
    paths: list[Path], name: str | None, warnings: list[str]
) -> tuple[Readings, list[Measurement], bool]:
    """One measurement of each run, as a reading and whole, and whether they are simulated."""
    for path in paths:
        if not store.find(path):
            raise InputError(f"{path}: no runs are in it. Give one table, or folders of runs.")
    # By id, so that a copy of a run is not another trial.
    runs = {run.id: run for path in paths for run in map(store.load, store.find(path))}
    by_label: dict[str, list[tuple[str, str, Measurement]]] = defaultdict(list)
    for run in runs.values():
        serials = {unit.suite: unit.serial for unit in run.units}
        for test, each in run.measurements():
            if isinstance(each.value, float) and test.verdict != "error":
                by_label[each.label].append((serials.get(test.suite, ""), run.operator, each))
    fitting = [label for label, all_of in by_label.items() if name in (label, all_of[0][2].name)]
    if len(fitting := [name] if name in fitting else fitting) != 1:
        hint = (
            suggest(name or "", by_label) if not fitting else f"Choose from: {'; '.join(fitting)}."
        )
        raise InputError(f"{paths[0]}: name one measurement with --measurement. {hint}")
    found = by_label[fitting[0]]
    if len({run.simulated for run in runs.values()}) > 1:
        raise InputError(f"{paths[0]}: simulated and real runs are mixed. Give only one kind.")
    if not all(serial for serial, _, _ in found):
        raise InputError(f"{paths[0]}: a run has no serial number, so its part is unknown.")
    if len(found) < len(runs):
        warnings.append(
            f"{len(runs) - len(found)} run(s) have no sound value of it and were left out."
        )
    readings = [(serial, operator, display.number(each) or 0.0) for serial, operator, each in found]
    return readings, [each for _, _, each in found], next(iter(runs.values())).simulated


def _described(study: gauge.Study, unit: str, width: float | None, grade: str) -> list[str]:
    counts = (study.parts, "part"), (study.operators, "operator"), (study.trials, "trial")
    lines = ["", ", ".join(display.count(*each) for each in counts) + "."]
    anova = [["Source", "DF", "SS", "MS", "F", "p"]]
    for source in study.anova:
        tests = ["", ""] if source.f is None else [f"{source.f:.4g}", f"{source.p:.3f}"]
        sums = f"{source.squares:.6g}", f"{source.mean_square:.6g}"
        anova.append([source.name.capitalize(), str(source.freedom), *sums, *tests])
    lines += front.table_lines(anova)
    if study.pooled and study.interaction_p is not None:
        lines.append(
            f"The interaction (p = {study.interaction_p:.3f}) was pooled with the equipment."
        )
    rows = [["Variation", "σ", "% of total", "% of variance", *["% of tolerance"] * bool(width)]]
    for key, title in _SOURCES.items():
        if key != "interaction" or not study.pooled:
            sigma = getattr(study, key)
            shares = [
                sigma / study.tv,
                (sigma / study.tv) ** 2,
                *([6 * sigma / width] if width else []),
            ]
            shown = quantity.show(sigma, unit) if unit_of(unit) else f"{sigma:.4g} {unit}".strip()
            rows.append([title, shown, *(f"{100 * each:.1f}" for each in shares)])
    lines += front.table_lines(rows)[study.interaction_p is None or not study.pooled :]
    also = f" and {600 * study.grr / width:.1f} % of the tolerance" if width else ""
    lines.append(f"GRR is {study.percent_grr:.1f} % of the total variation{also}: {grade}.")
    if not width:
        lines.append("It was not graded against a tolerance. Give one with --tolerance.")
    lines.append(
        f"Distinct categories (ndc): {study.ndc}{', where 5 are needed' * (study.ndc < 5)}."
    )
    return lines
