"""Issuing a report: checking the runs and the number, setting the PDF and signing it."""

import contextlib
import re
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout
from pyhanko.sign.signers import SimpleSigner

from cellrig import __version__, store
from cellrig.errors import InputError
from cellrig.files import sha256
from cellrig.record import ACCEPTED, Run
from cellrig.reports import display, integrity
from cellrig.reports.certificate import content, deviations, gaps, issued, signing, typesetting
from cellrig.reports.certificate.issued import Entry
from cellrig.reports.certificate.lab import LabFile
from cellrig.reports.certificate.timestamps import Authority

_REGISTER_WAIT = 120  # seconds: another report may be being set


@dataclass(frozen=True)
class Order:
    """What the user asks of a report, besides its runs."""

    details: LabFile
    out: Path | None = None
    signer: SimpleSigner | None = None
    authority: Authority | None = None
    number: str = ""
    replaces: str = ""
    reason: str = ""
    strict: bool = False
    register: Path | None = None


@dataclass(frozen=True)
class Issued:
    path: Path
    number: str
    outcome: str
    warnings: list[str]


def issue(folders: Sequence[Path], order: Order) -> Issued:
    if bool(order.replaces.strip()) != bool(order.reason.strip()):
        raise InputError("An amended report needs both --replaces and --reason.")
    runs = [_certifiable(folder) for folder in folders]
    for index, run in enumerate(runs):
        if run in runs[:index]:
            raise InputError(f"{folders[index]}: run {run.id} is given twice. Give each run once.")
    now = datetime.now(UTC)
    number = order.number.strip() or f"TR-{now:%Y%m%d}-{secrets.token_hex(4).upper()}"
    entry = issued.entry_of(runs, number, signed=bool(order.signer))
    entry.folders = [folder.resolve().name for folder in folders]
    path = _path(folders, order, number)
    register, warnings = order.register or issued.register_of(folders[0]), list[str]()
    with _holding(register, needed=bool(order.register)) as writable:
        known = issued.registered(register)
        if order.number.strip() or order.replaces:
            known += issued.nearby([*folders, path.parent], known)
        missing, earlier = gaps.of(runs, order.details, now), None
        if order.replaces:
            entry.replaces, earlier = _replaced(order.replaces.strip(), entry, known, path)
            missing += [] if earlier else [gaps.unseen(entry.replaces)]
        _check_number(entry, known + ([earlier] if earlier else []), path)
        if missing and order.strict:
            listed = "".join(f"\n- {gap}" for gap in missing)
            raise InputError(f"--strict: the report would not meet {gaps.CLAUSE}.{listed}")
        data = content.content(runs, order.details) | {
            "number": number,
            "issued": f"{now:%Y-%m-%d}",
            "replaces": entry.replaces,
            "reason": order.reason,
            "earlier": _what_it_said(earlier, entry),
            "gaps": missing,
            "clause": gaps.CLAUSE,
            "signer": signing.name(order.signer),
            "stamped": bool(order.authority),
            "records": [
                [issued.record_name(index), sha256(folder / store.RECORD)]
                for index, folder in enumerate(folders)
            ],
            "version": __version__,
        }
        samples = list(zip(runs, folders, strict=True))
        pdf = typesetting.typeset(data, samples, entry, order.details.lab.logo)
        pdf = signing.sign(pdf, order.signer, order.authority) if order.signer else pdf
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pdf)
        if writable:
            issued.enter(register, entry.model_copy(update={"file": str(path.resolve())}))
        else:
            warnings.append(f"{register} cannot be written, so the number is not registered.")
    if weak := [each.name for run in runs for each in deviations.low_tur(run)]:
        names = ", ".join(dict.fromkeys(weak))
        warnings.append(
            f"The test uncertainty ratio is below {deviations.LEAST_TUR}:1 for {names}."
        )
    if missing:
        warnings.append(f"The first page says that it falls short of {gaps.CLAUSE}.")
        warnings[-1] += "".join(f"\n- {gap}" for gap in missing)
    return Issued(path, number, content.outcome(runs), warnings)


