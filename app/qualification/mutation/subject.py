"""The firmware that is to be mutated: a product's own in Python, or a lab's in C."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cellrig import files, products
from cellrig.app.qualification.mutation import c, excuses, python
from cellrig.app.qualification.mutation.building import Recipe, words
from cellrig.app.qualification.mutation.mutant import Mutant, Source
from cellrig.errors import InputError
from cellrig.fixtures.suites import Suite
from cellrig.fixtures.verdict import is_users
from cellrig.products import Product

C_FILES = (".c", ".h")


class Given(files.Section):
    """The table [source] of a unit file, or the flags that stand for it."""

    files: list[str] = []
    flags: str = ""
    build: str = ""
    library: str = ""


@dataclass(frozen=True)
class Subject:
    product: Product
    notes: Sequence[Path]  # each mutants.toml that applies; the last one is the user's own
    sources: Sequence[Source]
    recipe: Recipe | None = None  # for C

    @cached_property
    def mutants(self) -> list[Mutant]:
        make = c.mutants if self.recipe else python.mutants
        return [each for source in self.sources for each in make(source)]

    @property
    def texts(self) -> dict[Path, str]:
        return {each.path: each.text for each in self.sources}


def find(suite: Suite, given: Given) -> Subject:
    if not (product := suite.simulated):
        raise InputError(f"{suite.name} has no virtual unit, so there is no firmware to mutate.")
    folder = Path.cwd()
    if not given.files and suite.unit_file and (table := suite.unit.source):
        if "source" not in map(str.lower, files.read_toml(suite.unit_file)):
            problem = "its paths are from the file that this one extends. Give the table here too"
            raise files.bad_key(suite.unit_file, "source", problem)
        typed = given.model_dump(exclude_defaults=True)
        given = files.check(Given, table, suite.unit_file, "source").model_copy(update=typed)
        folder = _whole(suite.unit_file.parent)
    paths = list(dict.fromkeys(path for each in given.files for path in _matches(each, folder)))
    if paths and all(each.suffix.lower() in C_FILES for each in paths):
        return _in_c(product, folder, paths, given)
    if wrong := [each for each in paths if each.suffix != ".py"]:
        raise InputError(f"{wrong[0]}: give sources that are all C (.c and .h), or all Python.")
    if given.build or given.library or given.flags:
        raise InputError("To mutate C firmware, name its sources with --source.")
    notes = [product.folder / excuses.FILE]
    if product.package and not is_users(product.folder / "__init__.py"):
        notes.append(Path.cwd() / f"{product.name}.{excuses.FILE}")  # an upgrade leaves it alone
    paths = paths or excuses.load(*notes).sources or _usual(product)
    return Subject(product, notes, [Source.read(x, product.folder) for x in paths])


def _whole(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - resolve() would follow links


def _matches(name: str, folder: Path) -> list[Path]:
    path = _whole(folder / name)
    if path.is_dir():
        found = [each for each in sorted(path.iterdir()) if each.suffix.lower() in C_FILES]
    elif path.is_file():
        return [path]
    else:
        names = glob.glob(name, root_dir=folder, recursive=True)  # noqa: PTH207 - may be absolute
        found = [_whole(folder / each) for each in sorted(names)]
    if not (found := [each for each in found if each.name != "cellrig_board.h"]):
        raise InputError(f"{path}: no such source file.")
    return found


def _usual(product: Product) -> list[Path]:
    virtual = product.folder / products.VIRTUAL
    found = [*virtual.glob("firmware.py"), *sorted(virtual.glob("firmware/*.py"))]
    return found or [virtual / "__init__.py" if virtual.is_dir() else virtual.with_suffix(".py")]


def _in_c(product: Product, folder: Path, paths: list[Path], given: Given) -> Subject:
    library = _whole(folder / given.library) if given.library else None
    if given.build:
        if not library:
            raise InputError("Name the library that the build makes, with --sil or `library`.")
        if given.flags:
            raise InputError("A build command brings its own flags, so leave those out.")
        if outside := [each for each in (*paths, library) if not each.is_relative_to(folder)]:
            raise InputError(f"{outside[0]} is outside {folder}, in a copy of which it is built.")
    recipe = Recipe(folder, paths, words(given.flags), words(given.build), library)
    if folder == Path.cwd() and not given.build:
        folder = Path(os.path.commonpath([each.parent for each in paths]))
    sources = [Source.read(each, folder) for each in paths]
    return Subject(product, [folder / excuses.FILE], sources, recipe)
