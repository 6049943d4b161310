"""A link made from a unit file's text, as a run would make it."""

import pytest

from cellrig.drivers.context import Context, Transcript
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.catalogue import link_class
from cellrig.drivers.units.spec import load_unit
from cellrig.simulator.wire import Server
from cellrig.simulator.world import World


@pytest.fixture
def world():
    return World(seed=1)


@pytest.fixture
def describe(tmp_path):
    def load(settings, signals):
        path = tmp_path / "unit.toml"
        text = f'name = "x"\n[links.bus]\nport = "p"\n{settings}\n[links.bus.signals]\n{signals}'
        path.write_text(text, encoding="utf-8")
        return load_unit(path).links["bus"]

    return load


@pytest.fixture
def connect(describe, world, tmp_path, request):
    def make(address, settings, signals):
        spec = describe(settings, signals).model_copy(update={"timeout": 20.0})
        context = Context(world, Transcript(tmp_path / "transcript.log"))
        link = link_class(spec.protocol)("bus", spec, Port(address=address), context)
        request.addfinalizer(context.transcript.close)
        request.addfinalizer(link.close)
        link.open()
        return link

    return make


@pytest.fixture
def wait():
    """Reopens a link with another timeout: short only where no good reply is expected."""

    def change(link, seconds):
        link.close()
        link.spec = link.spec.model_copy(update={"timeout": seconds})
        link.open()

    return change


@pytest.fixture
def serve(request):
    def start(handler):
        server = Server(handler)
        request.addfinalizer(server.close)
        server.address = f"socket://127.0.0.1:{server.port}"
        return server

    return start
