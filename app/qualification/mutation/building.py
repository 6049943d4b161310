"""Builds a lab's C firmware, changed or not, in a copy. The lab's own files are never written."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cellrig.errors import InputError
from cellrig.simulator.sil import HEADER

BUILD_TIME = 600.0
MAX_TREE_BYTES = 500_000_000
NOT_COPIED = (".git", ".hg", ".svn", "results", "node_modules", "__pycache__")


class NotBuilt(Exception):
    """The build failed, and this is what it said."""


def words(command: str) -> list[str]:
    try:
        return shlex.split(command.replace("\\", "/") if os.name == "nt" else command)
    except ValueError as error:
        raise InputError(f"Cannot read {command!r}: {str(error).lower()}.") from None


@dataclass(frozen=True)
class Recipe:
    """With a `command`, it is run in a copy of `folder`, and makes `library` there."""

    folder: Path
    sources: Sequence[Path]
    flags: Sequence[str] = ()
    command: Sequence[str] = ()
    library: Path | None = None

    def build(self, place: Path, texts: Mapping[Path, str], coverage: bool = False) -> Path:
        """Build in `place`, which may be used again, with `texts` for the sources."""
        if not place.exists():
            self._copy(place)
        for path, text in texts.items():  # all of them, so that make finds each one new
            copy = self.copy_of(path, place)
            copy.unlink(missing_ok=True)  # it may be a link to the lab's own
            copy.write_bytes(text.encode(errors="surrogateescape"))
        compiler = [*words(os.environ.get("CC", "cc")), *["--coverage"] * coverage]
        if self.command and self.library:
            library, command, folder = self.copy_of(self.library, place), self.command, place
        else:
            library, folder = place / "libfirmware.so", self.folder
            copies = [self.copy_of(each, place) for each in self.sources]
            near = dict.fromkeys(each.parent for each in (*copies, *self.sources))
            command = [*compiler, "-shared", "-fPIC", "-O0" if coverage else "-O1", "-w"]
            command += [f"-I{each}" for each in (*near, HEADER.parent)]
            command += [str(each) for each in copies if each.suffix.lower() == ".c"]
            command += ["-o", str(library), *self.flags, "-lm"]
        library.unlink(missing_ok=True)
        variables = {"CC": shlex.join(compiler)} if coverage else {}
        _run(command, folder, os.environ | variables | {"PWD": str(folder)})
        if not library.is_file():
            raise NotBuilt(f"{shlex.join(command)} did not make {self.library}.")
        return library

    def copy_of(self, path: Path, place: Path) -> Path:
        root = self.folder if self.command else os.path.commonpath([x.parent for x in self.sources])
        return place / path.relative_to(root)

    def _copy(self, place: Path) -> None:
        if not self.command:
            for folder in {each.parent for each in self.sources}:
                self.copy_of(folder, place).mkdir(parents=True, exist_ok=True)
                for header in folder.glob("*.h"):  # one of them may include a changed one
                    shutil.copyfile(header, self.copy_of(header, place))
            return
        size = 0

        def ignored(folder: str, names: list[str]) -> list[str]:
            nonlocal size
            paths = [Path(folder, name) for name in names]
            size += sum(each.stat().st_size for each in paths if each.is_file())
            if size > MAX_TREE_BYTES:
                limit = f"holds more than {MAX_TREE_BYTES // 10**6} MB"
                raise InputError(f"{self.folder} {limit}, and each build needs a copy of it.")
            return [
                each.name
                for each in paths
                if each.name in NOT_COPIED
                or each.suffix in (".gcda", ".gcno")
                or each in place.parents
                or (each / "pyvenv.cfg").exists()
            ]

        shutil.copytree(self.folder, place, ignore=ignored, ignore_dangling_symlinks=True)


def _run(command: Sequence[str], folder: Path, variables: Mapping[str, str]) -> None:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=BUILD_TIME,
        )
    except OSError as error:
        raise NotBuilt(f"Cannot run {command[0]}: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise NotBuilt(f"{command[0]} took more than {BUILD_TIME:g} s.") from None
    if done.returncode:
        raise NotBuilt(done.stdout.decode(errors="replace").strip()[-1500:])
