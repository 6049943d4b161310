"""The resistance meter of Lee & Kim (2020), and its predecessor of 2019."""

from cellrig import files
from cellrig.simulator.stand import Stand

from .circuit import Circuit, Design
from .defects import DEFECTS
from .firmware import Meter, program

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0", "2.0")


def install(stand: Stand) -> None:
    build = stand.build
    design = files.check(Design, build.options, build.unit_file, "virtual")
    circuit = Circuit(stand, design)
    board, release = circuit.board, build.release or RELEASES[-1]
    if not build.factory_fresh:
        program(board, build.serial, circuit.factory_trim)
    stand.power(board, lambda: Meter(board, design, release, build.defects), 9.0)
    stand.serve(stand.port("meter", "text"), board.uart.serve)
