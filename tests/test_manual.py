"""The manual's commands run as printed, and its links lead somewhere.

Each page runs top to bottom in a folder that holds only examples/. A block with title="FILE" or
append="FILE" is written to that file.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from cellrig.fixtures import suites
from cellrig.rigs.rig import Rig
from cellrig.rigs.spec import load_rig

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: (title|append)="(.+?)")?\n(.*?)^```', re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_samples(page, tmp_path, tool):
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("build")
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, mode, file, text in BLOCK.findall(page.read_text("utf-8")):
        if file:
            (tmp_path / file).parent.mkdir(exist_ok=True)
            with (tmp_path / file).open(
                "w" if mode == "title" else "a", encoding="utf-8"
            ) as sample:
                sample.write("\n" + text)
        if language == "toml":
            tomllib.loads(text)
        elif language == "python":
            compile(text, page.name, "exec")
        elif language == "sh":
            options = {
                "cwd": tmp_path,
                "env": os.environ | {"PATH": path},
                "stdin": subprocess.DEVNULL,
            }
            done = subprocess.run(
                [tool("bash"), "-ec", text], capture_output=True, text=True, **options
            )
            assert done.returncode == 0, text + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


@pytest.mark.parametrize("suite", suites.resolve([]), ids=lambda suite: suite.name)
def test_each_example_rig_has_what_its_suite_needs(suite):
    path = suite.folder / "rig.toml"
    rig = load_rig(path)
    Rig(rig, path)  # builds the drivers, and connects to nothing

    present = {*rig.instruments, *rig.inputs, *rig.outputs, *rig.lines, *rig.relays}
    assert set(suite.needs("certification")) <= present
    assert {link.port for link in suite.unit.links.values()} <= set(rig.ports)
    assert rig.virtual_parts() == []
