"""Rig files: a bench's instruments, wiring, standards, envelope and safe state."""

from collections.abc import Iterator
from datetime import date
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, ValidationInfo, field_validator

from cellrig import extensions, files, products
from cellrig.drivers.instruments.base import Calibration, InstrumentSpec
from cellrig.drivers.instruments.wiring import Input, Line, Output
from cellrig.drivers.links.base import Port
from cellrig.errors import suggest
from cellrig.quantity import Hertz, Ohms, Ratio, Seconds, Volts, parse

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading

VIRTUAL = "virtual"  # the shipped rig, and the address of anything that the run itself simulates
VOLTAGE_FALL = "voltage_fall"  # the step of the safe state that waits
MOST_FILES = 100  # that one rig file includes, however indirectly
SHAREABLE = ("dmm", "reference_meter", "power_analyser", "switch", "supply", "unit_supply")


class Standard(files.Section):
    """A known impedance, connected four-wire by its relay."""

    relay: str | None = None
    resistance: Ohms
    reactance: Ohms = 0.0
    frequency: Hertz | None = None  # at which the reactance is stated
    uncertainty: Ratio  # expanded (k = 2), from its certificate
    calibration: Calibration | None = None

    @field_validator("uncertainty", mode="before")
    @classmethod
    def _as_a_ratio(cls, written: Any, info: ValidationInfo) -> Any:
        """A certificate often gives it in ohms."""
        value, unit = parse(written) if isinstance(written, str) else (0.0, "")
        if unit != "Ω":
            return written
        ohms = info.data.get("resistance")  # a bad one has its own message
        if ohms == 0:
            raise ValueError("give it in %, as the resistance is 0")
        return value / ohms if ohms else 0.0

    def certified(self, name: str) -> "Reading":
        from cellrig.uncertainty import COVERAGE, normal  # NumPy would delay the guardian

        standard = self.resistance * self.uncertainty / COVERAGE
        return normal(self.resistance, standard, f"standard {name}")


class RelayGroup(files.Section):
    relays: list[str]


class BenchEnvelope(files.Section):
    never_together: list[RelayGroup] = []  # at most one relay of each group may be closed
    interlock: str | None = None  # a digital input that is high while it is safe to energise


class SafeState(files.Section):
    # Dropping the emulator under a running charger is a load dump, so it comes after the sources.
    order: list[str] = [
        *("mains", "supply", "unit_supply", "load", "daq", "emulator", "cell_simulator"),
        *(VOLTAGE_FALL, "switch", "chamber"),
    ]
    safe_voltage: Volts = 50.0
    fall_time: Seconds = 10.0
    frozen_after: Seconds = 0.6  # without a heartbeat, before the guardian steps in


def _anchored(name: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder", Path())
    return extensions.anchored(name, folder) if ":" in name else name


class Rehearsal(files.Section):
    """What only the virtual bench reads."""

    practice: list[str] = []  # products whose stands a suite with no unit gets
    # By role: a model, or a lab's "file.py:Class", in place of an instrument that has no twin.
    stand_ins: dict[str, Annotated[str, AfterValidator(_anchored)]] = {}


class RigSpec(files.Section):
    name: str = ""
    instruments: dict[str, InstrumentSpec] = {}
    shared: list[str] = []  # roles whose instruments other slots use too
    inputs: dict[str, Input] = {}
    outputs: dict[str, Output] = {}
    lines: dict[str, Line] = {}
    relays: dict[str, int] = {}
    standards: dict[str, Standard] = {}
    ports: dict[str, Port] = {}
    parts: dict[str, str] = {}  # amplifiers, contactors and the like, with their ratings
    stands: dict[str, dict[str, Any]] = {}  # settings of the stimulus fixtures
    envelope: BenchEnvelope = BenchEnvelope()
    safe_state: SafeState = SafeState()
    wiring: dict[str, Any] = {}  # what is joined to a virtual unit; the simulator checks it
    virtual: Rehearsal = Rehearsal()

    def virtual_parts(self) -> list[str]:
        """The roles and ports that the run is to simulate."""
        roles = [name for name, each in self.instruments.items() if each.address == VIRTUAL]
        return roles + [name for name, each in self.ports.items() if each.address == VIRTUAL]

    @property
    def is_all_virtual(self) -> bool:
        return len(self.virtual_parts()) == len(self.instruments) + len(self.ports)

    def out_of_calibration(self, today: date) -> dict[str, str]:
        """What is wrong with the calibration of each thing that measures or sets a value."""
        held = {role: each.calibration for role, each in self.instruments.items()}
        held.pop("switch", None)
        held |= {f"standard {name}": each.calibration for name, each in self.standards.items()}
        held |= {f"input {k}": v.calibration for k, v in self.inputs.items() if v.calibration}
        return {
            name: f"calibration expired on {each.due}" if each else "no calibration is on file"
            for name, each in held.items()
            if not each or each.due < today
        }


def locate(rig: str | Path, folder: Path = Path()) -> Path:
    return products.shipped_rig() if str(rig) == VIRTUAL else folder / rig


def read_tables(path: Path) -> dict[str, Any]:
    """A rig file as written, laid over the files that it includes. Each is checked by itself."""
    return _read(path, (), {})


def _read(path: Path, above: tuple[Path, ...], done: dict[Path, Any]) -> dict[str, Any]:
    """`done` holds each file's tables, so that one which is included again is not read again."""
    if (real := path.resolve()) in above:
        raise files.bad_key(path, "include", "the files include each other in a circle")
    if real in done:
        return done[real]
    if len(done) + len(above) > MOST_FILES:
        raise files.bad_key(path, "include", f"more than {MOST_FILES} files are included")
    own = {key.lower(): value for key, value in files.read_toml(path).items()}
    parts = [_read(each, (*above, real), done) for each in included(path, own.pop("include", []))]
    tables: dict[str, Any] = {}
    for each in (*parts, own):
        groups = _groups(tables)  # an include must not undo another's rule
        groups = groups + [group for group in _groups(each) if group not in groups]
        tables = files.merged(tables, each)
        if groups and isinstance(tables["envelope"], dict):
            tables["envelope"] = tables["envelope"] | {"never_together": groups}
    spec = files.check(RigSpec, tables, path)
    for role, described in spec.instruments.items():
        table = tables["instruments"][role]
        if described.profile:
            table["profile"] = str(described.profile)
        if described.driver:
            table["driver"] = described.driver
    if "virtual" in tables:
        tables["virtual"] = spec.virtual.model_dump()  # with each class's path anchored
    done[real] = tables
    return tables


def included(path: Path, names: Any) -> list[Path]:
    """The files that an `include` names: by path, by pattern, or as an installed product's."""
    found: list[Path] = []
    for name in names if isinstance(names, list) else [names]:
        part = locate(str(name), path.parent)
        matches = sorted(each for each in part.parent.glob(part.name or "?") if each.is_file())
        if not matches and (product := products.installed().get(str(name).lower())):
            matches = [product.folder / products.RIG]
        if not matches:
            raise files.bad_key(path, "include", f"{part}: no such file. Check the path")
        found += matches
    return list(reversed(dict.fromkeys(reversed(found))))  # the last mention is the one that counts


@cache
def shipped_products() -> list[Path]:
    """The folders of the products that are wired into the rig called "virtual"."""
    path = products.shipped_rig()
    return [each.parent for each in included(path, files.read_toml(path)["include"])]


def _groups(tables: dict[str, Any]) -> list[Any]:
    envelope = tables.get("envelope")
    groups = envelope.get("never_together", []) if isinstance(envelope, dict) else []
    return groups if isinstance(groups, list) else [groups]


def load_rig(path: Path) -> RigSpec:
    spec = files.check(RigSpec, read_tables(path), path)
    faults = files.Faults()
    for key, name, known in _references(spec):
        if name not in known:
            hint = suggest(name, known)
            faults.add(files.bad_key(path, key, f"'{name}' is not possible here. {hint}"))
    if len(set(spec.relays.values())) < len(spec.relays):
        faults.add(files.bad_key(path, "relays", "two names have one channel"))
    faults.refuse()
    instruments = dict(spec.instruments)
    if "switch" in instruments:  # it owns just the named relays, so that slots can share a card
        channels = sorted({*spec.relays.values(), *instruments["switch"].channels})
        instruments["switch"] = instruments["switch"].model_copy(update={"channels": channels})
    return spec.model_copy(update={"name": spec.name or path.stem, "instruments": instruments})


def _references(spec: RigSpec) -> Iterator[tuple[str, str, list[str]]]:
    """Each name that the file uses, where it does, and what it may be."""
    relays = list(spec.relays)
    for group in spec.envelope.never_together:
        yield from (("envelope.never_together", name, relays) for name in group.relays)
    for name, standard in spec.standards.items():
        if standard.relay:
            yield f"standards.{name}.relay", standard.relay, relays
    if spec.envelope.interlock:
        inputs = [name for name, line in spec.lines.items() if line.direction == "in"]
        yield "envelope.interlock", spec.envelope.interlock, inputs
    steps = [*spec.instruments, *SafeState().order]
    yield from (("safe_state.order", step, steps) for step in spec.safe_state.order)
    yield from (("virtual.stand_ins", r, list(spec.instruments)) for r in spec.virtual.stand_ins)
    shareable = [role for role in SHAREABLE if role in spec.instruments]
    yield from (("shared", role, shareable) for role in spec.shared)
