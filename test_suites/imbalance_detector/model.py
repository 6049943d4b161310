"""The detector's specification, as a model for exploration."""

from contextlib import suppress

from cellrig.errors import UnitRefused
from cellrig.fixtures.exploration import Between, Model, OneOf, action, fault, rule

from .ratings import GATE_MARGIN, GLITCH

BAND = 0.1  # to each side of the threshold and the minimum current, where either answer is right


class OnTheStand(Model):
    """Each sequence starts with a healthy pack in discharge."""

    def __init__(self, detector, pack, alarm, power_cycle):
        self.unit, self.pack, self.alarm, self.cycle = detector, pack, alarm, power_cycle
        self.ratings = detector.ratings

    def restart(self):
        self.pack.remove()
        self.pack.interval = self.ratings.interval
        self.pack.simulate(self.ratings.test_voltage)
        self.cycle()
        self.alarm.clear()
        self.pack.discharge(self.ratings.current_at(0.5, self.pack.most_discharge))

    def any_bank(self):
        return Between(1, self.ratings.banks, step=1)

    def judge_latency(self, event):
        if event.latency is not None:
            self.expect(
                "The alarm comes two to three intervals after the fault",
                self.ratings.earliest_alarm
                <= event.latency * self.ratings.interval / self.pack.interval
                <= self.ratings.latest_alarm,
            )


