from pathlib import Path
from types import SimpleNamespace

import pytest

from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.catalogue import check_link, link_class
from cellrig.simulator.wire import Server


@pytest.fixture(scope="session")
def describe():
    """A link's table, as a unit file among the descriptions in makers/ would give it."""

    def check(description=None, **keys):
        named = {"description": description} if description else {}
        table = {"protocol": "frames", "port": "p", **named, **keys}
        return check_link("bms", table, Path(__file__).parent / "makers" / "unit.toml")

    return check


@pytest.fixture
def connect(describe):
    """A link to a device that is a function of each request, and of the connection."""
    servers = []

    def start(description, answer, echo=None, greet=None, **keys):
        heard = []

        def serve(host):
            if greet:
                greet(host)
            while request := host.receive():
                heard.append(request.hex(" ").upper())
                host.send(answer(request, host) or b"")

        servers.append(server := Server(serve))
        spec = describe(description, **{"timeout": 0.6} | keys)
        port = Port(address=f"socket://127.0.0.1:{server.port}", echo=echo)
        link = link_class("frames")("bms", spec, port, Context())
        return SimpleNamespace(read=link.read, write=link.write, link=link, heard=heard)

    yield start
    for server in servers:
        server.close()
