"""The `pack` fixture: the simulated battery around a BMS."""

from functools import cached_property

from cellrig.drivers.units.base import Unit
from cellrig.errors import NotPossible, UnitError
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading

from .ratings import DIRECTIONS, Direction, Fault, Ratings
from .stimuli import Cells, Loop, Thermistor

OFF_TIME = 2.0  # seconds in which the unit's capacitors empty
REST_TIME = 5.0  # over which the current at rest is averaged


class Pack:
    def __init__(self, rig: Rig, ratings: Ratings) -> None:
        self.rig, self.ratings, self.wait = rig, ratings, rig.clock.sleep
        self.cells, self.loop = Cells(rig, ratings), Loop(rig, ratings)
        self.unit: Unit | None = None

    @cached_property
    def thermistor(self) -> Thermistor:
        if not self.ratings.thermistors:
            raise NotPossible("The unit has no thermistors.")
        return Thermistor(self.rig, self.ratings.thermistors)

    def connect(self) -> None:
        """Power the unit from its cells. Many sleep until they see a charger, so show it one."""
        self.cells.on()
        if self.unit:
            self.unit.restarted()
        self.loop.drive("charge")
        self.wait(self.ratings.boot_time)
        self.loop.stop()

    def power_cycle(self) -> None:
        self.loop.stop()
        if self.unit:
            self.unit.powering_off()
        self.cells.off()
        self.wait(OFF_TIME)
        self.connect()

    def longest(self, delay: float, interval: float = 0.0) -> float:
        """The time to allow for something that is rated to take `delay`."""
        return 1.2 * delay + 2 * (interval or self.ratings.interval)

    def recover(self, direction: Direction, seconds: float = 0.0) -> None:
        """Have the unit conduct again now that nothing is wrong, by a power cycle if need be."""
        if seconds:
            self.loop.stop()
            self.wait(seconds)
        if not self.loop.flows(direction):
            self.power_cycle()
            if not self.loop.flows(direction):
                raise UnitError(f"The unit passes no {direction} current, though all is well.")

    def blocks(self, fault: Fault, interval: float = 0.0) -> dict[Direction, bool]:
        """Whether a fault that has just begun stops each current that it should, in its time."""
        self.wait(self.longest(fault.delay, interval))
        return {direction: not self.loop.flows(direction) for direction in fault.blocks}

    def recover_from(self, fault: Fault) -> None:
        """A broken sensor may have tripped any protection on the way."""
        delays = [
            each.release_delay
            for each in self.ratings.protections.values()
            if hasattr(each, "release")
        ]
        self.recover(DIRECTIONS[0], self.longest(max(fault.delay, *filter(None, delays), 0.0)))
        self.recover(DIRECTIONS[1])

    def rest_current(self) -> Reading:
        """What the unit draws from its cells."""
        shunt = self.rig.daq.inputs["rest_current"]
        coarse = self.cells.current(self.ratings.cells)
        if coarse > 0.7 * shunt.range / abs(shunt.gain):
            return coarse
        with self.rig.relays.closed("rest_shunt"):
            return self.rig.daq.capture("rest_current", REST_TIME, 1000).mean("rest_current")
