"""The rules of a charger that takes commands, as a model for exploration."""

from contextlib import suppress

from cellrig.errors import UnitRefused
from cellrig.fixtures.exploration import Between, Model, OneOf, action, fault, rule

from .battery import SHUTDOWN
from .procedures import MARGIN, Procedures

CHARGING = ("CC", "CV")
AT_REST = ("idle", "full", "tripped")
COOLEST, HOTTEST = 10.0, 100.0  # it may refuse a colder battery; the rig can show no hotter one
LONGEST_CUTOFF = 150.0  # seconds for which it may wait below the cut-off


def _has(feature, *states):
    return lambda self: feature in self.features and self.state in states


def _too_hot(self):
    lowest = self.ratings.max_temperature + MARGIN
    return Between(lowest, max(lowest, HOTTEST), "°C", step=0.5)


def _warm(self):
    highest = self.ratings.max_temperature - MARGIN
    return Between(min(COOLEST, highest), highest, "°C", step=0.5)


class Rules(Model):
    """It charges only from a `start` until a `stop`, a fault or the cut-off."""

    states = ("idle", *CHARGING, "full", "tripped")

    def __init__(self, bench: Procedures) -> None:
        self.bench, self.battery, self.charger = bench, bench.battery, bench.charger
        self.ratings = bench.ratings

    def begin(self):
        """The unit has just been powered up. Give it a battery and its mains."""
        self.battery.source(*self.bench.empty())
        self.bench.mains_on()
        self.wait(self.ratings.start_up_time)

    # Commands

    @action(
        when=AT_REST,
        to="CC",
        weight=2,
        soc=Between(0.05, 0.5, "1", step=0.05),
        mains=Between(0.95, 1.05, "1", step=0.01),
    )
    def start(self, soc, mains):
        """Start it on a battery at {soc} of its charge, with the mains at {mains} of its rating."""
        self.battery.change(*self.bench.empty(soc))
        self.bench.mains_on(mains)
        self._start()
        self.measure("cc.current", self.bench.steady_current())

    @action(when=AT_REST, to="CV", weight=2)
    def top_up(self):
        """Start it on a nearly full battery."""
        self.bench.nearly_fill()
        self._start()

    @action(when=CHARGING)
    def start_again(self):
        """Tell it to start, although it is charging."""
        with suppress(UnitRefused):
            self._start()

    @action(when=_has("battery_model", *AT_REST), to="idle", by=Between(0.006, 0.02, "1"))
    def start_on_a_full_battery(self, by):
        """Start it on a battery that rests {by} above the charging voltage, and stop it again."""
        volts = self.ratings.charge_voltage
        self.battery.change(volts + max(by * volts, 2 * self.battery.step), self.bench.empty()[1])
        with suppress(UnitRefused):
            self._start()
        current = self.battery.current()
        self.expect(
            "A full battery gets less than the cut-off", current < self.ratings.cutoff_current
        )
        self.charger.stop()

    @action
    def stop(self):
        """Tell it to stop."""
        self.charger.stop()
        self.wait(SHUTDOWN)
        self.state = "idle"

    @action(when="idle")
    def start_and_stop(self):
        """Tell it to start, and at once to stop."""
        with suppress(UnitRefused):  # the battery may be full
            self.charger.start()
        self.wait(0.3)
        self.charger.stop()
        self.wait(SHUTDOWN)

    def _start(self):
        self.charger.start()
        self.wait(self.ratings.start_up_time)

    # What the battery and the clock do

    @action(when=_has("battery_model", "CV"), to="full", weight=2)
    def fill(self):
        """Let the battery fill, wait for the cut-off, and let the battery relax a little."""
        volts, amps = (float(each) for each in self.battery.read())
        ohms, cutoff = self.bench.nearly_full()[1], self.ratings.cutoff_current
        self.battery.hold(volts - 0.4 * min(amps, cutoff) * ohms + self.battery.step / 2)
        self.wait(LONGEST_CUTOFF)
        sag = 0.005 * volts
        self.battery.hold(volts - min(sag, self.ratings.recharge_drop / 4 or sag))
        self.wait(self.ratings.start_up_time)

    @action(when=_has("temperature", *CHARGING), celsius=_warm)
    def warm(self, celsius):
        """Bring the battery to {celsius} for a while."""
        self.battery.set_temperature(celsius)
        self.wait(2 * SHUTDOWN)
        self.output()
        self.battery.set_temperature()

    @action(when=("CV", *AT_REST), seconds=OneOf(5, 20, 70))
    def carry_on(self, seconds):
        """Wait for {seconds} s."""
        self.wait(seconds)

    @action(kind=OneOf("over-long", "cut", "corrupt", "unknown"), when=("CV", "tripped"))
    def junk(self, kind):
        """Send it a message that is {kind}."""
        self.send_junk(kind)

    # Faults

    @fault(when=_has("temperature", *CHARGING), to="tripped", celsius=_too_hot)
    def overheat(self, celsius):
        """Heat the battery to {celsius}, and let it cool."""
        with self.bench.caused("heat", celsius):
            self._has_shut_down("heat")

    @fault(when=_has("disconnection", *CHARGING), to="tripped")
    def disconnect(self):
        """Disconnect the battery, and connect it again."""
        with self.bench.caused("disconnection"):
            self.measure("shutdown.dead", self.battery.read()[0] / self.ratings.charge_voltage)

    @fault(when=_has("mains", *CHARGING), to="tripped")
    def lose_the_mains(self):
        """Switch the mains off, and on again."""
        with self.bench.caused("mains"):
            self._has_shut_down("mains")

    @fault(when=_has("temperature", *AT_REST), to="idle", celsius=_too_hot)
    def start_when_hot(self, celsius):
        """Start it on a battery at {celsius}, and stop it again."""
        self.battery.change(*self.bench.empty())
        with self.bench.caused("heat", celsius):
            with suppress(UnitRefused):
                self._start()
            self._is_off("a start on a hot battery")
            self.charger.stop()

    @fault(
        when=lambda self: self.rig.has("unit_supply") and self.rig.unit_supply.energised, to="idle"
    )
    def power_cycle(self):
        """Cycle its own supply."""
        self.rig.power_cycle()
        self.wait(self.ratings.start_up_time)

    def _has_shut_down(self, cause):
        self._is_off(cause)
        if self.charger.has("fault"):
            self.measure("shutdown.reported", self.charger.has_fault(), cause=cause)

    def _is_off(self, after):
        share = self.battery.current() / self.ratings.cutoff_current
        self.measure("stopped.current", share, by=after)

    # What must hold after every step

    @rule
    def output(self):
        volts, amps = self.battery.read()
        self.show("Voltage", volts, "V")
        self.show("Current", amps, "A")
        if self.state in AT_REST:
            self.measure("stopped.current", amps / self.ratings.cutoff_current, state=self.state)
        elif self.state == "CV":
            self.measure("cv.voltage", volts)
            self.measure("cv.current", amps)
        else:
            swing = self.ratings.injection_amplitude * 1.05 + 0.05 * self.ratings.charge_current
            self.expect("It goes on charging", self.bench.flows(amps))
            self.expect(
                "It gives no more than its rating", amps < self.ratings.charge_current + swing
            )

    @rule(when=_has("fault_flag", *CHARGING, "full", "tripped"))
    def flag(self):
        if self.state == "tripped":
            self.expect("A fault is reported until the next command", self.charger.has_fault())
        else:
            self.expect("No fault is reported in a normal charge", not self.charger.has_fault())