class Detector(OnTheStand):
    """It looks for faults only in discharge, with every bank above the minimum voltage.

    A fault latches the alarm, and only its command or a power cycle clears that.
    """

    states = ("watching", "resting", "charging", "low", "alarmed")

    def begin(self):
        self.now, self.references = self.unit.parameters(), {}

    def follow(self, alarmed):
        """Work out the state from the pack. Near a gate, the unit may be to either side of it."""
        current, lowest = self.pack.current, min(self.pack.levels)
        by_current = (current / self.now.min_current - 1) / BAND
        by_voltage = (lowest - self.now.min_voltage) / GATE_MARGIN
        self.in_doubt = abs(min(by_current, by_voltage)) < 0.999
        if alarmed:
            self.state = "alarmed"
        elif by_current < 0:
            self.state = "charging" if current < 0 else "resting"
        else:
            self.state = "low" if by_voltage < 0 else "watching"

    def judge(self, sentence, event, trips):
        self.follow(self.state == "alarmed")
        found = self.alarm.after(event)
        if curves := event.curves:
            self.measure.trace("The banks", curves, unit="V", x_label="Time", x_unit="s")
        if self.state == "alarmed":
            self.expect("The alarm is latched", found, "alarm from the start", "alarm")
        elif trips and self.in_doubt:
            self.expect("Near a gate, a fault trips or not", found, "alarm", "no alarm")
        elif trips and self.state != "watching":
            self.expect("While a gate is shut, a fault is ignored", found, "no alarm")
        else:
            self.expect(sentence, found, "alarm" if trips else "no alarm")
        tripped = self.state != "alarmed" and found == "alarm"
        self.follow(found != "no alarm")
        return tripped

    @property
    def trip(self):
        """The step that is just at the threshold."""
        return self.now.threshold * max(abs(self.pack.current), self.now.min_current)

    @property
    def room(self):
        return min(self.ratings.largest_drop, min(self.pack.levels) / 2, 1.0)

    # What the pack does

    def currents(self):
        rated, gate = self.ratings.highest_current, self.now.min_current
        most, charge = min(rated, self.pack.most_discharge), min(rated, self.pack.most_charge)
        above = Between(min((1 + BAND) * gate, most), most, "A")
        below = Between(0, min((1 - BAND) * gate, most), "A", step=gate / 10)
        return OneOf(
            above, above, below, *[Between(-charge, -min(gate, charge), "A")] * bool(charge)
        )

    @action(amps=currents, weight=2)
    def flow(self, amps):
        """Set the current to {amps}, positive in discharge."""
        self.pack.discharge(amps)
        self.wait(3 * self.pack.interval)
        self.follow(self.state == "alarmed")

    def voltages(self):
        edges = [self.now.min_voltage + side * GATE_MARGIN for side in (-1, 1)]
        return Between(self.ratings.lowest_voltage, self.ratings.highest_voltage, "V", edges=edges)

    @action(bank=OnTheStand.any_bank, volts=voltages)
    def rest(self, bank, volts):
        """During a short rest, take bank {bank} to {volts} and the others to the test voltage."""
        current = self.pack.current
        self.pack.simulate(
            [volts if n == bank else self.ratings.test_voltage for n in self.pack.banks]
        )
        self.flow(min(current, self.pack.most_discharge))

    @action(intervals=Between(5, 300, step=1, log=True), weight=0.5)
    def pause(self, intervals):
        """Leave it for {intervals} intervals."""
        self.wait(intervals * self.pack.interval)

    @fault(
        bank=OnTheStand.any_bank,
        drop=lambda self: Between((1 + BAND) * self.trip, self.room, "V", log=True),
        when=lambda self: (1 + BAND) * self.trip < self.room,
        weight=2,
    )
    def bank_fault(self, bank, drop):
        """Lower bank {bank} by {drop}, which is over the threshold, for five intervals."""
        event = self.pack.step(bank, drop)
        if self.judge("A fault raises the alarm", event, trips=True):
            self.judge_latency(event)
            if "names_bank" in self.features and self.unit.has("alarm"):
                self.expect("The alarm names the faulty bank", self.alarm.bank, bank)

    @fault(bank=OnTheStand.any_bank, share=Between(0.3, 1 - BAND))
    def small_step(self, bank, share):
        """Lower bank {bank} by {share} of the threshold for five intervals."""
        event = self.pack.step(bank, min(share * self.trip, self.room))
        self.judge("A step below the threshold is ignored", event, trips=False)

    @fault(
        bank=lambda self: OneOf(*self.pack.glitching),
        intervals=Between(0.5, 1.9),
        when=lambda self: self.pack.glitching and GLITCH * self.trip < self.room,
    )
    def glitch(self, bank, intervals):
        """Put three glitches of {intervals} intervals into the sense lead of bank {bank}."""
        event = self.pack.glitches(bank, GLITCH * self.trip, intervals * self.pack.interval)
        self.judge("A glitch is ignored", event, trips=False)

    @fault(drop=lambda self: Between(0.05, self.room, "V"), when=lambda self: self.pack.can_shift)
    def sag(self, drop):
        """Lower every bank by {drop} for five intervals."""
        self.judge("A change of all banks alike is ignored", self.pack.step(1, 0, drop), False)

    # What is done to the unit

    @action(
        name=lambda self: OneOf(*self.unit.writable),
        size=Between(0, 2, step=1),
        when=lambda self: self.unit.writable,
    )
    def configure(self, name, size):
        """Set {name} to {size} steps above its rating."""
        rated = getattr(self.ratings, name)
        step = {"min_voltage": 0.1, "factor": rated // 2}.get(name, rated)
        with suppress(UnitRefused):  # no range is laid down
            self.set(name, round(rated + size * step, 9))
        self.wait(self.pack.interval)  # the sample that is due may keep its time
        self.now = self.unit.parameters()
        self.pack.interval = self.now.interval
        self.follow(self.state == "alarmed")

    @action(weight=2)
    def clear(self):
        """Clear the alarm."""
        self.alarm.clear()
        self.follow(alarmed=False)

    @fault
    def power_cycle(self):
        """Cycle its power."""
        self.cycle()
        self.expect("Parameters survive a power cycle", self.unit.parameters() == self.now)
        self.follow(self.state == "alarmed" and self.alarm.over(1) == "alarm")

    @fault(
        kind=OneOf("over-long", "cut", "corrupt", "unknown"),
        when=lambda self: self.unit.text_links,
        weight=0.5,
    )
    def junk(self, kind):
        """Send it {kind} messages."""
        self.send_junk(kind)
        self.expect("Junk changes no parameter", self.unit.parameters() == self.now)

    # What holds after every step

    @rule
    def alarm_shows(self):
        wanted = "alarm" if self.state == "alarmed" else "no alarm"
        self.expect("It is in alarm from a fault until it is cleared", self.alarm.over(2), wanted)

    @rule
    def readings_follow(self):
        if (key := (self.pack.current, *self.pack.levels)) not in self.references:
            self.references[key] = self.pack.steady()
        voltages, current = self.references[key]
        self.show("Current", current, "A")
        if self.unit.has("banks"):
            sensed = self.unit.bank_voltages(self.ratings.banks, count=1)
            errors = [read.mean - true for read, true in zip(sensed, voltages, strict=True)]
            self.measure("sensing.one_voltage", max(errors, key=abs))
        if self.unit.has("current"):
            scale = max(abs(self.pack.current), self.ratings.min_current)
            self.measure("sensing.one_current", (self.unit.current(count=1) - current) / scale)


class Ageing(OnTheStand):
    """However long it has watched, no alarm comes by itself, and a fault raises one in time."""

    def is_as_it_was_left(self):
        self.expect("No alarm comes by itself", self.alarm.over(1), "no alarm")

    @fault(bank=OnTheStand.any_bank)
    def bank_fault(self, bank):
        """Put a fault into bank {bank} in a discharge, and clear the alarm."""
        self.is_as_it_was_left()
        event = self.pack.step(bank, self.ratings.fault_resistance * self.pack.current)
        if self.expect("A fault raises the alarm", self.alarm.after(event), "alarm"):
            self.judge_latency(event)
        self.alarm.clear()


class AgeingInAlarm(Ageing):
    """Nor does an alarm end by itself."""

    def begin(self):
        self.pack.step(1, self.ratings.fault_resistance * self.pack.current)
        self.is_latched = True

    def is_as_it_was_left(self):
        if self.is_latched:
            self.expect("The alarm is latched", self.alarm.over(1), "alarm")
            self.alarm.clear()
            self.is_latched = False


class AgeingAtRest(Ageing):
    """Nor does a long rest put it to sleep."""

    def begin(self):
        self.amps = self.pack.current
        self.pack.stop()

    def is_as_it_was_left(self):
        self.pack.discharge(self.amps)
        super().is_as_it_was_left()
