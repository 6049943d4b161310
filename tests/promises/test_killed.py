"""The journal of a run that was killed under any release still gives its record."""

from pathlib import Path

import pytest

from cellrig import store


@pytest.mark.parametrize("release", ["1.0", "1.1"], indirect=True)
def test_the_journal_of_a_killed_run(release, holds, written):
    record = store.load(Path("stored/killed"))
    first = written["tests"][0]["measurements"][0]
    assert record.verdict == "aborted"
    assert holds([each.model_dump(mode="json") for _, each in record.measurements()], [first])
