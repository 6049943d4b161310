"""Unit files: a product's ratings, its protocol and its changes to the limits."""

import re
from pathlib import Path
from typing import Any, TypeVar, cast

from pydantic import PrivateAttr, field_validator

from cellrig import files, products
from cellrig.drivers.links.catalogue import check_link
from cellrig.drivers.units.base import Unit
from cellrig.drivers.units.flash import Flash
from cellrig.errors import InputError, suggest
from cellrig.products import Product
from cellrig.quantity import Amps, Celsius, Seconds, Volts
from cellrig.ratings import with_units

MOST_FILES = 50  # in a chain of `extends`
IN_ANY_SUITE = ("name", "serial_pattern", "blank_serials", "supply", "flash", "links", "scan")

Own = TypeVar("Own", bound=Unit)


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
    """A unit file, as it was read and checked."""

    name: str
    kind: str | None = None  # the product whose tests, class and virtual unit it takes
    paper: str = ""
    references: bool = True  # whether the paper's figures apply to this product
    features: list[str] = []
    serial_pattern: str = r"[A-Za-z0-9][A-Za-z0-9._-]{0,31}"
    blank_serials: list[str] = []  # what a new board reports, besides erased memory
    supply: Power | None = None
    corners: Corners = Corners()
    flash: Flash | None = None
    ratings: Any = {}  # checked against its kind's own model
    links: dict[str, Any] = {}  # each checked against its protocol's
    limits: dict[str, Any] = {}
    waivers: list[dict[str, Any]] = []  # checked with the limits
    leave_out: dict[str, str] = {}  # tests, each with the reason
    checks: dict[str, Any] | None = None  # checked with the plan
    scan: dict[str, Any] = {}  # checked by the station
    source: dict[str, Any] = {}  # of its firmware; checked by `qualify --mutate`
    virtual: dict[str, Any] = {}  # which stand-in the virtual bench builds
    suites: dict[str, dict[str, Any]] = {}  # what it is to each further suite that tests it

    _itself: "UnitSpec | None" = PrivateAttr(default=None)
    _products: list[Product] = PrivateAttr(default_factory=list)  # the nearest first

    def product_with(self, module: str) -> Product | None:
        """The nearest product with this module: the file's own folder, its base's, or its kind."""
        return next((each for each in self._products if each.has(module)), None)

    @property
    def itself(self) -> "UnitSpec":
        """The product as its own suite sees it, even where another suite is testing it."""
        return self._itself or self

    @property
    def home(self) -> Path | None:
        """The folder of the tests that are meant for it, if that is known."""
        from cellrig import limits  # which imports NumPy

        return next((each.folder for each in self._products if limits.find(each.folder)), None)

    @property
    def stand(self) -> str:
        """Which product's place on the bench this one takes, if any."""
        if self._itself:
            return self._itself.stand
        own = self.product_with(products.VIRTUAL)
        return str(self.virtual.get("stand", self.kind or (own.name if own else "")))

    @property
    def unit_class(self) -> type[Unit]:
        product = self.product_with(products.CLASS)
        return products.last_subclass(product.load(products.CLASS), Unit) if product else Unit

    @field_validator("serial_pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            return re.compile(pattern).pattern
        except re.error as error:
            raise ValueError(f"not a regular expression ({error})") from None


def of_class(unit: Unit, wanted: type[Own]) -> Own:
    """The unit, for a product's own fixture. A copy of that product's class will do."""
    if wanted.__name__ not in [each.__name__ for each in type(unit).__mro__]:
        kind = wanted.__module__.split(".")[-2]
        raise InputError(f'This fixture needs a unit file with kind = "{kind}".')
    return cast(Own, unit)


def load_unit(path: Path, suite: str = "") -> UnitSpec:
    """Read a unit file, over the one that it `extends`, and check it against its product."""
    chain = _chain(path)
    tables, homes = _merged(chain)
    itself = load_unit(path) if suite and "suites" in tables else None
    if itself and suite not in itself.suites:
        return itself
    if itself:
        tables = _as_tested_by(suite, tables, itself)
    # Each part is checked even if another is at fault, so that one message names everything.
    faults, spec, ratings, links = files.Faults(), UnitSpec(name=""), None, {}
    with faults:
        spec = files.check(UnitSpec, tables, path)
    found = [each for file in chain if (each := Product.at(file.parent)).has_code]
    found, kind = [] if itself else found, tables.get("kind")
    if isinstance(kind, str):
        writer = next((file for file, own in chain.items() if "kind" in own), path)
        if not (named := products.find(kind, writer.parent)):
            hint = suggest(kind, products.installed())
            raise files.bad_key(path, "kind", f"no kind '{kind}'. {hint}")
        found, kind = [*found, named], named.name
    spec._products, spec._itself = found, itself
    unit = spec.unit_class
    with faults:
        ratings = files.check(unit.ratings_type, tables.get("ratings", {}), path, "ratings")
    written = tables["links"] if isinstance(tables.get("links"), dict) else {}
    for name, table in written.items():
        with faults:
            links[name] = check_link(name, _counted(table, tables), homes.get(name, path))
    mapped = {name: each for link in links.values() for name, each in link.signals.items()}
    lacking = [f"'{signal}'" for signal in unit.signals if signal not in mapped]
    if lacking and len(links) == len(written):
        which, them = ("the signal", "it") if len(lacking) == 1 else ("the signals", "them")
        needed = f"a {kind or found[0].name} needs {which} {', '.join(lacking)}"
        faults.add(files.bad_key(path, "links", f"{needed}. Map {them} on one of the links"))
    faults.refuse()
    checked = {"kind": kind, "ratings": ratings, "links": links}
    if unit.features_of(ratings, mapped):
        checked["features"] = sorted({*spec.features, *unit.features_of(ratings, mapped)})
    if not unit.is_the_papers(ratings):
        checked["references"] = False
    return spec.model_copy(update=checked)


def _counted(table: object, tables: dict[str, Any]) -> object:
    """A link's table, with the rating in the place of each `count = "ratings.NAME"`."""
    if not (isinstance(table, dict) and isinstance(ratings := tables.get("ratings"), dict)):
        return table
    named = {f"ratings.{name}".lower(): value for name, value in ratings.items()}
    return {
        key: named.get(str(each).lower(), each) if key == "count" else _counted(each, tables)
        for key, each in table.items()
    }


def _as_tested_by(suite: str, tables: dict[str, Any], itself: UnitSpec) -> dict[str, Any]:
    """The file's table for a further suite, over what holds for the product in any suite."""
    own, known = dict(itself.suites[suite]), with_units(itself.ratings)
    if isinstance(ratings := own.get("ratings"), dict):
        named = {f"ratings.{name}": value for name, value in known.items()}
        own["ratings"] = {k: named.get(str(value), value) for k, value in ratings.items()}
    kept = {key: value for key, value in tables.items() if key in IN_ANY_SUITE}
    return files.merged(kept, own) | {"kind": suite}


def _chain(path: Path) -> dict[Path, dict[str, Any]]:
    """The tables of a file, of the file that it extends, and so on."""
    chain: dict[Path, dict[str, Any]] = {}
    while True:
        chain[path] = {key.lower(): value for key, value in files.read_toml(path).items()}
        if not (name := str(chain[path].pop("extends", ""))):
            return chain
        parent = path.parent / name
        if not parent.is_file():
            if not (product := products.find(name, path.parent)):
                hint = suggest(name, products.installed())
                raise files.bad_key(path, "extends", f"no file or kind '{name}'. {hint}")
            parent = product.folder / products.UNIT
            if parent.samefile(path):  # a folder that is named after the product which it extends
                parent = products.installed().get(name.lower(), product).folder / products.UNIT
        if any(parent.samefile(each) for each in chain):
            raise files.bad_key(path, "extends", "the files extend each other in a circle")
        if len(chain) >= MOST_FILES:
            raise files.bad_key(path, "extends", f"more than {MOST_FILES} files extend each other")
        path = parent


def _merged(chain: dict[Path, dict[str, Any]]) -> tuple[dict[str, Any], dict[str, Path]]:
    """Each file's tables over its base's, and the file that defined each link."""
    tables: dict[str, Any] = {}
    homes: dict[str, Path] = {}
    for path, own in reversed(chain.items()):
        links = own["links"] if isinstance(own.get("links"), dict) else {}
        if whole := [
            k for k, link in links.items() if isinstance(link, dict) and "protocol" in link
        ]:
            tables.pop("links", None)  # another protocol has no use for the old signals
        homes |= dict.fromkeys(whole, path)
        changes = own.get("limits")
        if isinstance(changes, dict) and isinstance(changes.get("sheet"), str):
            changes["sheet"] = str(path.absolute().parent / changes["sheet"])
        tables = files.merged(tables, own)
    return tables, homes
