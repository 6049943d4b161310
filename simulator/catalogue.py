"""What the installed products' virtual units can have planted in them."""

from collections.abc import Iterable
from types import ModuleType

from cellrig import products
from cellrig.simulator.stand import Defect

KINDS = tuple(name for name, each in products.installed().items() if each.has(products.VIRTUAL))


def package(kind: str) -> ModuleType:
    return products.installed()[kind].load(products.VIRTUAL)


def defects(kinds: Iterable[str] = KINDS) -> list[tuple[str, Defect]]:
    return [(kind, defect) for kind in kinds for defect in package(kind).DEFECTS]
