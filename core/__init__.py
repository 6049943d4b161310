"""A hardware-in-the-loop test rig for battery electronics."""

from __future__ import annotations

TYPE_CHECKING = False  # typing itself is slow to import, and pytest imports this in every project
if TYPE_CHECKING:
    from collections.abc import Sequence
    from contextlib import AbstractContextManager
    from pathlib import Path

    from cellrig.rigs.rig import Rig

__version__ = "1.1.0"


def open(
    rig: str | Path = "virtual",
    unit: str | Path | None = None,
    *,
    virtual: bool = False,
    seed: int = 1,
    defects: Sequence[str] = (),
    real_time: bool = False,
) -> AbstractContextManager[Rig]:
    """Open a bench for a `with` block, which locks it, watches it and leaves it safe.

    `unit` is a unit file or a product's name; by default, the unit.toml beside the rig file. With
    `virtual`, the rig file's bench is simulated, and the other keywords shape that simulation.
    """
    from cellrig.fixtures.options import RunOptions
    from cellrig.fixtures.script import opened

    options = RunOptions(
        rig=str(rig), virtual=virtual, seed=seed, defects=defects, real_time=real_time
    )
    return opened(options, unit)
