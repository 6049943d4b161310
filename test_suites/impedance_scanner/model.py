"""A node's specification, for exploration. The suite's page gives each rule's basis."""

import math
from contextlib import suppress

from cellrig.errors import UnitError, UnitRefused
from cellrig.fixtures.exploration import Between, Model, OneOf, action, fault, rule
from cellrig.fixtures.exploration.wires import wire_of
from cellrig.uncertainty import largest, nominal

from .shared import judge_dc, judge_spectrum, missing

DOUBT = 0.005  # of the baseline: so near to the threshold, either answer is right
EDGE = 0.06  # volts, the same for the window


def any_block(self):
    stand = self.blocks.stand
    return OneOf(stand.table[0], *stand.changed, stand.lowest)


def any_points(self):
    return Between(1, len(self.scanner.plan(self.scanner.short)), step=1)


def inside(self):
    return Between(self.ratings.min_voltage + EDGE, self.ratings.max_voltage - EDGE, "V")


def outside(self):
    low, high = self.ratings.min_voltage - EDGE, self.ratings.max_voltage + EDGE
    most = self.rig.daq.outputs["block_source"].limit
    above = [Between(high, min(1.06 * high, most), "V")] if high < most else []
    return OneOf(Between(0, low, "V"), *above)


def can(feature, *states):
    return lambda self: feature in self.features and self.state in states


def will_learn_on(self):
    """It can be told to learn, or has sweeps still to make."""
    sweeps = self.ratings.baseline_sweeps if "baseline" in self.features else 0
    return sweeps > {"idle": 0, "learning": 4}.get(self.state, math.inf)


