"""Virtual units for a station to test. A serial's fault is its own, so a retest finds it again."""

import random
import re
from collections.abc import Callable

from cellrig.fixtures import defects
from cellrig.fixtures.builds import default_serial
from cellrig.fixtures.suites import Suite
from cellrig.serials import identity

_SEARCHED = 200  # serials, each time that examples are sought


class Demo:
    def __init__(self, suite: Suite, faulty: float) -> None:
        self._faults = [name for name, each in defects.of(suite).items() if each.defect.board]
        self._faulty, self._pattern = faulty, suite.unit.serial_pattern
        self._reached = {"good": 1, "faulty": 1}

    def defects(self, serial: str) -> list[str]:
        draw = random.Random(identity(serial))
        return [draw.choice(self._faults)] if self._faults and draw.random() < self._faulty else []

    def examples(self, used: Callable[[str], bool]) -> dict[str, str]:
        """A good and a faulty unit that have yet to be tested, for the page to offer."""
        found = {}
        for kind, start in self._reached.items():
            for number in range(start, start + _SEARCHED):
                serial, self._reached[kind] = default_serial(number), number
                wanted = bool(self.defects(serial)) == (kind == "faulty")
                if wanted and re.fullmatch(self._pattern, serial) and not used(serial):
                    found[kind] = serial
                    break
        return found
