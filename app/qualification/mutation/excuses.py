"""mutants.toml: which files are a product's firmware, and which mutants do not count, and why."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import tomli_w
from pydantic import model_validator

from cellrig import files
from cellrig.app.qualification.mutation.mutant import Mutant, squeezed
from cellrig.errors import InputError

FILE = "mutants.toml"


class Excuse(files.Section):
    """It fits the mutants that have all of the keys which it gives."""

    reason: str
    file: str = ""
    function: str = ""
    code: str = ""
    becomes: str = ""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.reason.strip():
            raise ValueError("give the reason why no test could, or should, catch it")
        if not (self.function.strip() or self.code.strip()):
            raise ValueError("give the line's code, or its function")
        return self

    def fits(self, mutant: Mutant) -> bool:
        file = self.file.replace("\\", "/")
        return (
            (not file or f"/{mutant.source.name}".endswith(f"/{file}"))
            and (not self.function or f".{self.function}." in f".{mutant.function}.")
            and squeezed(self.code) in ("", mutant.code)
            and squeezed(self.becomes) in ("", mutant.becomes)
        )


class Notes(files.Section):
    sources: list[files.NearbyFile] = []
    left_out: list[Excuse] = []

    def reason(self, mutant: Mutant) -> str:
        return next((each.reason for each in self.left_out if each.fits(mutant)), "")


def load(*paths: Path) -> Notes:
    """All that those files leave out, with the sources of the last one that names any."""
    found = [files.load(Notes, path) for path in paths if path.is_file()]
    sources = next((each.sources for each in reversed(found) if each.sources), [])
    left_out = [excuse for each in found for excuse in each.left_out]
    return Notes.model_construct(sources=sources, left_out=left_out)


def add(paths: Sequence[Path], mutants: Sequence[Mutant], reason: str) -> Path:
    """Writes to the last of the files."""
    if not reason.strip():
        raise InputError("--leave-out takes the reason why no test could, or should, catch them.")
    path, notes = paths[-1], load(*paths)
    text = files.decode(path.read_bytes()).rstrip("\n") + "\n" if path.is_file() else "format = 1\n"
    for each in (each for each in mutants if not notes.reason(each)):
        keys = {"file": each.source.name, "function": each.function, "code": each.code}
        keys |= {"becomes": each.becomes, "reason": reason}
        text += "\n[[left_out]]\n" + tomli_w.dumps({k: v for k, v in keys.items() if v})
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return path
