import subprocess
import sys

import pytest


@pytest.mark.long
def test_a_short_campaign_of_wire_faults_and_careless_tests_does_no_harm(request):
    script = request.config.rootpath / "benchmarks" / "campaign.py"
    result = subprocess.run([sys.executable, script, "28", "3"], capture_output=True, text=True)
    for harm in ("wrong passes", "wrong fails", "hangs", "benches left on"):
        assert f"{harm}: 0 of 28" in result.stdout, result.stdout + result.stderr