def _certifiable(folder: Path) -> Run:
    # The seal comes first, because a changed byte can also make the record unreadable.
    if not (changes := integrity.broken_seal(folder)):
        run = integrity.finished(folder)
        changes = integrity.changes(folder)
    if changes:
        raise integrity.altered(folder, changes)
    if run.verdict not in (*ACCEPTED, "fail") or not run.finished:
        raise InputError(
            f"{folder}: only a run that ended in a pass or a fail is certified, and this one is "
            f"{run.verdict if run.finished else 'aborted'}. Run it again.\n{run.reason}"
        )
    return run


def _path(folders: Sequence[Path], order: Order, number: str) -> Path:
    own = order.replaces or len(folders) > 1  # the plain name may be another report's
    name = "certificate" + ("-" + re.sub(r"\W+", "-", number) if own else "")
    path = order.out or folders[0] / f"{name}.pdf"
    if path.is_dir():
        path = path / f"{name}.pdf"
    if path.suffix.lower() != ".pdf":
        raise InputError(f"{path}: give --out a name that ends in .pdf.")
    if path.exists() and signing.is_signed(path.read_bytes()):
        raise InputError(
            f"{path}: a signed report is already there. "
            "Amend it with --replaces and --reason, or give another --out."
        )
    return path


@contextlib.contextmanager
def _holding(register: Path, needed: bool) -> Iterator[bool]:
    """Keep others from taking a number meanwhile. Gives whether the register can be written."""
    if register.is_dir():
        raise InputError(f"{register}: give --register a file, such as {issued.REGISTER}.")
    lock = FileLock(f"{register}.lock")
    try:
        lock.acquire(_REGISTER_WAIT)
    except Timeout:
        raise InputError(f"{register}: another report is being issued. Try again.") from None
    except OSError as error:
        if needed:
            raise InputError(f"{register}: {error.strerror}.") from None
    try:
        yield lock.is_locked
    finally:
        lock.release()


def _check_number(entry: Entry, known: list[Entry], path: Path) -> None:
    """A number is used once. Only an unsigned draft gives way, to a report on the same runs."""
    for other in (each for each in known if issued.same_number(each.number, entry.number)):
        if other.signed or other.runs != entry.runs or _still_there(other, path):
            raise InputError(
                f"The number {entry.number} is taken, by the report on {other.subject} in "
                f"{other.file}. Give another --number."
            )


def _still_there(draft: Entry, written: Path) -> bool:
    with contextlib.suppress(InputError):
        if Path(draft.file) != written.resolve():
            return issued.read_report(Path(draft.file)).entry.number == draft.number
    return False


def _replaced(named: str, entry: Entry, known: list[Entry], path: Path) -> tuple[str, Entry | None]:
    """The number of the report that this one amends, and that report if it is at hand."""
    if named.lower().endswith(".pdf") or Path(named).is_file():
        found = [issued.read_report(Path(named)).entry]
    else:
        found = [each for each in known if issued.same_number(each.number, named)]
    number = found[-1].number if found else named
    if issued.same_number(number, entry.number):
        raise InputError(f"An amended report needs a number of its own, not {number} again.")
    for earlier in found:
        if not earlier.is_about_the_same(entry):
            raise InputError(
                f"Report {number} is on {earlier.subject}, and this one is on {entry.subject}. An "
                "amendment must be for the same item, known by its serial or by being the same run."
            )
        if Path(earlier.file) == path.resolve():
            raise InputError(f"{path}: the report that is replaced must stay. Give another --out.")
    for later in known:
        if later.signed and issued.same_number(later.replaces, number):
            raise InputError(f"Report {later.number} has replaced {number}. Amend that one.")
    return number, found[-1] if found else None


def _what_it_said(earlier: Entry | None, entry: Entry) -> str:
    """A retest must not pass for a correction."""
    if not earlier or set(earlier.runs) == set(entry.runs):
        return ""
    runs = ", ".join(earlier.runs)
    return f"It was on other testing ({runs}), whose result was: {display.word(earlier.verdict)}."
