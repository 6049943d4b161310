"""A board with an I²C bus, on which its firmware is the only master."""

from functools import cached_property
from typing import Protocol

from cellrig.simulator.board import Board

BYTE_TIME = 9 / 100e3  # eight bits and the acknowledgement, at 100 kHz


class Device(Protocol):
    def transfer(self, written: bytes, count: int) -> bytes | None:
        """Take some bytes, and then give `count`. None if it does not acknowledge."""


class I2cBoard(Board):
    @cached_property
    def devices(self) -> dict[int, Device]:
        """By 7-bit address."""
        return {}

    def transfer(self, address: int, written: bytes, count: int) -> bytes | None:
        device = self.devices.get(address)
        return device.transfer(written, count) if device else None

    def interrupt(self) -> None:
        """Wake idle firmware, as a byte on the UART would."""
        if self.firmware:
            self.run(self.firmware.on_uart(b""))
