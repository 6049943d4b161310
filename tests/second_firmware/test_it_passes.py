"""Correct firmware that shares nothing with the reference firmware must pass too.

Each was written from its suite's page alone, and takes another way wherever the page leaves a
choice. If one fails, either the suite has a rule that its page lacks, or the firmware breaks one.
"""

from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.long
@pytest.mark.parametrize("suite", ["resistance_meter", "cccv_charger", "imbalance_detector"])
def test_second_firmware_passes(suite, build, cellrig):
    library = build(HERE, suite)

    done = cellrig("run", suite, "--sil", library, "--profile", "regression", timeout=1200)

    assert done.returncode == 0, done.stdout + done.stderr
