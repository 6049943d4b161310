"""Storing runs: in the local file first, and from its outbox on a server."""

import hashlib
import importlib
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from cellrig import journal, store
from cellrig.errors import CellrigError, InputError
from cellrig.record import Measurement, Run, TestResult, UnitInfo
from cellrig.reports.database import schema
from cellrig.reports.database.connection import DatabaseError, connect, exists, locate, shown
from cellrig.serials import identity

CONNECT_WAIT = 1.0  # seconds that the end of a run gives a silent server
SEND_WAIT = 5.0  # and one that has answered; what is left goes with the next run
_BATCH = 100


def index(run: Run, folder: Path, root: Path, url: str | None = None) -> str:
    """Add a run to the file in `root` and send it on to `url`. Gives a notice of any trouble."""
    try:
        keep(run, folder, root, url)
    except (CellrigError, OSError) as error:
        return f"The run is saved, but not indexed: {error}"
    if not url:
        return ""
    answered = threading.Event()
    trouble = f"{shown(locate(root, url))}: no answer in time."

    def send() -> None:
        nonlocal trouble
        try:
            forward(root, url, answered.set)
            trouble = ""
        except (CellrigError, OSError) as error:
            trouble = str(error)
        finally:
            answered.set()

    sender = threading.Thread(target=send, name="forward", daemon=True)
    sender.start()
    if answered.wait(CONNECT_WAIT):
        sender.join(SEND_WAIT)
    return trouble and f"{trouble} The run is kept here, and is sent when the server is back."


def keep(run: Run, folder: Path, root: Path, url: str | None = None) -> None:
    """Add a run to the local file, and in the same transaction to its outbox for `url`."""
    with connect(locate(root)) as local:
        _keep(local, run, folder, shown(locate(root, url)) if url else None)


def _keep(local: sa.Connection, run: Run, folder: Path, server: str | None) -> None:
    add(local, run, str(folder.absolute()))
    if server:
        local.execute(_insert_new(local, schema.outbox), {"server": server, "run": run.id})


def forward(root: Path, url: str, on_connect: Callable[[], None] = lambda: None) -> int:
    """Empty the outbox for `url`, and count the runs sent.

    A run leaves the outbox only after the server has committed it, and the server ignores a run
    that it has, so a crash at any point neither loses a run nor doubles it.
    """
    runs, outbox, target = schema.runs, schema.outbox, locate(root, url)
    if not waiting(root, url):
        return 0
    ours = outbox.c.server == shown(target)
    batch = sa.select(runs).join(outbox, outbox.c.run == runs.c.id).where(ours).limit(_BATCH)
    sent = 0
    with connect(target) as server, connect(locate(root)) as local:
        on_connect()
        # In order of id, so that two senders with the same runs cannot deadlock.
        while rows := local.execute(batch.order_by(outbox.c.run)).all():
            for row in rows:
                add(server, unpack(row.record), row.folder)
            server.commit()
            local.execute(outbox.delete().where(ours, outbox.c.run.in_([row.id for row in rows])))
            local.commit()
            sent += len(rows)
    return sent


def waiting(root: Path, url: str) -> int:
    """How many runs the server at `url` has yet to confirm."""
    if not exists(locate(root)):
        return 0
    ours = schema.outbox.c.server == shown(locate(root, url))
    with connect(locate(root)) as local:
        return local.execute(sa.select(sa.func.count()).where(ours)).scalar_one()


def rebuild(root: Path, url: str | None = None) -> tuple[int, list[str]]:
    """Index each sound run folder below `root`. Gives their count, and what was amiss."""
    from cellrig.reports import integrity

    if not root.is_dir():
        raise InputError(f"{root}: no such folder. Name the results folder with --results.")
    server = shown(locate(root, url)) if url else None
    count, problems = 0, []
    with connect(locate(root)) as local:
        for folder in store.find(root):
            try:
                alone = not (folder / journal.NAME).exists()
                run = integrity.believed(folder, alone=alone)
            except (InputError, OSError) as error:
                problems.append(str(error))
                continue
            if alone:  # an archive may hold nothing but records
                problems.append(f"{folder}: indexed, though it has no journal to bear it out.")
            _keep(local, run, folder, server)
            local.commit()  # a station may be waiting to write
            count += 1
    if url:
        forward(root, url)
    return count, problems