class Specification(Model):
    """A node perturbs its block only when it is asked to, and only inside its window.

    A command that comes during a job may replace it, wait for it, or be refused. A schedule may or
    may not outlast a power cycle or a voltage alarm, and its first sweep may come a period late.
    """

    states = ("idle", "sweeping", "repeating", "learning")

    def __init__(self, scanner, blocks, ratings):
        self.scanner, self.blocks, self.ratings = scanner, blocks, ratings
        self.sweep_time = scanner.duration(scanner.short)
        self.period = math.ceil(3 * self.sweep_time)
        self.few = scanner.down_to(3)
        self.link = scanner.links[next(iter(scanner.links))]

    def begin(self):
        self.connect(self.blocks.stand.table[0])
        self.baseline = self._baseline()

    def end(self):
        if self.state == "repeating":
            self.scanner.command("stop")

    def _baseline(self):
        with suppress(UnitRefused):
            return self.scanner.baseline() if "baseline" in self.features else None

    def _between_sweeps(self):
        """So that nothing is switched while current flows."""
        if self.state == "repeating":
            self.wait((self.began + 0.8 * self.period - self.rig.clock.now()) % self.period)

    def _come_to_rest(self):
        if "schedule" in self.features:
            self.scanner.command("stop")
        self._finish()

    def _finish(self):
        jobs = self.state == "learning" and self.ratings.baseline_sweeps
        deadline = self.rig.clock.now() + 2 * (jobs + 2) * self.sweep_time
        while (busy := self.scanner.read("busy")) and self.rig.clock.now() < deadline:
            self.wait(self.sweep_time * (1 + jobs / 6) / 2)
        self.expect("A job ends within twice the time that it needs", not busy)
        if self.state == "repeating":  # between sweeps it need not call itself busy
            self.wait(self.sweep_time)

    # The block

    @action(when=("idle", "repeating"), block=any_block)
    def connect(self, block):
        """Put it on {block}."""
        self._between_sweeps()
        self.blocks.select(block)
        self.volts = self.blocks.usual_voltage

    @action(when=("idle", "repeating"), volts=inside)
    def move_the_voltage(self, volts):
        """Bring the block to {volts}."""
        self._between_sweeps()
        self.blocks.set_voltage(volts)
        self.volts = volts

    @fault(when=("idle", "repeating"), volts=outside, to="idle", weight=1.5)
    def leave_the_window(self, volts):
        """Hold the block at {volts} while a sweep is due, and bring it back."""
        self._between_sweeps()
        self.blocks.set_voltage(volts)
        if self.state == "idle":
            self.scanner.start(self.few)
        self._is_refused(self.period)

    @fault(when=will_learn_on, to="idle")
    def drain_the_block(self):
        """Hold the block far below the window while it should learn, and bring it back."""
        if self.state == "learning" and not self.blocks.wait_for_a_pause(2 * self.sweep_time):
            return self.finish()
        self.blocks.set_voltage(self.ratings.min_voltage / 3)
        if self.state == "idle":
            self.scanner.command("learn", lowest=self.few)
            self.state = "learning"
        self._is_refused(self.period)
        self._may_have_learnt()

    def _is_refused(self, seconds):
        sweeps = self.blocks.sweeps_in(seconds)
        self.expect("Outside its window it leaves the block alone", sweeps, 0)
        if self.scanner.has("voltage_alarm"):
            self.expect(
                "Outside its window it raises its alarm", self.scanner.read("voltage_alarm")
            )
        self.expect("A refused sweep has no points", self.scanner.read("points"), 0)
        self._come_to_rest()
        self.blocks.set_voltage(self.volts)

    # Jobs

    @action(when="idle", points=any_points, weight=2)
    def sweep(self, points):
        """Have it sweep {points} points, and watch that."""
        sweep = self.blocks.watch(self.scanner, self.scanner.down_to(points))
        self.measure("sequence.missing_tones", missing(points, sweep.points, sweep.scan))
        self.measure("relay.delay", sweep.delay)
        self.measure("relay.inrush", sweep.inrush)
        self.measure("drive.amplitude", largest(point.amplitude for point in sweep.points))
        judge_spectrum(self.measure, sweep)
        self._reports(sweep.scan, points)

    def _reports(self, scan, points):
        self.expect("It reports the points that were asked for", len(scan.frequency), points)
        judge_dc(self.measure, scan, self.blocks)
        if self.scanner.has("voltage_alarm"):
            alarm = self.scanner.read("voltage_alarm")
            self.expect("A sweep inside the window clears the voltage alarm", not alarm)
        if "change_alarm" not in self.features:
            return
        due = False
        if self.baseline:
            frequency, ohms = self.baseline
            past = abs(scan.nearest(frequency).real / ohms - 1) - self.ratings.alarm_change
            if abs(past) < DOUBT or scan.frequency.min() > 1.01 * frequency:
                return
            due = bool(past > 0)
        alarm = bool(self.scanner.read("impedance_alarm"))
        self.expect("The impedance alarm follows each sweep", alarm, due)

    @action(when="idle", weight=0.1)
    def sweep_one_point(self):
        """Have it sweep one point."""
        self.scanner.sweep(self.scanner.down_to(1))

    @action(when="idle", share=Between(0.1, 0.95, step=0.05), to="sweeping")
    def start_a_sweep(self, share):
        """Start a sweep, and wait for {share} of its time."""
        self.scanner.start(self.scanner.short)
        self.wait(share * self.sweep_time)
        if share * self.sweep_time < self.ratings.averaging_time:
            self.expect("It is busy during a sweep", self.scanner.read("busy"))

    @action(when=can("baseline", "idle"), to="learning")
    def start_learning(self):
        """Tell it to learn a baseline."""
        self.scanner.command("learn", lowest=self.few)
        self.wait(self.sweep_time)

    @action(when=("sweeping", "learning"), to="idle")
    def finish(self):
        """Wait until it has finished."""
        self._finish()
        if self.state == "learning":
            self.expect("Learning gives a baseline", self._baseline())
            self._may_have_learnt(surely=True)
        else:
            self._reports(self.scanner.result(), len(self.scanner.plan(self.scanner.short)))

    def _may_have_learnt(self, surely=False):
        """Learning that was cut short leaves the old baseline, none, or a true one."""
        if self.state != "learning":
            return
        old, self.baseline = self.baseline, self._baseline()
        if self.baseline and (surely or self.baseline != old):
            frequency, ohms = self.baseline
            true = self.blocks.watch(self.scanner, self.few).nearest(frequency).resistance
            self.expect("A new baseline is that of the block", abs(ohms / nominal(true) - 1) < 0.02)

    @action(when=can("schedule", "idle"), to="repeating")
    def start_repeating(self):
        """Tell it to repeat its sweeps."""
        self.scanner.command("repeat", period=self.period, lowest=self.few)
        self.began = self.rig.clock.now()

    @action(when="repeating", weight=2)
    def watch_two_periods(self):
        """Watch it for two periods."""
        self._between_sweeps()
        self.expect("It sweeps once in each period", self.blocks.sweeps_in(2 * self.period), 2)
        self._reports(self.scanner.result(), len(self.scanner.plan(self.few)))

    @action(when=lambda self: "schedule" in self.features, to="idle")
    def stop(self):
        """Tell it to stop, and watch it."""
        self._come_to_rest()
        self._may_have_learnt()
        self.expect("It does not sweep unasked", self.blocks.sweeps_in(1.5 * self.period), 0)

    @fault(when=("sweeping", "repeating", "learning"), to="idle")
    def ask_for_another_sweep(self):
        """Ask for a sweep in the middle of that, and then for a stop."""
        with suppress(UnitRefused):
            self.scanner.start(self.few)
        self.wait(self.sweep_time)
        self._come_to_rest()
        self._may_have_learnt()

    @fault(when=can("schedule", "idle"), weight=0.5)
    def ask_for_no_period(self):
        """Tell it to repeat with a period of 0, and then to stop."""
        with suppress(UnitRefused):
            self.scanner.command("repeat", period=0, lowest=self.few)
        self.wait(self.sweep_time)
        self._come_to_rest()

    @fault(
        when=lambda self: self.state == "repeating" and "addressing" in self.features, weight=0.5
    )
    def command_its_neighbour(self):
        """Tell the node with the next number to stop."""
        with suppress(UnitError):  # that node is not there to answer
            self.scanner.command("stop", node=self.scanner.node % 127 + 1)

    @fault(when=lambda self: self.state == "idle" and self.link.spec.protocol == "can")
    def damage_a_command(self):
        """Have it sweep, and send that command again cut short, and with a wrong checksum."""
        wire = wire_of(self.link)
        assert wire  # every CAN link has one
        *_, command = wire.sent_by(lambda: self.scanner.start(self.few))
        self._finish()
        with self.blocks.counting_sweeps(10 + 2 * self.sweep_time) as sweeps:
            for message in wire.messages("cut", command) + wire.messages("corrupt", command):
                wire.send(message, command)
            self.wait(self.sweep_time)
        self.expect("A damaged command starts nothing", len(sweeps), 0)

    @fault(to="idle")
    def power_cycle(self):
        """Cycle its power, and tell it to stop."""
        self.rig.power_cycle()
        self._come_to_rest()
        self._may_have_learnt()

    # The rules

    @rule(when="idle")
    def rests(self):
        self.expect("With no job it is not busy", not self.scanner.read("busy"))
        self.measure("relay.open_current", self.blocks.current_if_moved(self.volts))

    @rule(when=can("baseline", "idle", "sweeping", "repeating"))
    def keeps_its_baseline(self):
        self.expect("Only learning changes the baseline", self._baseline(), self.baseline)


class Ageing(Specification):
    """Its timers must also be seen to run after every step, so that no wrap is missed."""

    @rule(when=can("schedule", "idle"))
    def keeps_time(self):
        self.start_repeating()
        self.state = "repeating"
        self.watch_two_periods()
        self._come_to_rest()
        self.state = "idle"
