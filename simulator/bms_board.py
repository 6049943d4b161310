"""A BMS board for C firmware: a bq769x0 with its shunt, FETs and bleed resistors, and an MCU.

It is wired by the rig file's [wiring], so any product with these terminals can use it.
"""

import math
from collections.abc import Collection
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from cellrig import files
from cellrig.quantity import Ohms
from cellrig.simulator.board import Adc
from cellrig.simulator.harness import Harness
from cellrig.simulator.sil import bq769x0, firmware
from cellrig.simulator.sil.i2c import I2cBoard
from cellrig.simulator.stand import Stand
from cellrig.simulator.terminals import Terminal
from cellrig.simulator.world import Process

LEAST_SUPPLY, SUPPLY_CURRENT = 5.0, 300e-6
PULL_DOWN = 1e-6  # amperes through each input, so that an open lead reads as an empty cell
FET_OHMS, BODY_DIODE = 1e-3, 0.7
LOAD_DETECT = 2.0  # volts
EXCITATION, AT_25 = 3.3, 298.15


class Parts(files.Section):
    """The table [virtual.bq769x0] of a unit file."""

    shunt: Annotated[Ohms, Field(gt=0, le=0.1)] = 1e-3
    address: Annotated[int, Field(ge=0x08, le=0x77)] = 0x08
    crc: bool = True


class BmsBoard:
    """Its terminals are battery_minus, pack_minus, cell0 and up, and ntc1 and probe1 and up.

    Each probe is one of the unit's own thermistors, at the temperature of the air.
    """

    def __init__(
        self,
        stand: Stand,
        terminals: Collection[str],
        cells: int,
        bleed_ohms: float,
        thermistors: int = 0,
        ntc: tuple[float, float] = (10e3, 3435.0),  # ohms at 25 °C, and beta
    ) -> None:
        build, self._world, self._air = stand.build, stand.world, stand.equipment.chamber
        table = build.options.get("bq769x0", {})
        parts = files.check(Parts, table, build.unit_file, "virtual", "bq769x0")
        try:
            self._inputs = bq769x0.inputs_for(cells)
        except ValueError as error:
            problem = f"the board for C firmware has one monitor chip, and {error}"
            raise files.bad_key(build.unit_file, "ratings.cells", problem) from None
        harness = Harness(stand, terminals)
        harness.watch_the_unwired()
        pins = {name: Terminal(name, harness, lambda _: None) for name in terminals}
        self._battery, self._pack = pins["battery_minus"], pins["pack_minus"]
        self._taps = [pins[f"cell{n}"] for n in range(cells + 1)]
        self._ntcs = [pins[f"ntc{n + 1}"] for n in range(thermistors)]
        self._bleed_ohms, self._path_ohms = bleed_ohms, parts.shunt + 2 * FET_OHMS
        self._shunt = parts.shunt * (1 + build.tolerances().uniform(-3e-3, 3e-3))
        for lower, upper in pairwise(self._taps):
            upper.sink(PULL_DOWN, to=lower)
        self._taps[-1].sink(SUPPLY_CURRENT, to=self._battery)
        room = ntc[0] * math.exp(ntc[1] * (1 / (self._air.temperature + 273.15) - 1 / AT_25))
        for number, each in enumerate(self._ntcs, 1):
            pins[f"probe{number}"].resistor(room)
            each.source(EXCITATION, resistance=bq769x0.PULL_UP)

        size = self._inputs[-1] + 1
        self._chip = chip = bq769x0.Bq769x0(
            self._world, build.serial, self, self._follow_chip, size, parts.address, parts.crc
        )
        adc = {each.name: _channel(each) for each in self._ntcs[size // 5 :]}
        board = I2cBoard(self._world, build.serial, adc, ["boot"], {"alert": lambda: chip.alert})
        board.devices[chip.address] = chip
        board.on_output = lambda _: chip.boot() if board.outputs["boot"] else None
        for fault in build.faults:
            board.spoil(*fault)
        assert build.library
        self._boot = firmware(board, build.library, stand.cleanup)
        stand.board = self._board = board
        for link in list(build.links.values())[:1]:
            board.uart.byte_time = 10 / getattr(link, "baud", 115_200)
            stand.serve(link.port, board.uart.serve)
        self._alert = self._stale = False
        self._driven: object = None
        self._world.watchers.append(self._changed)

    # What the chip sees

    def cells(self) -> list[float]:
        volts = [0.0] * self._chip.inputs
        taps = pairwise(each.voltage for each in self._taps)
        for number, (lower, upper) in zip(self._inputs, taps, strict=True):
            volts[number] = upper - lower
        return volts

    def shunt(self) -> float:
        return self._pack.current * self._shunt

    def thermistor(self, number: int) -> float:
        if number >= len(self._ntcs):
            return bq769x0.PULL_UP  # an unused input is tied down, as TI advises
        if number == 0 and self._board.outputs["boot"]:
            return math.inf
        volts = self._ntcs[number].voltage
        return max(bq769x0.PULL_UP * volts / max(EXCITATION - volts, 1e-9), 0.0)

    def die_temperature(self) -> float:
        return self._air.temperature

    def load_present(self) -> bool:
        return self._pack.voltage - self._battery.voltage > LOAD_DETECT

    # What follows from it

    def _changed(self) -> None:
        """Changes that come in one instant cost one solution of the circuit."""
        if not self._stale:
            self._stale = True
            self._world.start(self._settle())

    def _settle(self) -> Process:
        self._stale, board = False, self._board
        powered = self._taps[-1].voltage - self._battery.voltage >= LEAST_SUPPLY
        if powered and not board.firmware:
            board.power_on(self._boot())
        elif board.firmware and not powered:
            board.power_off()
            self._chip.ship()
        self._chip.changed()
        yield from ()

    def _follow_chip(self) -> None:
        chip, pack, battery, ohms = self._chip, self._pack, self._battery, self._path_ohms
        if chip.alert and not self._alert:
            self._board.interrupt()
        self._alert, driven = chip.alert, (chip.charge_on, chip.discharge_on, chip.balancing)
        if driven == self._driven:
            return
        self._driven = charge, discharge, bleeding = driven
        pack.resistor(ohms if charge and discharge else None, to=battery)
        pack.diode(BODY_DIODE if discharge and not charge else None, to=battery, ohms=ohms)
        battery.diode(BODY_DIODE if charge and not discharge else None, to=pack, ohms=ohms)
        for number, (lower, upper) in zip(self._inputs, pairwise(self._taps), strict=True):
            upper.resistor(self._bleed_ohms if number in bleeding else None, to=lower)
        self._changed()


def _channel(ntc: Terminal) -> Adc:
    return Adc(lambda _: ntc.voltage, 0.0, EXCITATION, noise=0.4e-3)
