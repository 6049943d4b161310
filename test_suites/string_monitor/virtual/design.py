"""The monitor that a unit file describes: its timing and its ranges, or why there is none."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from cellrig import files
from cellrig.errors import InputError
from cellrig.quantity import show
from cellrig.simulator.stand import Stand

from ..product import READINGS, SETTINGS, Ratings
from ..stand import Wiring

MAX_CELLS = 2000  # and the distance between blocks, on DNP3

_REFERENCE = Path(__file__).parents[1] / "unit.toml"
_FEWEST_CYCLES = 8


class Options(files.Section):
    cells: int | None = Field(None, ge=2, le=MAX_CELLS)  # by default, as it is rated


class Burst(NamedTuple):
    frequency: float
    settle: float  # seconds before the first cycle that counts
    cycles: int


class Design(NamedTuple):
    ratings: Ratings
    cells: int
    burst: Burst
    relay_time: float
    supply: float
    voltage_span: float  # of the converter, from 0
    gain: float  # from a cell's AC voltage to the converter
    serial_link: Any  # the unit file's, with the registers that the UART serves


def design_for(stand: Stand) -> Design:
    """Under firmware in C, the board is always the one that the manual describes."""
    build = stand.build
    rated = build.ratings or Ratings.model_validate(files.read_toml(_REFERENCE)["ratings"])
    cells = files.check(Options, build.options, build.unit_file, "virtual").cells or rated.cells
    frequency = rated.frequency or 270.0
    cycles = max(round(rated.injection_time * frequency), _FEWEST_CYCLES)
    slot = min(rated.scan_time / rated.cells, rated.cell_time or rated.scan_time)
    spare = slot - cycles / frequency
    # A cell's measurement may have to wait for a round of voltages.
    round_time = min(0.5 * (rated.voltage_interval or np.inf), 0.8 * (rated.cell_time or np.inf))
    relay_time = min(0.02, 0.4 * spare, round_time / rated.cells)
    burst = Burst(frequency, min(0.03, 0.6 * spare), cycles)
    wiring = stand.settings("string_monitor", Wiring)
    standards = stand.standards("string_monitor", [*wiring.shunts, *wiring.taps])
    most = max(each.resistance for each in standards)
    span, gain = max(3.0, 1.25 * rated.max_voltage), min(1500.0, 2 / most)
    if build.library:
        span, gain = 3.0, 1500.0
    elif problems := [*_unfit_ratings(rated, spare), *_unfit_links(stand, rated, cells, most)]:
        errors = (files.bad_key(build.unit_file, *each) for each in problems)
        raise InputError("\n".join(map(str, errors)))
    serial = (x for x in build.links.values() if getattr(x, "framing", "") == "rtu")
    supply = build.supply or 24.0
    return Design(rated, cells, burst, relay_time, supply, span, gain, next(serial, None))


def _unfit_ratings(rated: Ratings, spare: float) -> Iterator[tuple[str, str]]:
    if spare <= 0:
        least = show(rated.scan_time - spare * rated.cells, "s")
        yield "ratings.scan_time", f"the virtual monitor needs over {least} for these cells"
    if rated.cells > MAX_CELLS:
        yield "ratings.cells", f"the virtual monitor has at most {MAX_CELLS}"
    if (interval := rated.voltage_interval) and (interval % 1 or interval >= 2**16):
        yield "ratings.voltage_interval", "the virtual monitor counts whole seconds, up to 18 h"
    if (rated.resistance_interval or np.inf) < 4 * rated.scan_time:
        yield "ratings.resistance_interval", "the virtual monitor needs four times its scan_time"


def _unfit_links(
    stand: Stand, rated: Ratings, cells: int, ohms: float
) -> Iterator[tuple[str, str]]:
    """It serves any Modbus map, and the reference's own on the other protocols."""
    links = stand.build.links
    serial = [name for name, link in links.items() if getattr(link, "framing", "") == "rtu"]
    references = files.read_toml(_REFERENCE)["links"].values()
    for name, link in links.items():
        key = f"links.{name}"
        if link.protocol != "modbus":
            if not any(_is_like(link, each) for each in references):
                known = "any Modbus map, but only the reference's signals on CAN, SNMP and DNP3"
                yield key, f"the virtual monitor serves {known}"
            continue
        if name in serial[1:]:
            yield key, "the virtual monitor has one serial port"
        for signal, point in link.signals.items():
            where = f"{key}.signals.{signal}"
            if signal in (*READINGS, *SETTINGS) and point.count != cells:
                yield where, f'it has {cells} cells. Write count = "ratings.cells"'
            if "int" not in point.type:
                continue
            top = np.iinfo(point.type).max * (point.scale or 1) + point.offset
            needed = {"voltages": rated.max_voltage, "resistances": ohms, "baselines": 2 * ohms}
            if top < needed.get(signal, top):
                yield where, f"it cannot hold {needed[signal]:g}. Give it a wider type or scale"
            if signal == "resistances" and not point.missing:
                yield where, "give the number that it has for an open lead, as `missing`"


def _is_like(link: Any, reference: dict[str, Any]) -> bool:
    known = reference["signals"]
    return link.protocol == reference["protocol"] and all(
        name in known and each == each.model_validate(known[name] | {"count": each.count})
        for name, each in link.signals.items()
    )
