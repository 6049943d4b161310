"""What the monitor's firmware shows to CAN, SNMP and DNP3."""

import struct
from collections.abc import Iterator

import numpy as np

from cellrig.simulator.buses import dnp3, snmp
from cellrig.simulator.buses.can import Frame

from .design import MAX_CELLS
from .firmware import NONE, Monitor

# 32473 is the enterprise number that RFC 5612 sets aside for examples.
_CELL_TABLE = (1, 3, 6, 1, 4, 1, 32473, 1, 1, 1)
CAN_REQUEST = 0x100  # its byte picks a column, which comes back a cell to a frame


def can_replies(unit: Monitor, request: Frame) -> Iterator[Frame]:
    columns = unit.voltages, unit.temperatures, unit.resistances, unit.warnings(), unit.faults()
    if len(request.data) == 1 and (column := request.data[0]) < len(columns):
        for cell, value in enumerate(columns[column].tolist()):
            valid = value != NONE
            yield Frame(CAN_REQUEST + 1, struct.pack("<BH?i", column, cell, valid, value))


def snmp_variables(unit: Monitor) -> snmp.Lookup:
    """A table with a row for each cell. Its flags are TruthValues: 1 for true, 2 for false."""
    flags = 2 - unit.warnings(), 2 - unit.faults()
    columns = unit.voltages, unit.temperatures, unit.resistances, *flags

    def lookup(oid: snmp.Oid) -> int | None:
        if oid[:-2] == _CELL_TABLE and 2 <= oid[-2] <= 6 and 1 <= oid[-1] <= unit.board.cells:
            value = int(columns[oid[-2] - 2][oid[-1] - 1])
            return -(2**15) if value == NONE and oid[-2] < 4 else value
        return None

    return lookup


def dnp3_inputs(unit: Monitor) -> dnp3.Inputs:
    def indexed(*blocks: np.ndarray) -> dict[int, int]:
        return {
            index: value
            for number, block in enumerate(blocks)
            for index, value in enumerate(block.tolist(), number * MAX_CELLS)
        }

    readings = indexed(unit.voltages, unit.temperatures, unit.resistances)
    return dnp3.Inputs(
        {index: None if value == NONE else value for index, value in readings.items()},
        {index: bool(flag) for index, flag in indexed(unit.warnings(), unit.faults()).items()},
    )
