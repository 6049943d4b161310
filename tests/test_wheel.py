"""The built wheel is whole, and works away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("app", "core", "drivers", "fixtures", "reports", "rigs", "simulator", "test_suites")


@pytest.mark.long
def test_the_wheel_holds_every_file_and_runs_in_an_empty_folder(tmp_path, tool):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {
        Path("cellrig", path.relative_to(source)).as_posix().replace("cellrig/core/", "cellrig/")
        for path in source.rglob("*.*")
    }
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    uv = os.environ.get("UV") or tool("uv")
    subprocess.run(
        [uv, "build", "--wheel", "--quiet", "--python", sys.executable], cwd=source, check=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        wheel.extractall(site)

    work.mkdir()
    code = "import sys, cellrig.app.cli as cli; assert 'site' in cli.__file__; sys.exit(cli.main())"
    command = [sys.executable, "-c", code, "run", "--profile", "eol"]
    assert (
        subprocess.run(command, cwd=work, env=os.environ | {"PYTHONPATH": str(site)}).returncode
        == 0
    )
