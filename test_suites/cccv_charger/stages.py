"""The quickest way to each stage of a charge."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass

from cellrig.analysis.cell import Thevenin
from cellrig.errors import UnitRefused
from cellrig.rigs.loop import BatteryLoop
from cellrig.uncertainty import Reading

from .procedures import LOG_RATE, START_SOC, Procedures
from .recording import Signal

FULLEST = 0.66  # at the start: the sweep still ends before the handover
HASTE, HASTE_UP_TO = 4, 0.9  # the battery fills so many times as fast, up to this state of charge
LONG = 75 * 60.0  # seconds: longer than a 32-bit count of microseconds lasts


@dataclass
class Stages:
    bench: Procedures

    def __post_init__(self) -> None:
        self.battery, self.ratings = self.bench.battery, self.bench.ratings
        self.clock = self.bench.clock

    def reach(self, stage: str) -> Reading:
        """Start a charge, bring it to a stage, and give its current. The battery stands still."""
        bench = self.bench
        if stage == "start-up":
            bench.stop()
            self.battery.source(*bench.empty())
            return self._first_current()
        if stage == "top-up":
            bench.start_in_cv()
        elif stage == "injection":
            bench.start_in_cc()
            self.clock.sleep(4.5 / self.ratings.injection_highest)
        elif stage == "late CC":
            self._sweep(self.battery.model(START_SOC))
        else:
            self._sweep(self.battery.model(FULLEST))
            self.hand_over()
        return self.battery.current()

    def long_charge(self) -> Signal:
        """The current after the injection, as a battery of full size goes from 5 towards 50 %."""
        model = self.battery.model(0.05)
        model.capacity = self.bench.block.capacity
        seconds = min(LONG, self.bench.time_for(model, 0.5))
        began = self.clock.now()
        loop = self._sweep(model)
        loop.run(
            began + self.ratings.injection_time + self.ratings.start_up_time - self.clock.now()
        )
        loop.rate = 1 / 30  # under a steady current, nothing moves fast
        with self.battery.recording(seconds + 120, LOG_RATE / 10) as (_, current):
            loop.run(max(began + seconds - self.clock.now(), 60))
        return current

    def started_twice(self, model: Thevenin, seconds: float) -> None:
        """Charge a model, with a second start as soon as the current flows."""
        self.bench.connect(model)
        self._first_current()
        with suppress(UnitRefused):
            self.bench.start()
        # Only now, so that a charge which begins anew finds the battery at rest.
        self.battery.new_loop(model).run(seconds)
        self.bench.measure.note(self.battery.notes)

    def _first_current(self) -> Reading:
        self.bench.start()
        end = self.clock.now() + self.ratings.start_up_time
        while True:
            current = self.battery.read(0.1)[1]
            if current > 1.5 * self.ratings.cutoff_current or self.clock.now() > end:
                return current

    def _sweep(self, model: Thevenin) -> BatteryLoop:
        """Start a charge, and run it until the injection is seen to be over.

        Its estimates are not judged here, so the loop need only be as fast as stability asks,
        unless the charger gives up on so rough a battery.
        """
        rate = min(5 * self.ratings.injection_highest, full := self.battery.stand.loop_rate)
        if rate and model.emf(1.0, 1 / rate) - model.emf(0.0, 1 / rate) < 0.7 * model.resistance:
            loop = self._sweep_at(rate, copy(model))
            if self.bench.flows(loop.curve.current[-1]):
                return loop
        return self._sweep_at(full, model)

    def _sweep_at(self, rate: float, model: Thevenin) -> BatteryLoop:
        ratings, loop = self.ratings, self.bench.connect(model)
        self.bench.start()
        began = swung = self.clock.now()

        def is_over(amps: float) -> bool:
            nonlocal swung
            if abs(amps - ratings.charge_current) > ratings.injection_amplitude / 4:
                swung = self.clock.now()
            flat = self.clock.now() - swung
            return min(swung - began, 2.5 * flat) * ratings.injection_lowest > 1

        loop.rate = rate
        loop.run(ratings.injection_time + 2 * ratings.start_up_time, is_over)
        loop.rate = self.battery.stand.loop_rate
        return loop

    def hand_over(self) -> None:
        """Go on with a charge whose injection is over, until its current leaves the plateau."""
        loop, rated = self.battery.loop, self.ratings.charge_current
        model, longest = loop.battery, 2 * self.bench.time_for(loop.battery, 1.2)
        if self.ratings.injection_highest and model.soc < HASTE_UP_TO:
            model.capacity /= HASTE
            loop.run(longest, lambda amps: amps < 0.95 * rated or model.soc > HASTE_UP_TO)
            model.capacity *= HASTE
        loop.run(longest, lambda amps: amps < 0.8 * rated)
