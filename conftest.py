"""What this checkout's tests share."""

import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from contextlib import suppress
from pathlib import Path

import pytest

pytest_plugins = ["pytester"]

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"


def _missing(what):
    """A developer's machine may lack a tool, but CI installs them all."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


@pytest.fixture(scope="session")
def tool():
    """Gives the path of the first of the named programs that is installed."""
    return lambda *names: next(filter(None, map(shutil.which, names)), None) or _missing(names[0])


@pytest.fixture(scope="session")
def samples():
    """The folder of public sample files, which are not ours to ship."""
    if "CELLRIG_SAMPLES" not in os.environ:
        pytest.skip("set CELLRIG_SAMPLES to the folder of public sample files")
    return Path(os.environ["CELLRIG_SAMPLES"])


@pytest.fixture
def cellrig(tmp_path):
    """Runs the command line in a process of its own, in an empty folder."""

    def run(*arguments, timeout=300, **options):
        command = [sys.executable, "-m", "cellrig.app", *map(str, arguments)]
        options = {
            "cwd": tmp_path,
            "stdin": None if "input" in options else subprocess.DEVNULL,
        } | options
        return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)

    return run


LIMITS = '[volts]\nlow = "1 V"\nhigh = "3 V"\n[flag]\nequals = true\n'


@pytest.fixture
def lab(tmp_path, fresh_modules):
    """Writes a suite of the given tests where `cellrig` runs, and gives its path."""

    def write(tests, unit=None, name="lab"):
        folder = tmp_path / name
        folder.mkdir(exist_ok=True)
        files = {"test_it.py": f"import pytest\n{textwrap.dedent(tests)}", "limits.toml": LIMITS}
        for file, text in (files | ({"unit.toml": unit} if unit else {})).items():
            (folder / file).write_text(text, encoding="utf-8")
        return folder

    return write


@pytest.fixture
def run(tmp_path):
    """Runs suites in this process, which is quick, and gives the record."""
    from cellrig.fixtures import runner
    from cellrig.fixtures.options import RunOptions

    def go(*suites, **options):
        options = {"out": Path(tempfile.mkdtemp(dir=tmp_path)), "views": False} | options
        try:
            return runner.run(RunOptions(suites=list(map(str, suites)), **options))
        finally:
            for name in [name for name in sys.modules if name.endswith(".test_it")]:
                del sys.modules[name]  # the next lab's tests are different ones

    return go


@pytest.fixture
def fresh_modules(tmp_path):
    """Forgets the modules that a test loaded from its folder: the next may use the same names."""
    yield
    own = []  # all are found first, since a namespace package looks for its parent
    for name, module in list(sys.modules.items()):
        spec = vars(module).get("__spec__") if isinstance(module, type(sys)) else None
        with suppress(KeyError):
            places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
            own += [name] * any(str(place).startswith(str(tmp_path)) for place in places)
    for name in own:
        del sys.modules[name]
