"""Reports that have been issued: reading one, and the register that keeps their numbers apart."""

import contextlib
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel
from pyhanko.pdf_utils.reader import PdfFileReader

from cellrig import files, serials, store
from cellrig.errors import InputError
from cellrig.record import Run
from cellrig.reports.certificate import signing

ABOUT = "report.json"  # attached beside the records; a report of release 1.0 has none
REGISTER = "reports.jsonl"
MAX_PDF_BYTES = 200_000_000
_TITLE = "Test report "  # then its number, as the template sets it
_DATABASE = "results.db"
_LEVELS = 3  # above a run: a results folder further up is likely another project's


class Entry(BaseModel):
    """What a report is about. It is attached to the PDF, and is a line of the register."""

    format: Literal[1] = 1
    number: str
    replaces: str = ""
    runs: list[str]
    folders: list[str] = []  # the names that the runs' folders had
    items: list[tuple[str, str]]  # product and serial
    verdict: str
    simulated: bool
    signed: bool
    file: str = ""  # where it was written or found, which its own attachment cannot say

    def is_about_the_same(self, other: "Entry") -> bool:
        """Whether two reports are on the same items. Without a serial, only the run shows that."""
        ours, theirs = ({(n, serials.identity(s)) for n, s in e.items} for e in (self, other))
        known = bool(ours) and all(serial for _, serial in ours)
        alike = ours == theirs and self.simulated == other.simulated
        return alike and (known or set(self.runs) == set(other.runs))

    @property
    def subject(self) -> str:
        named = (f"{name} {serial or 'with no serial'}" for name, serial in self.items)
        items = ", ".join(dict.fromkeys(named)) or "an unnamed item"
        return f"{items} (simulated)" if self.simulated else items


@dataclass(frozen=True)
class Report:
    entry: Entry
    records: list[bytes]
    runs: list[Run]


def overall(runs: Iterable[Run]) -> str:
    verdicts = {run.verdict for run in runs}
    return next((word for word in ("fail", "pass_with_waivers") if word in verdicts), min(verdicts))


def entry_of(runs: Sequence[Run], number: str, signed: bool) -> Entry:
    return Entry(
        number=number,
        runs=[run.id for run in runs],
        items=[(unit.name, unit.serial) for run in runs for unit in run.units],
        verdict=overall(runs),
        simulated=any(run.simulated for run in runs),
        signed=signed,
    )


def record_name(index: int) -> str:
    return f"run-{index + 1}.json" if index else store.RECORD


def same_number(one: str, other: str) -> bool:
    return serials.identity(one).split() == serials.identity(other).split()


def read_pdf(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    if path.stat().st_size > MAX_PDF_BYTES:
        raise InputError(f"{path}: larger than the {MAX_PDF_BYTES // 10**6} MB limit.")
    return path.read_bytes()


def read_report(path: Path) -> Report:
    """What a report is about, and the records attached to it."""
    pdf = read_pdf(path)
    try:
        reader = PdfFileReader(io.BytesIO(pdf))
        specs = (each.get_object() for each in reader.root["/AF"])
        attached = {str(spec["/F"]): spec["/EF"]["/F"].data for spec in specs}
        about = attached.pop(ABOUT, None)
        records = [attached[record_name(index)] for index in range(len(attached))]
        runs = [Run.model_validate_json(record) for record in records]
        number = reader.trailer_view["/Info"]["/Title"].removeprefix(_TITLE)
        entry = entry_of(runs, number, signing.is_signed(pdf))
        if about:
            told = Entry.model_validate_json(about)
            entry.number, entry.replaces, entry.folders = told.number, told.replaces, told.folders
    except Exception:  # a damaged PDF can upset the parser in any way
        raise InputError(f"{path}: not a cellrig test report, or a damaged one.") from None
    entry.file = str(path.resolve())
    return Report(entry, records, runs)


def nearby(folders: Iterable[Path], known: Iterable[Entry]) -> list[Entry]:
    """Other reports in these folders, and for a run's folder, in the runs beside it."""
    settled = {Path(each.file) for each in known if each.signed}
    paths: dict[Path, None] = {}
    for folder in (each.resolve() for each in folders):
        found = [*folder.glob("*.[pP][dD][fF]")]
        if (folder / store.RECORD).is_file():
            beside = folder.parent.glob("*/*.[pP][dD][fF]")
            found += [path for path in beside if path.with_name(store.RECORD).is_file()]
        paths |= dict.fromkeys(sorted(found))
    entries = []
    for path in (path for path in paths if path not in settled):
        with contextlib.suppress(InputError, OSError):
            entries.append(read_report(path).entry)
    return entries


def register_of(folder: Path) -> Path:
    """In the results folder that a run lies in or beside; failing that, in the run's parent."""
    folder, here = folder.resolve(), Path.cwd().resolve()
    above = [folder, *folder.parents[:_LEVELS], *([here] if folder.is_relative_to(here) else [])]
    places = (place for each in above for place in (each, each / "results"))
    return next((p for p in places if _is_file(p / _DATABASE)), folder.parent) / REGISTER


def _is_file(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.is_file()
    return False


def registered(register: Path) -> list[Entry]:
    if not register.is_file():
        return []
    entries = []
    try:
        lines = files.decode(register.read_bytes()).split("\n")
    except UnicodeError:
        raise InputError(f"{register}: not a register of reports. Save it as UTF-8.") from None
    for number, line in enumerate(lines, 1):
        try:
            entries += [Entry.model_validate_json(line)] if line.strip() else []
        except ValueError:
            problem = "is damaged, or needs a newer cellrig. Mend it or remove it"
            raise InputError(f"{register}: line {number} {problem}.") from None
    return entries


def enter(register: Path, entry: Entry) -> None:
    lines = [each.model_dump_json() + "\n" for each in (*registered(register), entry)]
    draft = register.with_name(f"{register.name}.part")
    draft.write_text("".join(lines), encoding="utf-8")
    draft.replace(register)
