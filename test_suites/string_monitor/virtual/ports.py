"""What the monitor's firmware shows to Modbus, CAN, SNMP and DNP3."""

import struct
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cellrig.simulator.buses import dnp3, snmp
from cellrig.simulator.buses.can import Frame
from cellrig.simulator.buses.modbus import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Refusal

if TYPE_CHECKING:
    from .firmware import Monitor

NONE_16, NONE_32 = -(2**15), -(2**31)  # in place of a reading
MAX_CELLS = 2000  # and the distance between blocks, on every protocol
# 32473 is the enterprise number that RFC 5612 sets aside for examples.
_CELL_TABLE = (1, 3, 6, 1, 4, 1, 32473, 1, 1, 1)
CAN_REQUEST = 0x100  # its byte picks a column, which comes back a cell to a frame
_SCAN, _SCAN_CELL, _VOLTAGE_INTERVAL = range(3)  # holding registers


class RegisterMap:
    def __init__(self, monitor: "Monitor") -> None:
        self._monitor = monitor

    def _blocks(self, table: str) -> Sequence[np.ndarray]:
        """A table's blocks, which start at 0, 2000, 4000 and 6000."""
        unit = self._monitor
        if table == "discrete":
            return np.array([unit.busy]), unit.warnings(), unit.faults()
        if table == "holding":
            controls = np.array([0, 0, unit.voltage_interval[0]])
            return controls, unit.warning_levels, unit.fault_levels, unit.baselines.view(">u2")
        if table == "input":
            texts = (
                text.encode()[:64].ljust(64, b"\0") for text in (unit.board.serial, unit.release)
            )
            resistances = unit.resistances.view(">u2")
            if unit.defects.get("swapped_modbus_words"):
                resistances = resistances.reshape(-1, 2)[:, ::-1].ravel()
            readings = unit.voltages.view(">u2"), unit.temperatures.view(">u2"), resistances
            return np.frombuffer(b"".join(texts), ">u2"), *readings
        raise Refusal(ILLEGAL_ADDRESS)

    def _find(self, table: str, address: int, count: int) -> np.ndarray:
        blocks = self._blocks(table)
        number = min(address // MAX_CELLS, len(blocks) - 1)
        found = blocks[number][address - number * MAX_CELLS :][:count]
        if len(found) < count:
            raise Refusal(ILLEGAL_ADDRESS)
        return found

    def read(self, table: str, address: int, count: int) -> Sequence[int]:
        return self._find(table, address, count).tolist()

    def write(self, table: str, address: int, values: Sequence[int]) -> None:
        unit, target = self._monitor, self._find(table, address, len(values))
        if address >= MAX_CELLS:
            target[:] = values
            return
        for register, value in enumerate(values, address):
            if register == _SCAN and value == 1:
                unit.request(range(unit.board.cells), inject=True)
            elif register == _SCAN_CELL and 1 <= value <= unit.board.cells:
                unit.request(range(value - 1, value), inject=True)
            elif register == _VOLTAGE_INTERVAL and value >= 10:
                unit.set_voltage_interval(value)
            else:
                raise Refusal(ILLEGAL_VALUE)


def can_replies(unit: "Monitor", request: Frame) -> Iterator[Frame]:
    columns = unit.voltages, unit.temperatures, unit.resistances, unit.warnings(), unit.faults()
    if len(request.data) == 1 and (column := request.data[0]) < len(columns):
        for cell, value in enumerate(columns[column].tolist()):
            valid = value not in (NONE_16, NONE_32)
            yield Frame(CAN_REQUEST + 1, struct.pack("<BH?i", column, cell, valid, value))


def snmp_variables(unit: "Monitor") -> snmp.Lookup:
    """A table with a row for each cell. Its flags are TruthValues: 1 for true, 2 for false."""
    flags = 2 - unit.warnings(), 2 - unit.faults()
    columns = unit.voltages, unit.temperatures, unit.resistances, *flags

    def lookup(oid: snmp.Oid) -> int | None:
        if oid[:-2] == _CELL_TABLE and 2 <= oid[-2] <= 6 and 1 <= oid[-1] <= unit.board.cells:
            return int(columns[oid[-2] - 2][oid[-1] - 1])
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
        {
            index: None if value in (NONE_16, NONE_32) else value
            for index, value in readings.items()
        },
        {index: bool(flag) for index, flag in indexed(unit.warnings(), unit.faults()).items()},
    )
