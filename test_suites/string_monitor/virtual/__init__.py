"""A monitor for a string of 192 cells, after Lee & Kim 2019, on its dummy string."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pydantic import Field

from cellrig import files
from cellrig.simulator.buses import can, dnp3, modbus, snmp
from cellrig.simulator.stand import Stand

from . import ports
from .circuit import MonitorBoard
from .defects import DEFECTS
from .firmware import Monitor
from .fixture import AGEING_CELL, DummyString

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)
POWER_RELAY = 309
DNP3_ADDRESS = 10

View = TypeVar("View")


class Options(files.Section):
    cells: int = Field(192, gt=AGEING_CELL, le=ports.MAX_CELLS)


def install(stand: Stand) -> None:
    world, equipment, build = stand.world, stand.equipment, stand.build
    cells = files.check(Options, build.options, build.unit_file, "virtual").cells
    string = DummyString(world, equipment, cells)
    board = MonitorBoard(stand, string, cells)
    release = build.release or RELEASES[-1]
    stand.power(board, POWER_RELAY, lambda: Monitor(board, release, build.defects), min_voltage=18)

    equipment.analogue_in[26] = board.injected  # through a current transformer of 1 V/A
    equipment.analogue_in[27] = lambda times: 0.05 * equipment.chamber.temperature + 0.0 * times

    def while_on(view: Callable[[Monitor], View]) -> Callable[[], View | None]:
        return lambda: view(board.firmware) if isinstance(board.firmware, Monitor) else None

    stand.serve("monitor_rs485", board.uart.serve)
    registers = while_on(lambda monitor: monitor.registers)
    stand.serve("monitor_modbus", partial(modbus.serve_tcp, world, registers), one_client=False)
    inputs = while_on(ports.dnp3_inputs)
    stand.serve("monitor_dnp3", partial(dnp3.serve, world, DNP3_ADDRESS, inputs), one_client=False)
    agent = snmp.Agent(world, while_on(ports.snmp_variables))
    stand.cleanup.callback(agent.close)
    stand.ports["monitor_snmp"] = agent.address

    bus = can.CanBus(world)
    controller = can.Controller(bus)

    def on_request(request: can.Frame) -> None:
        if isinstance(board.firmware, Monitor):
            for frame in ports.can_replies(board.firmware, request):
                controller.send(frame)

    controller.listen(on_request, [ports.CAN_REQUEST])
    stand.serve("monitor_can", bus.serve, one_client=False)
