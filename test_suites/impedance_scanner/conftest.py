import pytest

from .blocks import Blocks
from .fixtures import scanner  # so that a copy of this folder uses its own


@pytest.fixture
def blocks(rig, scanner):
    """Connects the node to a block, sets its voltage, and watches it through the DAQ."""
    return Blocks(rig, scanner)
