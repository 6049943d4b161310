"""The terminals of a lab's virtual unit."""

import math
from collections.abc import Callable

from cellrig.simulator.harness import LINE_THRESHOLD, Harness
from cellrig.simulator.network import GROUND, Branch, Law

PIN_OHMS = 25.0
PASS_OHMS = 0.01  # of a linear regulator that is fully on


class Terminal:
    """One wire of the unit. Voltages are against the bench's ground, unless `to` says otherwise.

    Each setting holds until it is made again. A terminal has one source, one sink and one pin
    driver, and one resistor and one diode to each other terminal, all in parallel.
    """

    def __init__(self, name: str, harness: Harness, on_doubt: Callable[[str], None]) -> None:
        self.name = name
        self.wired = name in harness.wired  # whether the rig file joins anything to it
        self._network, self._on_doubt = harness.network, on_doubt
        self._laws: dict[tuple[str, str], Law | None] = {}
        self._branches: list[Branch] = []  # the unit's own, that touch it
        self._inner = False  # the unit itself joins it to another terminal
        self._regulators: dict[str, _Regulator] = {}

    @property
    def voltage(self) -> float:
        """Volts at this terminal, now."""
        self._doubt_if_loose()
        return self._network.voltage(self.name)

    @property
    def current(self) -> float:
        """Amperes that flow out of the unit here."""
        self._network.solve()
        node = self._network.nodes[self.name]
        return sum(b.current * ((b.plus == node) - (b.minus == node)) for b in self._branches)

    @property
    def is_high(self) -> bool:
        """Whether a digital input would read it as high."""
        return self.voltage > LINE_THRESHOLD

    def impedance(self, frequency: float, to: "Terminal | None" = None) -> complex:
        """What a four-wire meter finds here, in ohms. It is infinite if nothing is connected."""
        self._doubt_if_loose()
        return self._network.impedance(self.name, to.name if to else GROUND, frequency)

    def source(
        self,
        voltage: float,
        current: float = math.inf,
        resistance: float = 0.0,
        fed_by: "Terminal | None" = None,
        dropout: float = 0.0,
    ) -> None:
        """Hold a voltage, with a limit on the current. It never sinks.

        With `fed_by` it is a linear regulator, which takes the same current from that terminal
        and stays `dropout` volts below it.
        """
        law = _checked(Law(voltage, resistance, 0.0, current))
        self._set("source", None, None if fed_by else law)
        if fed_by and fed_by.name not in self._regulators:
            fed_by._doubt_if_loose()
            self._regulators[fed_by.name] = _Regulator(self, fed_by)
        for name, regulator in self._regulators.items():
            regulator.set(law if fed_by and name == fed_by.name else None, dropout)

    def sink(self, current: float, to: "Terminal | None" = None) -> None:
        """Draw a current, for as long as there is a voltage to drive it."""
        self._set("sink", to, Law(0.0, 0.0, -current, 0.0) if current else None)

    def resistor(self, ohms: float | None, to: "Terminal | None" = None) -> None:
        """A resistor, or a switch that is on. None takes it away."""
        self._set("resistor", to, None if ohms in (None, math.inf) else Law(0.0, ohms or 0.0))

    def diode(self, drop: float | None, to: "Terminal | None" = None, ohms: float = 0.01) -> None:
        """A diode that conducts from this terminal. None takes it away."""
        self._set("diode", to, None if drop is None else Law(drop, ohms, high=0.0))

    def drive(self, level: bool | None, high: float = 3.3) -> None:
        """Be a pin, or a lamp that a sensor watches: high, low, or with None, floating."""
        self._set("pin", None, None if level is None else Law(high * bool(level), PIN_OHMS))

    def off(self) -> None:
        """Undo every setting of this terminal."""
        if any(self._laws.values()):
            self._laws = dict.fromkeys(self._laws)
            self._network.changed()
        for regulator in self._regulators.values():
            regulator.set(None, 0.0)

    def _set(self, what: str, to: "Terminal | None", law: Law | None) -> None:
        key = what, to.name if to else GROUND
        if self._laws.get(key) == law:
            return
        if key not in self._laws:
            self._add(to, lambda _: self._laws[key])
            if to:
                self._inner = to._inner = True
        self._laws[key] = law and _checked(law)
        self._network.changed()

    def _add(self, to: "Terminal | None", law: Callable[[bool], Law | None]) -> Branch:
        self._branches.append(
            branch := self._network.add(self.name, to.name if to else GROUND, law)
        )
        if to and to is not self:
            to._branches.append(branch)
        return branch

    def _doubt_if_loose(self) -> None:
        if not (self.wired or self._inner):
            self._on_doubt(self.name)


def _checked(law: Law) -> Law:
    if not (math.isfinite(law.emf) and 0 <= law.ohms < math.inf and law.low <= law.high):
        raise ValueError("a voltage must be finite, and a current or resistance not negative")
    return law


class _Regulator:
    """Its pass transistor is tried fully on. If that overshoots, it holds the voltage instead."""

    def __init__(self, output: Terminal, feed: Terminal) -> None:
        self._network = output._network
        self._law: Law | None = None
        self._dropout = 0.0
        self._holds = False
        self._passing = output._add(feed, self._pass)
        self._holding = output._add(None, lambda _: self._law if self._holds else None)
        feed._add(None, self._draw)

    def set(self, law: Law | None, dropout: float) -> None:
        if (law, dropout) != (self._law, self._dropout):
            self._law, self._dropout = law, dropout
            self._network.changed()

    def _pass(self, first: bool) -> Law | None:
        if first or not self._law:
            self._holds = False
        elif self._holding.voltage > self._law.emf - self._passing.current * self._law.ohms:
            self._holds = True
        if self._holds or not self._law:
            return None
        return Law(-self._dropout, PASS_OHMS, 0.0, self._law.high)

    def _draw(self, _: bool) -> Law | None:
        return Law(0.0, 0.0, -self._holding.current, 0.0) if self._holds else None
