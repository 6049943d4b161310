"""The CC-CV charger of Lee & Won 2015, and as a variant the Li-ion charger of Song & Huh 2018."""

from typing import Literal

from cellrig import files
from cellrig.simulator.stand import Stand

from .circuit import Circuit
from .defects import DEFECTS
from .design import DESIGNS
from .firmware import Firmware

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0", "2.0")


class _Options(files.Section):
    variant: Literal["lead_acid", "li_ion"] = "lead_acid"


def install(stand: Stand) -> None:
    build = stand.build
    design = DESIGNS[files.check(_Options, build.options, build.unit_file, "virtual").variant]
    circuit = Circuit(stand, design)
    board, release = circuit.board, build.release or RELEASES[-1]
    stand.power(board, lambda: Firmware(board, design, release, build.defects), 9.0)
    stand.serve(stand.port("charger", "text"), board.uart.serve)
