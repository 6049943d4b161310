"""cellrig certify"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from cellrig.reports import integrity
from cellrig.reports.certificate import issuing, signing
from cellrig.reports.certificate.lab import load_lab
from cellrig.reports.certificate.timestamps import Authority

PASSPHRASE = "CELLRIG_KEY_PASSPHRASE"


def command(
    run: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="A run folder, or one for each sample.")
    ],
    out: Annotated[Path | None, typer.Option(help="Default: RUN/certificate.pdf.")] = None,
    lab: Annotated[Path | None, typer.Option(help="The lab, customer and authoriser.")] = None,
    key: Annotated[
        Path | None,
        typer.Option(help=f"A PKCS#12 or PEM key. Its passphrase is asked for, or ${PASSPHRASE}."),
    ] = None,
    cert: Annotated[
        Path | None, typer.Option(help="The key's PEM certificates, if its file lacks them.")
    ] = None,
    number: Annotated[str, typer.Option(help="The report's number. Default: a unique one.")] = "",
    replaces: Annotated[str, typer.Option(help="The PDF or number that this one amends.")] = "",
    reason: Annotated[str, typer.Option(help="What the amendment changes, and why.")] = "",
    strict: Annotated[
        bool, typer.Option("--strict", help="Refuse a report that lacks what ISO/IEC 17025 asks.")
    ] = False,
    timestamp: Annotated[
        str, typer.Option(metavar="URL", help="An RFC 3161 authority, to date the signature.")
    ] = "",
    register: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The list of numbers used. Default: in results/."),
    ] = None,
) -> None:
    """Make the test report of finished runs as a PDF, signed if there is a key."""
    details = load_lab(lab)
    if (cert or timestamp) and not key:
        raise typer.BadParameter(f"{'--cert' if cert else '--timestamp'} goes with --key.")
    authority = Authority(timestamp) if timestamp else None
    signer = signing.load_signer(key, cert, _passphrase) if key else None
    order = issuing.Order(
        details, out, signer, authority, number, replaces, reason, strict, register
    )
    issued = issuing.issue([integrity.run_folder(each) for each in run], order)
    for warning in issued.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    signed = f"signed by {signing.name(signer)}" if signer else "UNSIGNED"
    signed += ", with a timestamp" if authority else ""
    typer.echo(f"Report {issued.number}: {issued.outcome}, {signed}.\n{issued.path}")


def _passphrase() -> str | None:
    if PASSPHRASE in os.environ or not sys.stdin.isatty():
        return os.environ.get(PASSPHRASE)
    return typer.prompt("Passphrase of the key", hide_input=True)
