"""A rig file's wiring, held against the device that has answered."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from cellrig.drivers.instruments.abilities import Module, StatedAccuracy, accuracy_of, slot_of
from cellrig.drivers.instruments.capture import Channel
from cellrig.drivers.instruments.wiring import NI_NAMES, Input, Line, Output
from cellrig.errors import RigError

if TYPE_CHECKING:
    from cellrig.drivers.instruments.daqmx import Device

_KINDS = {"ai": "inputs", "ao": "outputs", "di": "input lines", "do": "output lines"}
SIGMA_DELTA = 10.0  # samples a second: only a converter that filters cannot run as slowly as this


def module_of(device: "Device", key: str, kind: str, channel: str) -> Module:
    """The module that has a channel. `key` is where the rig file names that."""
    modules, slot = device.modules, slot_of(channel)
    if slot not in modules:
        have = ", ".join(f"{name}/ ({each.product})" for name, each in modules.items())
        remedy = "It has no modules" if "" in modules else f"Start it with one of {have}"
        raise RigError(f"{device.role}: {key}: the device has no {channel}. {remedy}.")
    module, own = modules[slot], channel.removeprefix(f"{slot}/")
    if own not in (names := module.channels[kind]) and any(module.channels.values()):
        have = f"{names[0]} to {names[-1]}" if names else "none"
        raise RigError(
            f"{device.role}: {key}: the {module.product} has no {own}. Its {_KINDS[kind]}: {have}."
        )
    return module


def channels(
    device: "Device", inputs: Mapping[str, Input], stated: StatedAccuracy | None
) -> tuple[dict[str, Channel], list[str]]:
    """Each input on the range and terminals that it will have, and what is unconfirmed of them."""
    found, doubts = {}, []
    for name, wiring in inputs.items():
        module = module_of(device, f"inputs.{name}.channel", "ai", wiring.channel)
        about = f"{device.role}: inputs.{name}.{{}}: the {module.product}"
        spans = [span for span in module.ranges or [wiring.range] if span >= wiring.range]
        if not spans and wiring.range != Input.model_fields["range"].default:
            have = ", ".join(f"{span:g}" for span in module.ranges)
            raise RigError(f"{about.replace('{}', 'range')} has ranges of {have} V.")
        offered = device.terminals(wiring.channel)
        if wiring.terminals and wiring.terminals not in offered:
            raise RigError(
                f"{about.replace('{}', 'terminals')} takes {wiring.channel} as "
                f"{' or '.join(offered)}, not {wiring.terminals}."
            )
        span = (spans or module.ranges[-1:])[0]
        accuracy = stated.on(span) if stated else accuracy_of(module.product, span)
        if accuracy is None:
            doubts.append(
                f"the accuracy of the {module.product} is not known, so 0.5 % of the reading and "
                "0.2 % of the range are assumed. Give its options.accuracy"
            )
        if module.slowest > SIGMA_DELTA:
            doubts.append(f"the delay of the {module.product}'s filter is not taken off its times")
        fitted = {"range": span, "terminals": wiring.terminals or offered[0]}
        found[name] = Channel(
            name, wiring.model_copy(update=fitted), accuracy or StatedAccuracy().on(span)
        )
    return found, doubts


def confirm_names(
    inputs: Mapping[str, Input], outputs: Mapping[str, Output], lines: Mapping[str, Line]
) -> None:
    """Raises ValueError for a channel that no NI device has."""
    wired = [(f"inputs.{name}", each.channel, "ai", "ai0") for name, each in inputs.items()]
    wired += [(f"outputs.{name}", each.channel, "ao", "ao0") for name, each in outputs.items()]
    wired += [(f"lines.{name}", each.line, "line", "port0/line1") for name, each in lines.items()]
    for key, channel, kind, example in wired:
        if not re.fullmatch(NI_NAMES[kind], channel):
            raise ValueError(
                f"[{key}] is on '{channel}', which an NI device cannot have there. "
                f"Write it as {example}, or as mod1/{example} on a chassis."
            )


def confirm_model(role: str, address: str, model: str, product: str) -> None:
    """A model with a number must be that one. One without, such as "ni-daq", is any."""
    if (number := re.search(r"\d{4}", model)) and number[0] not in product:
        raise RigError(f"{role}: {address} is a {product}, not an NI {number[0]}.")
