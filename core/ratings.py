"""A product's ratings, as its unit file gives them."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol, Self, cast, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails

from cellrig import quantity
from cellrig.errors import suggest
from cellrig.files import Section


class Ratings(Protocol):
    """The [ratings] of a unit file, as attributes in SI base units.

    A type checker takes each for a number. Where some are not, name the product's own model.
    """

    def __getattr__(self, name: str) -> float: ...


def _parsed(written: object) -> object:
    if isinstance(written, list):
        return [_parsed(each) for each in written]
    if isinstance(written, str) and " " in written and written.lstrip("+-−")[:1].isdigit():
        return quantity.parse(written)[0]
    return written


class FreeRatings(Section):
    """The ratings of a lab's own product: any names, with quantities turned into numbers."""

    model_config = ConfigDict(extra="allow")
    _written: dict[str, Any] = {}  # the table as it was given, which still has the units

    @model_validator(mode="wrap")
    @classmethod
    def _quantities(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(table, dict):
            return validate(table)
        numbers, faults = {}, []
        for name, written in table.items():
            try:
                numbers[name] = written if name in cls.model_fields else _parsed(written)
            except ValueError as error:
                fault = {"loc": (name,), "input": written, "ctx": {"error": error}}
                faults.append(cast(InitErrorDetails, fault | {"type": "value_error"}))
        if faults:
            raise ValidationError.from_exception_data(cls.__name__, faults)
        ratings = validate(numbers)
        ratings._written = table
        return ratings

    def __getattr__(self, name: str) -> float:
        if name.startswith("_"):
            return super().__getattr__(name)  # type: ignore[misc]
        known = self.model_extra or {}
        if name not in known:
            raise AttributeError(f"The unit file has no rating '{name}'. {suggest(name, known)}")
        return known[name]


def with_units(ratings: BaseModel | Mapping[str, Any]) -> dict[str, Any]:
    """Every rating by its dotted name. A quantity is text with its unit, such as "0.01 Ω"."""
    table = dict(ratings)
    if isinstance(ratings, BaseModel):
        fields = type(ratings).model_fields
        table |= {k: v for k, v in getattr(ratings, "_written", {}).items() if k not in fields}
        for name, field in fields.items():
            unit = _unit_in([*field.metadata, field.annotation])
            if unit and isinstance(table[name], int | float):
                table[name] = quantity.exactly(table[name], unit)
    found: dict[str, Any] = {}
    for name, each in table.items():
        if isinstance(each, BaseModel | Mapping):
            found |= {f"{name}.{key}": inner for key, inner in with_units(each).items()}
        else:
            found[name] = each
    return found


def _unit_in(parts: Iterable[Any]) -> str:
    """The unit that a field's type declares, as `Volts` and `Volts | None` do."""
    for part in parts:
        if isinstance(reader := getattr(part, "func", None), quantity.InUnit):
            return reader.unit
        if unit := _unit_in(get_args(part)):
            return unit
    return ""
