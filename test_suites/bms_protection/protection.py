"""Finding a protection's levels and delay, from the current that the rig measures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import NotPossible, RigError
from cellrig.quantity import show
from cellrig.uncertainty import Reading, nominal, within

from .pack import Pack
from .ratings import PROTECTIONS, CurrentTrip, VoltageTrip
from .stimuli import PROBE, SIGN, Cells, Thermistor

REACH = 4  # tolerances from the rated level at which a search gives up
RESOLUTION = 1 / 8  # of a tolerance
SPARE = 10.0  # seconds of recording, for the rig's own commands
Trial = Callable[[float], tuple[bool, Reading]]  # whether it happened, and the true level


def search(trial: Trial, rated: float, step: float, low: float, high: float) -> Reading:
    """The level past which something happens. `step` is its tolerance, signed to lead past it.

    It steps away from the rated level until the answer changes, and then halves the gap. If the
    answer never changes, this gives the end of the search.
    """
    asked: dict[bool, float] = {}
    found: dict[bool, Reading] = {}

    def attempt(level: float) -> bool:
        happened, true = trial(level)
        asked[happened], found[happened] = level, true
        return happened

    first, distance = attempt(rated), 1
    while len(asked) < 2:
        level = min(max(rated + (-distance if first else distance) * step, low), high)
        if level == asked[first] or distance > REACH:
            return found[first]
        attempt(level)
        distance *= 2
    while abs(asked[True] - asked[False]) > 1.01 * RESOLUTION * abs(step):
        attempt((asked[True] + asked[False]) / 2)
    gap = abs(nominal(found[True] - found[False]))
    return within((found[True] + found[False]) / 2, gap / 2, "search resolution")


@dataclass
class Timed:
    """A step past the trip level. If the current never stopped, `delay` is the time waited."""

    delay: Reading | float
    curve: tuple[np.ndarray, np.ndarray]  # the current, against the time since the step


class Protection:
    """One protection of the unit, on one cell or thermistor. Use `of` to make one."""

    def __init__(self, pack: Pack, name: str, channel: int) -> None:
        self.pack, self.name, self.channel = pack, name, channel
        self.rated = rated = pack.ratings.protections[name]
        self.direction, self.sign = PROTECTIONS[name]
        self.step = self.sign * rated.tolerance
        self.past = rated.trip + 2 * self.step  # where any good unit trips
        self.conditions: dict[str, int] = {}
        self._loop, self._daq = pack.loop, pack.rig.daq
        self._state = "unknown"  # or "conducting", or "tripped"

    @staticmethod
    def of(pack: Pack, name: str, channel: int = 1) -> "Protection":
        current = isinstance(pack.ratings.protections[name], CurrentTrip)
        return (OnCurrent if current else OnSensor)(pack, name, channel)

    @property
    def bounds(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def release_time(self) -> float:
        return self.pack.longest(self.rated.release_delay or 0.0)

    def apply(self, level: float) -> None:
        """Go to a level, with current flowing, and stay there."""
        raise NotImplementedError

    def relax(self) -> None:
        """Go back to where nothing is wrong."""
        raise NotImplementedError

    def trips(self, level: float) -> tuple[bool, Reading]:
        """Whether a level stops the current within the longest delay, and what it truly was."""
        raise NotImplementedError

    def timed(self) -> Timed:
        raise NotImplementedError

    def ready(self) -> None:
        """Have the unit conduct, with a small current flowing."""
        if self._state == "tripped":
            self.relax()
        if self._state != "conducting":
            self.pack.recover(self.direction, self.release_time * (self._state == "tripped"))
        self._loop.drive(self.direction)
        self._state = "conducting"

    def finish(self) -> None:
        """Leave the unit as it was found, for the next cell."""
        self.relax()
        if self._state == "tripped":
            self._loop.stop()
            self.pack.wait(self.release_time)
        self._state = "unknown"

    def trip_level(self) -> Reading:
        return search(self.trips, self.rated.trip, self.step, *self.bounds)

    def rides_through(self) -> bool | None:
        """Whether it ignores four excursions that are each too short. None if none can be made."""
        shortest, clock = self.rated.delay - self.rated.delay_tolerance, self.pack.rig.clock
        if shortest < 0.5:
            return None
        self.ready()
        name, pause = self._loop.input_for(self._amps(self.past)), self.rated.longest_delay
        for _ in range(3):
            lengths = []
            with self._daq.recording(name, 8 * (pause + SPARE), 50, wait=False) as capture:
                for _ in range(4):
                    began = clock.now()
                    self.apply(self.past)
                    clock.sleep(0.6 * shortest)
                    self.relax()
                    lengths.append(clock.now() - began)
                    clock.sleep(pause)
            if self._current(capture, name).min() > self._amps(0.0) / 2:
                return True
            self._state = "tripped"
            if max(lengths) < shortest:
                return False
            self.ready()  # the rig was held up, so the unit may have been right
        raise RigError(f"The rig cannot end an excursion within {show(shortest, 's')}.")

    def _amps(self, level: float) -> float:
        """The current that flows at a level."""
        return PROBE * self.pack.ratings.continuous(self.direction)

    def _current(self, capture: Capture, name: str) -> np.ndarray:
        return SIGN[self.direction] * capture[name]

    def _record(self, level: float, seconds: float) -> tuple[Capture, str]:
        self.ready()
        name = self._loop.input_for(self._amps(level))
        rate = min(max(400 / self.rated.longest_delay, 100), 50e3)
        with self._daq.recording(name, seconds + SPARE, rate, wait=False) as capture:
            self.apply(level)
            self.pack.wait(seconds)
        return capture, name

    def _timed(self, capture: Capture, name: str, onset: Reading, end: Reading | None) -> Timed:
        time = capture.time(name)
        self._state = "conducting" if end is None else "tripped"
        delay = (float(time[-1]) if end is None else end) - onset
        return Timed(delay, (time - nominal(onset), self._current(capture, name)))

    def _edge(self, capture: Capture, name: str, amps: float, rising: bool) -> Reading | None:
        sign = SIGN[self.direction]
        return capture.edge(name, sign * amps, rising == (sign > 0))


class OnSensor(Protection):
    """A protection on a cell's voltage, or on a temperature."""

    def __init__(self, pack: Pack, name: str, channel: int) -> None:
        super().__init__(pack, name, channel)
        on_cell = isinstance(self.rated, VoltageTrip)
        self.source: Cells | Thermistor = pack.cells if on_cell else pack.thermistor
        self.conditions = {"cell" if on_cell else "sensor": channel}

    @property
    def bounds(self) -> tuple[float, float]:
        return (0.1, 5.0) if isinstance(self.source, Cells) else (-45.0, 125.0)

    @property
    def release_time(self) -> float:
        # Past one temperature limit, it may be past another too.
        alike = [x for x in self.pack.ratings.protections.values() if type(x) is type(self.rated)]
        return max(self._time_to_release(each.release_delay or 0.0) for each in alike)

    def _time_to_release(self, delay: float) -> float:
        thermistors = self.pack.ratings.thermistors
        slow = thermistors and isinstance(self.source, Thermistor)
        return self.pack.longest(delay, thermistors.interval if thermistors and slow else 0.0)

    def apply(self, level: float) -> None:
        self.source.set(self.channel, level)

    def relax(self) -> None:
        self.source.rest(self.channel)

    def trips(self, level: float) -> tuple[bool, Reading]:
        self.ready()
        return self._blocks_at(level), self.source.level(self.channel)

    def _blocks_at(self, level: float) -> bool:
        self.apply(level)
        self.pack.wait(self.rated.longest_delay)
        self._state = "conducting" if self._loop.flows(self.direction) else "tripped"
        return self._state == "tripped"

    def releases(self, level: float) -> tuple[bool, Reading]:
        """Whether it conducts again at a level, after a trip and with no current asked of it."""
        if self._state != "tripped":
            self.ready()
            self._blocks_at(self.past)
        self._loop.stop()
        self.apply(level)
        self.pack.wait(self._time_to_release(self.rated.release_delay or 0.0))
        self._state = "conducting" if self._loop.flows(self.direction) else "tripped"
        return self._state == "conducting", self.source.level(self.channel)

    def release_level(self) -> Reading:
        assert not isinstance(self.rated, CurrentTrip)
        return search(self.releases, self.rated.release, -self.step, *self.bounds)

    def timed(self) -> Timed:
        capture, name = self._record(self.past, 1.5 * self.rated.longest_delay)
        onset = self.source.changed_at - capture.start
        if onset.std_dev > self.rated.delay_tolerance / 2:
            raise NotPossible(f"This bench cannot time its step for the delay of {self.name}.")
        return self._timed(
            capture, name, onset, self._edge(capture, name, self._amps(0) / 2, False)
        )


