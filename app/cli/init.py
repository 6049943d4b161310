"""cellrig init"""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from cellrig import products
from cellrig.errors import InputError, suggest

TEMPLATE = Path(__file__).parents[1] / "templates" / "lab"


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="An installed product to copy instead.")
    ] = None,
) -> None:
    """Write a lab project: a rig file, and a suite with its unit file, limits and one test."""
    source, advice = TEMPLATE, f"cd {folder}\n  cellrig run my_product --rig rig.toml"
    if example is not None:
        known = {name: each.folder for name, each in products.installed().items()}
        known |= {each.name: each for home in known.values() for each in home.glob("examples/*/")}
        if example.lower() not in known:
            raise InputError(f"--example: there is no '{example}'. {suggest(example, known)}")
        both = f"--unit {folder / products.UNIT} --rig {folder / products.RIG}"
        source, advice = known[example.lower()], f"cellrig run {both} --virtual"
    found = (path for path in source.rglob("*") if path.is_file())
    names = sorted(path.relative_to(source) for path in found if "__pycache__" not in path.parts)
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder.")
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already, so nothing was written.")
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, folder / name)
        print(f"Wrote {folder / name}")
    print(f"\nTry it:\n  {advice}")
