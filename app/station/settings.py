"""How a station is set up."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from pathlib import Path

from cellrig.app.station.languages import Language, english
from cellrig.fixtures.options import RESULTS

MOST_SLOTS = 8


@dataclass(frozen=True)
class Settings:
    suite: str = "resistance_meter"
    unit: Path | None = None
    rigs: Sequence[str] = ("virtual",)  # one for each slot
    profile: str = "eol"
    name: str = field(default_factory=platform.node)
    results: Path = RESULTS
    db: str | None = field(default=None, repr=False)  # it may hold a password
    attended: bool = True
    attempts: int = 3  # passes and fails of one unit, before an engineer must allow another
    golden: str | None = None  # the serial that each slot must pass once a shift
    shifts: Sequence[time] = (time(6), time(14), time(22))
    faulty: float = 0.2  # the share of virtual units that have a board fault
    virtual: bool = False  # simulate the benches that the rig files describe
    stop_after: int | None = None  # failures or rig errors in a row, in one slot
    after: str | None = None  # a command to run after a verdict
    after_on: Sequence[str] = ()  # those verdicts; none means all
    language: Language = field(default_factory=english)

    def shift_start(self, now: datetime) -> datetime:
        """When the shift that includes `now`, a time on the station's clock, began."""
        days = (now.date(), now.date() - timedelta(days=1))
        starts = (datetime.combine(day, start) for day in days for start in self.shifts)
        return max(start for start in starts if start <= now)
