"""What can be read from the recording of a whole charge."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from cellrig.analysis.cell import Curve, Thevenin, ideal_charge
from cellrig.analysis.charge import Charge, find_charges
from cellrig.errors import UnitError
from cellrig.uncertainty import Reading, nominal, within

from .product import BatteryRatings, ChargerRatings
from .recording import PLOT_POINTS, Signal

MARGIN = 5.0  # seconds kept clear of a change of phase
HANDOVER = 8  # time constants of the battery, within which a dip would come

Series = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass
class WholeCharge:
    voltage: Signal
    current: Signal
    course: Curve  # of the model in the loop
    battery: Thevenin  # as it was at the start
    time_error: Reading  # a factor of about 1: the taper lasts in proportion to the impedance
    ratings: ChargerRatings
    block: BatteryRatings
    ended_in_fault: bool | None  # None if the charger has no such flag
    shortfall: float  # of the emulator's last voltage, from the model's

    @cached_property
    def charges(self) -> list[Charge]:
        return find_charges(self.current.time, self.voltage.samples, self.current.samples)

    @property
    def found(self) -> Charge:
        if not self.charges:
            raise UnitError("The charger gave no constant current followed by a constant voltage.")
        return self.charges[0]

    @cached_property
    def _flowing(self) -> np.ndarray:
        """The times at which current flowed, whether or not it made a proper charge."""
        times = self.current.time[self.current.samples > self.ratings.cutoff_current / 4]
        if not len(times):
            raise UnitError("The charger gave no current.")
        return times

    @property
    def _injected(self) -> float:
        """When start-up and injection are over."""
        return self._flowing[0] + max(self.ratings.injection_time, self.ratings.start_up_time)

    def _moment(self, seconds: float) -> Reading:
        return within(seconds, 1 / self.current.capture.rate, "sample period")

    # Constant current

    def plateau(self) -> list[Reading]:
        """The current in each tenth of the CC stage, outside the injection."""
        end = self.found.start + self.found.handover_time - MARGIN
        if end - self._injected < MARGIN:
            raise UnitError("The charger left constant current before its injection_time was up.")
        edges = np.linspace(self._injected, end, 11)
        return [self.current.between(start, end).mean() for start, end in pairwise(edges)]

    def during_injection(self) -> Signal:
        return self.current.between(0.0, self._injected)

    # Handover

    def handovers(self) -> np.ndarray:
        """Each time at which the current had clearly left its plateau."""
        rated = self.ratings.charge_current
        return self.after_injection().falls(0.9 * rated, 0.8 * rated, lasting=0.2)

    def after_injection(self) -> Signal:
        return self.current.between(self._injected)

    def at_handover(self) -> Signal:
        if not len(handovers := self.handovers()):
            raise UnitError("The charger never went from its rated current into constant voltage.")
        end = handovers[0] + HANDOVER * self.block.time_constant
        return self.current.between(handovers[0] - MARGIN, end)

    # Constant voltage, and the end

    def cv_voltage(self) -> Reading:
        """The mean over the second half of the CV stage, by when any ramp is over."""
        found = self.found
        middle = found.start + (found.handover_time + found.duration) / 2
        return self.voltage.between(middle, found.start + found.duration).mean()

    def end_current(self) -> Reading:
        end = self.found.start + self.found.duration
        return self.current.between(end - 2.0, end - 0.5).mean()

    def after_end(self) -> Reading:
        """The highest current once the charge has ended."""
        end = min(self.found.start + self.found.duration + 1.0, self.current.time[-1])
        return self.current.between(end).highest()

    def final_soc(self) -> Reading | float:
        """By the battery's voltage after its rest."""
        ocv = self.voltage.between(self.voltage.time[-1] - 1.0).mean() + self.shortfall
        volts = nominal(ocv)
        slope = (self.battery.soc_at(volts) - self.battery.soc_at(0.999 * volts)) / (0.001 * volts)
        return self.battery.soc_at(volts) + slope * (ocv - volts)

    # Charge time, referred to full capacity

    def duration(self) -> Reading:
        seconds = self._moment(self.found.duration) * self.time_error
        return seconds / self.block.capacity_scale

    def conventional(self, handover_soc: float | None = None) -> Curve:
        """What an ideal charger with this one's current and voltage would do to this battery."""
        current, voltage = self.found.cc_current, nominal(self.cv_voltage())
        cutoff = min(self.ratings.cutoff_current, current / 2)
        step = self.battery.capacity * 3600 / current / 2000
        return ideal_charge(self.battery, current, voltage, cutoff, handover_soc, step)

    def time_saved(self, other: Curve) -> Reading | float:
        """The share of `other`'s time that this charge saved, at equal delivered charge."""
        soc = min(self.course.soc[-1], other.soc[-1]) - 1e-4
        began = self.course.time[np.argmax(self.course.current > self.ratings.cutoff_current)]
        ours = within(self.course.time_to(soc) - began, self.course.time[1], "loop period")
        return 1 - ours * self.time_error / other.time_to(soc)

    def curves(self, **others: Curve) -> tuple[Series, Series]:
        """Series of voltage and of current: this charge, and computed ones."""
        scale, every = self.block.capacity_scale, len(self.current.time) // PLOT_POINTS + 1
        time = (self.current.time[::every] - self._flowing[0]) / scale
        volts = {"This charger, measured": (time, self.voltage.samples[::every])}
        amps = {"This charger, measured": (time, self.current.samples[::every])}
        for name, curve in others.items():
            volts[name] = curve.time[::5] / scale, curve.voltage[::5]
            amps[name] = curve.time[::5] / scale, curve.current[::5]
        return volts, amps
