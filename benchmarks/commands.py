"""Whole commands: the default run, --help, and a soak ten times longer."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

CELLRIG = [sys.executable, "-m", "cellrig.app"]
SOAK = """
import numpy as np

def test_soak(measure):
    with measure.log("Soak", "Voltage", unit="V") as add:
        for block in range({blocks}):
            add(block + np.arange(1000) / 1000, np.full(1000, 3.7))
    measure("done", True)
"""


def _memory(process: psutil.Process) -> int:
    """Forks share most of their pages, so where the system can tell, each counts its share."""
    info = process.memory_full_info()
    return getattr(info, "pss", info.rss)


def cost(command: list[str], folder: str) -> tuple[float, float]:
    """Seconds, and the peak megabytes of a command and its children."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(map(_memory, family)))
        with suppress(psutil.TimeoutExpired):
            if code := process.wait(0.1):
                raise SystemExit(f"{command} exited {code}")
            break
    return time.perf_counter() - start, peak / 1e6


def quickest(command: list[str]) -> float:
    def once() -> float:
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    return min(once() for _ in range(7))


def soak(folder: str, blocks: int) -> tuple[float, float]:
    Path(folder, "soak").mkdir(exist_ok=True)
    Path(folder, "soak", "limits.toml").write_text("done = { equals = true }")
    Path(folder, "soak", "test_soak.py").write_text(SOAK.format(blocks=blocks))
    return cost([*CELLRIG, "run", "soak", "--profile", "eol"], folder)


def measure() -> list[tuple[str, float, str]]:
    usage = quickest([*CELLRIG, "--help"]) / quickest([sys.executable, "-c", "import numpy"])
    with tempfile.TemporaryDirectory() as folder:
        short, long = soak(folder, 1_000), soak(folder, 10_000)
        three = cost(
            [*CELLRIG, "run", "resistance_meter", "cccv_charger", "imbalance_detector"], folder
        )
        five = cost([*CELLRIG, "run"], folder)
    return [
        ("cellrig --help over import numpy", usage, "<= 2"),
        ("Soak of 10 million points over 1 million, time", long[0] / short[0], "<= 11"),
        ("Soak of 10 million points over 1 million, memory", long[1] / short[1], "<= 1.1"),
        ("Meter, charger and detector with reports, seconds", three[0], "<= 45"),
        ("The default run of five suites with reports, seconds", five[0], "<= 60"),
        ("The default run of five suites with reports, MB", five[1], "<= 500"),
    ]
