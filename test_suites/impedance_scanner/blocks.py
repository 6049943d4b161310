"""The blocks that a scanner node measures, and what the rig's DAQ sees it do to them."""

import cmath
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from uncertainties import umath

from cellrig.analysis import lockin
from cellrig.analysis.tones import Tone, find_bursts, find_tones
from cellrig.drivers.instruments.capture import Capture
from cellrig.drivers.instruments.wiring import TIMEBASE_ERROR
from cellrig.errors import NotPossible, RigError, UnitError
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, nominal, normal, within

from .product import ImpedanceScanner, Scan
from .stand import Stand

AC, CURRENT, DC, TEMPERATURE = "block_ac", "block_current", "block_dc", "block_temperature"
SOURCE = "block_source"
SAMPLES_PER_CYCLE = 24
TRIMMED = 0.01  # volts
LARGEST_BLOCK = 0.3  # ohms
WATCH_RATE = 1370  # for tones that need only show. They may alias, but it is in step with none


@dataclass
class Point:
    """One tone of a sweep, measured over all but its first and last cycles."""

    tone: Tone
    capture: Capture

    @property
    def frequency(self) -> Reading:
        found = normal(self.tone.frequency, self.tone.frequency_error, "fit")
        return within(found, TIMEBASE_ERROR * self.tone.frequency, "DAQ timebase")

    @property
    def amplitude(self) -> Reading:
        return self.capture.amplitude(AC, self.tone.frequency)

    @property
    def current(self) -> Reading:
        return self.capture.amplitude(CURRENT, self.tone.frequency)

    @property
    def distortion(self) -> Reading:
        """Harmonics 2 to 7 of the voltage, over its fundamental."""
        orders = self.tone.frequency * np.arange(1, 8)
        found, noise = lockin.phasors(self.capture.time(AC), self.capture[AC], list(orders))
        return normal(float(np.linalg.norm(found[1:])), noise, "noise") / abs(found[0])

    @cached_property
    def _parts(self) -> tuple[Reading | float, Reading | float]:
        return self.capture.impedance(AC, CURRENT, self.tone.frequency)

    @property
    def impedance(self) -> complex:
        return complex(*map(nominal, self._parts))

    @property
    def resistance(self) -> Reading | float:
        return self._parts[0]

    def magnitude_error(self, scan: Scan) -> Reading:
        reported = within(abs(scan.nearest(self.tone.frequency)), 0.5e-6, "resolution")
        return reported / umath.hypot(*self._parts) - 1

    def phase_error(self, scan: Scan) -> Reading:
        """In degrees."""
        reported = within(
            math.degrees(cmath.phase(scan.nearest(self.tone.frequency))), 0.005, "resolution"
        )
        return reported - umath.degrees(umath.atan2(*reversed(self._parts)))

    def error(self, scan: Scan) -> Reading:
        """The distance between the two impedances, over the rig's."""
        return umath.hypot(self.magnitude_error(scan), umath.radians(self.phase_error(scan)))


@dataclass
class Watched:
    """One sweep, as the DAQ recorded it and as the node reported it."""

    capture: Capture
    commanded: float  # in the capture's time
    points: list[Point]
    scan: Scan

    def nearest(self, frequency: float) -> Point:
        return min(self.points, key=lambda point: abs(math.log(point.tone.frequency / frequency)))

    @property
    def delay(self) -> Reading:
        """From the command to the first tone."""
        # The command's way through the adapter and over the bus takes a millisecond or two.
        return within(self.points[0].tone.start - self.commanded, 0.002, "command jitter")

    @property
    def inrush(self) -> Reading:
        """The largest current before the first tone."""
        first = self.points[0].tone
        return peak(self.capture.between(0, first.start - 0.5 / first.frequency), CURRENT)


def peak(capture: Capture, name: str) -> Reading:
    """The largest sample of an input, either way."""
    noise = capture.channels[name].noise
    return capture.reading(name, normal(float(np.abs(capture[name]).max()), noise, "noise"))


