import subprocess

import pytest

from cellrig.simulator import sil


@pytest.fixture
def compiled(tool, tmp_path):
    """Builds a library from the body of a firmware_main, whose board is `b`."""

    def build(body, entry="firmware_main", flags=()):
        headers = ("assert.h", "stdio.h", "stdlib.h", "unistd.h", "cellrig_board.h")
        source = "".join(f"#include <{header}>\n" for header in headers)
        (tmp_path / "main.c").write_text(f"{source}void {entry}(const cellrig_board *b) {{{body}}}")
        options = ["-shared", "-fPIC", f"-I{sil.HEADER.parent}", "-o", "libfw.so", "main.c", *flags]
        subprocess.run([tool("cc", "gcc", "clang"), *options], cwd=tmp_path, check=True)
        return tmp_path / "libfw.so"

    return build
