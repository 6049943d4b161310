"""The resistance meter of Lee & Kim (2020), and its predecessor of 2019."""

from cellrig.simulator.board import Firmware
from cellrig.simulator.stand import Stand

from . import design, link
from .circuit import Circuit
from .defects import DEFECTS
from .firmware import Meter, program

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0", "2.0")


def install(stand: Stand) -> None:
    build = stand.build
    built = design.of(build)
    circuit = Circuit(stand, built)
    board, release = circuit.board, build.release or RELEASES[-1]
    if not build.factory_fresh:
        program(board, build.serial, circuit.factory_trim)
    model = design.rating(build, "model") or ("BT-9" if built.protocol == "scpi" else "RM-270")
    other = None if built.protocol == "scpi" else link.other_link(build)

    def boot() -> Firmware:
        meter = Meter(board, built, release, build.defects, circuit.ranges, model)
        return link.Program(board, meter, other, release) if other else meter

    stand.power(board, boot, built.brown_out)
    stand.serve(other.port if other else stand.port("meter", "text"), board.uart.serve)
