import json
import shutil
from pathlib import Path

import pytest

collect_ignore_glob = ["*/my_product", "*/guard"]  # labs' suites, which these tests run


@pytest.fixture
def release(request, tmp_path, monkeypatch, fresh_modules):
    """Works in a copy of a release's folder."""
    samples = Path(__file__).with_name(request.param)
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / request.param))


@pytest.fixture
def written(release):
    """The record that the release stored, as plain JSON."""
    return json.loads(Path("stored/finished/run.json").read_bytes())


@pytest.fixture
def holds():
    def holds(now, then):
        """Whether all that was stored is still there. A later release may add to it."""
        if isinstance(then, dict):
            return all(key in now and holds(now[key], each) for key, each in then.items())
        if isinstance(then, list):
            return len(now) == len(then) and all(map(holds, now, then))
        return now == then

    return holds
