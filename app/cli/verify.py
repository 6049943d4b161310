"""cellrig verify"""

from pathlib import Path
from typing import Annotated

import typer
from asn1crypto import x509
from rich.console import Console
from rich.text import Text

from cellrig.reports import integrity
from cellrig.reports.certificate import checking, signing
from cellrig.reports.terminal import text

# The style, last line and exit code that each kind of finding brings, the worst first.
_OUTCOMES = {
    "changed": ("bold red", "NOT VERIFIED", 1),
    "untrusted": ("bold red", "NOT VERIFIED", 1),
    "unproven": ("yellow", "NOT VERIFIED", 3),
    "replaced": ("yellow", "VERIFIED, but REPLACED by a later report", 0),
    "unchecked": ("yellow", "VERIFIED, except for what is marked unchecked", 0),
    "ok": ("green", "VERIFIED", 0),
}


def command(
    target: Annotated[Path, typer.Argument(metavar="PDF|RUN", help="A report, or a run folder.")],
    trust: Annotated[
        list[Path] | None, typer.Option(help="A root certificate that you trust (PEM or DER).")
    ] = None,
    run: Annotated[
        list[Path] | None, typer.Option(help="A run folder to check against the PDF.")
    ] = None,
    trust_timestamp: Annotated[
        list[Path] | None, typer.Option(help="A root certificate that you trust for the time only.")
    ] = None,
) -> None:
    """Check a signed report, or a run and its views. Exits 1 on any change, 3 if unproven."""
    roots = signing.Trust(_roots(trust), _roots(trust_timestamp))
    if target.is_file() and target.suffix.lower() not in (".json", ".jsonl"):
        findings = checking.check_pdf(target, roots, [*map(integrity.run_folder, run or [])])
    elif run:
        raise typer.BadParameter("--run goes with a PDF.")
    else:
        findings = checking.check_run(integrity.run_folder(target), roots)
    console = Console(soft_wrap=True, highlight=False)
    for state, said in findings:
        style = _OUTCOMES[state][0] if state in _OUTCOMES else "dim"
        console.print(Text.assemble((f"{state:<10}", style), text(said)))
    states = {state for state, _ in findings}
    style, line, code = _OUTCOMES[next((state for state in _OUTCOMES if state in states), "ok")]
    console.print(line, style=style)
    raise typer.Exit(code)


def _roots(files: list[Path] | None) -> list[x509.Certificate]:
    return [root for file in files or [] for root in signing.certificates(file)]
