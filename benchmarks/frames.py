"""A read on a frames link against a bare pyserial write and read of the same bytes."""

import statistics
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import serial

from cellrig.drivers.context import Context, Transcript
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.frames import FramesLink, FramesSpec
from cellrig.frames import Exchange
from cellrig.simulator.buses.frames import FramesResponder
from cellrig.simulator.wire import Connection, Server

CALLS, ROUNDS = 20, 200  # short rounds in turn, so that both sides meet the same load
PACK = {"voltage": 52.8, "cells": [3.3] * 16, "temperatures": [22.0] * 3, "cell_count": 16}


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    for _ in range(CALLS):
        call()
    return time.perf_counter() - start


def ratio(protocol: str, signal: str, baud: float, folder: Path) -> float:
    """The device answers from memory. With no time on the wire, only the rig's work is left."""
    spec = FramesSpec(protocol="frames", port="bms", description=protocol)
    request = Exchange(spec, spec.readable[signal].name).request
    reply = FramesResponder(spec, PACK.get, print).receive(request)

    def serve(host: Connection) -> None:
        while host.receive():
            if baud:
                time.sleep(10 * len(request + reply) / baud)
            host.send(reply)

    with closing(Transcript(folder / "wire.log")) as transcript, closing(Server(serve)) as server:
        port = Port(address=f"socket://127.0.0.1:{server.port}")
        link = FramesLink("bms", spec, port, Context(transcript=transcript))
        with closing(link), serial.serial_for_url(port.address, timeout=2) as bare:

            def exchange() -> bytes:
                bare.write(request)
                return bare.read(len(reply))

            return statistics.median(
                seconds(lambda: link.read(signal)) / seconds(exchange)
                for _ in range(ROUNDS // 20 if baud else ROUNDS)
            )


def measure() -> list[tuple[str, float, str]]:
    wires = {"at 115200 baud": 115_200, "with no wire time": 0}
    with TemporaryDirectory() as folder:
        return [
            (
                f"Frames link over bare pyserial, {protocol} {signal}, {wire}",
                ratio(protocol, signal, baud, Path(folder)),
                "<= 2",
            )
            for protocol, signal in (("jbd", "voltage"), ("jbd", "cells"), ("daly", "voltage"))
            for wire, baud in wires.items()
        ]


if __name__ == "__main__":
    for what, figure, target in measure():
        print(f"{what}: {figure:.2f} (target {target})")
