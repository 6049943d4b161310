"""Asking an NI-DAQmx device what it has."""

import math
from collections.abc import Callable
from typing import Any

import grpc
from nidaqmx import errors

from cellrig.drivers.instruments.abilities import Module


def asked(question: Callable[[], Any], default: Any) -> Any:
    """A property of a device, which raises an error for each that does not apply to it."""
    try:
        return question()
    except errors.RpcError as error:
        if error.rpc_code != grpc.StatusCode.UNIMPLEMENTED:
            raise
    except errors.DaqError:
        pass
    return default


def modules(device: Any) -> dict[str, Module]:
    """By "mod1" and so on for a chassis, whatever its modules are called; or else by ""."""
    if inside := asked(lambda: device.chassis_module_devices, []):
        return {f"mod{each.compact_daq_slot_num}": _module(each) for each in inside}
    return {"": _module(device)}


def _module(device: Any) -> Module:
    def number(name: str, default: Any) -> Any:
        return asked(lambda: getattr(device, name), default)

    def names(collection: str) -> list[str]:
        found = asked(lambda: getattr(device, collection).channel_names, [])
        return [name.partition("/")[2].lower() for name in found]

    channels = {"ai": names("ai_physical_chans"), "ao": names("ao_physical_chans")}
    channels |= {"di": names("di_lines"), "do": names("do_lines")}
    fastest = number("ai_max_single_chan_rate", math.inf)
    outputs = number("ao_voltage_rngs", []) or [-10.0, 10.0]
    return Module(
        name=device.name,
        product=device.product_type,
        channels=channels,
        ranges=sorted({round(each, 6) for each in number("ai_voltage_rngs", []) if each > 0}),
        slowest=number("ai_min_rate", 0.0),
        fastest=fastest,
        shared=number("ai_max_multi_chan_rate", fastest),
        simultaneous=number("ai_simultaneous_sampling_supported", False),
        output_range=(min(outputs), max(outputs)),
        output_rate=number("ao_max_rate", 0.0) if number("ao_samp_clk_supported", True) else 0.0,
    )
