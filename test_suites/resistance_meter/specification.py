"""The meter's rules, for exploration."""

import math
from contextlib import suppress

from cellrig.errors import UnitRefused
from cellrig.fixtures.exploration import Between, Model, OneOf, action, fault, rule
from cellrig.uncertainty import normal

from .injection import CURRENT
from .product import SAVE_TIME, WILD_TRIMS
from .ripple import Ripple

AMPLITUDES = ("voltage_amplitude", "current_amplitude")
IDENTITY = ("model", "firmware", "hardware", "serial")


class Meter(Model):
    """Whatever went before, a reading is of the cell that is connected now, or is refused."""

    states = ("connected", "open")

    def __init__(self, meter, standards, injection):
        self.meter, self.standards, self.injection = meter, standards, injection
        self.ratings = meter.ratings
        self.usual = {}  # the mean reading of each standard at a trim of 1, from a fresh start

    def has(self, feature, *wiring):
        names = (*wiring, "daq") if wiring else ()
        return feature in self.features and all(map(self.rig.has, names))

    @property
    def is_watched(self):
        return self.has("injection", CURRENT)

    @property
    def is_trimmed(self):
        return self.has("programmable") and self.meter.has("trim")

    def restart(self):
        self.wait(SAVE_TIME * self.is_trimmed)
        super().restart()

    def begin(self):
        self.identity = self.identify()
        self.trim = self.meter.read("trim") if self.is_trimmed else 1.0
        self.amplitudes = None
        if not self.usual:
            for name in dict.fromkeys([*self.standards.all, self.standards.trim]):
                self.standards.select(name)
                self.usual[name] = self.meter.resistances(10).mean() / (self.trim or 1.0)
        self.connect(self.standards.trim)

    def identify(self):
        return [self.meter.read(name) for name in IDENTITY if self.meter.has(name)]

    # What may happen to it

    @action(name=lambda self: OneOf(*self.usual), to="connected", weight=4)
    def connect(self, name):
        """Connect the standard {name}."""
        self.standards.select(name)
        self.cell = name

    @fault(to="open", weight=2)
    def open_lead(self):
        """Open a lead."""
        self.standards.disconnect()

    @fault(when="open", times=OneOf(2, 5, 17))
    def insist(self, times):
        """Ask it for {times} readings all the same."""
        for _ in range(times):
            self.refuses_an_open_lead()

    @action(when="connected")
    def read(self):
        """Take a reading."""
        self.judge([self.meter.resistance()])

    @action(when="connected", weight=0.2)
    def read_twenty(self):
        """Take twenty readings in a row, each with one of its amplitudes."""
        readings, names = [], [*filter(self.meter.has, AMPLITUDES)] * self.has("amplitudes")
        for _ in range(20):
            readings.append(self.meter.resistance())
            for name in names[:1]:  # it must not be refused after the 256th
                self.meter.read(name)
        self.judge(readings)

    def judge(self, readings, disturbed=False):
        allowed, usual = self.ratings.allowed, self.usual[self.cell] * self.trim
        size, small = (self.standards.impedance(x) for x in (self.cell, self.standards.small))
        noise = math.hypot(1.4 * allowed.error * abs(size), 4 * allowed.spread * small.real)
        noise += disturbed * 0.03 * size.real  # the peak of the 2 % rms that ripple may cause
        worst = max(readings, key=lambda ohms: abs(ohms - usual))
        departure = normal((worst - usual) / noise, 0.04, "usual reading")
        self.show("Reading", worst, "Ω")
        self.measure("reading.departure", departure, standard=self.cell)
        self.amplitudes = None

    @action(when=lambda self: self.state == "connected" and self.is_watched)
    def watch(self):
        """Take a reading, and watch its current."""
        self.injection.watch(self.read)

    @action(
        when=lambda self: (
            self.state == "connected" and self.has("ripple", "ripple", "ripple_current")
        )
    )
    def read_under_ripple(self):
        """Take a reading of a middling standard while a charger runs."""
        self.connect(self.standards.trim)
        with Ripple(self.rig).injecting(self.ratings.charger_harmonics):
            self.judge([self.meter.resistance()], disturbed=True)

    @action(when=lambda self: self.is_trimmed, trim=Between(0.985, 1.015, edges=[1]), weight=2)
    def set_trim(self, trim):
        """Set the trim to {trim}."""
        self.set("trim", trim)
        self.trim, self.amplitudes = self.meter.read("trim"), None
        self.measure("trim.read_back", normal(self.trim - trim, 3e-7, "digits"))

    @fault(when=lambda self: self.is_trimmed, trim=OneOf(*WILD_TRIMS))
    def offer_a_wild_trim(self, trim):
        """Offer it a trim of {trim}, and if it takes that, put the old one back."""
        with suppress(UnitRefused):
            self.set("trim", trim)
            self.set("trim", self.trim)
            self.amplitudes = None

    @fault(when=lambda self: self.is_trimmed and self.has_console)
    def offer_a_word_as_trim(self):
        """Offer it trims that are no number."""
        for word in ("abc", "nan"):
            with suppress(UnitRefused):
                self.set("trim", word)
            self.keeps_what_it_stores()

    @property
    def has_console(self):
        links = (each.spec for each in self.meter.links.values() if "trim" in each.spec.signals)
        spec = next(links)
        return spec.protocol == "text" and "{value}" in (spec.signals["trim"].write or "")

    @fault(when=lambda self: self.rig.has("unit_supply"), weight=2)
    def power_cycle(self):
        """Cycle its power."""
        self.wait(SAVE_TIME * self.is_trimmed)
        self.rig.reboot()
        self.amplitudes = None

    @action(seconds=Between(0.001, 3, "s", log=True))
    def pause(self, seconds):
        """Wait for {seconds}."""
        self.wait(seconds)

    # What must hold after each of those, in this order

    @rule(when=lambda self: self.state == "connected" and self.is_watched)
    def injects_only_for_a_reading(self):
        self.injection.check_idle()

    @rule(when=lambda self: self.amplitudes)
    def amplitudes_are_of_the_last_reading(self):
        found = [self.meter.read(name) for name in AMPLITUDES]
        self.expect("The amplitudes stay those of the last reading", found, self.amplitudes)

    @rule(when="open")
    def refuses_an_open_lead(self):
        self.measure("open_lead.refused", self.meter.refuses())
        self.amplitudes = None

    @rule(when="connected")
    def reads_the_cell(self):
        self.read()
        if self.has("amplitudes") and all(map(self.meter.has, AMPLITUDES)):
            self.amplitudes = volts, amps = [self.meter.read(name) for name in AMPLITUDES]
            if self.ratings.injection_current:
                self.measure("amplitude.current", normal(amps, amps / 400, "noise"))
            if (ohms := abs(self.standards.impedance(self.cell))) >= self.large:
                self.measure(
                    "amplitude.voltage", normal(volts / (amps or 1) / ohms - 1, 0.003, "noise")
                )

    @property
    def large(self):
        """The least impedance at which noise does not matter."""
        return abs(self.standards.impedance(self.standards.trim))

    @rule
    def keeps_what_it_stores(self):
        self.expect("Its identity stays as it was", self.identify(), self.identity)
        if self.is_trimmed:
            self.measure(
                "trim.read_back", normal(self.meter.read("trim") - self.trim, 3e-7, "digits")
            )
