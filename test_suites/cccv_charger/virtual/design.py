"""What a virtual charger's board and firmware are designed for, from its unit file."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cellrig import files
from cellrig.quantity import show
from cellrig.simulator.stand import Build

from ..product import ChargerRatings

BITS = 16  # of the ADC and the DAC
MAINS_SPAN = 250.0  # peak volts, line to neutral
TEMPERATURE_SPAN = 125.0


class Spans(NamedTuple):
    phases: int
    voltage: float  # of the ADC, and where the power stage's own clamp holds
    current: float  # of the ADC
    drive: float  # peak mains current at the DAC's full scale
    mains: float = MAINS_SPAN


BOARDS = {
    "lead_acid": Spans(3, 420.0, 30.0, 40.0),  # Lee & Won 2015: a 10 kW boost converter
    "li_ion": Spans(1, 20.0, 2.5, 0.5),  # Song & Huh 2018: a single-phase adapter
}


class _Options(files.Section):
    variant: Literal["lead_acid", "li_ion"] = "lead_acid"


@dataclass(frozen=True)
class Design:
    spans: Spans
    current: float  # of the CC stage
    voltage: float  # of the CV stage
    cutoff: float
    guard: float  # the firmware holds the battery below this voltage
    trip: float  # and shuts down above this one
    empty: float  # open-circuit voltage
    full: float
    min_mains: float  # peak volts, line to neutral
    max_temperature: float  # of the battery
    time_constant: float  # of the battery
    loop_gain: float  # of the voltage loop, in amperes per volt and tick
    amplitude: float  # of the injection, peak
    tones: tuple[
        tuple[float, int], ...
    ]  # hertz, and whole cycles of it; none if it does not inject
    estimates: bool  # whether it hands over on the estimated state of charge

    @property
    def is_stock(self) -> bool:
        return self.spans in BOARDS.values()


def design_for(build: Build) -> Design:
    ratings: ChargerRatings = build.ratings
    block, volts, cutoff = ratings.battery, ratings.charge_voltage, ratings.cutoff_current
    assert block
    # However much the battery may take, it must trip below its own clamp.
    clamp = max(0.93 * (ratings.max_output_voltage or math.inf), 1.1 * volts)
    highest = min(ratings.max_block_voltage * block.blocks, clamp)
    trip = max(1.014 * highest, 1.03 * volts)
    ri, worn = block.blocks * block.ri, block.worn_resistance / (block.ri + block.rct)
    estimates = "estimation" in build.features
    design = Design(
        spans=_spans(build, trip),
        current=ratings.charge_current,
        voltage=volts,
        cutoff=cutoff,
        guard=volts + 0.885 * (highest - volts),
        trip=trip,
        empty=block.ocv[0][1] * block.blocks,
        full=min(block.ocv[-1][1] * block.blocks, volts),
        min_mains=0.78 * _peak(ratings),
        max_temperature=math.inf if ratings.max_temperature is None else ratings.max_temperature,
        time_constant=block.time_constant,
        loop_gain=min(0.168 / ri, 0.6 / (ri * worn), cutoff / 0.25),
        amplitude=ratings.injection_amplitude,
        tones=_tones(ratings) if estimates or "injection" in build.features else (),
        estimates=estimates,
    )
    if not build.library and (problem := _beyond(design, build)):
        raise files.bad_key(build.unit_file, "ratings", f"the virtual charger {problem}")
    return design


def _peak(ratings: ChargerRatings) -> float:
    return ratings.mains_voltage * math.sqrt(2 / 3)


def _spans(build: Build, trip: float) -> Spans:
    """Those of the board that the unit file names if it suits the ratings, or else made to fit."""
    ratings: ChargerRatings = build.ratings
    board = BOARDS[files.check(_Options, build.options, build.unit_file, "virtual").variant]
    volts, amps, peak = ratings.charge_voltage, ratings.charge_current, _peak(ratings)
    most = ratings.max_output_voltage or math.inf
    phases = 3 if "three_phase" in build.features else 1
    drive = 3 * volts * amps / (phases / 2 * peak)
    suits = 0.8 * board.voltage < trip < board.voltage < most and 0.25 < amps / board.current < 0.6
    if build.library or (suits and phases <= board.phases and 170 < peak < 200):
        return board
    return Spans(phases, min(0.955 * most, 1.15 * trip), 2.5 * amps, drive, 1.4 * peak)


def _tones(ratings: ChargerRatings) -> tuple[tuple[float, int], ...]:
    """Spaced as 100, 50, 20 and 10 are."""
    if ratings.lacks("injection"):
        return ()
    ratio = ratings.injection_lowest / ratings.injection_highest
    shares = [ratio ** math.log10(each) for each in (1, 2, 5, 10)]
    return tuple((ratings.injection_highest * x, max(2, round(6 * x))) for x in shares)


def _most_worn(design: Design, ratings: ChargerRatings) -> float:
    """The highest resistance of a block that the reference firmware can be designed for."""
    block = ratings.battery
    assert block
    # A loop that is stable on a worse battery is too slow to end the charge of a good one.
    most = 14 * (block.ri + block.rct)
    if not design.tones:
        return most
    # Its first step is to the full current, before it knows the battery.
    shares, volts = zip(*block.ocv, strict=True)
    room = ratings.max_block_voltage - float(np.interp(0.7, shares, volts))
    room *= 0.92 if design.is_stock else 0.85
    return min(most, room / design.current * (1 + block.rct / block.ri))


def _beyond(design: Design, build: Build) -> str:
    """Why the reference firmware could not meet these ratings, if it could not.

    A stock board is refused only what it is sure to fail, since release 1.0 refused it nothing.
    """
    ratings: ChargerRatings = build.ratings
    if design.spans.voltage <= design.trip:
        return f"needs a max_output_voltage of {1.06 * design.trip:.4g} V or more"
    # A single-phase adapter has no correction of its power factor, and so draws far more.
    amps = (
        design.voltage * (design.current + design.amplitude * bool(design.tones)) / _peak(ratings)
    )
    if (amps := amps * (0.52 if design.spans.phases == 3 else 2.9)) > ratings.mains_current:
        return f"needs a mains_current of {amps:.3g} A or more"
    if ratings.start_up_time < 3 and not design.is_stock:
        return "needs a start_up_time of 3 s or more"
    if not 25 < design.max_temperature - 3 < 94 and ratings.max_temperature is not None:
        return "needs a max_temperature from 29 to 96 °C"
    if ratings.battery and ratings.battery.worn_resistance > (most := _most_worn(design, ratings)):
        return f"needs a battery.worn_resistance below {show(most, 'Ω')}"
    if not design.tones:
        wanted = {"injection", "estimation"} & set(build.features)
        lacking = ratings.lacks("injection")
        return f"needs {lacking[0]} for the feature '{min(wanted)}'" if wanted else ""
    (highest, _), (lowest, _) = design.tones[0], design.tones[-1]
    seconds = 2 / highest + sum(cycles / hertz for hertz, cycles in design.tones)
    if not lowest < highest <= 0.2 or seconds + 1 > ratings.injection_time:
        return (
            f"sweeps down from 0.2 Hz at most, and needs an injection_time of {seconds + 1:.0f} s"
        )
    if design.current - design.amplitude < 2 * design.cutoff:
        return "needs an injection_amplitude that keeps the current above twice the cut-off"
    corner = 1 / (2 * math.pi * design.time_constant)
    if design.estimates and not (design.is_stock or lowest < corner < highest / 2):
        return "cannot estimate a battery whose time_constant lies outside its sweep"
    return ""
