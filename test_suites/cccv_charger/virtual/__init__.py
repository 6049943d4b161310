"""A virtual charger with the unit file's ratings.

On the paper's stand it is a board with firmware, after Lee & Won 2015. Any other is `plain`.
"""

from cellrig.simulator.stand import Stand

from .circuit import Circuit
from .defects import DEFECTS
from .design import design_for
from .firmware import Firmware

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0", "2.0")
BOARD_NEEDS = {"mains", "commands", "battery_model"}
BOARD_LACKS = {"trickle", "recharge", "under_voltage", "drain", "lamps"}


def install(stand: Stand) -> None:
    build, wiring = stand.build, stand.wiring
    features = set(build.features)
    on_stand = "cccv_charger" in wiring.stands and {"emulator", "daq"} <= set(wiring.instruments)
    if not (on_stand and features >= BOARD_NEEDS and (build.library or not features & BOARD_LACKS)):
        from . import plain

        return plain.install(stand)
    design = design_for(build)
    board, release = Circuit(stand, design).board, build.release or RELEASES[-1]
    lowest = 0.75 * (build.supply or 12.0)
    stand.power(board, lambda: Firmware(board, design, release, build.defects), lowest)
    stand.serve(stand.port("charger", "text"), board.uart.serve)
