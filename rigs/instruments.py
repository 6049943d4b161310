"""Building a rig file's instruments."""

import importlib
import threading
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from cellrig.drivers.context import Context
from cellrig.drivers.instruments import catalogue
from cellrig.drivers.instruments.base import Instrument
from cellrig.errors import InputError
from cellrig.rigs.locks import Locks, Turns, device_name
from cellrig.rigs.role import Guard, Role, public_methods
from cellrig.rigs.spec import RigSpec


def build(spec: RigSpec, context: Context, locks: Locks) -> dict[str, Any]:
    """A driver for each role, not yet connected."""
    instruments: dict[str, Any] = {}
    for role, described in spec.instruments.items():
        try:
            if role == "daq":
                from cellrig.drivers.instruments import own_daq

                instruments[role] = own_daq.create(
                    role, described, context, spec.inputs, spec.outputs, spec.lines
                )
            else:
                instruments[role] = instrument = catalogue.create(role, described, context)
                if role in spec.shared:
                    Turns(instrument, locks, public_methods(instrument))
        except (ValueError, InputError) as error:
            cause = str(error).removeprefix(f"{role}: ")
            is_key = cause.partition(":")[0] in type(described).model_fields
            raise InputError(f"instruments.{role}{'.' if is_key else ': '}{cause}") from None
    return instruments


def preload(spec: RigSpec) -> None:
    """Import the drivers' libraries now: later it would hold up the heartbeat, or a switch-off."""
    stock = [role for role, described in spec.instruments.items() if not described.driver]
    if "daq" in stock:
        importlib.import_module("cellrig.drivers.instruments.daqmx")
    if set(spec.instruments) - {"daq"}:
        importlib.import_module("pyvisa_py")


def in_roles(instruments: Mapping[str, Instrument], guard: Guard) -> dict[str, Role]:
    """Roles at one address take turns, since they share a wire."""
    locks: dict[str, threading.RLock] = defaultdict(threading.RLock)
    return {
        name: Role(each, locks[device_name(each.spec).lower()], guard)
        for name, each in instruments.items()
    }
