"""The node that a unit file describes, or why there is none."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field

from cellrig import files
from cellrig.errors import InputError
from cellrig.quantity import show
from cellrig.simulator.measured_cell import MeasuredCell
from cellrig.simulator.stand import Stand

from ..product import Ratings
from ..stand import Stand as Settings
from .circuit import DRIVE

_REFERENCE = Path(__file__).parents[1] / "unit.toml"
# What its frames and its converters can hold: the least, the most and the unit.
_RANGES = {
    "highest_frequency": (1, 4290, "Hz"),
    "lowest_frequency": (0.01, 4290, "Hz"),
    "points": (2, 254, ""),
    "nodes": (1, 127, ""),
    "min_voltage": (0.5, 16, "V"),
    "max_voltage": (0.5, 16, "V"),
    "averaging_time": (0.05, 600, "s"),
}
_LEAST_DRIVE = 0.004  # volts, below which its own noise would spoil its spectrum


class _Options(files.Section):
    cell: MeasuredCell | None = None  # in the place of the sample block
    nodes: int | None = Field(None, ge=1, le=127)  # by default, as it is rated


class Design(NamedTuple):
    ratings: Ratings
    drive: float  # volts peak
    node: int
    nodes: int
    bitrate: int
    cell: MeasuredCell | None


def design_for(stand: Stand, wiring: Settings) -> Design:
    """Under firmware in C, the board is always the one that the manual describes."""
    build = stand.build
    options = files.check(_Options, build.options, build.unit_file, "virtual")
    rated = build.ratings or Ratings.model_validate(files.read_toml(_REFERENCE)["ratings"])
    link = next((each for each in build.links.values() if each.protocol == "can"), None)
    (lowest,) = stand.standards("impedance_scanner", [wiring.lowest])
    drive = 0.96 * min(rated.max_amplitude, rated.max_current * lowest.resistance)
    if build.library:
        drive = DRIVE
    elif problems := [*_unfit_ratings(rated, drive), *_unfit_links(build.links)]:
        errors = (files.bad_key(build.unit_file, *each) for each in problems)
        raise InputError("\n".join(map(str, errors)))
    nodes = options.nodes or rated.nodes
    node, bitrate = (link.node or 1, link.bitrate) if link else (1, 500_000)
    return Design(rated, drive, node, nodes, bitrate, options.cell)


def _unfit_ratings(rated: Ratings, drive: float) -> Iterator[tuple[str, str]]:
    for name, (low, high, unit) in _RANGES.items():
        if not low <= getattr(rated, name) <= high:
            yield f"ratings.{name}", f"the virtual node takes {low:g} to {high:g} {unit}".strip()
    if drive < (least := max(_LEAST_DRIVE, 1.03 * rated.min_amplitude)):
        allowed = f"its limits allow {show(drive, 'V', 2)} on the stand's lowest block"
        yield "ratings", f"the virtual node needs a drive of {show(least, 'V', 2)}, and {allowed}"


def _unfit_links(links: Any) -> Iterator[tuple[str, str]]:
    for name, link in links.items():
        if not (
            link.protocol == "can"
            and (link.checksum and link.checksum.algorithm, link.node_step) == ("crc8_j1850", 1)
            and _layout(link.dbc) <= _layout(_REFERENCE.with_name("scanner.dbc"))
            and 0 <= link.node <= 127
        ):
            own = "For another protocol, give it your firmware with --sil, or write a virtual unit"
            yield f"links.{name}", f"the virtual node speaks only scanner.dbc, on CAN. {own}"


def _layout(dbc: Path) -> set[str]:
    """Each message's identifier, and each signal's place and scale."""
    return set(re.findall(r"(?:BO_ \d+ \w+|SG_ \w+ :[^\[\n]*)", dbc.read_text("latin-1"))) or {""}
