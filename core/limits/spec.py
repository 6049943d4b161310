"""What a limit's table may hold, and where in a user's file it stands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from cellrig import files
from cellrig.errors import InputError
from cellrig.record import Basis, Profile, ReferenceKind, Value


def _no_flag(written: object) -> object:
    if isinstance(written, bool | list | dict):
        raise ValueError('expected a quantity, such as "1.5 V"')
    return written


def _listed(written: object) -> object:
    each = written if isinstance(written, list) else [written]
    return [str(one) if type(one) is int else one for one in each]


def _filled(text: str) -> str:
    if not text.strip():
        raise ValueError("this is empty. Fill it in")
    return text.strip()


Written = Annotated[str | float | None, BeforeValidator(_no_flag)]  # "2 %", 3 or "ratings.NAME"
Text = Annotated[str, AfterValidator(_filled)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]  # one, or a list
_Profile = Annotated[Profile, BeforeValidator(lambda name: str(name).lower())]


class Bounds(files.Section):
    low: Written = None
    high: Written = None
    nominal: Written = None
    tolerance: Written = None

    @property
    def bounded(self) -> bool:
        return (self.low, self.high, self.tolerance) != (None, None, None)


class Terms(Bounds):
    """What both a limit and one of its cases can say."""

    equals: bool | str | None = None
    reference: Written = None
    requirement: Texts = []
    title: str = ""
    source: str = ""


class Case(Terms):
    conditions: dict[str, Value]


class Entry(Terms):
    unit: str | None = None
    judged: bool = True
    lists: Literal["each", "mean"] | None = None
    profiles: Annotated[list[_Profile], BeforeValidator(_listed), Field(min_length=1)] | None = None
    basis: Basis | None = None
    reference_kind: ReferenceKind | None = None
    when: list[Case] = []


@dataclass
class Table:
    """One limit, or one waiver, as it was read."""

    data: Any
    path: Path
    locate: Callable[[files.Place], str]  # a dotted key, or a row and a column

    def fault(self, place: files.Place, message: str) -> InputError:
        return files.bad_key(self.path, self.locate(place), message)

    def warning(self, place: files.Place, message: str) -> str:
        """For the record, which others read, so without the whole path."""
        return (
            f"{self.path.absolute().parent.name}/{self.path.name}: {self.locate(place)}: {message}."
        )

    def checked(self, model: type[files.Model]) -> files.Model:
        faults = files.Faults()
        try:
            return model.model_validate(self.data)
        except ValidationError as invalid:
            for place, message in files.problems(invalid, self.data).items():
                faults.add(self.fault(place, message))
            faults.refuse()
            raise


def in_toml(data: Any, path: Path, key: str) -> Table:
    return Table(data, path, lambda place: ".".join(map(str, (key, *place))))


def by_name(tables: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Limits with their dotted names, whether or not the file put a name in quotes."""
    found: list[tuple[str, Any]] = []
    for key, table in tables.items():
        if not isinstance(table, dict) or not table:
            found.append((prefix + key, table))
            continue
        inner = {name: each for name, each in table.items() if isinstance(each, dict)}
        if len(inner) < len(table):  # a limit, with perhaps others below its name
            inner = {k: each for k, each in inner.items() if k.lower() not in Entry.model_fields}
            found.append((prefix + key, {k: each for k, each in table.items() if k not in inner}))
        found += by_name(inner, f"{prefix}{key}.")
    return found
