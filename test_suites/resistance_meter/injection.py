"""The `injection` fixture: the meter's current, as the DAQ sees it."""

from collections.abc import Callable

import numpy as np

from cellrig.analysis import lockin
from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import NotPossible, RigError
from cellrig.fixtures.measure import Measure
from cellrig.quantity import show
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import nominal, normal, within

from .product import ResistanceMeter
from .standards import Standards

CURRENT, VOLTAGE = "meter_current", "cell_ripple"
HEADROOM = 1.05
CLEAR_OF_NOISE = 30  # times the DAQ's noise, for a quarter of the current to mark its edges


class Injection:
    def __init__(
        self, rig: Rig, meter: ResistanceMeter, standards: Standards, measure: Measure
    ) -> None:
        self._rig, self._meter, self._standards, self._measure = rig, meter, standards, measure
        self._ratings = meter.ratings
        self._timeout = max(link.spec.timeout for link in meter.links.values())

    def _span(self, name: str) -> float:
        wired = self._rig.spec.inputs[name]
        return wired.range / abs(wired.gain) / HEADROOM

    def _record(self, names: list[str], seconds: float, action: Callable[[], object]) -> Capture:
        amps, rate = self._ratings.injection_current, 25 * self._ratings.injection_frequency
        if amps > self._span(CURRENT):
            raise NotPossible(f"The range of [inputs.{CURRENT}] is too low for {show(amps, 'A')}.")
        clock = self._rig.clock
        # The current may come at any time before the reply, so the recording lasts until then.
        longest = seconds + 2 * self._timeout + 1
        with self._rig.daq.recording(names, longest, max(rate, 20_000), wait=False) as capture:
            action()
            clock.sleep(max(capture.start + seconds - clock.now(), 0.0))
        if amps < CLEAR_OF_NOISE * capture.channels[CURRENT].noise:
            raise NotPossible(f"The gain of [inputs.{CURRENT}] is too low for {show(amps, 'A')}.")
        return capture

    def check_against_a_standard(self) -> None:
        """Watch a reading, and prove the rig's own two channels by the same capture."""
        standards, most = self._standards, self._span(VOLTAGE) / self._ratings.injection_current
        falling = sorted(standards.all, key=lambda name: -abs(standards.impedance(name)))
        fitting = [
            name for name in (standards.trim, *falling) if abs(standards.impedance(name)) <= most
        ]
        if not fitting:
            raise NotPossible(f"[inputs.{VOLTAGE}] needs a standard of {show(most, 'Ω')} or less.")
        standard = standards.select(fitting[0])
        if found := self.watch(self._meter.resistance, VOLTAGE):
            resistance, _ = found[0].impedance(VOLTAGE, CURRENT, found[1])
            error = resistance / standard - 1
            if abs(nominal(error)) > 0.02 + 5 * getattr(error, "std_dev", 0):
                raise RigError(f"The rig itself does not find {fitting[0]} at its certified value.")

    def watch(
        self, read: Callable[[], object], *also: str, drawn: bool = True
    ) -> tuple[Capture, float] | None:
        """Judge the current of one reading. Gives its steady part, and its frequency."""
        measure, ratings = self._measure, self._ratings
        capture = self._record([CURRENT, *also], ratings.injection_time + 0.1, read)
        time, current = capture.time(CURRENT), capture[CURRENT]
        if drawn:
            measure.trace("Injected current", {"Current": current}, x=time, unit="A", x_unit="s")

        flowing = time[np.abs(current) > ratings.injection_current / 4]
        enough = len(flowing) > ratings.injection_time * capture.rate / 30
        if not measure("injection.present", enough and bool(flowing[0] < self._timeout)):
            return None
        margin = min(0.005, np.ptp(flowing) / 10)
        steady = capture.between(flowing[0] + 2 * margin, flowing[-1] - margin)
        frequency = lockin.frequency(steady.time(CURRENT), steady[CURRENT])
        measure("injection.frequency", within(frequency, 1e-4 * frequency, "DAQ timebase"))
        measure("injection.amplitude", steady.amplitude(CURRENT, frequency))
        measure("injection.duration", normal(np.ptp(flowing), 0.1 / frequency, "edge resolution"))
        return steady, frequency

    def check_idle(self, action: Callable[[], object] = lambda: None, seconds: float = 0) -> None:
        """No current flows now, or in the seconds that an action takes."""
        ratings = self._ratings
        # A source may take as long to stop as the limit on its duration allows.
        self._rig.clock.sleep(ratings.allowed.duration)
        capture = self._record([CURRENT], seconds + 2 / ratings.injection_frequency, action)
        time, current = capture.time(CURRENT), capture[CURRENT]
        count = round(capture.rate / ratings.injection_frequency)
        cycles = current[: len(current) // count * count].reshape(-1, count)
        peak = normal(
            np.sqrt(2) * cycles.std(axis=1).max(), capture.channels[CURRENT].noise, "noise"
        )
        if not self._measure("injection.idle", peak / ratings.injection_current):
            self._measure.trace("Idle current", {"Current": current}, x=time, unit="A", x_unit="s")
