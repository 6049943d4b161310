"""Unit files: a product's ratings, its protocol and its changes to the limits."""

import importlib
import re
from pathlib import Path
from typing import Any

from pydantic import field_validator

from cellrig import files
from cellrig.drivers.links.catalogue import check_link
from cellrig.drivers.units.base import Unit
from cellrig.drivers.units.flash import Flash
from cellrig.errors import suggest
from cellrig.quantity import Amps, Celsius, Seconds, Volts

# The classes are imported on demand, so that a run pays only for its own buses.
KINDS = {
    "resistance_meter": "ResistanceMeter",
    "string_monitor": "StringMonitor",
    "impedance_scanner": "ImpedanceScanner",
    "cccv_charger": "Charger",
    "imbalance_detector": "ImbalanceDetector",
}


class Power(files.Section):
    voltage: Volts
    current: Amps = 1.0
    boot_time: Seconds = 0.3
    off_time: Seconds = 0.5  # long enough for its capacitors to empty


class Corners(files.Section):
    temperatures: list[Celsius] = []
    supply: list[Volts] = []
    soak: Seconds = 1800.0


class UnitSpec(files.Section):
    name: str
    kind: str | None = None  # which stock suite's unit this is, if any
    paper: str = ""
    references: bool = True  # whether the paper's figures apply to this product
    features: list[str] = []
    serial_pattern: str = r"[A-Za-z0-9][A-Za-z0-9._-]{0,31}"
    supply: Power | None = None
    corners: Corners = Corners()
    flash: Flash | None = None
    ratings: Any = {}  # checked against its kind's own model
    links: dict[str, Any] = {}  # each checked against its protocol's
    limits: dict[str, Any] = {}
    waivers: list[dict[str, Any]] = []  # checked with the limits
    leave_out: dict[str, str] = {}  # tests, each with the reason
    scan: dict[str, Any] = {}  # checked by the station
    virtual: dict[str, Any] = {}  # which stand-in the virtual bench builds

    @property
    def stand(self) -> str:
        """Which stock unit's place on the bench this one takes, if any."""
        return str(self.virtual.get("stand", self.kind or ""))

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind.lower() not in KINDS:
            raise ValueError(f"no kind '{kind}'. {suggest(kind, KINDS)}")
        return kind.lower()

    @field_validator("serial_pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            return re.compile(pattern).pattern
        except re.error as error:
            raise ValueError(f"not a regular expression ({error})") from None


def unit_class(kind: str | None) -> type[Unit]:
    if kind is None:
        return Unit
    return getattr(importlib.import_module(f"cellrig.drivers.units.{kind}"), KINDS[kind])


def load_unit(path: Path) -> UnitSpec:
    """Read a unit file, over the one that it `extends`, and check it against its kind."""
    tables, homes = _read(path, ())
    spec = files.check(UnitSpec, tables, path)
    unit = unit_class(spec.kind)
    ratings = files.check(unit.ratings_type, spec.ratings, path, "ratings")
    links = {
        name: check_link(name, table, homes.get(name, path)) for name, table in spec.links.items()
    }
    for signal in unit.signals:
        if not any(signal in link.signals for link in links.values()):
            needed = f"a {spec.kind} needs the signal '{signal}'. Map it on one of the links"
            raise files.bad_key(path, "links", needed)
    return spec.model_copy(update={"ratings": ratings, "links": links})


def _read(path: Path, seen: tuple[Path, ...]) -> tuple[dict[str, Any], dict[str, Path]]:
    """A file's tables over its base's, and the file that defined each link."""
    tables = {key.lower(): value for key, value in files.read_toml(path).items()}
    own = tables.get("links")
    own = own if isinstance(own, dict) else {}
    whole = {
        name: link for name, link in own.items() if isinstance(link, dict) and "protocol" in link
    }
    homes = dict.fromkeys(whole, path)
    if (name := str(tables.pop("extends", ""))) == "":
        return tables, homes
    stock = Path(importlib.import_module("cellrig.test_suites").__path__[0], name, "unit.toml")
    parent = stock if name in KINDS else path.parent / name
    if not parent.is_file():
        raise files.bad_key(path, "extends", f"no file or kind '{name}'. {suggest(name, KINDS)}")
    if parent.resolve() in seen:
        raise files.bad_key(path, "extends", "the files extend each other in a circle")
    base, base_homes = _read(parent, (*seen, parent.resolve()))
    if whole:
        base.pop("links", None)  # another protocol has no use for the old signals
    return files.merged(base, tables), base_homes | homes
