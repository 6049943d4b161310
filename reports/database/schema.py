"""The tables. A change here needs a migration, and its revision in REVISION."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

REVISION = "0002"


class Utc(sa.TypeDecorator[datetime]):
    """Aware times in Python, and plain UTC in the database, since SQLite keeps no zone."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Any) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Any) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class Text(sa.TypeDecorator[str]):
    """Any text. A unit can answer with a NUL, which PostgreSQL would refuse."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Any) -> str | None:
        return value and value.replace("\0", "\ufffd")


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, Text, nullable=False) for name in names]


def _child_of(parent: str) -> sa.Column[int]:
    target = sa.ForeignKey(f"{parent}s.key", ondelete="CASCADE")
    return sa.Column(f"{parent}_key", sa.Integer, target, primary_key=True)


metadata = sa.MetaData()

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),
    sa.Column("id", Text, nullable=False, unique=True),
    sa.Column("folder", Text, nullable=False),  # on the station that made the run
    sa.Column("record", sa.LargeBinary, nullable=False),  # run.json, compressed with zlib
)

# One unit's part in one run. The run's facts are repeated here, so that searches need no join.
attempts = sa.Table(
    "attempts",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),
    sa.Column("run", Text, sa.ForeignKey("runs.id", ondelete="CASCADE"), nullable=False),
    sa.Column("started", Utc, nullable=False),
    *_texts("product", "serial", "lot", "firmware", "station", "slot", "operator", "profile"),
    *_texts("verdict", "cause"),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("simulated", sa.Boolean, nullable=False),
    sa.Column("golden", sa.Boolean, nullable=False),
    sa.Column("rig_time_s", sa.Double, nullable=False),
    sa.Column("serial_key", Text, nullable=False, server_default=""),  # serials.identity
    # Alike for attempts that were held to the same limits, so one of them can speak for all.
    sa.Column("limits", Text, nullable=False, server_default=""),
    sa.Index("attempts_by_run", "run"),
    sa.Index("attempts_by_time", "started"),
    sa.Index("attempts_by_firmware", "firmware", "started"),
    # It holds all that yield needs to know of a unit's other attempts.
    sa.Index(
        "attempts_by_unit",
        *("serial_key", "product", "profile", "simulated", "golden", "started", "verdict"),
    ),
)

tests = sa.Table(
    "tests",
    metadata,
    _child_of("attempt"),
    sa.Column("position", sa.Integer, primary_key=True),
    *_texts("name", "verdict"),
    sa.Column("rig_time_s", sa.Double, nullable=False),
)

measurements = sa.Table(
    "measurements",
    metadata,
    _child_of("attempt"),
    sa.Column("position", sa.Integer, primary_key=True),
    *_texts("name", "unit", "verdict"),  # the name includes the conditions
    sa.Column("value", sa.Double),
    sa.Column("text", Text),  # the value, when it is not a number
    sa.Column("low", sa.Double),
    sa.Column("high", sa.Double),
    sa.Column("uncertainty", sa.Double),
    sa.Column("expected", Text),  # the limit of a value that is not a number
    sa.Column("waived", sa.Boolean, nullable=False, server_default=sa.false()),  # it still fails
)

# Runs that a server has yet to confirm. A server is named by its URL, without the password.
outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("server", Text, primary_key=True),
    sa.Column("run", Text, primary_key=True),
)
