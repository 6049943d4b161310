"""A lab's own classes, named in its files as "file.py:Class" or "module:Class"."""

import importlib
import importlib.machinery
import importlib.util
import sys
import zlib
from pathlib import Path
from types import ModuleType
from typing import Annotated, TypeVar

from pydantic import AfterValidator, ValidationInfo

from cellrig.errors import InputError, suggest

Base = TypeVar("Base")


def anchored(name: str, folder: Path) -> str:
    """A class's name, with its file's path taken from `folder`. Raises ValueError."""
    place, _, class_name = name.rpartition(":")
    if not (place and class_name.isidentifier()):
        raise ValueError('write "file.py:Class" or "module:Class"')
    return f"{(folder / place).absolute() if place.endswith('.py') else place}:{class_name}"


def _beside_the_file(name: str, info: ValidationInfo) -> str:
    return anchored(name, (info.context or {}).get("folder", Path()))


ClassName = Annotated[str, AfterValidator(_beside_the_file)]


def load_class(name: str, base: type[Base]) -> type[Base]:
    """The subclass of `base` that an anchored name stands for."""
    place, _, class_name = name.rpartition(":")
    try:
        module = load_module(place)
    except Exception as error:  # a lab's code can raise anything
        raise InputError(f"cannot load {place}: {type(error).__name__}: {error}.") from None
    found = {k: v for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, base)}
    if class_name not in found:
        lacking = f"no subclass of {base.__name__} called '{class_name}'"
        raise InputError(f"{place} has {lacking}. {suggest(class_name, found)}")
    return found[class_name]


def load_module(place: str) -> ModuleType:
    """A module by its name, or by its path. A file can import the files beside it."""
    if not place.endswith(".py"):
        return importlib.import_module(place)
    path = Path(place).absolute()
    package = f"cellrig_lab_{zlib.crc32(bytes(path.parent)):08x}"
    if package not in sys.modules:
        folder = importlib.machinery.ModuleSpec(package, None, is_package=True)
        folder.submodule_search_locations = [str(path.parent)]
        sys.modules[package] = importlib.util.module_from_spec(folder)
        sys.path.append(str(path.parent))  # last, so that a lab's serial.py hides no library
    if (name := f"{package}.{path.stem.replace('.', '_')}") not in sys.modules:
        found = importlib.util.spec_from_file_location(name, path)
        assert found and found.loader
        sys.modules[name] = module = importlib.util.module_from_spec(found)
        try:
            found.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
