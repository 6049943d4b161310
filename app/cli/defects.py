"""cellrig defects"""

import json
from pathlib import Path
from typing import Annotated

import typer

from cellrig.errors import InputError
from cellrig.fixtures import defects
from cellrig.fixtures import suites as suite_files
from cellrig.quantity import show


def command(
    suites: Annotated[
        list[str] | None, typer.Argument(metavar="[SUITE]...", help="By default the stock suites.")
    ] = None,
    unit: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="A unit file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the defects that 'cellrig run SUITE --defect NAME' can plant in a virtual unit."""
    chosen = suite_files.resolve(suites or (), unit or ())
    found = [(suite.name, each.defect) for suite in chosen for each in defects.of(suite).values()]
    if as_json:
        print(json.dumps([{"suite": suite} | vars(defect) for suite, defect in found], indent=1))
        return
    if not found:
        names = ", ".join(suite.name for suite in chosen) or ", ".join(suites or ())
        raise InputError(f"{names} has no virtual unit with defects.")
    width, last = max(len(defect.name) for _, defect in found), None
    for suite, defect in found:
        if suite != last:
            print(f"\n{(last := suite)}")
        size = "" if defect.size is None else f" [size {show(defect.size, defect.unit)}]"
        print(f" {'*' if defect.board else ' '} {defect.name:<{width}}  {defect.description}{size}")
    print("\n* A board fault, which the eol profile catches too. Change a size with NAME=SIZE.")
