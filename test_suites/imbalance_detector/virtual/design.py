"""The board that would be designed for a unit file's ratings."""

import math
from dataclasses import dataclass

from cellrig import files
from cellrig.quantity import Amps, Volts, show
from cellrig.simulator.stand import Stand

from ..ratings import GLITCH, TABLE_2, Stated

BITS, VOLTAGE_RANGE, CURRENT_RANGE = 14, 5.0, 16.0  # of the paper's board, and for C firmware
PAPERS = {"one_c": 5.2, "highest_c_rate": 2.8, "lowest_voltage": 3.0, "highest_voltage": 4.2}
FULL = 0.97  # of a converter's range, as far as it can be used
FINEST = 0.005  # volts of a step that must trip: the rig's own noise blurs a smaller one
SHORTEST = 0.02  # seconds of an interval, for the rig's commands take some milliseconds


class Options(files.Section):
    """[virtual] in the unit file."""

    voltage_range: Volts = 0.0
    current_range: Amps = 0.0
    bits: int = 0


@dataclass(frozen=True)
class Design:
    ratings: Stated
    voltage_range: float
    current_range: float
    bits: int
    volts: float  # errors of its voltage channels, beside those of the paper's board
    amps: float  # and of its current channel


def design(stand: Stand) -> Design:
    """Refuses ratings that the bench cannot simulate, so that no unit is failed for them."""
    build = stand.build
    own = Stated.__name__ in [each.__name__ for each in type(build.ratings).__mro__]
    ratings = build.ratings if own else Stated.model_validate(PAPERS | TABLE_2)
    options = files.check(Options, build.options if own else {}, build.unit_file, "virtual")
    trip = ratings.threshold * ratings.min_current if ratings.detects else math.inf
    volts, amps = min(trip / 0.07, 10 / ratings.factor, 1), min(ratings.min_current, 1)

    voltage_range, current_range, bits = VOLTAGE_RANGE, CURRENT_RANGE, BITS
    if not build.library:  # C firmware knows the scaling from the manual, or from [virtual]
        voltage_range = max(voltage_range, 1.19 * ratings.highest_voltage)
        current_range = max(current_range * amps, ratings.highest_current / FULL)
        finer = max(voltage_range / VOLTAGE_RANGE / volts, current_range / CURRENT_RANGE / amps)
        bits += math.ceil(math.log2(finer) - 1e-9)
    made = Design(
        ratings,
        options.voltage_range or voltage_range,
        options.current_range or current_range,
        options.bits or bits,
        volts,
        amps,
    )
    faults = files.Faults()
    for key, problem in _problems(stand, made, trip).items():
        faults.add(files.bad_key(build.unit_file, key, problem))
    faults.refuse()
    return made


def _problems(stand: Stand, made: Design, trip: float) -> dict[str, str]:
    ratings, found, cannot = made.ratings, {}, "the virtual bench cannot simulate"
    simulator = stand.wiring.instruments.get("cell_simulator", {})
    most = min(simulator.get("envelope", {}).get("voltage") or 6.0, 6.0)
    if ratings.highest_voltage > most - 0.3 * ratings.detects:
        found["ratings.highest_voltage"] = f"{cannot} it, as its cells stop at {show(most, 'V')}"
    elif ratings.highest_voltage > FULL * made.voltage_range:
        found["virtual.voltage_range"] = "the board's range must cover ratings.highest_voltage"
    if ratings.highest_current > FULL * made.current_range * (1 + 1e-9):
        found["virtual.current_range"] = (
            f"the board reads up to {show(made.current_range, 'A')}, and the ratings go to "
            f"{show(ratings.highest_current, 'A')}. Give the range that the firmware expects"
        )
    if not 8 <= made.bits <= 30 or (
        2 * made.current_range / 2**made.bits > 0.02 * ratings.min_current
    ):
        found["virtual.bits"] = "give 8 to 30, and enough to resolve 2 % of the minimum current"
    if ratings.detects and not FINEST <= trip <= ratings.largest_drop / (2.2 * GLITCH):
        found["ratings.threshold"] = (
            f"{cannot} it. Times min_current it is {show(trip, 'V')}, which must be from "
            f"{show(FINEST, 'V')} to {show(ratings.largest_drop / (2.2 * GLITCH), 'V')}"
        )
    if ratings.detects and ratings.interval < SHORTEST:
        found["ratings.interval"] = f"{cannot} less than {show(SHORTEST, 's')}"
    return found
