"""From a rig file's description of an instrument to its driver."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.errors import InputError, suggest
from cellrig.extensions import load_class

# Only the module of a role that is asked for gets imported.
ROLES = {
    "load": "load:Load",
    "supply": "supply:Supply",
    "unit_supply": "supply:Supply",
    "emulator": "emulator:Emulator",
    "cell_simulator": "cell_simulator:CellSimulator",
    "switch": "switch:Switch",
    "dmm": "dmm:Dmm",
    "mains": "mains:Mains",
    "power_analyser": "power_analyser:PowerAnalyser",
    "reference_meter": "reference_meter:ReferenceMeter",
    "chamber": "chamber:Chamber",
}
# The methods that the rig itself calls, or that make a class fit for its role at all.
NEEDS = {
    "load": "sink off",
    "supply": "source voltage off",
    "unit_supply": "source off",
    "emulator": "source voltage off",
    "cell_simulator": "source off",
    "switch": "close_relays open_relays off",
    "mains": "source off",
    "chamber": "set temperature off",
    "power_analyser": "read",
    "reference_meter": "read",
}


def create(role: str, spec: InstrumentSpec, context: Context) -> Instrument:
    """The driver for a role, not yet opened. An InputError starts with the key at fault."""
    stock = "dmm" if role.endswith("_dmm") else role  # a bench may have further multimeters
    if not spec.driver and stock not in ROLES:
        raise InputError(f"'{role}' is not a role. {suggest(role, ROLES)}")
    own = spec.driver
    if own or spec.map:
        from cellrig.drivers.instruments.bridge import foreign_class

        if foreign_class(spec):  # PyMeasure's or QCoDeS's, which a role's own class then works
            if stock not in ROLES or not (spec.map or spec.profile):
                raise InputError("map: say which properties do what, in one of the stock roles.")
            own = None
    try:
        kind = load_class(own or f"{__package__}.{ROLES[stock]}", Instrument)  # type: ignore[type-abstract]
    except InputError as error:
        raise InputError(f"driver: {error}") from None
    inherited = {"off"} if kind.off is Instrument.off else set()
    lacking = {n for n in NEEDS.get(role, "").split() if n in inherited or not hasattr(kind, n)}
    if lacking := lacking | kind.__abstractmethods__:
        raise InputError(
            f"driver: as {role}, {kind.__name__} must define {', '.join(sorted(lacking))}."
        )
    if not spec.driver:
        return kind(role, spec, context)
    try:
        driver = kind(role, spec, context)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"driver: {kind.__name__}: {type(error).__name__}: {error}.") from None
    if not hasattr(driver, "_energised"):
        raise InputError(f"driver: {kind.__name__}.__init__ must call super().__init__.")
    if role == "switch" and not hasattr(driver, "closed"):
        vars(driver)["closed"] = set()
    if role == "load" and not hasattr(driver, "sinking"):
        vars(driver)["sinking"] = partial(_sinking, driver)
    return driver


@contextmanager
def _sinking(load: Any, *args: Any, **kwargs: Any) -> Iterator[None]:
    try:
        load.sink(*args, **kwargs)
        yield
    finally:
        load.off()
