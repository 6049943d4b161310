"""From a unit file's description of a link to its class."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellrig import files
from cellrig.drivers.links.base import Link, LinkSpec
from cellrig.errors import suggest

# The classes are imported on demand, so that a run pays only for its own buses.
PROTOCOLS = {
    "text": "TextLink",
    "modbus": "ModbusLink",
    "can": "CanLink",
    "snmp": "SnmpLink",
    "dnp3": "Dnp3Link",
}


def link_class(protocol: str) -> type[Link[Any]]:
    name = protocol.lower()
    return getattr(importlib.import_module(f"cellrig.drivers.links.{name}"), PROTOCOLS[name])


def check_link(name: str, table: Any, path: Path) -> LinkSpec:
    keys = (
        {key.lower(): value for key, value in table.items()} if isinstance(table, Mapping) else {}
    )
    if (protocol := str(keys.get("protocol", ""))).lower() not in PROTOCOLS:
        hint = f"no protocol '{protocol}'. {suggest(protocol, PROTOCOLS)}"
        raise files.bad_key(path, f"links.{name}.protocol", hint)
    return files.check(link_class(protocol).spec_type, table, path, "links", name)
