"""What an NI device can do, as it tells us, and how accurate it is, which it does not."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cellrig.files import Section
from cellrig.quantity import Ratio


class Accuracy(NamedTuple):
    gain: float  # of the reading
    offset: float  # of the range
    noise: float  # volts rms
    linearity: float = 46e-6  # of the range
    clips_at: float = 0.998  # of the range


class StatedAccuracy(Section):
    """From a data sheet, for a device that cellrig has no figures of. The defaults are poor."""

    of_reading: Ratio = 0.005
    of_range: Ratio = 0.002
    noise: Ratio = 0.0005  # rms, of the range

    def on(self, span: float) -> Accuracy:
        return Accuracy(self.of_reading, self.of_range, self.noise * span, 0.0)


# None of these figures has been checked against a device.
_6363 = {
    0.1: (131e-6, 103e-6, 17e-6),
    0.2: (118e-6, 69e-6, 21e-6),
    0.5: (91e-6, 47e-6, 27e-6),
    1.0: (88e-6, 45e-6, 38e-6),
    2.0: (78e-6, 41e-6, 64e-6),
    5.0: (78e-6, 41e-6, 157e-6),
    10.0: (71e-6, 40e-6, 315e-6),
}
# Gain, offset of the range, offset in volts, noise of the range, least noise, and where it clips.
_FAMILIES = {
    "621[0-8]": (160e-6, 100e-6, 30e-6, 23e-6, 12e-6, 1.03),
    "63[56][68]": (170e-6, 90e-6, 50e-6, 26e-6, 50e-6, 1.03),
    "600[1-3]": (1.3e-3, 1.3e-3, 0.0, 70e-6, 0.0, 0.998),
    "9205": (480e-6, 140e-6, 50e-6, 24e-6, 10e-6, 1.03),
    "9215": (2e-3, 820e-6, 0.0, 37e-6, 0.0, 1.01),
}


def accuracy_of(product: str, span: float) -> Accuracy | None:
    if "6363" in product and span in _6363:
        return Accuracy(*_6363[span], clips_at=1.03)  # the last code is at about 1.05
    for family, (gain, offset, volts, noise, least, clips_at) in _FAMILIES.items():
        if re.search(family, product):
            rms = math.hypot(noise * span, least)
            return Accuracy(gain, offset + volts / span, rms, clips_at=clips_at)
    return None


@dataclass(frozen=True)
class Module:
    """A whole device, or one module of a chassis. Rates are in samples a second."""

    name: str
    product: str
    channels: Mapping[str, list[str]]  # of "ai", "ao", "di" and "do"
    ranges: list[float]  # of the inputs, lowest first
    slowest: float
    fastest: float  # on one input
    shared: float  # on several: in all, or for each if they are `simultaneous`
    simultaneous: bool
    output_range: tuple[float, float]
    output_rate: float  # 0 if its outputs have no clock

    def rate_for(self, inputs: int) -> float:
        """The most that it can give each of so many inputs."""
        if inputs == 1:
            return self.fastest
        return self.shared if self.simultaneous else self.shared / inputs

    @property
    def timebase(self) -> float:
        """What its sample clocks divide. Most others' rates include all those of 20 MHz."""
        return 100e6 if re.search(r"63\d\d", self.product) else 20e6


def slot_of(channel: str) -> str:
    """The "mod2" of "mod2/ai0", or "" for a channel of a plain device."""
    return channel.partition("/")[0] if channel.startswith("mod") else ""
