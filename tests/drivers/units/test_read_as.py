from types import SimpleNamespace

import pytest

from cellrig.clock import WallClock
from cellrig.drivers.units.base import Unit
from cellrig.errors import RigError
from cellrig.items import Items


def unit_giving(value):
    spec = SimpleNamespace(signals={"x": None})
    link = SimpleNamespace(spec=spec, booting=False, open=lambda: None, read=lambda _: value)
    return Unit({"console": link}, {}, WallClock())


@pytest.mark.parametrize(
    ("kind", "given", "wanted"),
    [(float, 3.5, 3.5), (float, 3, 3), (bool, 1.0, True), (str, "a", "a")],
)
def test_a_signal_of_the_kind_is_given(kind, given, wanted):
    found = unit_giving(given).read_as(kind, "x")
    assert (found, type(found)) == (wanted, type(wanted))


def test_a_plain_list_is_items():
    assert unit_giving([3.3, 3.4]).read_as(Items, "x").numbers == [1, 2]


@pytest.mark.parametrize(
    ("kind", "given"), [(float, "3.5"), (bool, "off"), (bool, 2), (Items, 3.3)]
)
def test_another_kind_is_refused(kind, given):
    with pytest.raises(RigError, match="'x' must be a"):
        unit_giving(given).read_as(kind, "x")
