"""The cost of the bms_protection suite for each cell, at 24 cells beside 4."""

import tempfile
import time
from pathlib import Path

from cellrig.fixtures import runner
from cellrig.fixtures.options import RunOptions

FEW, MANY = 4, 24


def cost(cells: int, profile: str = "regression") -> tuple[float, float]:
    """CPU seconds and rig seconds of a run."""
    with tempfile.TemporaryDirectory() as folder:
        unit = Path(folder, "unit.toml")
        unit.write_text(f'extends = "bms_protection"\nratings.cells = {cells}\n', "utf-8")
        options = RunOptions(units=[unit], profile=profile, out=Path(folder, "run"), views=False)
        began = time.process_time()
        record = runner.run(options)
        assert record.verdict == "pass", record.reason
        return time.process_time() - began, record.rig_time_s


def measure() -> list[tuple[str, float, str]]:
    cost(FEW, "eol")  # so that neither pays for the imports
    few, many = cost(FEW), cost(MANY)
    return [
        (f"{what} a cell, {MANY} over {FEW} cells", many[n] / MANY / (few[n] / FEW), "<= 1.2")
        for n, what in enumerate(("CPU time", "rig time"))
    ]


if __name__ == "__main__":
    for what, figure, target in measure():
        print(f"{what}: {figure:.2f} (target {target})")
