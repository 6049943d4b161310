"""The virtual instruments by model, each served on a loopback port."""

import math
import threading
from typing import Any, Protocol

from cellrig.errors import InputError, suggest
from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments import (
    chamber,
    emulators,
    loads,
    mains,
    meters,
    small_supplies,
    supplies,
    switch,
)
from cellrig.simulator.instruments.daq_models import DAQS as DAQS
from cellrig.simulator.instruments.daq_models import pin as pin
from cellrig.simulator.instruments.scpi import VirtualInstrument
from cellrig.simulator.instruments.serial import SerialServer
from cellrig.simulator.wire import HOST, Server
from cellrig.simulator.world import World

MODELS: dict[str, type[VirtualInstrument]] = {
    "chroma-61845": mains.Chroma61845,
    "ea-psb9750-60": emulators.Psb9750,
    "hioki-bt3562": meters.Bt3562,
    "keithley-dmm6500": meters.Dmm6500,
    "keysight-34461a": meters.Keysight34461a,
    "keysight-34970a": switch.Keysight34970a,
    "keysight-e36312a": supplies.E36312a,
    "keysight-rp7952a": emulators.Rp7952a,
    "korad-ka3005p": small_supplies.Ka3005p,
    "lcus-relay": switch.Lcus,
    "ngi-n83624": emulators.N83624,
    "numato-relay": switch.Numato,
    "rc3563": meters.Rc3563,
    "riden-rd6006": small_supplies.Rd6006,
    "riden-rd6012": small_supplies.Rd6012,
    "riden-rd6018": small_supplies.Rd6018,
    "riden-rd6024": small_supplies.Rd6024,
    "rigol-dl3021": loads.Dl3021,
    "rigol-dp832": supplies.Dp832,
    "siglent-sdl1020x": loads.Sdl1020x,
    "watlow-f4t": chamber.WatlowF4t,
    "yokogawa-wt333e": mains.Wt333e,
}


class Twin(Protocol):
    """A virtual instrument that is being served."""

    keys: dict[str, Any]  # to lay over its table in the rig file, such as its address

    def power_cycle(self) -> None: ...

    def close(self) -> None: ...


class InstrumentServer(Server):
    def __init__(self, instrument: VirtualInstrument) -> None:
        super().__init__(instrument.attend, instrument.one_client)
        self.instrument = instrument
        self.keys: dict[str, Any] = {"address": f"TCPIP0::{HOST}::{self.port}::SOCKET"}
        self._closed = threading.Event()
        if instrument.world.real_time:
            threading.Thread(target=self._keep_watch, daemon=True).start()

    def power_cycle(self) -> None:
        self.instrument.power_cycle()

    def _keep_watch(self) -> None:
        """Protection, watchdogs and idle timeouts act whether or not anyone is talking."""
        instrument, world = self.instrument, self.instrument.world
        while not self._closed.wait(0.1):
            with world.hold():
                instrument.watch()
            for connection, heard in instrument.clients.copy().items():
                if world.time - heard > (instrument.idle_timeout or math.inf):
                    connection.close()

    def close(self) -> None:
        self._closed.set()
        super().close()


def names() -> list[str]:
    return sorted([*MODELS, *DAQS])


def serve(model: str, world: World, equipment: Equipment, offset: int = 0) -> Twin:
    """Start any model. A switch's relays are numbered on the bench as its own plus `offset`."""
    if model.lower() in DAQS:
        from cellrig.simulator.instruments.daq import VirtualDaq  # gRPC is slow to import

        return VirtualDaq(world, equipment, model.lower())
    if model.lower() not in MODELS:
        raise InputError(f"model: there is no virtual '{model}'. {suggest(model, names())}")
    instrument = MODELS[model.lower()](world, equipment)
    instrument.offset = offset
    return SerialServer(instrument) if instrument.serial else InstrumentServer(instrument)