class OnCurrent(Protection):
    """A protection on the pack's current. The recording shows both its level and its end."""

    @property
    def bounds(self) -> tuple[float, float]:
        return 2 * self._amps(0.0), max(self._loop.most, self.past)

    def _amps(self, level: float) -> float:
        return level or super()._amps(level)

    def apply(self, level: float) -> None:
        self._loop.drive(self.direction, level)

    def relax(self) -> None:
        self._loop.drive(self.direction)

    def trips(self, level: float) -> tuple[bool, Reading]:
        capture, name = self._record(level, self.rated.longest_delay)
        self.relax()
        amps = self._current(capture, name)
        tripped = amps.min() < self._amps(0.0) / 2
        self._state = "tripped" if tripped else "conducting"
        if not (plateau := amps[amps > 0.75 * level]).size:
            if not tripped:
                raise RigError(f"The current did not reach {show(level, 'A')}. Check pack_drive.")
            return True, within(level, 0.02 * level, "current source")  # too soon to see it
        true = abs(capture.reading(name, SIGN[self.direction] * float(np.median(plateau))))
        if abs(nominal(true) - level) > self.rated.tolerance / 2:
            found = show(nominal(true), "A")
            raise RigError(f"The current was {found}, not {show(level, 'A')}. Check pack_drive.")
        return bool(tripped), true

    def timed(self) -> Timed:
        capture, name = self._record(self.past, 1.5 * self.rated.longest_delay)
        self.relax()
        onset = self._edge(capture, name, 0.75 * self.past, True)
        end = self._edge(capture, name, self._amps(0.0) / 2, False)
        if onset is None and end is None:
            raise RigError(f"The current did not reach {show(self.past, 'A')}. Check pack_drive.")
        return self._timed(capture, name, end if onset is None else onset, end)  # type: ignore[arg-type]

    def comes_back(self) -> bool:
        """Whether it conducts again in its rated time, once the load is gone."""
        self._loop.stop()
        self.pack.wait(self.release_time)
        self._state = "conducting" if self._loop.flows(self.direction) else "tripped"
        return self._state == "conducting"
