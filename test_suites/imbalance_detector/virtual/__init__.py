"""The battery management board of Song & Huh (2018), on a stand with a pack that can be faulted."""

from cellrig.simulator.stand import Stand
from cellrig.simulator.world import random

from .board import build_board
from .defects import DEFECTS
from .design import design
from .firmware import Detector, Oscillator
from .link import Program, other_link
from .pack import Pack

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)


def install(stand: Stand) -> None:
    build, made = stand.build, design(stand)
    ratings = made.ratings
    link = other_link(build) if ratings is build.ratings else None  # another kind gets the console
    board = build_board(stand, Pack(stand, ratings.banks), made)
    release, sign = build.release or RELEASES[-1], -1 if ratings.charge_is_positive else 1
    # Units differ in these, so a fault falls at another point of each one's interval.
    crystal = random("crystal", build.serial)
    clock = Oscillator(crystal.uniform(0.02, 0.12), 1 + crystal.uniform(-1e-4, 1e-4))

    def boot() -> Program:
        detector = Detector(board, ratings, build.defects, clock)
        return Program(board, detector, release, sign, clock.start_up, link)

    stand.power(board, boot, min_voltage=min(7, 0.6 * (build.supply or 12)))
    stand.serve(link.port if link else stand.port("detector", "text"), board.uart.serve)
