"""Checking a report, and run folders against it."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from cellrig import journal, store
from cellrig.errors import InputError
from cellrig.record import Run
from cellrig.reports import display, integrity
from cellrig.reports.certificate import issued, signing
from cellrig.reports.certificate.signing import Finding, Trust
from cellrig.reports.integrity import consistency, drawn


def check_pdf(path: Path, trust: Trust, folders: Sequence[Path] = ()) -> list[Finding]:
    """The signature and the records, then each run's folder: in `folders`, or by the PDF."""
    findings = signing.check(issued.read_pdf(path), trust.signers, trust.authorities)
    try:
        report = issued.read_report(path)
    except InputError as error:
        return [*findings, ("changed", str(error))]
    for run, record, folder in zip(
        report.runs, report.records, _folders(report, path, folders), strict=True
    ):
        findings.append(("note", f"Report {report.entry.number}, of {_summary(run)}"))
        findings += [("changed", each) for each in consistency.contradictions(run)]
        if folder:
            findings += _against_report(run, record, folder)
        else:
            findings.append(("note", "The traces were not checked. Give --run with their folder."))
    return findings + list(_successors(report.entry, path))


def check_run(folder: Path, trust: Trust) -> list[Finding]:
    """The folder's record, hashes and views, and with a trust root, the signed reports in it."""
    if not any((folder / name).is_file() for name in (store.RECORD, store.SEAL)):
        if (folder / journal.NAME).is_file():
            return [("unproven", "The run has no record: it is still going, or was killed.")]
        raise InputError(f"{folder}: not a run folder; it has no {store.RECORD}.")
    pdfs = sorted(folder.glob("*.pdf")) if trust.signers else []
    signed = [path for path in pdfs if signing.is_signed(issued.read_pdf(path))]
    if changes := integrity.changes(folder):
        findings: list[Finding] = [("changed", change) for change in changes]
    else:
        run = store.load(folder)
        findings = [_matched(run, "their hashes"), ("note", f"This is {_summary(run)}")]
        findings += _views(run, folder)
        if others := drawn.uncovered(run, folder, signed):
            findings.append(("unchecked", f"Nothing here vouches for {', '.join(others)}."))
    if not trust.signers:
        limit = "Hashes and the journal show damage and edits. Only a signed report shows forgery."
        return [*findings, ("note", limit)]
    for path in signed:
        findings += check_pdf(path, trust, [folder])
    if not signed:
        findings.append(("unproven", f"{folder} has no signed report."))
    return list(dict.fromkeys(findings))


def _folders(report: issued.Report, pdf: Path, given: Sequence[Path]) -> list[Path | None]:
    """The folder of each run in a report. One that is given is checked, whichever run it holds."""
    home = pdf.resolve().parent
    names = [Path(name).name for name in report.entry.folders]
    near = [pdf.parent, *(place / name for place in (home, home.parent) for name in names)]
    ids = {folder: _id(folder) for folder in (*given, *near)}
    strays = [folder for folder in given if ids[folder] not in report.entry.runs]
    if ids[pdf.parent] == "" and not given:
        strays = [pdf.parent]
    if len(given) > len(report.runs):
        raise InputError(f"--run: the report is of {display.count(len(report.runs), 'run')}.")
    found: list[Path | None] = []
    for run in report.runs:
        places = [*(f for f in given if ids[f] == run.id), *strays[:1]]
        places += [folder for folder in near if ids[folder] == run.id]
        found.append(places[0] if places else None)
        strays = [folder for folder in strays if folder != found[-1]]
    return found


def _id(folder: Path) -> str | None:
    """The run in a folder, even if its record has been damaged; "" if nothing tells which."""
    if not (folder / store.RECORD).is_file():
        return None
    for read in (journal.replay, store.load):
        with contextlib.suppress(InputError, OSError):
            return read(folder).id
    return ""


def _against_report(run: Run, record: bytes, folder: Path) -> list[Finding]:
    changes = integrity.changed_files(run, folder) + integrity.against_journal(run, folder)
    path = folder / store.RECORD
    if not path.is_file() or path.read_bytes() != record:
        changes.append(f"{path} is not the record in the report.")
        with contextlib.suppress(InputError):
            changes += consistency.differences(run, store.load(folder), "the report")
    if changes:
        return [("changed", change) for change in dict.fromkeys(changes)]
    return [_matched(run, "the report"), *_views(run, folder)]


def _views(run: Run, folder: Path) -> Iterator[Finding]:
    states = display.grouped(drawn.check(run, folder).items(), lambda pair: pair[1])
    sentences: dict[str, tuple[signing.State, str]] = {
        "same": ("ok", "Drawn again from the record, and found the same: {}."),
        "changed": ("changed", "Not what the record draws: {}. cellrig report draws it again."),
        "plots": ("unchecked", "The text of {} is right, but its plots are drawn otherwise here."),
        "older": ("unchecked", "Edited, or drawn by the release that made the run: {}."),
    }
    for found, pairs in states.items():
        state, sentence = sentences[found]
        yield state, sentence.format(", ".join(name for name, _ in pairs))


def _successors(entry: issued.Entry, path: Path) -> Iterator[Finding]:
    """Reports that replace this one, among those beside it and in its run's register."""
    known: list[issued.Entry] = []
    with contextlib.suppress(InputError, OSError):
        known += (e for e in issued.registered(issued.register_of(path.parent)) if e.signed)
    known += issued.nearby([path.parent], known)
    for other in {each.number: each for each in known}.values():
        where = f"{other.number} ({other.file}{'' if other.signed else ', UNSIGNED'})"
        if issued.same_number(other.replaces, entry.number) and other.is_about_the_same(entry):
            yield "replaced", f"Report {entry.number} is replaced by {where}. Verify that one."
        elif other.runs == entry.runs and not other.folders and other.number != entry.number:
            # Release 1.0 said what a report replaces only on its first page.
            yield "note", f"Report {where} is of the same run. See whether it replaces this one."


def _summary(run: Run) -> str:
    serials = ", ".join(unit.serial or "no serial" for unit in run.units)
    verdict = display.word(run.verdict)
    return f"run {run.id} ({serials}): {verdict}{', SIMULATED' if run.simulated else ''}."


def _matched(run: Run, against: str) -> Finding:
    files = display.count(len(integrity.hashes(run)), "file")
    return "ok", (
        f"The record and its {files} (traces, journal, transcript) match {against}, "
        "and its verdicts follow from its values."
    )
