"""The rig's own model of a battery, and the charge that an ideal charger would give it."""

import copy
import math
from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple, overload

import numpy as np


class Thevenin:
    """An open-circuit voltage behind a series resistance and RC pairs. Charging is positive.

    `ocv` is a rising table of (state of charge, volts), continued straight past both ends.
    `capacity` is in ampere-hours, and each pair is (ohms, time constant in seconds).
    """

    def __init__(
        self,
        ocv: Sequence[tuple[float, float]],
        capacity: float,
        resistance: float,
        pairs: Sequence[tuple[float, float]] = (),
        soc: float = 0.5,
    ) -> None:
        self._socs, self._volts = [soc for soc, _ in ocv], [volts for _, volts in ocv]
        if len(ocv) < 2 or not np.all(np.diff(ocv, axis=0) > 0):
            raise ValueError("an OCV table needs two or more rows, rising in both columns")
        if not all(value > 0 for value in (capacity, resistance, *np.ravel(pairs))):
            raise ValueError("capacity, resistances and time constants must be above zero")
        self.capacity, self.resistance, self.pairs, self.soc = capacity, resistance, pairs, soc
        self._polarisation = [0.0] * len(pairs)  # volts across each pair

    def ocv_at(self, soc: float) -> float:
        """The open-circuit voltage at a state of charge."""
        return _along(soc, self._socs, self._volts)

    def soc_at(self, ocv: float) -> float:
        """The state of charge at an open-circuit voltage."""
        return _along(ocv, self._volts, self._socs)

    def emf(self, current: float = 0.0, after: float = 0.0) -> float:
        """The voltage behind the series resistance, `after` seconds of a steady current."""
        soc, polarisation = self._ahead(current, after)
        return self.ocv_at(soc) + sum(polarisation)

    def step(self, current: float, seconds: float) -> None:
        """Pass a steady current. The solution is exact, however long the step."""
        self.soc, self._polarisation = self._ahead(current, seconds)

    def _ahead(self, current: float, seconds: float) -> tuple[float, list[float]]:
        return self.soc + current * seconds / (3600 * self.capacity), [
            volts + (current * ohms - volts) * -math.expm1(-seconds / tau)
            for (ohms, tau), volts in zip(self.pairs, self._polarisation, strict=True)
        ]

    @overload
    def impedance(self, frequency: float) -> complex: ...
    @overload
    def impedance(self, frequency: np.ndarray) -> np.ndarray: ...
    def impedance(self, frequency: float | np.ndarray) -> complex | np.ndarray:
        """Of the resistance and the pairs, without the slope of the OCV."""
        arcs = (ohms / (1 + 2j * math.pi * frequency * tau) for ohms, tau in self.pairs)
        return self.resistance + sum(arcs)


def _along(x: float, xs: list[float], ys: list[float]) -> float:
    upper = bisect(xs, x, 1, len(xs) - 1)
    share = (x - xs[upper - 1]) / (xs[upper] - xs[upper - 1])
    return ys[upper - 1] + share * (ys[upper] - ys[upper - 1])


class Curve(NamedTuple):
    """A battery's course through a charge."""

    time: np.ndarray
    voltage: np.ndarray
    current: np.ndarray
    soc: np.ndarray

    def time_to(self, soc: float) -> float:
        """When the battery first held this much charge, or NaN if it never did."""
        highest = np.maximum.accumulate(self.soc)
        if highest[-1] < soc:
            return math.nan
        last = int(np.searchsorted(highest, soc)) + 1
        return float(np.interp(soc, highest[:last], self.time[:last]))


def ideal_charge(
    battery: Thevenin,
    current: float,
    voltage: float,
    cutoff: float,
    handover_soc: float | None = None,
    step: float = 1.0,
) -> Curve:
    """A CC-CV charge of a copy of `battery`, in steps of `step` seconds.

    It hands over on terminal voltage, or with `handover_soc` at that state of charge.
    """
    if not 0 < cutoff < current or not step > 0:
        raise ValueError("the step must be above zero, and the cut-off between zero and current")
    battery = copy.copy(battery)
    rows = [(0.0, battery.emf(), 0.0, battery.soc)]
    before = -math.inf
    while battery.ocv_at(battery.soc) < voltage:
        amps = current
        if handover_soc is None or battery.soc >= handover_soc:
            idle = battery.emf(0.0, step)
            per_amp = battery.resistance + (battery.emf(cutoff, step) - idle) / cutoff
            amps = min(max((voltage - idle) / per_amp, 0.0), current)
            # A step down in voltage starves the current until the pairs relax. That is no end.
            if 0 < amps <= min(before, cutoff):
                break
            before = amps
        battery.step(amps, step)
        terminal = battery.emf() + amps * battery.resistance
        rows.append((len(rows) * step, terminal, amps, battery.soc))
    return Curve(*np.transpose(rows))
