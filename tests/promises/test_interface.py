"""Whatever a release offered to programs is still there.

For a new release: python tests/promises/test_interface.py > tests/promises/RELEASE/interface.json
"""

import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer

from cellrig import products
from cellrig.app import cli
from cellrig.app.station import web
from cellrig.drivers.instruments.catalogue import ROLES
from cellrig.drivers.units.spec import load_unit
from cellrig.fixtures import options, roles

HERE = Path(__file__).parent
REFERENCE = HERE.parents[1] / "docs" / "reference" / "api.md"
FIXTURES = {
    "measure": ("fixtures.measure:Measure", "__call__ trace log step note"),
    "rig": ("rigs.rig:Rig", "power_cycle unit_off certified instrument reserve"),
    "relays": ("rigs.relays:Relays", "close open closed is_closed"),
    "operator": ("fixtures.operator:Operator", "confirm enter"),
    "cells": ("fixtures.cells:Cells", ""),
    "ripple": ("test_suites.resistance_meter.ripple:Ripple", ""),
    "pack": (
        "test_suites.imbalance_detector.pack:Pack",
        "simulate rest_at discharge charge stop reference idle fault step load_step glitches",
    ),
    "daq": ("drivers.instruments.daq:Daq", ""),
    "capture": ("drivers.instruments.capture:Capture", ""),
    "unit": ("drivers.units.base:Unit", "read read_as write command has"),
    **{role: (f"drivers.instruments.{place}", "") for role, place in ROLES.items()},
}


def parameters(thing):
    """Their names, with = after each optional one."""
    if not callable(thing) or (isinstance(thing, type) and issubclass(thing, Exception)):
        return []
    found = inspect.signature(thing).parameters.values()
    optional = [p.default is not p.empty or p.kind.name.startswith("VAR") for p in found]
    return [p.name + "=" * may for p, may in zip(found, optional, strict=True) if p.name != "self"]


def methods(label, kind, names=""):
    for name in names.split() or [name for name in vars(kind) if not name.startswith("_")]:
        if inspect.isfunction(member := getattr(kind, name)) or isinstance(member, property):
            yield f"{label}.{name}", parameters(member)


def python():
    promised = REFERENCE.read_text("utf-8").partition("## What is promised")[2]
    for module, names in re.findall(r"^\| `(cellrig\S*)` \| (.*) \|", promised, re.M):
        for name in re.findall(r"`(\w+)`", names):
            thing = resolve_name(f"{module}:{name}")
            if fields := getattr(thing, "model_fields", None):
                yield from ((f"{module}.{name}.{field}", []) for field in fields)
            else:
                yield f"{module}.{name}", [] if name == "Reading" else parameters(thing)
    offered = [
        each.load("fixtures") for each in products.installed().values() if each.has("fixtures")
    ]
    for name, thing in (item for each in (roles, *offered) for item in vars(each).items()):
        if "Fixture" in type(thing).__name__ and not name.startswith("_"):
            yield f"fixture {name}", []
    for fixture, (place, names) in FIXTURES.items():
        yield from methods(fixture, resolve_name(f"cellrig.{place}"), names)
    for kind, product in products.installed().items():
        yield from methods(kind, load_unit(product.folder / "unit.toml").unit_class)


def commands():
    for name in cli.COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(importlib.import_module(f"cellrig.app.cli.{name}").command)
        given = typer.main.get_command(app).params
        yield f"cellrig {name}", [each.name for each in given if each.required]
        flags = (flag for each in given for flag in (*each.opts, *each.secondary_opts))
        yield from ((f"cellrig {name} {flag}", []) for flag in flags if flag.startswith("-"))


def plugin():
    said = subprocess.check_output(
        [sys.executable, "-m", "pytest", "--rig", "virtual", "--help"], text=True
    )
    ours = said.partition("\ncellrig:\n")[2].partition("\n\n")[0]
    yield from ((f"pytest {flag}", []) for flag in re.findall(r"^  (--[\w-]+)", ours, re.M))
    yield from ((f"marker {name}", []) for name in options.MARKERS)


def routes():
    for route in web.routes.routes:
        if route.path.startswith("/api/"):
            bodies = [each.field_info.annotation for each in route.dependant.body_params]
            yield f"{min(route.methods)} {route.path}", parameters(bodies[0]) if bodies else []


def interface():
    return dict([*python(), *commands(), *plugin(), *routes()])


def takes(old, new):
    """Whether every call that suited the old parameters suits the new."""
    kept = all(now in (then, f"{then}=") for then, now in zip(old, new, strict=False))
    return kept and len(new) >= len(old) and all(each.endswith("=") for each in new[len(old) :])


@pytest.mark.parametrize("file", sorted(HERE.glob("*/interface.json")), ids=lambda f: f.parent.name)
def test_nothing_that_was_offered_has_gone(file):
    now, then = interface(), json.loads(file.read_text("utf-8"))
    assert [name for name in then if name not in now or not takes(then[name], now[name])] == []


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(each)}" for name, each in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
