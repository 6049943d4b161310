"""Finding attempts and runs."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, Literal, get_args

import sqlalchemy as sa

from cellrig.errors import InputError, suggest
from cellrig.record import ACCEPTED, Profile, Run
from cellrig.reports.database.connection import DatabaseError, connect, exists, locate
from cellrig.reports.database.limits import limit_changes
from cellrig.reports.database.schema import attempts, measurements, runs
from cellrig.reports.database.writing import unpack
from cellrig.serials import identity

HISTORY_WAIT = 0.15  # seconds that a scan gives the server to tell of other stations' attempts

Row = sa.Row[Any]
Attempt = Literal["first", "last"]
EXACT = ("product", "lot", "firmware", "station", "slot", "operator", "profile")
DECIDED = (*ACCEPTED, "fail")  # the other verdicts say nothing of the unit
_INTERNAL = ("key", "number", "serial_key", "limits")


@dataclass(frozen=True)
class Selection:
    """Which attempts to look at. Blank fields match all, and * in a serial matches any text."""

    serial: str = ""
    product: str = ""
    lot: str = ""
    firmware: str = ""
    station: str = ""
    profile: str = ""
    since: date | None = None  # whole days, by this computer's clock
    until: date | None = None
    simulated: bool = False  # include simulated runs
    golden: bool = False  # look at golden-unit checks instead of production
    slot: str = ""
    operator: str = ""
    attempt: Attempt = "first"  # which of a unit's attempts gives its value for capability

    def __post_init__(self) -> None:
        if self.profile not in ("", *get_args(Profile)):
            hint = suggest(self.profile, get_args(Profile))
            raise InputError(f"There is no profile '{self.profile}'. {hint}")
        if self.attempt not in get_args(Attempt):
            raise InputError(f"The attempt is 'first' or 'last', not '{self.attempt}'.")
        if any(day and not 1971 <= day.year < 3000 for day in (self.since, self.until)):
            raise InputError("A date must lie between the years 1971 and 2999.")
        if self.since and self.until and self.since > self.until:
            raise InputError(f"The dates are the wrong way round: {self.since} to {self.until}.")

    def conditions(self, table: sa.FromClause = attempts) -> list[sa.ColumnElement[bool]]:
        column, serial = table.c, identity(self.serial)
        found = [column[name] == value for name in EXACT if (value := getattr(self, name))]
        found.append(column.golden == self.golden)
        if not self.simulated:
            found.append(~column.simulated)
        if "*" in serial:
            pattern = "".join(f"/{c}" if c in "/%_" else c for c in serial).replace("*", "%")
            found.append(column.serial_key.like(pattern, escape="/"))
        elif serial:
            found.append(column.serial_key == serial)
        if self.since:
            found.append(column.started >= datetime.combine(self.since, time.min))
        if self.until:
            found.append(column.started <= datetime.combine(self.until, time.max))
        return found

    def latest(self, count: int) -> sa.Select[Any]:
        """The query for the newest attempts of the selection, newest first."""
        newest = attempts.c.started.desc()
        return sa.select(attempts).where(*self.conditions()).order_by(newest).limit(count)


def describe(attempt: Row) -> dict[str, Any]:
    """An attempt as it appears in JSON."""
    facts = attempt._asdict() | {"started": attempt.started.isoformat(), "attempt": attempt.number}
    return {name: fact for name, fact in facts.items() if name not in _INTERNAL}


def _read(url: sa.URL, query: sa.Select[Any]) -> list[Row]:
    if not exists(url):
        return []
    with connect(url) as connection:
        return list(connection.execute(query))


def history(serial: str, root: Path, url: str | None = None) -> list[Row]:
    """A serial's attempts, oldest first: those made here, and the server's if it is prompt."""
    query = sa.select(attempts).where(attempts.c.serial_key == identity(serial))
    elsewhere: list[Row] = []

    def ask(server: sa.URL) -> None:
        with contextlib.suppress(DatabaseError):
            elsewhere.extend(_read(server, query))

    if url:
        asker = threading.Thread(target=ask, args=[locate(root, url)], name="history", daemon=True)
        asker.start()
        asker.join(HISTORY_WAIT)
    merged = {(row.run, row.product): row for row in [*elsewhere, *_read(locate(root), query)]}
    return sorted(merged.values(), key=lambda row: row.started)


def last_check(serial: str, station: str, slot: str, root: Path) -> Row | None:
    """The latest golden-unit check of a slot."""
    query = Selection(serial=serial, station=station, simulated=True, golden=True).latest(1)
    return next(iter(_read(locate(root), query.where(attempts.c.slot == slot))), None)


def tally(selection: Selection, since: datetime, root: Path) -> dict[str, int]:
    """How many attempts made here since a moment had each verdict."""
    query: Any = sa.select(attempts.c.verdict, sa.func.count().label("number"))
    query = query.group_by(attempts.c.verdict)
    query = query.where(*selection.conditions(), attempts.c.started >= since)
    return {row.verdict: row.number for row in _read(locate(root), query)}


def newest_runs(selection: Selection, count: int, root: Path) -> list[Run]:
    """The latest runs made here, newest first."""
    query = selection.latest(count).with_only_columns(runs.c.record).join_from(attempts, runs)
    return [unpack(row.record) for row in _read(locate(root), query)]


def find_run(run_id: str, root: Path, url: str | None = None) -> tuple[Run, Path | None] | None:
    """A run by its id, from the local file or else the server."""
    query = sa.select(runs).where(runs.c.id == run_id)
    rows = _read(locate(root), query) or (_read(locate(root, url), query) if url else [])
    return _with_folder(rows[0]) if rows else None


def runs_of_firmware(
    firmware: str, root: Path, url: str | None = None, limit: int = 200
) -> list[tuple[Run, Path | None]]:
    """The newest runs of a firmware version, simulated or not, with their folders if here."""
    chosen = Selection(simulated=True).latest(limit).where(attempts.c.firmware == firmware)
    query = chosen.with_only_columns(runs).join_from(attempts, runs)
    return [
        _with_folder(row) for row in {r.id: r for r in _read(locate(root, url), query)}.values()
    ]


def firmware_versions(root: Path, url: str | None = None) -> list[str]:
    query = sa.select(attempts.c.firmware).distinct().order_by(attempts.c.firmware)
    return [row.firmware for row in _read(locate(root, url), query) if row.firmware]


def _with_folder(row: Row) -> tuple[Run, Path | None]:
    # A folder on a share is not followed: its name came from whoever can write to the server.
    here = not row.folder.replace("/", "\\").startswith("\\\\") and Path(row.folder).is_dir()
    return unpack(row.record), Path(row.folder) if here else None


def export(connection: sa.Connection, selection: Selection) -> Iterator[list[Any]]:
    """A header, then a row for each measurement, or for an attempt that made none."""
    changed = {(c.product, c.name) for c in limit_changes(connection, selection.conditions())}
    each = measurements.c
    query = (
        sa.select(
            *(column for column in attempts.c if column.name not in _INTERNAL),
            attempts.c.number.label("attempt"),
            each.name.label("measurement"),
            *each["value", "text", "unit", "low", "high", "uncertainty"],
            each.verdict.label("measurement_verdict"),
            *each["expected", "waived"],
        )
        .outerjoin_from(attempts, measurements)
        .where(*selection.conditions())
        .order_by(attempts.c.started, attempts.c.key, each.position)
    )
    result = connection.execute(query.execution_options(yield_per=1000))
    yield [*result.keys(), "limits_changed"]
    for row in result:
        cells = (cell.isoformat() if isinstance(cell, datetime) else cell for cell in row)
        yield [*cells, (row.product, row.measurement) in changed]
