"""What C firmware runs on: a board with TI's bq769x0, built to the unit file's ratings."""

from cellrig.errors import InputError
from cellrig.simulator.stand import Stand

from .board import Board
from .defects import DEFECTS

BLEED_OHMS = 68.0  # where the ratings have no balancing


def install_board(stand: Stand) -> object:
    from cellrig.simulator.bms_board import BmsBoard

    ratings = stand.build.ratings
    if planted := [each.name for each in DEFECTS if each.name in stand.build.defects]:
        raise InputError(f"--defect: '{planted[0]}' is for the built-in BMS, not for C firmware.")
    balancing, ntc = ratings.balancing, ratings.thermistors
    ohms = balancing.start / balancing.current if balancing else BLEED_OHMS
    if not ntc:
        return BmsBoard(stand, Board.terminals, ratings.cells, ohms)
    return BmsBoard(
        stand, Board.terminals, ratings.cells, ohms, ntc.count, (ntc.resistance, ntc.beta)
    )
