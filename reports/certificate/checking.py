"""Checking a report, and a run folder against it."""

import contextlib
import io
from dataclasses import dataclass
from pathlib import Path

from pyhanko.pdf_utils.reader import PdfFileReader

from cellrig import journal, store
from cellrig.errors import InputError
from cellrig.record import Run
from cellrig.reports import display, integrity
from cellrig.reports.certificate import signing
from cellrig.reports.certificate.signing import Finding
from cellrig.reports.integrity import consistency

MAX_PDF_BYTES = 200_000_000
_TITLE = "Test report "  # then its number, as the template sets it


@dataclass(frozen=True)
class Report:
    number: str
    record: bytes
    run: Run


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    if path.stat().st_size > MAX_PDF_BYTES:
        raise InputError(f"{path}: larger than the {MAX_PDF_BYTES // 10**6} MB limit.")
    return path.read_bytes()


def read_report(path: Path) -> Report:
    """The number of a report, and the record embedded in it."""
    pdf = _read(path)
    try:
        reader = PdfFileReader(io.BytesIO(pdf))
        (attached,) = (each.get_object() for each in reader.root["/AF"])
        record = attached["/EF"]["/F"].data
        number = reader.trailer_view["/Info"]["/Title"].removeprefix(_TITLE)
        return Report(number, record, Run.model_validate_json(record))
    except Exception:  # a damaged PDF can upset the parser in any way
        raise InputError(f"{path}: not a cellrig test report, or a damaged one.") from None


def check_pdf(path: Path, trust: list[Path], folder: Path | None = None) -> list[Finding]:
    """The signature, then the run in `folder`, or beside the PDF if that is its run."""
    roots = [root for file in trust for root in signing.certificates(file)]
    findings = signing.check(_read(path), roots)
    try:
        report = read_report(path)
    except InputError as error:
        return [*findings, ("changed", str(error))]
    findings.append(("note", f"Report {report.number}, of {_summary(report.run)}"))
    if folder is None and _is_of(report.run, path.parent):
        folder = path.parent
    if folder is None:
        return [*findings, ("note", "The traces were not checked. Give --run with their folder.")]
    changes = integrity.changed_files(report.run, folder)
    record = folder / store.RECORD
    if not record.is_file() or record.read_bytes() != report.record:
        changes.append(f"{record} is not the record in the report.")
        with contextlib.suppress(InputError):
            changes += consistency.differences(report.run, store.load(folder), "the report")
    return findings + _hashes(changes, report.run, "the report")


def check_run(folder: Path, trust: list[Path]) -> list[Finding]:
    """The folder's own hashes, and with a trust root, the signed reports in it."""
    if not any((folder / name).is_file() for name in (store.RECORD, store.SEAL)):
        if (folder / journal.NAME).is_file():
            return [("unproven", "The run has no record: it is still going, or was killed.")]
        raise InputError(f"{folder}: not a run folder; it has no {store.RECORD}.")
    if changes := integrity.changes(folder):
        findings: list[Finding] = [("changed", change) for change in changes]
    else:
        run = store.load(folder)
        findings = [*_hashes([], run, "their hashes"), ("note", f"This is {_summary(run)}")]
    if not trust:
        limit = "Hashes show damage and careless edits. Only a signed report shows forgery."
        return [*findings, ("note", limit)]
    signed = [path for path in sorted(folder.glob("*.pdf")) if signing.is_signed(_read(path))]
    for path in signed:
        findings += check_pdf(path, trust, folder)
    return findings if signed else [*findings, ("unproven", f"{folder} has no signed report.")]


def _is_of(run: Run, folder: Path) -> bool:
    """Whether a folder is this run's, even if its record has been damaged."""
    if not (folder / store.RECORD).is_file():
        return False
    with contextlib.suppress(InputError, OSError):
        return journal.recover(folder).id == run.id
    return True


def _summary(run: Run) -> str:
    serials = ", ".join(unit.serial or "no serial" for unit in run.units)
    return f"run {run.id} ({serials}): {run.verdict}{', SIMULATED' if run.simulated else ''}."


def _hashes(changes: list[str], run: Run, against: str) -> list[Finding]:
    if changes:
        return [("changed", change) for change in changes]
    files = display.count(len(integrity.hashes(run)), "file")
    return [("ok", f"The record and its {files} (traces, journal, transcript) match {against}.")]
