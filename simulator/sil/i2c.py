"""A board with an I²C bus, on which its firmware is the only master."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from cellrig.simulator.board import Adc, Board
from cellrig.simulator.world import World

BYTE_TIME = 9 / 100e3  # eight bits and the acknowledgement, at 100 kHz


class Device(Protocol):
    def transfer(self, written: bytes, count: int) -> bytes | None:
        """Take some bytes, and then give `count`. None if it does not acknowledge."""


class I2cBoard(Board):
    def __init__(
        self,
        world: World,
        serial: str,
        adc: Mapping[str, Adc],
        outputs: Sequence[str] = (),
        inputs: Mapping[str, Callable[[], bool]] | None = None,
        eeprom_bytes: int = 4096,
    ) -> None:
        super().__init__(world, serial, adc, outputs, inputs, eeprom_bytes)
        self.devices: dict[int, Device] = {}  # by 7-bit address

    def transfer(self, address: int, written: bytes, count: int) -> bytes | None:
        device = self.devices.get(address)
        return device.transfer(written, count) if device else None

    def interrupt(self) -> None:
        """Wake idle firmware, as a byte on the UART would."""
        if self.firmware:
            self.run(self.firmware.on_uart(b""))
