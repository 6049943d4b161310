"""cellrig limits"""

from pathlib import Path
from typing import Annotated

import typer

from cellrig.errors import InputError
from cellrig.fixtures import suites
from cellrig.limits import Limits, export
from cellrig.reports import spreadsheet


def command(
    suite: Annotated[
        str | None, typer.Argument(metavar="[SUITE]", help="A product's name or folder.")
    ] = None,
    unit: Annotated[Path | None, typer.Option(help="A unit file, to apply its changes.")] = None,
    out: Annotated[Path | None, typer.Option(help="Export to this .csv or .xlsx file.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Check a suite's limits and show them as they apply, or export them to a spreadsheet."""
    found = suites.resolve([suite] if suite else [] if unit else ["."], [unit] if unit else [])
    if len(found) != 1:
        raise InputError(f"Name one suite; '{suite or '.'}' holds {len(found)}.")
    limits = found[0].limits
    if out:
        _export(limits, out, overwrite)
    else:
        _show(limits)
    for warning in limits.warnings():
        typer.echo(f"Warning: {warning}", err=True)


def _show(limits: Limits) -> None:
    rows = [("Limit", "Must be", "Requirement", "")]
    for limit in limits:
        for conditions in ({}, *(case.conditions for case in limit.cases)):
            if fields := limit.under(conditions):
                when = f" [{export.conditions_text(conditions)}]" if conditions else ""
                marks = ["changed"] * limit.changed + ["has a waiver"] * (
                    limit.name in limits.waivers
                )
                must = export.result(limit, conditions).removeprefix("is ")
                rows.append(
                    (limit.name + when, must, ", ".join(fields["requirements"]), ", ".join(marks))
                )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in dict.fromkeys(rows):
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _export(limits: Limits, out: Path, overwrite: bool) -> None:
    write = {".csv": spreadsheet.write, ".xlsx": _write_workbook}.get(out.suffix.lower())
    if not write:
        raise InputError(f"--out: {out} must end in .csv or .xlsx.")
    if out.exists() and any(out.samefile(each) for each in limits.files.values()):
        raise InputError(f"--out: {out} is where these limits come from. Give another name.")
    if out.exists() and not overwrite:
        raise InputError(f"--out: {out} exists. Give another name, or add --overwrite.")
    try:
        write(out, *export.table(limits))
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from None
    typer.echo(f"Wrote {out}")


def _write_workbook(path: Path, header: list[str], rows: list[list[str]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book = Workbook()
    tab = book.active
    tab.title, tab.freeze_panes = "Limits", "B2"
    for r, row in enumerate([header, *rows], 1):
        for c, text in enumerate(row, 1):
            cell = tab.cell(r, c, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text) or None)
            cell.data_type, cell.number_format = "s", "@"  # never a formula, a date or a number
            cell.font = Font(bold=r == 1, color="777777" if c == len(header) else None)
    for column in tab.columns:
        longest = max(len(cell.value or "") for cell in column)
        tab.column_dimensions[column[0].column_letter].width = min(longest, 50) + 3
    book.save(path)
