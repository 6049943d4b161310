"""The manual's commands run as printed, and its links lead somewhere.

The `sh` blocks of a page run from top to bottom, in a folder that holds only examples/. Commands that
need hardware, a person or the reader's own files go in `text` blocks. A block may have one mark:

    title="FILE", append="FILE"   It is written to that file, or added to its end.
    exits="1"                     Its commands end with that code.
    shows                         The block before it printed these lines, perhaps with other numbers.

Of what is not run, the options of each command must exist, and each part of a rig file or a unit file
must load. The samples of drivers, links and virtual units are run by the tests of those subjects.
"""

import functools
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

from cellrig import files
from cellrig.app import cli
from cellrig.drivers.instruments.catalogue import ROLES
from cellrig.drivers.units.spec import load_unit
from cellrig.fixtures import suites
from cellrig.rigs.rig import Rig
from cellrig.rigs.spec import RigSpec, load_rig

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: (\w+)(?:="(.+?)")?)?\n(.*?)^```', re.S | re.M)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def each_page(pages):
    return pytest.mark.parametrize(
        "page", pages, ids=lambda page: page.relative_to(ROOT).as_posix()
    )


def without_numbers(text):
    return " ".join(re.sub(r"−?\d[\d.]*( m?s\b)?", "#", text).split())


@pytest.mark.long
@each_page([page for page in PAGES if "sh" in [block[0] for block in blocks(page)]])
def test_commands(page, tmp_path, tool):
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("build")
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "stdin": subprocess.DEVNULL}
    for language, mark, value, text in blocks(page):
        if mark in ("title", "append"):
            (tmp_path / value).parent.mkdir(exist_ok=True)
            with (tmp_path / value).open("w" if mark == "title" else "a", encoding="utf-8") as file:
                file.write("\n" + text)
        elif language == "sh":
            for program in re.findall(r"^(make|openssl) ", text, re.M):
                tool(program)
            if re.search(r"^(make|cc) ", text, re.M):
                tool("cc")
            done = subprocess.run(
                [tool("bash"), "-ec", text], capture_output=True, encoding="utf-8", **options
            )
            assert done.returncode == int(value or 0), text + done.stdout + done.stderr
        elif mark == "shows":
            assert without_numbers(text) in without_numbers(done.stdout)


@each_page(PAGES)
def test_samples(page):
    assert len(re.findall("^```", page.read_text("utf-8"), re.M)) == 2 * len(blocks(page))
    for language, mark, _, text in blocks(page):
        assert mark in ("", "title", "append", "exits", "shows")
        if language == "toml":
            tomllib.loads(text)
        elif language == "python":
            compile(text, page.name, "exec")


@functools.cache
def options_of(command):
    with redirect_stdout(StringIO()) as printed:
        assert cli.main([command, "--help"]) == 0
    return {"--help", *re.findall(r"--[a-z][a-z-]*", printed.getvalue())}


@each_page(PAGES)
def test_options(page):
    text = page.read_text("utf-8").replace("\\\n", "")
    lines = [line for block in BLOCK.findall(text) for line in block[3].splitlines()]
    lines += re.findall(r"`(cellrig .*?)`", text)
    for command, rest in re.findall(r"^cellrig ([a-z]+)([^#\n]*)", "\n".join(lines), re.M):
        own = re.sub(r'".*?"', "", rest.partition(" -- ")[0])
        assert set(re.findall(r"--[a-z][a-z-]*", own)) <= options_of(command)


@each_page(PAGES)
def test_parts_of_rig_and_unit_files(page, tmp_path):
    for language, mark, _, text in blocks(page):
        if language != "toml" or mark:
            continue
        if re.search(r"^\[(instruments|ports|wiring|virtual.stand_ins)", text, re.M):
            files.check(RigSpec, tomllib.loads(text), page)
        # The other links need files of the reader's own.
        elif re.search(
            r'^protocol *= "(text|frames|modbus|snmp|dnp3)"|^\[(flash|scan)', text, re.M
        ):
            (tmp_path / "unit.toml").write_text(f'name = "Sample"\n{text}', "utf-8")
            load_unit(tmp_path / "unit.toml")


@each_page(PAGES)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_the_index_leads_to_every_page():
    indexes = [DOCS / "index.md", DOCS / "suites" / "index.md"]
    linked = {
        index.parent / file
        for index in indexes
        for file in re.findall(r"\]\(([^)#]+)", index.read_text("utf-8"))
    }
    assert set(DOCS.rglob("*.md")) - linked == {DOCS / "index.md"}


def test_the_reference_lists_every_command():
    page = (DOCS / "reference" / "commands.md").read_text("utf-8")
    assert set(re.findall(r"^\| `([a-z]+)` \|", page, re.M)) == set(cli.COMMANDS)


def test_the_samples_import_only_what_is_promised():
    table = (DOCS / "reference" / "api.md").read_text("utf-8")
    rows = re.findall(r"^\| `(cellrig[\w.]*)` \| (.*) \|$", table, re.M)
    promised = {f"{home}:{name}" for home, row in rows for name in re.findall(r"\w+", row)}
    promised |= {f"cellrig.drivers.instruments.{place}" for place in ROLES.values()}
    imported = {
        f"{home}:{name}"
        for page in PAGES
        for home, names in re.findall(
            r"^from (cellrig\S*) import (.*)", page.read_text("utf-8"), re.M
        )
        for name in names.split(", ")
    }
    assert imported - promised == set()
    for name in imported:
        pkgutil.resolve_name(name)


@pytest.mark.parametrize("suite", suites.resolve([]), ids=lambda suite: suite.name)
def test_each_example_rig_has_what_its_suite_needs(suite):
    path = suite.folder / "rig.toml"
    rig = load_rig(path)
    Rig(rig, path)  # builds the drivers, and connects to nothing

    present = {*rig.instruments, *rig.inputs, *rig.outputs, *rig.lines, *rig.relays}
    assert set(suite.needs("certification")) <= present
    assert {link.port for link in suite.unit.links.values()} <= set(rig.ports)
    assert rig.virtual_parts() == []
