"""An editor can complete, and mypy can check, whatever a lab's code gets from cellrig."""

import ast
import inspect
import re
import subprocess
import sys
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

import pytest

from cellrig import products
from cellrig.fixtures import roles

REFERENCE = Path(__file__).parents[1] / "docs" / "reference" / "api.md"


def offered():
    """The names in the reference, every fixture, and each stock product's class."""
    text = REFERENCE.read_text("utf-8")
    for module, names in re.findall(r"^\| `(cellrig\S*)` \| (.*) \|", text, re.M):
        yield from (resolve_name(f"{module}:{name}") for name in re.findall(r"`(\w+)`", names))
    modules = [roles]
    for product in products.installed().values():
        modules += [product.load(name) for name in ("fixtures", "product") if product.has(name)]
    for module in modules:
        for name, thing in vars(module).items():
            is_fixture = type(thing) is type(roles.rig)
            if not name.startswith("_") and (is_fixture or module.__name__.endswith(".product")):
                yield inspect.unwrap(thing) if is_fixture or inspect.isclass(thing) else None


@cache
def names_in(module):
    """What its annotations can name, with what it imports only for a type checker."""
    found = {}
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            source = ast.unparse(ast.Module(node.body, []))
            exec(source, found := found | vars(module))
    return found | vars(module)


def returned(function):
    """The words of its return type, with what each stands for. No type counts as Any."""
    written = function.__annotations__.get("return", "Any")
    text = written if isinstance(written, str) else inspect.formatannotation(written)
    known = names_in(inspect.getmodule(function))
    # A table whose values a lab chooses, and a link of any protocol, have no closer type.
    text = re.sub(r"\[str, Any\]|(?<=Link)\[Any\]", "", text.replace("typing.", ""))
    for word in re.findall(r"[\w.]+", text):
        yield word, resolve_name(word) if word.startswith("cellrig.") else known.get(word)


def functions_of(kind):
    for name, member in list(vars(kind).items()):
        member = getattr(member, "fget", None) or getattr(member, "func", member)
        if not name.startswith("_") or (name.endswith("__") and name != "__init__"):
            yield inspect.unwrap(member)
    yield from kind.__bases__


def untyped(things):
    """The functions that return Any, among these and the methods of all that they return."""
    todo, seen = list(things), set()
    while todo:
        thing = todo.pop()
        if not (inspect.isclass(thing) or inspect.isfunction(thing)) or thing in seen:
            continue
        seen.add(thing)
        if not thing.__module__.startswith("cellrig"):
            continue
        if inspect.isclass(thing):
            todo += functions_of(thing)
        elif Path(thing.__code__.co_filename).is_file():  # not one that a dataclass has made
            words = dict(returned(thing))
            todo += words.values()
            if "Any" in words:
                yield f"{thing.__module__}.{thing.__qualname__}"


def test_nothing_public_returns_any():
    assert sorted(untyped(offered())) == []


def test_the_search_follows_what_a_function_returns(monkeypatch):
    from cellrig.drivers.instruments.capture import Capture

    monkeypatch.delitem(Capture.mean.__annotations__, "return")
    assert "cellrig.drivers.instruments.capture.Capture.mean" in untyped(
        [inspect.unwrap(roles.daq)]
    )


LAB_TEST = """
from typing import assert_type

import cellrig
from cellrig.drivers.instruments.load import Load
from cellrig.items import Items
from cellrig.ratings import Ratings
from cellrig.rigs.rig import Rig
from cellrig.simulator.unit import Terminal, VirtualUnit
from cellrig.uncertainty import Reading


def test_sag(rig: Rig, load: Load, ratings: Ratings) -> None:
    load.sink(ratings.current)
    assert_type(rig.instrument("load"), Load)
    assert_type(volts := rig.daq.capture("cell", 0.1, 1000).mean("cell"), Reading)
    assert_type(volts - rig.unit.read_as(float, "voltage"), Reading)
    assert_type(volts < 3, bool)
    assert_type(volts.std_dev, float)
    assert_type(rig.unit.read_as(Items, "cells").numbers, list[int])
    load.sinc(1)  # type: ignore[attr-defined]
    len(rig.unit.read("voltage"))  # type: ignore[arg-type]


class Module(VirtualUnit):
    def state(self) -> None:
        assert_type(self.battery, Terminal)
        assert_type(self.ratings.charge_voltage, float)


with cellrig.open() as bench:
    assert_type(bench, Rig)
"""


@pytest.mark.long
def test_mypy_follows_a_labs_test(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "test_lab.py").write_text(LAB_TEST)
    command = [sys.executable, "-m", "mypy", "--strict", "test_lab.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout
