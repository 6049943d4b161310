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
from .fixture import DummyString

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)
DNP3_ADDRESS = 10

View = TypeVar("View")


class Options(files.Section):
    cells: int = Field(192, gt=100, le=ports.MAX_CELLS)


def install(stand: Stand) -> None:
    world, equipment, build = stand.world, stand.equipment, stand.build
    cells = files.check(Options, build.options, build.unit_file, "virtual").cells
    string = DummyString(stand, cells)
    board = MonitorBoard(stand, string, cells)
    release = build.release or RELEASES[-1]
    stand.power(board, lambda: Monitor(board, release, build.defects), min_voltage=18)

    stand.feed("string_current", board.injected)
    stand.feed("string_temperature", lambda times: equipment.chamber.temperature + 0.0 * times)

    def while_on(view: Callable[[Monitor], View]) -> Callable[[], View | None]:
        return lambda: view(board.firmware) if isinstance(board.firmware, Monitor) else None

    stand.serve(stand.port("monitor_rs485", "modbus", framing="rtu"), board.uart.serve)
    registers = while_on(lambda monitor: monitor.registers)
    port = stand.port("monitor_modbus", "modbus", framing="tcp")
    stand.serve(port, partial(modbus.serve_tcp, world, registers), one_client=False)
    inputs = while_on(ports.dnp3_inputs)
    port = stand.port("monitor_dnp3", "dnp3")
    stand.serve(port, partial(dnp3.serve, world, DNP3_ADDRESS, inputs), one_client=False)
    agent = snmp.Agent(world, while_on(ports.snmp_variables))
    stand.cleanup.callback(agent.close)
    stand.ports[stand.port("monitor_snmp", "snmp")] = agent.address

    bus = can.CanBus(world)
    controller = can.Controller(bus)

    def on_request(request: can.Frame) -> None:
        if isinstance(board.firmware, Monitor):
            for frame in ports.can_replies(board.firmware, request):
                controller.send(frame)

    controller.listen(on_request, [ports.CAN_REQUEST])
    stand.serve(stand.port("monitor_can", "can"), bus.serve, one_client=False)
