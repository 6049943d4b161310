"""Whether a run folder is finished, and still as it was written."""

import contextlib
from pathlib import Path

from filelock import FileLock, Timeout

from cellrig import journal, store
from cellrig.errors import InputError
from cellrig.files import sha256
from cellrig.record import Run
from cellrig.reports.integrity import consistency

# What a run learns as it closes, and a journal of format 1 does not hold.
_LATE = {"verdict", "reason", "finished", "rig_time_s", "equipment", "errors"}


def run_folder(path: Path) -> Path:
    """The run that a user means: by its folder, id or record, or a folder with one run in it."""
    if path.is_file() and path.name in (store.RECORD, journal.NAME):
        return path.parent
    if not path.is_dir():
        ids = (each for day in ("", "*/") for each in Path("results").glob(f"{day}*/"))
        if (named := next((each for each in ids if each.name == str(path)), None)) is None:
            raise InputError(f"{path}: no such file, folder or run. Give a run's folder or its id.")
        return named
    found = store.find(path)
    if len(found) > 1 and path not in found:
        raise InputError(f"{path}: it holds {len(found)} runs. Give one, such as {found[-1]}.")
    return found[0] if len(found) == 1 else path


def finished(folder: Path) -> Run:
    """A run's record. A killed run's is saved from its journal; one still going is refused."""
    if (folder / store.RECORD).is_file():
        return store.load(folder)
    if (folder / journal.LOCK).exists():
        try:
            with FileLock(folder / journal.LOCK, timeout=0):
                pass
        except Timeout:
            raise InputError(f"{folder}: this run is still going. Wait for it to end.") from None
    run = store.load(folder)
    if not (folder / store.RECORD).is_file():  # it may have ended just now
        for trace in (trace for test in run.tests for trace in test.traces):
            if not trace.sha256 and (path := _inside(folder, trace.file)):
                trace.sha256 = sha256(path)  # it was still streaming
        with contextlib.suppress(OSError):
            said = (folder / "guardian.log").read_text("utf-8").replace("cellrig guardian: ", "")
            run.reason += f" The guardian: {' '.join(said.split())}"
        store.save(run, folder)
    return run


def broken_seal(folder: Path) -> list[str]:
    """Why a saved record's own hash no longer vouches for it, if so."""
    record, seal = folder / store.RECORD, folder / store.SEAL
    if not record.is_file():
        return []
    if not seal.is_file():
        return [f"{store.SEAL} is missing, so nothing vouches for {store.RECORD}."]
    if seal.read_bytes().split() != [sha256(record).encode(), store.RECORD.encode()]:
        return [f"{store.RECORD} does not match its hash in {store.SEAL}."]
    return []


def changes(folder: Path) -> list[str]:
    """Every sign that a run folder is not as it was written, in words."""
    if not (folder / store.RECORD).is_file():
        return [f"{store.RECORD} is missing."]
    found = broken_seal(folder)
    try:
        run = store.load(folder)
    except InputError as error:
        return [*found, str(error)]
    found += consistency.contradictions(run) + against_journal(run, folder)
    return list(dict.fromkeys(found + changed_files(run, folder)))


def believed(folder: Path, *, alone: bool = False) -> Run:
    """A record that its values, its journal and its hash bear out; for a killed run, the journal's.

    The traces and the transcript, on which no verdict rests, need not be there. With `alone`, nor
    need the journal and the hash.
    """
    run = store.load(folder)
    found = consistency.contradictions(run)
    if (folder / store.RECORD).is_file():
        if not alone or (folder / journal.NAME).exists():
            found += against_journal(run, folder)
        if not alone or (folder / store.SEAL).exists():
            found += broken_seal(folder)
    if found:
        raise altered(folder, found)
    return run


def altered(folder: Path, found: list[str]) -> InputError:
    return InputError(f"{folder}: the run has been altered. {found[0]} cellrig verify says more.")


def against_journal(run: Run, folder: Path) -> list[str]:
    """Where a record departs from what was written down as its run went."""
    if not (path := _inside(folder, journal.NAME)):
        return [f"{journal.NAME} is missing."]
    found = []
    if sha256(path) != run.files.get(journal.NAME):
        found.append(f"{journal.NAME} does not match its hash in the record.")
    try:
        told = journal.replay(folder) if run.finished else journal.recover(folder)
    except InputError:
        return [*found, f"{journal.NAME} holds no account of this run."]
    found += [
        f"{name} does not match its hash in the journal."
        for name, digest in told.files.items()
        if hashes(run).get(name) != digest
    ]
    skip = {"files"}
    if not run.finished:
        skip.add("reason")  # which the guardian adds to
    elif not told.finished:
        if told.format > 1 and run.verdict != "error":  # as a full disk makes it
            found.append(f"{journal.NAME} ends before the run does.")
        skip |= _LATE
        if any(error not in run.errors for error in told.errors):
            skip.remove("errors")
        if not _calibrations(told) <= _calibrations(run):
            skip.remove("equipment")
    return consistency.differences(told, run, "the journal", skip) + found


def _calibrations(run: Run) -> set[tuple[object, ...]]:
    return {
        (each.role, each.model, each.certificate, each.calibration_due) for each in run.equipment
    }


def hashes(run: Run) -> dict[str, str]:
    """The SHA-256 of each file that a record vouches for."""
    return run.files | {trace.file: trace.sha256 for test in run.tests for trace in test.traces}


def changed_files(run: Run, folder: Path) -> list[str]:
    found = []
    for name, digest in hashes(run).items():
        if not (path := _inside(folder, name)):
            found.append(f"{name} is missing.")
        elif sha256(path) != digest:
            found.append(f"{name} does not match its hash in the record.")
    return found


def _inside(folder: Path, name: str) -> Path | None:
    path = folder / name
    inside = "\0" not in name and path.resolve().is_relative_to(folder.resolve())
    return path if inside and path.is_file() else None
