"""From a rig file's description of an instrument to its driver."""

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


def create(role: str, spec: InstrumentSpec, context: Context) -> Instrument:
    """The driver for a role, not yet opened. An InputError starts with the key at fault."""
    if not spec.driver and role not in ROLES:
        raise InputError(f"'{role}' is not a role. {suggest(role, ROLES)}")
    try:
        kind = load_class(spec.driver or f"{__package__}.{ROLES[role]}", Instrument)  # type: ignore[type-abstract]
    except InputError as error:
        raise InputError(f"driver: {error}") from None
    if lacking := sorted(kind.__abstractmethods__):
        raise InputError(f"driver: {kind.__name__} must define {', '.join(lacking)}.")
    return kind(role, spec, context)
