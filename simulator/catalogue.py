"""A product's virtual unit, from its module `virtual`, in either of the two ways to write one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from cellrig import products
from cellrig.errors import InputError
from cellrig.products import Product
from cellrig.simulator.stand import Defect, Stand
from cellrig.simulator.unit import VirtualUnit


@dataclass(frozen=True)
class Model:
    install: Callable[[Stand], object]
    releases: Sequence[str]
    defects: Sequence[Defect]
    takes_wiring: bool = False  # it is joined to the bench by the table [wiring]


def model(product: Product) -> Model:
    """The module has one subclass of VirtualUnit, or else `install`, `RELEASES` and `DEFECTS`."""
    module = product.load(products.VIRTUAL)
    if hasattr(module, "install"):
        return Model(module.install, module.RELEASES, module.DEFECTS)
    kind = products.last_subclass(module, VirtualUnit)
    if kind is VirtualUnit:
        raise InputError(f"{module.__file__}: it has no subclass of VirtualUnit.")
    if not all(isinstance(each, Defect) for each in kind.defects):
        example = 'Defect("name", "What is wrong")'
        raise InputError(f"{module.__file__}: {kind.__name__}.defects must be a list of {example}.")
    install = partial(_host, kind, getattr(module, "install_board", None))
    return Model(install, kind.releases, kind.defects, takes_wiring=True)


def _host(kind: type[VirtualUnit], board: Callable[[Stand], object] | None, stand: Stand) -> object:
    """C firmware runs on the board that the module's `install_board` builds, if it has that."""
    from cellrig.simulator.host import Host

    if board and stand.build.library:
        return board(stand)
    return Host(stand, kind)
