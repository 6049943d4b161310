"""The sequences that the tests put the charger through."""

from collections.abc import Callable
from dataclasses import dataclass

from cellrig.analysis.cell import Thevenin
from cellrig.clock import Clock
from cellrig.drivers.instruments.mains import Mains
from cellrig.fixtures.measure import Measure
from cellrig.uncertainty import Reading, normal, within

from .battery import Battery, Signal
from .product import Charger, ChargerRatings
from .whole_charge import WholeCharge

START_SOC = 0.2
OVERCHARGED = 1.15  # the rig ends a charge here, so that a runaway fails before the bench trips
LOG_RATE = 20.0  # samples a second through a charge
EVENT_RATE = 500.0  # and around a fault
REACTION = 3.0  # seconds for which the answer to a fault is watched
REST = 10  # time constants of the battery, after which its voltage is its OCV
# A battery this far below the charging voltage draws a modest current. If the charger gave up on
# it, the voltage would be out of any sane limit, so it cannot pass for regulation.
TOP_UP = 0.01


@dataclass
class Procedures:
    charger: Charger
    battery: Battery
    mains: Mains
    ratings: ChargerRatings
    clock: Clock
    measure: Measure

    def mains_on(self) -> None:
        ratings = self.ratings
        self.mains.source(ratings.mains_voltage, ratings.mains_frequency, ratings.mains_current)

    # Quick checks, on a battery of fixed voltage

    def start_in_cc(self) -> None:
        model = self.battery.model(START_SOC)
        self._start_on(model.emf(), model.resistance)

    def start_in_cv(self) -> None:
        resistance = self.battery.model(START_SOC).impedance(0.0).real
        self._start_on(self.ratings.charge_voltage * (1 - TOP_UP), resistance)

    def _start_on(self, voltage: float, resistance: float) -> None:
        self.charger.stop()
        self.battery.source(voltage, resistance)
        self.mains_on()
        self.charger.start()
        self.clock.sleep(self.ratings.start_up_time)

    def output(self) -> tuple[Reading, Reading]:
        """Voltage and current, over a whole cycle of the injection that a charge may begin with."""
        highest = self.ratings.injection_highest
        voltage, current = self.battery.watch(1 / highest if highest else 1.0)
        return voltage.mean(), current.mean()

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

        self.charger.stop()
        self.mains_on()
        loop = self.battery.in_the_loop(model)
        try:
            with self.battery.recording(seconds + 60, LOG_RATE) as signals:
                loop.run(2.0)
                self.charger.start()
                loop.run(seconds, finished)
        finally:
            self.measure.note(self.battery.notes)
        return signals

    def time_for(self, model: Thevenin, soc: float) -> float:
        """How long the rated current takes to bring a model to a state of charge."""
        return (soc - model.soc) * model.capacity * 3600 / self.ratings.charge_current

    def whole_charge(self) -> WholeCharge:
        """Charge the rated battery until no current has flowed for a while."""
        ratings, model = self.ratings, self.battery.model(START_SOC)
        flowed = self.clock.now()
        rest = REST * ratings.battery.time_constant

        def over(amps: float) -> bool:
            nonlocal flowed
            if amps > ratings.cutoff_current / 4:
                flowed = self.clock.now()
            return self.clock.now() - flowed > rest or model.soc > OVERCHARGED

        longest = 1.5 * ratings.max_charge_time * ratings.battery.capacity_scale
        voltage, current = self.charge(model, longest + rest, over)
        repeatability = self.battery.stand.time_repeatability
        return WholeCharge(
            voltage,
            current,
            course=self.battery.loop.curve,
            battery=self.battery.model(START_SOC),
            time_error=normal(self.battery.emulated(1.0), repeatability, "repeatability"),
            ratings=ratings,
        )

    def rest(self) -> Reading:
        """Stop the charge, let the battery in the loop relax, and measure its OCV."""
        self.charger.stop()
        self.battery.loop.run(REST * self.ratings.battery.time_constant)
        self.measure.note(self.battery.notes)
        return self.battery.watch(0.1)[0].mean()
