"""The charger's two lamps, as the rig or the operator sees them."""

from dataclasses import dataclass

from cellrig.errors import NotPossible
from cellrig.fixtures.operator import Operator

from .probes import HIGH, Probes

LAMPS = ("charging", "full")  # their pins' names in [wiring]


@dataclass
class Lamps:
    probes: Probes
    operator: Operator
    lit_when_high: bool

    def lit(self) -> str:
        """Which is lit: "charging", "full", "both" or "neither"."""
        if between := self.probes.across(*LAMPS):
            # One meter between the pins. It takes both for neither, which the other states settle.
            volts = between() * (1 if self.lit_when_high else -1)
            lit = [bool(volts > HIGH), bool(volts < -HIGH)]
        else:
            lit = [self._is_lit(lamp) for lamp in LAMPS]
        return ("neither", *LAMPS, "both")[lit[0] + 2 * lit[1]]

    def _is_lit(self, lamp: str) -> bool:
        if (high := self.probes.is_high(lamp)) is not None:
            return high == self.lit_when_high
        if not self.operator.present:
            raise NotPossible(f"It needs an operator, or a meter or a DAQ on '{lamp}' in [wiring].")
        return self.operator.confirm(f"Is the '{lamp}' lamp lit?")