class Blocks:
    """A power amplifier in series with the selected block sets the voltage that the node sees."""

    def __init__(self, rig: Rig, scanner: ImpedanceScanner) -> None:
        self.stand = rig.settings("impedance_scanner", Stand)
        self._rig, self._daq, self._scanner = rig, rig.instrument("daq"), scanner
        self.usual_voltage = self.stand.held_at(
            scanner.ratings.min_voltage, scanner.ratings.max_voltage
        )
        self._least_current = scanner.ratings.min_amplitude / LARGEST_BLOCK
        self._relay: str | None = None
        self.own_voltage = 0.0  # of the selected block, without the amplifier

    def select(self, name: str) -> None:
        """Connect the node to a standard, or to the sample battery."""
        relay = name if name == self.stand.sample else self._rig.standard(name).relay
        if not relay:
            raise RigError(f"The rig file gives the standard '{name}' no relay.")
        if self._relay:
            self._daq.hold(SOURCE, 0)
            self._rig.relays.open(self._relay)
        self._relay = relay
        self._rig.relays.close(relay)
        self.own_voltage = nominal(self.voltage()) if name == self.stand.sample else 0.0
        self.set_voltage(self.usual_voltage)

    def set_voltage(self, volts: float) -> None:
        self._daq.hold(SOURCE, volts - self.own_voltage)

    def trim_voltage(self, volts: float) -> None:
        """Set the voltage as the DAQ reads it, whatever the amplifier's own error."""
        self.set_voltage(volts)
        self.set_voltage(2 * volts - nominal(self.voltage()))
        if abs((found := nominal(self.voltage())) - volts) > TRIMMED:
            raise RigError(
                f"The block is at {found:.3f} V, not {volts:.3f} V. Check its amplifier."
            )

    def resistance(self, name: str, frequency: float | None = None) -> Reading | float:
        """From its certificate, or at another frequency from the rig's lock-in, during a sweep."""
        certified_at = self._rig.standard(name).frequency
        if not (frequency and certified_at) or abs(frequency / certified_at - 1) < 0.01:
            return self._rig.certified(name)
        self.select(name)
        return self.watch(self._scanner, self._scanner.short).nearest(frequency).resistance

    def _mean(self, name: str) -> Reading:
        return self._daq.capture(name, 0.02, 10_000).mean(name)

    def voltage(self) -> Reading:
        return self._mean(DC)

    def current(self) -> Reading:
        return self._mean(CURRENT)

    def temperature(self) -> Reading:
        return self.voltage_and_temperature()[1]

    def voltage_and_temperature(self) -> tuple[Reading, Reading]:
        if not self._rig.has(TEMPERATURE):
            raise NotPossible(f"A node with a temperature needs the input {TEMPERATURE}.")
        capture = self._daq.capture([DC, TEMPERATURE], 0.02, 10_000)
        return capture.mean(DC), capture.mean(TEMPERATURE)

    def watch(self, scanner: ImpedanceScanner, lowest: float, below: float = math.inf) -> Watched:
        """Record a sweep, just fast enough for its tones under `below`, and find those."""
        rated, plan = scanner.ratings, scanner.plan(lowest)
        if any(rated.cycles(each) < 3 for each in plan if each < below):
            raise NotPossible("The rig's lock-in needs tones of three cycles or more.")
        if not rated.rest_cycles and len(plan) > 1 and plan[0] / plan[1] < 1.2:
            raise NotPossible("The rig cannot part tones that are under 20 % apart, with no rest.")
        fastest = min(scanner.ratings.highest_frequency, 1.5 * below)
        seconds = 2 * scanner.duration(lowest) + 1  # the most that the node is waited for
        rate = SAMPLES_PER_CYCLE * fastest
        with self._daq.recording([AC, CURRENT], seconds, rate, wait=False) as capture:
            commanded = self._rig.clock.now() - capture.start
            scanner.sweep(lowest)
        scan = scanner.result()
        tones = find_tones(capture.time(AC), capture[AC], 0.5 * rated.min_amplitude)
        # What comes before the last tone that is too fast may be aliases.
        first = max((n + 1 for n, tone in enumerate(tones) if tone.frequency >= below), default=0)
        points = [
            Point(tone, capture.between(tone.start + period, tone.end - period))
            for tone in tones[first:]
            if tone.cycles > 2 and (period := 1 / tone.frequency)
        ]
        if not points:
            raise UnitError("The node reported a sweep, but the DAQ saw no tone on its block.")
        return Watched(capture, commanded, points, scan)

    @contextmanager
    def counting_sweeps(self, seconds: float) -> Iterator[list[Reading]]:
        """Gives the times at which sweeps began, once a block of up to `seconds` has ended."""
        starts: list[Reading] = []
        with self._daq.recording(CURRENT, seconds, WATCH_RATE, wait=False) as capture:
            yield starts
        moments = find_bursts(
            capture.time(CURRENT), capture[CURRENT], self._least_current, self._pause
        )
        starts += [within(float(moment), 2 / capture.rate, "sampling") for moment in moments]

    @property
    def _pause(self) -> float:
        """Longer than a rest within a short sweep, and shorter than the time between two sweeps."""
        rated = self._scanner.ratings
        return float(rated.averaging_time / 2 + rated.rest_cycles / self._scanner.short)

    def sweeps_in(self, seconds: float) -> int:
        with self.counting_sweeps(seconds + 1) as sweeps:
            self._rig.clock.sleep(seconds)
        return len(sweeps)

    def wait_for_a_pause(self, patience: float) -> bool:
        """Wait until a short sweep has just ended, and say whether one did."""
        rated, clock = self._scanner.ratings, self._rig.clock
        window = rated.averaging_time / 10 + (rated.rest_cycles + 1) / self._scanner.short
        deadline, has_begun = clock.now() + patience, False
        while clock.now() < deadline:
            current = self._daq.capture(CURRENT, window, WATCH_RATE)[CURRENT]
            if not (flows := np.abs(current).max() > self._least_current) and has_begun:
                return True
            has_begun = bool(flows)
        return False

    def current_if_moved(self, volts: float) -> Reading:
        """With the block 20 mV above `volts` for a moment, which shows a relay that is closed."""
        self.set_voltage(volts + 0.02)
        current = self.current()
        self.set_voltage(volts)
        return current

    @contextmanager
    def rack(self) -> Iterator[None]:
        """Power the other nodes."""
        with self._rig.relays.closed(self.stand.rack):
            self._rig.clock.sleep(1.0)
            yield

    def unplugged(self) -> AbstractContextManager[None]:
        return self._rig.relays.closed(self.stand.unplug)

    def rack_resistance(self, node: int) -> float:
        return self.stand.rack_resistance * (1 + self.stand.rack_step) ** node
