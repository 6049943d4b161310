"""Products: each is one folder, installed through an entry point or lying anywhere on disk."""

import importlib
import importlib.util
import os
import sys
import traceback
import zlib
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from cellrig.errors import CellrigError, InputError

GROUP = "cellrig.products"
UNIT, RIG, LIMITS = "unit.toml", "rig.toml", "limits.toml"
# Its optional modules: a subclass of Unit, the virtual unit, and fixtures for other suites.
CLASS, VIRTUAL, FIXTURES = "product", "virtual", "fixtures"

Base = TypeVar("Base")


@dataclass(frozen=True)
class Product:
    name: str
    folder: Path
    package: str | None = None  # if it is installed

    @classmethod
    def at(cls, folder: Path) -> "Product":
        folder = Path(os.path.abspath(folder))  # noqa: PTH100 - resolve() would follow links
        known = (each for each in installed().values() if each.folder == folder)
        return next(known, None) or cls(folder.name, folder)

    def has(self, module: str) -> bool:
        return any((self.folder / f"{module}{end}").is_file() for end in (".py", "/__init__.py"))

    @property
    def has_code(self) -> bool:
        return self.has(CLASS) or self.has(VIRTUAL)

    def load(self, module: str) -> ModuleType:
        """One of its modules, which may import the others as `from .other import name`."""
        try:
            return importlib.import_module(f"{self.package or _mounted(self.folder)}.{module}")
        except CellrigError:
            raise
        except Exception as error:  # a lab's code can raise anything
            raise InputError(self.blame(error)) from None

    def blame(self, error: BaseException) -> str:
        """An exception in the product's own code, with the line that raised it."""
        frames = traceback.extract_tb(error.__traceback__)
        own = [each for each in frames if Path(each.filename).is_relative_to(self.folder)]
        where = f"{own[-1].filename}, line {own[-1].lineno}" if own else self.folder
        return f"{where}: {type(error).__name__}: {str(error).rstrip('.')}."


@cache
def installed() -> dict[str, Product]:
    """By name. An entry point of the group `cellrig.products` names a product's package."""
    from importlib.metadata import entry_points

    found = {}
    for entry in entry_points(group=GROUP):
        try:
            spec = importlib.util.find_spec(entry.module)
        except ImportError:
            continue  # half uninstalled, which must not stop the other products
        if spec and spec.submodule_search_locations:
            folder = Path(next(iter(spec.submodule_search_locations)))
            found[entry.name.lower()] = Product(entry.name.lower(), folder, entry.module)
    return found


def find(name: str, near: Path) -> Product | None:
    """What a file in the folder `near` means by a name: that folder, a package, or one close by."""
    here = Product.at(near)
    if here.has_code and here.name.lower() == name.lower():
        return here
    if name.lower() in installed():
        return installed()[name.lower()]
    above = [each for each in (here.folder, *here.folder.parents) if each.name == name]
    places = (*above, here.folder / name, here.folder.parent / name, Path(name))
    return next((Product.at(each) for each in places if (each / UNIT).is_file()), None)


def last_subclass(module: ModuleType, base: type[Base]) -> type[Base]:
    """The one subclass of `base` in a module that no other there extends, or else `base`."""
    found = {each for each in vars(module).values() if isinstance(each, type)}
    found = {each for each in found if issubclass(each, base)}
    last = [each for each in found if not any(each in other.__mro__[1:] for other in found)]
    if len(last) > 1:
        names = ", ".join(sorted(each.__name__ for each in last))
        raise InputError(f"{module.__file__}: keep one subclass of {base.__name__}, not {names}.")
    return last[0] if last else base


def shipped_rig() -> Path:
    """The rig file that goes by the name "virtual"."""
    return Path(importlib.import_module("cellrig.test_suites").__path__[0], "virtual.toml")


def _mounted(folder: Path) -> str:
    """Make a folder a package. If its own name is free, its tests get the same classes as we do."""
    name = folder.name
    if name in sys.modules:
        if [str(folder)] == list(getattr(sys.modules[name], "__path__", ())):
            return name
    elif name.isidentifier():
        other = importlib.util.find_spec(name)
        if not other or str(folder) in (other.submodule_search_locations or ()):
            return _package(name, folder)
    name = f"cellrig_product_{zlib.crc32(bytes(folder)):08x}"
    return name if name in sys.modules else _package(name, folder)


def _package(name: str, folder: Path) -> str:
    sys.path.append(str(folder))  # for a plain `import helpers`; last, so as to hide no library
    start = folder / "__init__.py"
    spec = importlib.util.spec_from_file_location(name, start) if start.is_file() else None
    spec = spec or ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = [str(folder)]
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    if start.is_file() and spec.loader:
        spec.loader.exec_module(module)
    return name
