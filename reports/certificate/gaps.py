"""What ISO/IEC 17025 asks a report to say, and this one lacks or has at odds."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta

from cellrig.record import Run
from cellrig.reports import display
from cellrig.reports.certificate.lab import LabFile

CLAUSE = "ISO/IEC 17025 clause 7.8.2"
_CLOCKS = timedelta(minutes=10)  # by which a station's clock may lead this computer's
_PLACEHOLDER = re.compile(r"\W*(tb[acd]|todo|n/?a|none|null|unknown|not stated|x{3,})?\W*", re.I)
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y")
_DATES_IN_WORDS = ("%d %B %Y", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y", "%b %d, %Y")


def of(runs: Sequence[Run], details: LabFile, now: datetime) -> list[str]:
    found = []
    for run in runs:
        where = f" in run {run.id}" if len(runs) > 1 else ""
        found += [] if run.units else [f"The item{where} is not identified."]
        unnamed = (unit for unit in run.units if _is_blank(unit.serial))
        found += [f"The serial of {unit.name}{where} is not stated." for unit in unnamed]
    lab, customer = details.lab, details.customer
    parties = {
        "laboratory's name": [lab.name],
        "laboratory's address": [lab.address],
        "customer's name": [customer.name],
        "customer's address or contact": [customer.address, customer.contact],
        "authoriser's name": [details.authoriser.name],
    }
    if absent := [name for name, facts in parties.items() if all(map(_is_blank, facts))]:
        found.append(f"Not stated: the {'; the '.join(absent)}.")
    return [*found, *_dates(runs, details.job.received, now)]


def unseen(number: str) -> str:
    return f"Report {number} was not at hand, so nothing shows that it is on the same item."


def _is_blank(text: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(text))


def _dates(runs: Sequence[Run], received: date | str, now: datetime) -> Iterator[str]:
    for run in runs:
        ended = run.finished or run.started
        if ended.astimezone(UTC) < run.started.astimezone(UTC):
            yield f"Run {run.id} ended before it started, by the station's clock."
        if ended.astimezone(UTC) > now + _CLOCKS:
            yield f"The date of test, {display.moment(ended)}, is after the date of issue."
    if isinstance(received, str) and _is_blank(received):
        return
    started = min(run.started.astimezone(UTC) for run in runs)
    tested = max(started.date(), started.astimezone().date())  # a lab dates receipt by its own day
    late = {day > tested for day in _readings(received)}
    if late == {True}:
        yield f"The date of receipt, {received}, is after the date of test, {started:%Y-%m-%d}."
    elif late != {False}:
        yield f"The date of receipt, '{received}', is not a clear date, such as 2026-01-31."


def _readings(written: date | str) -> set[date]:
    """Every day that a date may mean: 01/02/2026 has two."""
    if isinstance(written, date):
        return {written}
    found = set()
    with contextlib.suppress(ValueError):
        found.add(datetime.fromisoformat(written.strip()).date())
    for form in (*_DATES, *_DATES_IN_WORDS):
        with contextlib.suppress(ValueError):
            found.add(datetime.strptime(written.strip(), form).date())
    return found
