import subprocess
import sys

import pytest


@pytest.fixture
def build(tool, tmp_path):
    """Compiles one product's firmware from a folder of sources like this one."""

    def compiled(folder, product):
        library = tmp_path / "firmware.so"
        header = subprocess.check_output([sys.executable, "-m", "cellrig.simulator.sil"], text=True)
        sources = sorted([*(folder / "common").glob("*.c"), *(folder / product).glob("*.c")])
        flags = ["-std=c11", "-O2", "-Wall", "-Wextra", "-shared", "-fPIC", "-fvisibility=hidden"]
        includes = [f"-I{header.strip()}", f"-I{folder / 'common'}"]
        subprocess.run([tool("gcc"), *flags, *includes, *sources, "-o", library, "-lm"], check=True)
        return library

    return compiled
