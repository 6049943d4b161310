"""One small change to a source file, and what became of it."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from cellrig import files
from cellrig.errors import InputError

MAX_SOURCE_BYTES = 1_000_000

Kind = Literal["operator", "boundary", "constant", "width", "statement"]
Outcome = Literal[
    "failed",
    "crashed",
    "hung",
    "garbled",
    "survived",
    "not_reached",
    "rig_error",
    "left_out",
    "invalid",
]
CAUGHT = ("failed", "crashed", "hung", "garbled")
MISSED = ("survived", "not_reached", "rig_error")

BOUNDARIES = {"<": "<=", "<=": "<", ">": ">=", ">=": ">"}
OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
ARITHMETIC = {"+": "-", "-": "+", "*": "/", "/": "*", "%": "/", "<<": ">>", ">>": "<<"}
ARITHMETIC |= {"&": "|", "|": "&", "^": "|"}


def other_number(value: float) -> float:
    """A count is out by one, and any other number by a quarter."""
    if isinstance(value, int):
        return value + 1 if value < 8 else round(value * 1.25)
    return float(f"{value * 1.25:.6g}") or 1.0


def squeezed(code: str) -> str:
    return " ".join(code.split())


@dataclass(frozen=True)
class Source:
    path: Path
    name: str  # as it is shown
    text: str

    @classmethod
    def read(cls, path: Path, folder: Path) -> "Source":
        try:
            if path.stat().st_size > MAX_SOURCE_BYTES:
                raise InputError(f"{path}: larger than the {MAX_SOURCE_BYTES // 10**6} MB limit.")
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None
        try:
            text = files.decode(data)
        except UnicodeDecodeError:  # a code page: its bytes go back as they came
            text = data.decode(errors="surrogateescape").replace("\r\n", "\n")
        name = path.relative_to(folder) if path.is_relative_to(folder) else path
        return cls(path, name.as_posix(), text)


@dataclass(frozen=True)
class Mutant:
    source: Source
    start: int
    end: int
    new: str
    kind: Kind
    function: str  # empty outside any
    site: str  # what a test must reach for the change to matter; empty if that is not known
    twin: int = 0  # how many just like it come earlier in its function

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def text(self) -> str:
        """The whole file, with every line still at its number."""
        text = self.source.text
        lost = text.count("\n", self.start, self.end) - self.new.count("\n")
        return text[: self.start] + self.new + " \\\n" * lost + text[self.end :]

    def _lines(self, middle: str) -> str:
        text = self.source.text
        before = text[text.rfind("\n", 0, self.start) + 1 : self.start]
        code = squeezed(before + middle + text[self.end :].partition("\n")[0])
        return code.encode(errors="replace").decode()

    @property
    def code(self) -> str:
        return self._lines(self.source.text[self.start : self.end])

    @property
    def becomes(self) -> str:
        return self._lines(self.new)

    @property
    def id(self) -> str:
        """It stays the same when other lines are edited."""
        facts = (self.source.path.name, self.function, self.code, self.becomes, self.twin)
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:7]


def numbered(mutants: Iterable[Mutant]) -> list[Mutant]:
    """In the order of the file, with those that read alike told apart."""
    seen: Counter[str] = Counter()
    found = []
    for mutant in sorted(mutants, key=lambda each: each.start):
        found.append(replace(mutant, twin=seen[mutant.id]))
        seen[mutant.id] += 1
    return found


@dataclass(frozen=True)
class Fate:
    outcome: Outcome
    why: str = ""
    test: str = ""  # in which it showed
