"""The sequences that the tests put the charger through."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from cellrig.analysis.cell import Thevenin
from cellrig.errors import InputError
from cellrig.fixtures.measure import Measure
from cellrig.rigs.loop import BatteryLoop
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, normal, within

from .battery import SHUTDOWN, Battery
from .injection import ends_of_sweep
from .product import BatteryRatings, Charger, ChargerRatings
from .recording import Signal
from .whole_charge import WholeCharge

START_SOC = 0.2
OVERCHARGED = 1.15  # the rig ends a charge here, so that a runaway fails before the bench trips
LOG_RATE = 20.0  # samples a second through a charge
EVENT_RATE = 500.0  # and around a fault
REACTION = 3.0  # seconds for which the answer to a fault is watched
MARGIN = 3.0  # kelvin on each side of max_temperature, within which it may do either
REST = 10  # time constants of the battery, after which its voltage is its OCV
# A battery this far below the charging voltage draws a modest current. If the charger gave up on
# it, the voltage would be out of any sane limit, so it cannot pass for regulation.
TOP_UP = 0.01


@dataclass
class Procedures:
    charger: Charger
    battery: Battery
    rig: Rig
    ratings: ChargerRatings
    measure: Measure

    def __post_init__(self) -> None:
        self.clock = self.rig.clock
        self._obeys = self.charger.has("start") and self.charger.has("stop")

    def mains_on(self, share: float = 1.0) -> None:
        if (ratings := self.ratings).mains_voltage:
            volts = share * ratings.mains_voltage
            self.rig.mains.source(volts, ratings.mains_frequency, ratings.mains_current)

    def input_off(self) -> None:
        (self.rig.mains if self.ratings.mains_voltage else self.rig.unit_supply).off()

    def start(self) -> None:
        """A charger that takes no commands starts and stops with its input."""
        if not self.ratings.mains_voltage:
            self.rig.power_on()
        elif not self.rig.mains.energised:
            self.mains_on()
        if self._obeys:
            self.charger.start()

    def stop(self) -> None:
        if self._obeys:
            self.charger.stop()
        else:
            self.input_off()

    # Quick checks, on a battery of fixed voltage

    def empty(self, soc: float = START_SOC) -> tuple[float, float]:
        """The voltage and the resistance of a battery that takes the rated current."""
        ratings = self.ratings
        if ratings.battery and self.battery.has_resistance:
            model = self.battery.model(soc)
            return model.emf(), model.resistance
        if ratings.battery:
            return self.battery.model(soc).emf(), 0.0
        lowest = max(ratings.trickle_voltage, 0.75 * ratings.charge_voltage)
        return (lowest + ratings.charge_voltage - ratings.recharge_drop) / 2, 0.0

    def nearly_full(self) -> tuple[float, float]:
        """The same, of one that takes less than the rated current and more than the cut-off."""
        ratings, ohms = self.ratings, self.battery.model(START_SOC).impedance(0.0).real
        drop = min(TOP_UP * ratings.charge_voltage, ratings.charge_current * ohms / 2)
        drop = max(drop, 2.5 * ratings.cutoff_current * ohms, 1.5 * self.battery.step)
        return ratings.charge_voltage - drop, max(ohms, 1.5 * drop / ratings.charge_current)

    def nearly_fill(self) -> None:
        """Make the battery that is connected one on which a charge begins in CV."""
        ratings = self.ratings
        if ratings.battery and self.battery.has_resistance:
            return self.battery.change(*self.nearly_full())
        self.battery.change(*self.empty())
        self.battery.accept(math.sqrt(ratings.charge_current * ratings.cutoff_current))

    def start_on(self, voltage: float, resistance: float = 0.0) -> None:
        self.stop()
        self.battery.source(voltage, resistance)
        self.start()
        self.clock.sleep(self.ratings.start_up_time)

    def start_in_cc(self) -> None:
        voltage, resistance = self.empty()
        self.start_on(voltage, resistance)
        if drop := self.battery.lead_resistance * self.ratings.charge_current:
            self.battery.hold(voltage - drop)
            self.clock.sleep(self.ratings.start_up_time)

    def start_in_cv(self) -> None:
        ratings = self.ratings
        if ratings.battery and self.battery.has_resistance:
            return self.start_on(*self.nearly_full())
        self.start_in_cc()
        self.battery.accept(math.sqrt(ratings.charge_current * ratings.cutoff_current))
        self.clock.sleep(ratings.start_up_time)

    def steady_current(self) -> Reading:
        """The current, less any sine that a charge may begin with, in whatever phase."""
        ratings = self.ratings
        if not (ratings.injection_highest and self.battery.has_daq):
            return self.battery.read(1.0)[1]
        _, current = self.battery.watch(1 / ratings.injection_highest)
        if np.ptp(current.samples) < ratings.injection_amplitude / 4:
            return current.mean()
        parts = current, self.battery.watch(3.2 / ratings.injection_highest)[1]
        return (max(x.highest() for x in parts) + min(x.lowest() for x in parts)) / 2

    def flows(self, current: Reading | float) -> bool:
        return bool(current > self.ratings.cutoff_current / 4)

    @contextmanager
    def caused(
        self, cause: str, celsius: float | None = None, wait: Callable[[float], None] | None = None
    ) -> Iterator[None]:
        """Give it cause to stop, and `wait` until it must have.

        After the block, take the cause away, and judge that it stays off.
        """
        battery, hot = self.battery, celsius or (self.ratings.max_temperature or 0) + MARGIN
        causes: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
            "heat": (partial(battery.set_temperature, hot), battery.set_temperature),
            "disconnection": (battery.disconnect, battery.reconnect),
            "mains": (self.input_off, self.mains_on),
            "stop": (self.stop, lambda: None),
        }
        do, undo = causes[cause]
        do()
        (wait or self.clock.sleep)(REACTION if cause == "mains" else SHUTDOWN)
        yield
        undo()
        self.stays_off(by=cause, when="it has gone")

    def is_off(self, **conditions: str) -> None:
        share = self.battery.current() / self.ratings.cutoff_current
        self.measure("stopped.current", share, **conditions)

    def reports(self, cause: str, **conditions: str) -> None:
        """Judge that its flag, if it has one, is set by a fault and not by a stop."""
        if self.charger.has("fault"):
            name = "fault.reported_when_idle" if cause == "stop" else "shutdown.reported"
            self.measure(name, self.charger.has_fault(), cause=cause, **conditions)

    def stays_off(self, seconds: float = 0.0, **conditions: str) -> None:
        """Judge every moment of a wait, which is by default twice as long as a start takes."""
        seconds = seconds or 2 * self.ratings.start_up_time
        peak = self.peak(partial(self.clock.sleep, seconds), seconds)
        self.measure("stopped.current", peak / self.ratings.cutoff_current, **conditions)

    def stays_off_through_power_up(self) -> None:
        """Cycle the supply of its controller, and judge every moment from when that comes back."""
        seconds = 2 * self.ratings.start_up_time
        with ExitStack() as off:
            off.enter_context(self.rig.unit_off())
            self.clock.sleep(SHUTDOWN)

            def boot() -> None:
                off.close()
                self.clock.sleep(seconds)

            peak = self.peak(boot, seconds)
        self.measure("stopped.current", peak / self.ratings.cutoff_current, by="a power-up")

    def peak(self, during: Callable[[], None], seconds: float) -> Reading:
        """The highest current during something of about this length. With no DAQ, the last."""
        if not self.battery.has_daq:
            during()
            return self.battery.current()
        with self.battery.recording(seconds + 60, EVENT_RATE) as (_, current):
            during()
        return current.highest()

    def around(self, fault: Callable[[], None]) -> tuple[Signal, Signal, Reading]:
        """Voltage and current around a fault, and when in the recording the fault came."""
        with self.battery.recording(4 * REACTION, EVENT_RATE) as (voltage, current):
            self.clock.sleep(0.1 * REACTION)
            before = self.clock.now()
            fault()
            span = self.clock.now() - before
            self.clock.sleep(REACTION)
        moment = before + span / 2 - voltage.capture.start
        return voltage, current, within(moment, span / 2 + 1 / EVENT_RATE, "time of the fault")

    # Charges, with the battery model in the loop

    def charge(
        self, model: Thevenin, seconds: float, until: Callable[[float], bool] = lambda amps: False
    ) -> tuple[Signal, Signal]:
        """Record the voltage and current of a charge, for a time or until `until(current)`."""
        shown = -1

        def finished(amps: float) -> bool:
            nonlocal shown
            if (twentieths := int(20 * model.soc)) > shown:
                shown = twentieths
                self.measure.step("Charging", min(model.soc, 1.0))
            return until(amps)

        loop = self.connect(model)
        try:
            with self.battery.recording(seconds + 60, LOG_RATE) as signals:
                loop.run(2.0)
                self.start()
                loop.run(seconds, finished)
        finally:
            self.measure.note(self.battery.notes)
        return signals

    def questions(self) -> Callable[[float], bool]:
        """An `until` that never comes. It asks the charger twice, if the loop has time for it."""
        is_quick = True

        def ask(amps: float) -> bool:
            nonlocal is_quick
            if is_quick:
                end = self.clock.now() + 0.6 / self.battery.stand.loop_rate
                self.charger.poll()
                self.charger.poll()
                is_quick = self.clock.now() <= end
            return False

        ask(0.0)  # now, where a slow answer does no harm
        return ask

    def connect(self, model: Thevenin) -> BatteryLoop:
        self.stop()
        if self._obeys:
            self.mains_on()  # now, since the loop cannot wait for it
        return self.battery.in_the_loop(model)

    def judge_estimates(self, model: Thevenin) -> None:
        """The charger's Ri and Rct, against those of the model that it has just measured."""
        ri, rct = self.charger.resistances()
        self.measure("estimate.ri_error", ri / self.battery.emulated(model.resistance) - 1)
        self.measure("estimate.rct_error", rct / self.battery.emulated(model.pairs[0][0]) - 1)

    def judge_injection(self, current: Signal) -> None:
        """The first and the last whole cycle in the current up to injection_time."""
        centre, amplitude = self.ratings.charge_current, self.ratings.injection_amplitude
        for end, cycle in ends_of_sweep(current, centre, amplitude).items():
            self.measure(f"injection.{end}", cycle.frequency)
            self.measure("injection.amplitude", cycle.amplitude, frequency=end)

    @property
    def block(self) -> BatteryRatings:
        assert self.ratings.battery, "only for a charger with the feature battery_model"
        return self.ratings.battery

    def time_for(self, model: Thevenin, soc: float) -> float:
        """How long the rated current takes to bring a model to a state of charge."""
        return (soc - model.soc) * model.capacity * 3600 / self.ratings.charge_current

    def whole_charge(self, kept: list[WholeCharge]) -> WholeCharge:
        """Charge the rated battery until no current has flowed for a while, unless one is kept."""
        if not kept:
            kept.append(self._whole_charge())
        return kept[0]

    def _whole_charge(self) -> WholeCharge:
        ratings, model = self.ratings, self.battery.model(START_SOC)
        # Not refused on loading, since a file that only judges recorded data needs no capacity.
        if ratings.max_charge_time < 0.7 * 3600 * self.block.capacity / ratings.charge_current:
            raise InputError("charge_current cannot fill battery.capacity in max_charge_time.")
        flowed = self.clock.now()
        rest = REST * self.block.time_constant

        def over(amps: float) -> bool:
            nonlocal flowed
            if amps > ratings.cutoff_current / 4:
                flowed = self.clock.now()
            return self.clock.now() - flowed > rest or model.soc > OVERCHARGED

        longest = 1.5 * ratings.max_charge_time * self.block.capacity_scale
        voltage, current = self.charge(model, longest + rest, over)
        repeatability = self.battery.stand.time_repeatability
        return WholeCharge(
            voltage,
            current,
            course=self.battery.loop.curve,
            battery=self.battery.model(START_SOC),
            time_error=normal(self.battery.emulated(1.0), repeatability, "repeatability"),
            ratings=ratings,
            block=self.block,
            ended_in_fault=self.charger.has_fault() if self.charger.has("fault") else None,
            shortfall=self.battery.shortfall,
        )

    def rest(self) -> Reading:
        """Stop the charge, let the battery in the loop relax, and measure its OCV."""
        self.stop()
        self.battery.loop.run(REST * self.block.time_constant)
        self.measure.note(self.battery.notes)
        return self.battery.watch(0.1)[0].mean() + self.battery.shortfall
