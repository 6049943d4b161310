"""The meter on the virtual bench. It answers in whatever protocol the unit file describes."""

import cmath
import math
from typing import Any

from cellrig.simulator.unit import Defect, VirtualUnit


class Meter(VirtualUnit[Any]):
    """An auto-ranging four-wire meter that uses a third of its rated accuracy."""

    terminals = ("probe",)
    defects = (
        Defect("gain", "Reads high on every range", "accuracy", board=True, size=0.02, unit="1"),
        Defect("offset", "Its zero is off", "accuracy", board=True, size=0.5e-3, unit="Ω"),
        Defect("top_range", "Reads low above 0.3 Ω", "accuracy", board=True, size=0.02, unit="1"),
        Defect("noise", "Its readings scatter", "repeatability", board=True, size=0.03, unit="1"),
        Defect("phase", "Its detector is out of phase", "real_part", board=True, size=5, unit="°"),
        Defect("modulus", "Reports the modulus, not the real part", "real_part"),
        Defect("stale_reading", "Gives the reading before the present one", "freshness"),
        Defect("holds_reading", "Repeats its last reading when a lead is open", "open_lead"),
    )

    def __init__(self) -> None:
        self.model = self.ratings.model or "METER"
        self._last = math.nan

    @property
    def voltage(self) -> float:
        return self.probe.voltage

    def resistance(self) -> float:
        """In ohms. A link sends NaN as its own sign for no reading."""
        self.take(self.ratings.injection_time or 0.3)
        before, ohms = self._last, self.probe.impedance(self.ratings.injection_frequency or 1000)
        if cmath.isinf(ohms):
            return before if self.defect("holds_reading") else math.nan
        self._last = self._indicated(ohms)
        return before if self.defect("stale_reading") and not math.isnan(before) else self._last

    def _indicated(self, ohms: complex) -> float:
        accuracy = self.ratings.allowed.error
        ohms *= cmath.exp(1j * math.radians(self.defect("phase")))
        true = abs(ohms) if self.defect("modulus") else ohms.real
        decade = math.floor(math.log10(max(true, 1e-9) / 3))
        gain = self.part(f"range {decade}", accuracy / 3) + self.defect("gain")
        gain -= self.defect("top_range") * (true > 0.3)
        gain += self.noise(math.hypot(accuracy / 25, self.defect("noise")))
        return true * gain + self.defect("offset")
