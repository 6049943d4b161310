"""From a unit file's description of a link to its class."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellrig import extensions, files
from cellrig.drivers.links.base import Link, LinkSpec
from cellrig.errors import InputError, suggest

# The classes are imported on demand, so that a run pays only for its own buses.
PROTOCOLS = {
    "text": "TextLink",
    "frames": "FramesLink",
    "modbus": "ModbusLink",
    "can": "CanLink",
    "snmp": "SnmpLink",
    "dnp3": "Dnp3Link",
}


def link_class(protocol: str) -> type[Link[Any]]:
    if ":" in protocol:
        return extensions.load_class(protocol, Link)  # type: ignore[type-abstract]
    name = protocol.lower()
    return getattr(importlib.import_module(f"cellrig.drivers.links.{name}"), PROTOCOLS[name])


def check_link(name: str, table: Any, path: Path) -> LinkSpec:
    keys = (
        {key.lower(): value for key, value in table.items()} if isinstance(table, Mapping) else {}
    )
    protocol = str(keys.get("protocol", ""))
    if ":" in protocol or protocol.endswith(".py"):
        try:
            protocol = extensions.anchored(protocol, path.parent)
            if lacking := sorted(link_class(protocol).__abstractmethods__):
                raise ValueError(f"the class lacks the methods {', '.join(lacking)}")
        except (ValueError, InputError) as error:
            raise files.bad_key(path, f"links.{name}.protocol", str(error)) from None
    elif (protocol := protocol.lower()) not in PROTOCOLS:
        hint = f"no protocol '{protocol}'. {suggest(protocol, PROTOCOLS)}"
        raise files.bad_key(path, f"links.{name}.protocol", hint)
    spec = files.check(link_class(protocol).spec_type, table, path, "links", name)
    return spec.model_copy(update={"protocol": protocol})
