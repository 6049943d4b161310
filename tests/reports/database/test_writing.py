import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from cellrig import journal, store
from cellrig.errors import InputError
from cellrig.record import Measurement, TestResult, UnitInfo
from cellrig.reports import database
from cellrig.reports.database import connection, queries, schema, writing


def on_server(url, query="SELECT run FROM attempts ORDER BY run"):
    with psycopg.connect(url) as server:
        return [row[0] for row in server.execute(query)]


def saved(run, root):
    folder = root / run.id
    folder.mkdir(parents=True)
    log = journal.Journal(folder)
    log.add("run", run)
    log.close(run)
    store.save(run, folder)
    return folder


def test_a_run_comes_back_whole_and_only_once(tmp_path, make_run, url):
    run = make_run("'; DROP TABLE runs; --", operator="Zoë\0<b>")
    folder = saved(run, tmp_path)
    assert [database.index(run, folder, tmp_path, url) for _ in range(2)] == ["", ""]
    assert database.runs_of_firmware("1.0", tmp_path, url) == [(run, folder)]
    assert database.runs_of_firmware("1.1", tmp_path, url) == []
    assert database.firmware_versions(tmp_path, url) == ["1.0"]
    assert len(queries.history("'; DROP TABLE runs; --", tmp_path)) == 1


def test_reading_makes_no_database(tmp_path):
    assert len(queries.history("SN1", tmp_path)) == 0
    assert database.runs_of_firmware("1.0", tmp_path) == []
    assert list(tmp_path.iterdir()) == []


def test_a_serials_history_includes_other_stations(tmp_path, make_run, server_url, monkeypatch):
    monkeypatch.setattr(queries, "HISTORY_WAIT", 60)
    for station, simulated in (("a", False), ("b", False), ("b", True)):
        writing.keep(make_run(simulated=simulated), tmp_path, tmp_path / station, server_url)
        writing.forward(tmp_path / station, server_url)
    assert len(queries.history("SN1", tmp_path / "a")) == 1
    everywhere = queries.history("SN1", tmp_path / "a", server_url)
    assert sorted(each.simulated for each in everywhere) == [False, False, True]


def test_the_migrations_make_the_schema_that_the_code_uses(tmp_path, url):
    with sa.create_engine(connection.locate(tmp_path, url), poolclass=sa.NullPool).begin() as db:
        connection.migrate(db)
        context = MigrationContext.configure(db)
        assert context.get_current_revision() == schema.REVISION
        assert compare_metadata(context, schema.metadata) == []


def test_a_database_of_release_1_0_becomes_what_this_release_would_write(tmp_path, make_run, url):
    runs = [make_run(serial, value) for serial, value in (("zoë-1", 2), ("ZOË-1", 0), ("", 0))]
    lamp = Measurement(name="lamp", value=True, expected=True, verdict="pass")
    runs[1].units.append(UnitInfo(suite="charger", name="Charger", serial="c1"))
    runs[1].tests.append(
        TestResult(id="test_lamp", suite="charger", verdict="pass", measurements=[lamp])
    )
    place, tables = (
        connection.locate(tmp_path, url),
        (schema.runs, schema.attempts, schema.tests, schema.measurements),
    )
    with connection.connect(connection.locate(tmp_path / "new")) as new:
        for run in runs:
            writing.add(new, run, "")
        written = {table: new.execute(table.select()).mappings().all() for table in tables}
    with sa.create_engine(place, poolclass=sa.NullPool).begin() as old:
        connection.migrate(old, "0001")
        for table, rows in written.items():
            had = [table.c[each["name"]] for each in sa.inspect(old).get_columns(table.name)]
            old.execute(
                table.insert(), [{each.name: row[each.name] for each in had} for row in rows]
            )

    with connection.connect(place) as migrated:
        for table, rows in written.items():
            assert (
                migrated.execute(table.select().order_by(*table.primary_key)).mappings().all()
                == rows
            )
    assert [row.serial for row in queries.history("Zoë-1", tmp_path)] == (
        [] if url else ["zoë-1", "ZOË-1"]
    )


def test_a_newer_schema_is_left_alone(tmp_path, make_run):
    database.index(make_run(), tmp_path, tmp_path)
    with closing(sqlite3.connect(tmp_path / "results.db")) as file, file:
        file.execute("UPDATE alembic_version SET version_num = '9999'")
    assert "needs a newer cellrig" in database.index(make_run(), tmp_path, tmp_path)


def test_a_damaged_file_is_reported_and_rebuilt_from_the_folders(tmp_path, make_run):
    runs = [make_run(f"SN{n}") for n in range(3)]
    folders = [saved(run, tmp_path) for run in runs]
    (folders[2] / "run.json").write_text("{")
    (tmp_path / "results.db").write_bytes(b"not a database" * 100)
    assert "cellrig stats --rebuild" in database.index(runs[0], folders[0], tmp_path)

    (tmp_path / "results.db").unlink()
    count, problems = database.rebuild(tmp_path)
    assert (count, len(problems)) == (2, 1)
    assert "run-2" in problems[0]
    assert [run for run, _ in database.runs_of_firmware("1.0", tmp_path)] == [runs[1], runs[0]]


def test_a_rebuild_leaves_out_a_failure_that_was_edited_into_a_pass(tmp_path, make_run):
    honest, edited = make_run("SN1"), make_run("SN2", 5)
    folders = [saved(run, tmp_path) for run in (honest, edited)]
    edited.verdict = edited.tests[0].verdict = edited.tests[0].measurements[0].verdict = "pass"
    store.save(edited, folders[1])  # with a new hash, too
    count, (problem,) = database.rebuild(tmp_path)
    assert (count, edited.id in problem, queries.history("SN2", tmp_path)) == (1, True, [])
    for folder in folders:
        (folder / journal.NAME).unlink()
    count, problems = database.rebuild(tmp_path)
    assert (count, "no journal" in problems[0], "altered" in problems[1]) == (1, True, True)


