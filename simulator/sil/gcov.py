"""What gcov counted in C firmware, over all of its boots."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from cellrig.code_coverage import FileCoverage, LineCoverage
from cellrig.errors import RigError
from cellrig.simulator.sil.runner import Runner

TIME_LIMIT = 300.0


def is_counted(library: Path) -> bool:
    return re.search(rb"\.gcda\0", library.read_bytes()) is not None


def read(library: Path, counts: Path, live: Runner | None) -> list[FileCoverage]:
    """`counts` holds those of the boots that have ended, below the paths of the build."""
    with tempfile.TemporaryDirectory(prefix="cellrig-") as scratch:
        shutil.copytree(counts, scratch, dirs_exist_ok=True)
        if live:
            live.add_counts(Path(scratch))
        if not (data := sorted(Path(scratch).rglob("*.gcda"))):
            raise RigError(f"{library.name} wrote no counts.")
        for each in data:
            built = Path(library.anchor, each.relative_to(scratch)).with_suffix(".gcno")
            if not (notes := [x for x in (built, library.with_name(built.name)) if x.is_file()]):
                raise RigError(f"{built} is missing. Keep the build's .gcno files.")
            shutil.copyfile(notes[0], each.with_suffix(".gcno"))
        return _merged(_gcov(data))


def _gcov(data: list[Path]) -> Iterator[tuple[Path, list[dict[str, Any]]]]:
    command = shlex.split(os.environ.get("GCOV", "gcov"), posix=os.name != "nt")
    command += ["--branch-probabilities", "--json-format", "--stdout", *map(str, data)]
    try:
        done = subprocess.run(command, capture_output=True, timeout=TIME_LIMIT, cwd=data[0].parent)
        objects = [json.loads(line) for line in done.stdout.splitlines() if line.strip()]
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        raise RigError(f"Cannot run {command[0]}: {error}. Name GCC's gcov in GCOV.") from None
    if b"stamp mismatch" in done.stderr:
        raise RigError("The .gcno files are from another build than the library. Build it again.")
    if done.returncode or not objects:
        said = done.stderr.decode(errors="replace").strip().partition("\n")[0].rpartition("/")[2]
        raise RigError(f"{command[0]} failed: {said}. Name your compiler's own gcov in GCOV.")
    for each in objects:
        for file in each["files"]:
            path = Path(each["current_working_directory"], file["file"])
            yield Path(os.path.normpath(path)), file["lines"]


def _merged(found: Iterator[tuple[Path, list[dict[str, Any]]]]) -> list[FileCoverage]:
    """A header's functions may be in several objects."""
    files: dict[Path, dict[int, LineCoverage]] = {}
    for path, lines in found:
        for each in lines if not path.is_relative_to("/usr/include") else ():
            number, known = each["line_number"], files.setdefault(path, {})
            line = known.setdefault(number, LineCoverage(number=number))
            line.count += max(each["count"], 0)
            taken = [max(x["count"], 0) for x in each["branches"] if not x["throw"]]
            line.branches = [a + b for a, b in zip_longest(line.branches, taken, fillvalue=0)]
    return [_quoted(path, files[path]) for path in sorted(files)]


def _quoted(path: Path, lines: dict[int, LineCoverage]) -> FileCoverage:
    with suppress(OSError):  # the counts are worth having without the source
        for number, code in enumerate(path.read_text("utf-8", "replace").split("\n"), 1):
            if number in lines and lines[number].is_wanting:
                lines[number].code = code.strip()[:200]
    name = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return FileCoverage(file=name.as_posix(), lines=[lines[each] for each in sorted(lines)])
