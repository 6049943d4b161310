"""One identity for a serial in any letter case, a digest of each attempt's limits, and waivers."""

import hashlib
import json
import zlib
from typing import Any

import sqlalchemy as sa
from alembic import op

from cellrig.serials import identity

revision = "0002"
down_revision = "0001"

_BATCH = 500
_ATTEMPTS = sa.text(
    "SELECT attempts.key, serial, record,"
    " (SELECT count(*) FROM attempts AS a WHERE a.run = attempts.run AND a.key < attempts.key)"
    " FROM attempts JOIN runs ON runs.id = attempts.run"
    f" WHERE attempts.key > :after ORDER BY attempts.key LIMIT {_BATCH}"
)
_VALUES = sa.text(
    "SELECT attempt_key, position, name, unit, low, high FROM measurements"
    " WHERE attempt_key > :after AND attempt_key <= :last"
)
_SET_ATTEMPT = sa.text(
    "UPDATE attempts SET serial_key = :serial, limits = :limits WHERE key = :key"
)
_SET_VALUE = sa.text(
    "UPDATE measurements SET expected = :expected WHERE attempt_key = :key AND position = :position"
)


def upgrade() -> None:
    for name in ("serial_key", "limits"):
        op.add_column("attempts", sa.Column(name, sa.Text, nullable=False, server_default=""))
    op.add_column("measurements", sa.Column("expected", sa.Text))
    waived = sa.Column("waived", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("measurements", waived)
    connection, after = op.get_bind(), -1
    while batch := connection.execute(_ATTEMPTS, {"after": after}).all():
        _fill(connection, batch, after)
        after = batch[-1].key
    op.drop_index("attempts_by_serial", "attempts")
    columns = ["serial_key", "product", "profile", "simulated", "golden", "started", "verdict"]
    op.create_index("attempts_by_unit", "attempts", columns)


def _fill(connection: sa.Connection, batch: Any, after: int) -> None:
    expected = {key: _expected(record, place) for key, _, record, place in batch}
    limits: dict[int, set[str]] = {key: set() for key in expected}
    for key, position, *limit in connection.execute(
        _VALUES, {"after": after, "last": batch[-1].key}
    ):
        limits[key].add(repr([*limit, expected[key].get(position)]))
    attempts = [
        {
            "key": key,
            "serial": identity(serial),
            "limits": hashlib.sha256("".join(sorted(limits[key])).encode()).hexdigest()[:16],
        }
        for key, serial, _, _ in batch
    ]
    connection.execute(_SET_ATTEMPT, attempts)
    values = [
        {"key": key, "position": position, "expected": text}
        for key, texts in expected.items()
        for position, text in texts.items()
    ]
    if values:
        connection.execute(_SET_VALUE, values)


def _expected(record: bytes, place: int) -> dict[int, str]:
    """What the measurements of a run's unit had to equal, by position."""
    try:
        run = json.loads(zlib.decompress(record))
    except (ValueError, zlib.error):
        return {}  # one damaged run must not lock up all the others
    tests = run["tests"]
    if len(run["units"]) > 1:
        tests = [test for test in tests if test["suite"] == run["units"][place]["suite"]]
    wanted = [each["expected"] for test in tests for each in test["measurements"]]
    texts = {n: str(each) for n, each in enumerate(wanted) if each is not None}
    return {n: text.replace("\0", "\ufffd") for n, text in texts.items()}