def test_a_finished_record_replaces_one_recovered_in_mid_run_and_never_the_reverse(
    tmp_path, make_run, url
):
    finished = make_run()
    partial = finished.model_copy(update={"verdict": "aborted", "finished": None})
    for run in (partial, finished, partial):
        database.index(run, tmp_path, tmp_path, url)
    with connection.connect(connection.locate(tmp_path, url)) as db:
        assert db.scalars(sa.select(schema.attempts.c.verdict)).all() == ["pass"]
        assert db.scalars(sa.select(schema.measurements.c.name)).all() == ["gain"]


def test_runs_made_while_the_server_is_away_follow_it_back(
    tmp_path, make_run, postgres, server_url
):
    postgres.stop()
    notice = database.index(make_run(), tmp_path, tmp_path, server_url)
    assert "sent when the server is back" in notice
    assert writing.waiting(tmp_path, server_url) == 1

    postgres.start()
    writing.keep(make_run(), tmp_path, tmp_path, server_url)
    assert writing.forward(tmp_path, server_url) == 2
    assert on_server(server_url) == ["run-0", "run-1"]
    assert writing.waiting(tmp_path, server_url) == 0
    kept = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert postgres.password not in notice
    assert postgres.password.encode() not in kept


def test_a_run_that_was_sent_but_not_ticked_off_is_not_doubled(tmp_path, make_run, server_url):
    run = make_run()
    for _ in range(2):
        writing.keep(run, tmp_path, tmp_path, server_url)
        assert writing.forward(tmp_path, server_url) == 1
    assert on_server(server_url, "SELECT name FROM measurements") == ["gain"]


def test_a_server_that_never_answers_does_not_hold_the_run(tmp_path, make_run, monkeypatch):
    monkeypatch.setattr(writing, "CONNECT_WAIT", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"postgresql://line@127.0.0.1:{mute.getsockname()[1]}/results?connect_timeout=600"
        assert "no answer in time" in database.index(make_run(), tmp_path, tmp_path, url)
        assert len(queries.history("SN1", tmp_path, url)) == 1


def test_a_wrong_password_is_not_repeated(tmp_path, make_run, postgres, server_url):
    wrong = server_url.replace(postgres.password, "hunter2")
    writing.keep(make_run(), tmp_path, tmp_path, wrong)
    with pytest.raises(database.DatabaseError, match="authentication failed") as refusal:
        writing.forward(tmp_path, wrong)
    assert "hunter2" not in str(refusal.value)
    assert writing.forward(tmp_path, server_url) == 1


@pytest.mark.parametrize(
    "bad",
    [
        "line:hunter2@127.0.0.1/results",
        "mysql://line:hunter2@127.0.0.1/results",
        "postgresql://line:x@hunter2@127.0.0.1/results",
        "postgresql://line:hunter2/results",
        "sqlite://",
    ],
)
def test_a_bad_url_is_refused_without_repeating_it(bad):
    with pytest.raises(InputError, match="--db") as refusal:
        database.check_url(bad)
    assert "hunter2" not in str(refusal.value)


def test_a_password_in_the_query_is_hidden_too():
    url = "postgres://line@127.0.0.1:6000/results?password=hunter2"
    assert database.check_url(url) == "postgresql://127.0.0.1:6000/results"


def test_slots_can_make_the_local_file_at_the_same_moment(tmp_path, make_run):
    runs = [make_run() for _ in range(8)]
    with ThreadPoolExecutor(8) as slots:
        assert set(slots.map(lambda run: database.index(run, tmp_path, tmp_path), runs)) == {""}
    assert len(queries.history("SN1", tmp_path)) == 8


STATION = """
import sys, time
from pathlib import Path
from cellrig.record import Run
from cellrig.reports import database
root, url, run = Path(sys.argv[1]), sys.argv[2], Run.model_validate_json(sys.argv[3])
made = missed = 0
while missed < 3:
    run.id = f"{root.name}-{made}"
    notice = database.index(run, root, root, url)
    made, missed = made + 1, missed + bool(notice and "in time" not in notice)
    if made == 5:
        print("under way", flush=True)
assert "alembic" not in sys.modules
print(made)
"""


@pytest.mark.long
def test_four_stations_lose_and_double_nothing_when_the_server_dies_under_them(
    tmp_path, make_run, postgres, server_url
):
    record = make_run().model_dump_json()
    stations = {
        name: subprocess.Popen(
            [sys.executable, "-c", STATION, tmp_path / name, server_url, record],
            stdout=subprocess.PIPE,
            text=True,
        )
        for name in "abcd"
    }
    try:
        assert [each.stdout.readline() for each in stations.values()] == ["under way\n"] * 4
        while not on_server(server_url, "SELECT 1 FROM pg_tables WHERE tablename = 'runs'"):
            time.sleep(0.1)
    finally:
        postgres.stop()
        made = {name: each.communicate(timeout=120)[0] for name, each in stations.items()}
    postgres.start()
    with ThreadPoolExecutor(4) as senders:
        sent = list(senders.map(lambda name: writing.forward(tmp_path / name, server_url), made))

    expected = sorted(f"{name}-{n}" for name, count in made.items() for n in range(int(count)))
    assert min(sent) >= 3
    assert on_server(server_url) == expected
    assert on_server(server_url, "SELECT count(*) FROM measurements") == [len(expected)]
