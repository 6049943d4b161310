"""What the monitor's firmware shows to Modbus, CAN, SNMP and DNP3."""

import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cellrig.simulator.buses import dnp3, snmp
from cellrig.simulator.buses.can import Frame
from cellrig.simulator.responders.registers import ModbusResponder

if TYPE_CHECKING:
    from .firmware import Monitor

NONE = -(2**31)  # in place of a reading
MAX_CELLS = 2000  # and the distance between blocks, on DNP3
# 32473 is the enterprise number that RFC 5612 sets aside for examples.
_CELL_TABLE = (1, 3, 6, 1, 4, 1, 32473, 1, 1, 1)
CAN_REQUEST = 0x100  # its byte picks a column, which comes back a cell to a frame


def registers(unit: "Monitor", link: Any) -> ModbusResponder:
    """Its signals, at the addresses and in the forms that the unit file gives them."""

    def get(signal: str) -> Any:
        value = unit.get(signal)
        if signal == "resistances" and unit.defects.get("swapped_modbus_words"):
            words = unit.resistances.astype(">i4").view(">u2").reshape(-1, 2)
            return words[:, ::-1].copy().view(">i4").ravel() * 1e-9
        if signal in ("voltages", "temperatures") and not link.signals[signal].missing:
            return np.nan_to_num(value)
        return value

    return ModbusResponder(link, get, unit.set)


def can_replies(unit: "Monitor", request: Frame) -> Iterator[Frame]:
    columns = unit.voltages, unit.temperatures, unit.resistances, unit.warnings(), unit.faults()
    if len(request.data) == 1 and (column := request.data[0]) < len(columns):
        for cell, value in enumerate(columns[column].tolist()):
            valid = value != NONE
            yield Frame(CAN_REQUEST + 1, struct.pack("<BH?i", column, cell, valid, value))


def snmp_variables(unit: "Monitor") -> snmp.Lookup:
    """A table with a row for each cell. Its flags are TruthValues: 1 for true, 2 for false."""
    flags = 2 - unit.warnings(), 2 - unit.faults()
    columns = unit.voltages, unit.temperatures, unit.resistances, *flags

    def lookup(oid: snmp.Oid) -> int | None:
        if oid[:-2] == _CELL_TABLE and 2 <= oid[-2] <= 6 and 1 <= oid[-1] <= unit.board.cells:
            value = int(columns[oid[-2] - 2][oid[-1] - 1])
            return -(2**15) if value == NONE and oid[-2] < 4 else value
        return None

    return lookup


def dnp3_inputs(unit: "Monitor") -> dnp3.Inputs:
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
