"""A string monitor after Lee & Kim 2019, made to the unit file's ratings, on its dummy string."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from cellrig.simulator.buses import can, dnp3, modbus, snmp
from cellrig.simulator.stand import Stand

from . import ports
from .circuit import MonitorBoard
from .defects import DEFECTS
from .design import design_for
from .firmware import Monitor, registers
from .fixture import DummyString

__all__ = ["DEFECTS", "RELEASES", "install"]

RELEASES = ("1.0",)

View = TypeVar("View")


def install(stand: Stand) -> None:
    world, equipment, build = stand.world, stand.equipment, stand.build
    design = design_for(stand)
    board = MonitorBoard(stand, DummyString(stand, design.cells), design)
    release = build.release or RELEASES[-1]
    stand.power(board, lambda: Monitor(board, release, build.defects), 0.75 * design.supply)

    stand.feed("string_current", board.injected)
    stand.feed("string_temperature", lambda times: equipment.chamber.temperature + 0.0 * times)

    def while_on(view: Callable[[Monitor], View]) -> Callable[[], View | None]:
        def look() -> View | None:
            if build.library:
                world.cannot("firmware in C has only the UART. Take several_ports out of features")
            return view(board.firmware) if isinstance(board.firmware, Monitor) else None

        return look

    stand.serve(stand.port("monitor_rs485", "modbus", framing="rtu"), board.uart.serve)
    for link in build.links.values():
        if link.protocol == "modbus" and link.framing == "tcp":
            served = while_on(partial(registers, link=link))
            stand.serve(link.port, partial(modbus.serve_tcp, world, served), one_client=False)
        elif link.protocol == "dnp3":
            inputs = while_on(ports.dnp3_inputs)
            serve = partial(dnp3.serve, world, link.outstation, inputs)
            stand.serve(link.port, serve, one_client=False)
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