def unpack(record: bytes) -> Run:
    try:
        return Run.model_validate_json(zlib.decompress(record))
    except (ValueError, zlib.error):
        raise DatabaseError("A stored run is damaged, or needs a newer cellrig.") from None


def add(connection: sa.Connection, run: Run, folder: str) -> None:
    """Store a run once, however often it is offered."""
    runs = schema.runs
    row = {"id": run.id, "folder": folder, "record": zlib.compress(run.model_dump_json().encode())}
    if not connection.scalar(_insert_new(connection, runs).returning(runs.c.key), row):
        same = runs.c.id == run.id
        # Only a record recovered from the journal of a run still under way gives way to another.
        stored = unpack(connection.execute(sa.select(runs.c.record).where(same)).scalar_one())
        if stored.finished or not run.finished:
            connection.execute(runs.update().where(same).values(folder=folder))
            return
        connection.execute(runs.update().where(same).values(row))
        connection.execute(schema.attempts.delete().where(schema.attempts.c.run == run.id))
    for unit in run.units or [UnitInfo(suite="", name="")]:
        _add_attempt(connection, _part_of(run, unit), unit)


def _insert_new(connection: sa.Connection, table: sa.Table) -> sa.Insert:
    dialect = importlib.import_module(f"sqlalchemy.dialects.{connection.dialect.name}")
    return dialect.insert(table).on_conflict_do_nothing()


def _part_of(run: Run, unit: UnitInfo) -> Run:
    """The run as one unit saw it: another unit's failure is not its own."""
    if len(run.units) < 2:
        return run
    tests = [test for test in run.tests if test.suite == unit.suite]
    part = run.model_copy(update={"tests": tests, "rig_time_s": sum(t.rig_time_s for t in tests)})
    part.not_done = [each for each in run.not_done if each.suite == unit.suite]
    part.conclude("stopped" if run.verdict == "aborted" else "")
    return part


def _add_attempt(connection: sa.Connection, run: Run, unit: UnitInfo) -> None:
    facts = {"started", "station", "slot", "operator", "profile", "verdict", "simulated", "golden"}
    attempt = run.model_dump(include={*facts, "rig_time_s"})
    attempt |= unit.model_dump(include={"serial", "lot", "firmware"})
    attempt |= {"run": run.id, "product": unit.name, "number": run.attempt, "cause": _cause(run)}
    values = [_measurement_row(each) for _, each in run.measurements()]
    attempt |= {"serial_key": identity(unit.serial), "limits": _digest_of_limits(values)}
    key = connection.scalar(schema.attempts.insert().returning(schema.attempts.c.key), attempt)
    children = {schema.tests: [_test_row(test) for test in run.tests], schema.measurements: values}
    for table, rows in children.items():
        if rows:
            placed = [row | {"attempt_key": key, "position": n} for n, row in enumerate(rows)]
            connection.execute(table.insert(), placed)


def _digest_of_limits(values: list[dict[str, Any]]) -> str:
    fields = ("name", "unit", "low", "high", "expected")
    limits = sorted({repr([row[field] for field in fields]) for row in values})
    return hashlib.sha256("".join(limits).encode()).hexdigest()[:16]


def _cause(run: Run) -> str:
    """The first measurement that failed, or the test, if the unit gave nothing to measure."""
    waived = run.verdict == "pass_with_waivers"
    failed = [test for test in run.tests if test.verdict == ("waived" if waived else "fail")]
    if not failed:
        return ""
    outside = (each for each in failed[0].measurements if each.verdict == "fail")
    return next((each.name for each in outside if waived or not each.waiver), failed[0].id)


def _test_row(test: TestResult) -> dict[str, Any]:
    return {"name": test.id, "verdict": test.verdict, "rig_time_s": test.rig_time_s}


def _measurement_row(each: Measurement) -> dict[str, Any]:
    is_text = isinstance(each.value, bool | str)
    return {
        "name": each.label,
        "unit": each.unit,
        "verdict": each.verdict,
        "value": None if is_text else each.value,
        "text": str(each.value) if is_text else None,
        "low": each.low,
        "high": each.high,
        "uncertainty": each.uncertainty,
        "expected": None if each.expected is None else str(each.expected),
        "waived": each.waiver is not None,
    }
