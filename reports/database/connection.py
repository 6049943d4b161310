"""Reaching the local file or a server, with its schema up to date and its password unshown."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock

from cellrig.errors import CellrigError, InputError
from cellrig.reports.database import schema

FILE = "results.db"
_EXAMPLE = "postgresql://user:password@host/database or sqlite:///file.db"
_SCHEMA_LOCK = 0x63656C6C  # any number, so long as every station takes the same advisory lock
# A server that vanishes in mid-transaction must not hold a thread for ever.
_PATIENCE = {"connect_timeout": 5, "keepalives_idle": 10, "tcp_user_timeout": 15_000}

_version = sa.Table(
    "alembic_version",
    sa.MetaData(),
    sa.Column("version_num", sa.String(32), primary_key=True),
)


class DatabaseError(CellrigError):
    """A database cannot be reached or used. The run folders are unharmed."""


def locate(root: Path, url: str | None = None) -> sa.URL:
    """The database at `url`, or else the file in the results folder."""
    if not url:
        return sa.URL.create("sqlite", database=str(root.absolute() / FILE))
    # No message repeats the URL: in one that does not parse, the password could be anywhere.
    try:
        parsed = sa.make_url(url.strip())
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(f"--db: not a database URL. Write {_EXAMPLE}.") from None
    backend = parsed.get_backend_name().lower()
    if backend == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return sa.URL.create("sqlite", database=str(Path(str(parsed.database)).absolute()))
    if backend not in ("postgresql", "postgres"):
        raise InputError(f"--db: cellrig stores in PostgreSQL or a SQLite file. Write {_EXAMPLE}.")
    if url.count("@") > 1:
        raise InputError("--db: write an @ in the user name or the password as %40.")
    parsed = parsed.set(drivername="postgresql+psycopg")
    try:
        _engine(parsed)
    except ImportError:
        raise InputError(
            "--db: PostgreSQL needs its driver. Install cellrig[postgresql]."
        ) from None
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(f"--db: not a database URL. Write {_EXAMPLE}.") from None
    return parsed


def shown(url: sa.URL) -> str:
    """The database's name for messages and for the outbox. It holds no secret."""
    if _is_file(url):
        return str(url.database)
    place = {key: url.query[key] for key in ("host", "port", "service") if key in url.query}
    public = sa.URL.create("postgresql", None, None, url.host, url.port, url.database, place)
    return public.render_as_string()


def exists(url: sa.URL) -> bool:
    """False for a file that no run has made yet."""
    return not _is_file(url) or Path(str(url.database)).is_file()


def _is_file(url: sa.URL) -> bool:
    return url.drivername == "sqlite"


@functools.lru_cache(maxsize=8)
def _engine(url: sa.URL) -> sa.Engine:
    # With no pool there is no stale connection after a server restarts or a file is replaced.
    patience = {key: value for key, value in _PATIENCE.items() if key not in url.query}
    arguments = {"timeout": 30} if _is_file(url) else patience
    return sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments)


@contextmanager
def connect(url: sa.URL) -> Iterator[sa.Connection]:
    """A connection that commits on leaving. A failure of the database is a DatabaseError."""
    try:
        if not exists(url):
            Path(str(url.database)).parent.mkdir(parents=True, exist_ok=True)
        with _engine(url).connect() as connection:
            if _is_file(url):
                connection.exec_driver_sql("PRAGMA foreign_keys = ON")
            if _revision(connection) != schema.REVISION:
                _prepare(connection, url)
            yield connection
            connection.commit()
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0].rpartition("failed: ")[2].rstrip(".")
        damaged = _is_file(url) and type(error) is sa.exc.DatabaseError
        advice = " Move it aside and run 'cellrig stats --rebuild'." if damaged else ""
        raise DatabaseError(f"{shown(url)}: {cause}.{advice}") from None


def _revision(connection: sa.Connection) -> str | None:
    known = sa.inspect(connection).has_table(_version.name)
    return connection.scalar(sa.select(_version.c.version_num)) if known else None


def _prepare(connection: sa.Connection, url: sa.URL) -> None:
    """Make or migrate the tables, in one transaction, while other processes wait their turn."""
    if _is_file(url):
        with FileLock(f"{url.database}.lock"):  # SQLite does not queue changes of journal mode
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")  # readers never block a run
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCHEMA_LOCK)))
    revision = _revision(connection)
    if revision is None:  # quicker than importing Alembic, and a test shows that it is the same
        schema.metadata.create_all(connection, checkfirst=False)
        _version.create(connection, checkfirst=True)
        connection.execute(_version.insert().values(version_num=schema.REVISION))
    elif revision < schema.REVISION:
        migrate(connection)
    elif revision > schema.REVISION:
        raise DatabaseError(f"{shown(url)}: its schema, {revision}, needs a newer cellrig.")
    connection.commit()


def migrate(connection: sa.Connection, revision: str = "head") -> None:
    """Apply every migration that the database lacks, up to `revision`."""
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    scripts = str(Path(__file__).parent / "migrations")
    settings.set_main_option("script_location", scripts.replace("%", "%%"))
    command.upgrade(settings, revision)
