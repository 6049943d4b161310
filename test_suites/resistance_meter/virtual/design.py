"""Which meter to build: the paper's own, or one that follows other ratings."""

import math
from typing import Any, Literal

from cellrig import files
from cellrig.quantity import Amps, Hertz, Seconds, Volts
from cellrig.simulator.stand import Build

MOST_CYCLES = 5000  # in a window, each of which costs time to simulate
PAPERS = (270.0, 2.28, 0.1, 0.05)  # frequency, current, window and settling


class Design(files.Section):
    """The [virtual] table of a unit file. What it leaves out comes from the ratings."""

    frequency: Hertz
    current: Amps
    window: Seconds
    settling: Seconds
    brown_out: Volts  # the supply below which it stops
    protocol: Literal["console", "scpi"] = "console"

    @property
    def is_the_papers(self) -> bool:
        found = self.frequency, self.current, self.window, self.settling
        return all(map(math.isclose, found, PAPERS))

    def leak(self, hertz: float) -> float:
        """The most of a tone that the window lets through, as a share of its amplitude."""
        beats = (abs(hertz - self.frequency) * self.window, (hertz + self.frequency) * self.window)
        return sum(abs(math.sin(math.pi * n)) / (math.pi * n) if n else 1.0 for n in beats)


def rating(build: Build, name: str) -> Any:
    """A lab's own product may borrow this meter, and have ratings of any names, or none."""
    return getattr(build.ratings, name, None) if hasattr(build.ratings, "allowed") else None


def of(build: Build) -> Design:
    frequency, current, _, _ = PAPERS
    frequency = rating(build, "injection_frequency") or frequency
    whole = rating(build, "injection_time")
    window = rating(build, "window") or min(max(0.1, 10 / frequency), (whole or math.inf) / 1.5)
    rated = {
        "frequency": frequency,
        "current": rating(build, "injection_current") or current,
        "window": window,
        "settling": whole - window if whole else window / 2,
        "brown_out": 0.75 * min(build.supply or 12.0, 12.0),
    }
    given = {key.lower(): value for key, value in build.options.items()}
    design = files.check(Design, rated | given, build.unit_file, "virtual")
    if not 2 <= design.frequency * design.window <= MOST_CYCLES:
        problem = f"the virtual meter needs 2 to {MOST_CYCLES} cycles of its tone in its window"
        raise files.bad_key(build.unit_file, "ratings.window", problem)
    return design


def unrejected(build: Build, design: Design) -> float | None:
    """A rated harmonic that lies on no null. A real meter may have other means to reject it."""
    shares = rating(build, "harmonics") or {}
    tones = [order * hertz for hertz in rating(build, "mains") or () for order in shares]
    return next((each for each in tones if design.leak(each) * max(shares.values()) > 0.01), None)
