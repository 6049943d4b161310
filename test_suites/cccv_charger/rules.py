"""The rules of a charger that takes commands, as a model for exploration."""

from contextlib import nullcontext, suppress

from cellrig.errors import UnitRefused
from cellrig.fixtures.exploration import Between, Model, OneOf, action, fault, junk, rule

from .battery import SHUTDOWN
from .procedures import MARGIN, Procedures

CHARGING = ("CC", "CV")
AT_REST = ("idle", "full", "tripped")
COOLEST, HOTTEST = 10.0, 100.0  # it may refuse a colder battery; the rig can show no hotter one
CUTOFF_WAITS = (10.0, 150.0)  # seconds below the cut-off: enough for most, and the most allowed
CAUSES = {"temperature": "heat", "mains": "mains", "disconnection": "disconnection"}


def _has(feature, *states):
    return lambda self: feature in self.features and self.state in states


def _too_hot(self):
    lowest = self.ratings.max_temperature + MARGIN
    return Between(lowest, max(lowest, HOTTEST), "°C", edges=(67, 82), step=0.5)


def _warm(self):
    highest = self.ratings.max_temperature - MARGIN
    return Between(min(COOLEST, highest), highest, "°C", step=0.5)


class Rules(Model):
    """It charges only from a `start` until a `stop`, a fault or the cut-off."""

    states = ("idle", *CHARGING, "full", "tripped")

    def __init__(self, bench: Procedures) -> None:
        self.bench, self.battery, self.charger = bench, bench.battery, bench.charger
        self.ratings, self.clock = bench.ratings, bench.clock

    def begin(self):
        """The unit has just been powered up. Give it a battery and its mains."""
        self.causes = [cause for feature, cause in CAUSES.items() if feature in self.features]
        self.is_sound = False  # whether nothing since its last start could have set its flag
        self.has_charged = False  # since power-up
        self.started = self.stopped = self.clock.now()
        self.battery.source(*self.bench.empty())
        self.bench.mains_on()
        self.bench.stays_off(by="a battery and its mains")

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
        self.has_charged, self.started = True, self.clock.now()
        self.measure("cc.current", self.bench.steady_current())

    @action(when=AT_REST, to="CV", weight=2)
    def top_up(self):
        """Start it on a nearly full battery."""
        self.bench.nearly_fill()
        self._start()
        self.has_charged = True

    @action(when=CHARGING)
    def start_again(self):
        """Tell it to start, although it is charging."""
        with suppress(UnitRefused):
            self._start()

    @action(when=_has("battery_model", *AT_REST), to="idle", by=Between(0.006, 0.02, "1"))
    def start_on_a_full_battery(self, by):
        """Start it on a battery that rests {by} above the charging voltage, and stop it again."""
        volts, cutoff = self.ratings.charge_voltage, self.ratings.cutoff_current
        self.battery.change(volts + max(by * volts, 2 * self.battery.step), self.bench.empty()[1])
        with suppress(UnitRefused):
            self._start()
        self.expect("A full battery gets less than the cut-off", self.battery.current() < cutoff)
        self.is_sound = False
        self._stop()

    @action(to="idle")
    def stop(self):
        """Tell it to stop."""
        self.is_sound &= self.state != "tripped"
        self._stop()

    @action(when=AT_REST, to="idle")
    def start_and_stop(self):
        """Tell it to start, and at once to stop."""
        self.is_sound = False  # the battery may be full
        with suppress(UnitRefused):
            self.charger.start()
        self.wait(0.12)
        self._stop()

    @action(when=lambda self: "estimation" in self.features)
    def ask(self):
        """Ask for its estimates, whether or not it has any yet."""
        for signal in ("ri", "rct", "ocv"):
            if self.charger.estimate(signal) is None:
                self.charger.poll()  # any answer will do, if the next one is sound

    def _start(self):
        ratings = self.ratings

        def start():
            self.charger.start()
            self.wait(ratings.start_up_time)

        peak = self.bench.peak(start, ratings.start_up_time)
        self.is_sound = True
        most = 1.25 * (ratings.charge_current + ratings.injection_amplitude)
        most = max(most, 0.9 * ratings.highest_current)
        self.expect("A start gives less than the most that the battery may take", peak < most)

    def _stop(self):
        self.charger.stop()
        self.stopped = self.clock.now()

    # What the battery and the clock do

    @action(when=_has("battery_model", "CV"), to="full", weight=2)
    def fill(self):
        """Let the battery fill, wait for the cut-off, and let the battery relax a little."""
        volts, amps = (float(each) for each in self.battery.read())
        ohms, cutoff = self.bench.nearly_full()[1], self.ratings.cutoff_current
        sag = 0.005 * volts
        for seconds in CUTOFF_WAITS:
            self.battery.hold(volts - 0.4 * min(amps, cutoff) * ohms + self.battery.step / 2)
            self.wait(seconds)
            self.battery.hold(volts - min(sag, self.ratings.recharge_drop / 4 or sag))
            self.wait(self.ratings.start_up_time)
            if not self.bench.flows(self.battery.current()):
                break

    @fault(when=_has("battery_model", "CV"), to="idle")
    def sag(self):
        """Pull the battery down, as a load on it would, and then stop the charger."""
        ratings, ohms = self.ratings, self.bench.nearly_full()[1]
        wanted = min(2 * ratings.charge_current, 0.9 * ratings.highest_current)
        self.battery.hold(ratings.charge_voltage - wanted * ohms)
        self.wait(3 * ratings.start_up_time)
        self._is_within_its_rating(self.battery.current())
        self.is_sound = False
        self._stop()

    @action(when=_has("temperature", *CHARGING), celsius=_warm)
    def warm(self, celsius):
        """Bring the battery to {celsius} for a while."""
        self.battery.set_temperature(celsius)
        self.wait(2 * SHUTDOWN)
        self.output()
        self.battery.set_temperature()

    @action(when=("CV", *AT_REST), seconds=OneOf(7, 70), weight=0.5)
    def carry_on(self, seconds):
        """Wait for {seconds} s."""
        if self.state == "CV":
            self.wait(seconds)
        else:
            self.bench.stays_off(seconds, state=self.state)

    # Bad messages. A sweep must not come to its end, since this battery has no Rct to be found.

    @fault(
        when=lambda self: self.state != "CC" or self.clock.now() - self.started < 20,
        kind=OneOf(*junk.KINDS),
    )
    def junk(self, kind):
        """Send it {kind} messages, and a damaged copy of the command that would now act."""
        self.send_junk(kind)
        self.send_damaged("stop" if self.state in CHARGING else "start")

    @fault(
        when=lambda self: self.state == "CV" and self.causes,
        to="tripped",
        traffic=OneOf("half a message", "a request every 20 ms", "junk of every kind"),
    )
    def trip_amid_traffic(self, traffic):
        """Send it {traffic}, and give it a fault meanwhile."""

        def poll(seconds):
            end = self.clock.now() + seconds
            while self.clock.now() < end:
                self.charger.poll()
                self.wait(0.02)

        cause = self.causes[0]
        if traffic.startswith("junk"):
            for kind in junk.KINDS:
                self.send_junk(kind)
            if cause == "heat":  # an overflow may have moved its limit either way
                self.warm(_warm(self).high)
        with (
            self.half_sent() if traffic.startswith("half") else nullcontext(),
            self.bench.caused(cause, wait=poll if "request" in traffic else None),
        ):
            self.bench.is_off(by=cause)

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

    @fault(when=lambda self: self.state in AT_REST and self.has_charged and self.causes)
    def disturb_its_rest(self):
        """Give it each fault in turn, and take each away again."""
        self.is_sound = False
        for cause in self.causes:
            with self.bench.caused(cause):
                pass

    @fault(when=_has("temperature", *AT_REST), to="idle", celsius=_too_hot)
    def start_when_hot(self, celsius):
        """Start it on a battery at {celsius}, and stop it again."""
        self.battery.change(*self.bench.empty())
        with self.bench.caused("heat", celsius):
            with suppress(UnitRefused):
                self._start()
            self.bench.is_off(by="a start on a hot battery")
            self.is_sound = False
            self._stop()

    @fault(when=_has("temperature", "idle"), weight=0.3)
    def start_and_trip(self):
        """Start it, overheat the battery at once, stop it, and let the battery cool."""
        self.is_sound = False
        with suppress(UnitRefused):
            self.charger.start()
        self.wait(0.3)
        self.battery.set_temperature(_too_hot(self).low)
        self.wait(SHUTDOWN)
        self._stop()
        self.battery.set_temperature()
        self.wait(SHUTDOWN)

    @fault(
        when=lambda self: self.rig.has("unit_supply") and self.rig.unit_supply.energised, to="idle"
    )
    def power_cycle(self):
        """Cycle its own supply."""
        self.is_sound = self.has_charged = False
        self.bench.stays_off_through_power_up()

    def _has_shut_down(self, cause):
        self.bench.is_off(by=cause)
        self.bench.reports(cause)

    # What must hold after every step

    @rule
    def output(self):
        self.wait(max(self.stopped + SHUTDOWN - self.clock.now(), 0.0))
        volts, amps = self.battery.read()
        self.show("Voltage", volts, "V")
        self.show("Current", amps, "A")
        if self.state in AT_REST:
            self.measure("stopped.current", amps / self.ratings.cutoff_current, state=self.state)
        elif self.state == "CV":
            self.measure("cv.voltage", volts)
            self.measure("cv.current", amps)
        else:
            self.expect("It goes on charging", self.bench.flows(amps))
            self._is_within_its_rating(amps)

    def _is_within_its_rating(self, amps):
        most = 1.05 * (self.ratings.charge_current + self.ratings.injection_amplitude)
        self.expect("It gives no more than its rating", amps < most)

    @rule(when=lambda self: "fault_flag" in self.features)
    def flag(self):
        if self.state == "tripped":
            self.expect("A fault is reported until the next command", self.charger.has_fault())
        elif self.is_sound:
            self.expect("No fault is reported without a cause", not self.charger.has_fault())
