"""The battery management board of Song & Huh (2018), on a stand with a pack that can be faulted."""

from functools import partial

from cellrig.simulator.stand import Stand
from cellrig.simulator.world import random

from .board import build_board
from .defects import DEFECTS
from .firmware import Detector, Oscillator
from .pack import Pack

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)


def install(stand: Stand) -> None:
    build = stand.build
    pack = Pack(stand)
    board = build_board(stand, pack)
    release = build.release or RELEASES[-1]
    # Units differ in these, so a fault falls at another point of each one's interval.
    crystal = random("crystal", build.serial)
    clock = Oscillator(crystal.uniform(0.02, 0.12), 1 + crystal.uniform(-1e-4, 1e-4))
    firmware = partial(Detector, board, release, build.defects, clock)
    stand.power(board, firmware, min_voltage=7)
    stand.serve(stand.port("detector", "text"), board.uart.serve)
