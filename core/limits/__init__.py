"""Limits files, and the judging of one value against them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from uncertainties import UFloat

from cellrig import files, quantity, uncertainty
from cellrig.errors import RigError, suggest
from cellrig.limits.verdict import decide
from cellrig.record import (
    Basis,
    DecisionRule,
    Measurement,
    ReferenceKind,
    Value,
)

OVERLOAD = 9.9e37  # SCPI's infinity; its not-a-number, 9.91e37, lies above
_RATING = "ratings."

Written = str | float | None  # "2 %", 0.02 or "ratings.max_voltage"


class _Bounds(files.Section):
    low: Written = None
    high: Written = None
    nominal: Written = None
    tolerance: Written = None
    reference: Written = None


class _Case(_Bounds):
    conditions: dict[str, Value]


class _Entry(_Bounds):
    title: str = ""
    unit: str | None = None
    equals: bool | str | None = None
    judged: bool = True
    basis: Basis = "assumed"
    source: str = ""
    reference_kind: ReferenceKind | None = None
    when: list[_Case] = []

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        bounded = _is_bounded(self) or any(map(_is_bounded, self.when))
        if bounded + (self.equals is not None) + (not self.judged) != 1:
            raise ValueError("give one of: low or high, a tolerance, equals, or judged = false")
        return self


def _is_bounded(bounds: _Bounds) -> bool:
    return (bounds.low, bounds.high, bounds.tolerance) != (None, None, None)


class Limits:
    """A suite's limits, with a unit file's changes and ratings applied."""

    def __init__(
        self,
        path: Path,
        *,
        ratings: Mapping[str, Any] | None = None,
        changes: Mapping[str, Mapping[str, Any]] | None = None,
        unit_file: Path | None = None,
        references: bool = True,
    ) -> None:
        self.path = path
        self._ratings = ratings or {}
        self._references = references
        self._cases: dict[str, list[tuple[dict[str, Value], dict[str, Any]]]] = {}
        self._bare: set[str] = set()  # names whose bounds have no unit, and no word on that
        self._used: set[tuple[str, int]] = set()  # each name, with the number of its case
        self.unitless: set[str] = set()  # those of the bare that have judged a fraction
        tables = _by_name(files.read_toml(path))
        changes = _by_name(changes or {})
        for name in changes.keys() - tables.keys():
            hint = f"{path.name} has no such limit. {suggest(name, tables)}"
            raise files.bad_key(unit_file or path, f"limits.{name}", hint)
        for name, table in tables.items():
            entry = files.check(_Entry, table, path, name)
            where = path, name
            if name in changes:
                where = unit_file or path, f"limits.{name}"
                entry = files.check(_Entry, _changed(entry, changes[name]), *where)
            try:
                self._cases[name] = self._resolve(name, entry, name in changes)
            except ValueError as error:
                raise files.bad_key(*where, str(error)) from None

    def __contains__(self, name: str) -> bool:
        return name in self._cases

    def _resolve(
        self, name: str, entry: _Entry, changed: bool
    ) -> list[tuple[dict[str, Value], dict[str, Any]]]:
        """The fields of a measurement under each set of conditions, the general case last."""
        unit = _unit_of(entry)
        if entry.unit is None and not unit and entry.judged:
            self._bare.add(name)
        shared = {
            "name": name,
            "title": entry.title or name,
            "unit": unit,
            "expected": entry.equals,
            "basis": entry.basis,
            "source": entry.source,
            "limit_changed": changed,
            "budget": (),  # given, as pydantic is slow to copy its default
        }
        cases = []
        for case in (*entry.when, _Case(conditions={})):
            low, high = self._range(case if _is_bounded(case) else entry, unit)
            if low is None and high is None and entry.judged and entry.equals is None:
                continue
            written = entry.reference if case.reference is None else case.reference
            reference = self._number("reference", written, unit) if self._references else None
            kind = None if reference is None else entry.reference_kind
            fields = {"low": low, "high": high, "reference": reference, "reference_kind": kind}
            cases.append((case.conditions, shared | fields))
        return cases

    def _range(self, bounds: _Bounds, unit: str) -> tuple[float | None, float | None]:
        low, high = self._number("low", bounds.low, unit), self._number("high", bounds.high, unit)
        if bounds.tolerance is not None:
            if low is not None or high is not None:
                raise ValueError("give a tolerance, or low and high, not both")
            centre = self._number("nominal", bounds.nominal, unit) or 0.0
            relative = bounds.nominal is not None and _written_unit(bounds.tolerance) == "1"
            width = self._number("tolerance", bounds.tolerance, "1" if relative else unit) or 0.0
            width *= abs(centre) if relative and unit != quantity.RATIO else 1
            low, high = float(f"{centre - width:.15g}"), float(f"{centre + width:.15g}")
        elif bounds.nominal is not None:
            raise ValueError("nominal needs a tolerance")
        if low is not None and high is not None and low > high:
            raise ValueError("low is above high")
        return low, high

    def _number(self, key: str, written: Written, unit: str) -> float | None:
        if isinstance(written, str) and written.startswith(_RATING):
            name = written.removeprefix(_RATING)
            if not isinstance(self._ratings.get(name), int | float):
                raise ValueError(f"{key}: no rating '{name}'. {suggest(name, self._ratings)}")
            return float(self._ratings[name])
        if written is None:
            return None
        try:
            if unit and not _written_unit(written) and quantity.value_in(written, unit) != 0:
                raise ValueError(f"{written} needs its unit")
            return quantity.value_in(written, unit)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    def judge(
        self,
        name: str,
        value: Any,
        conditions: Mapping[str, Value] | None = None,
        rule: DecisionRule = "simple",
    ) -> Measurement:
        """Judge a number, a reading with uncertainty, the mean of an array, a flag or a text."""
        conditions = {key: _plain(each) for key, each in (conditions or {}).items()}
        if name not in self._cases:
            raise RigError(f"{self.path} has no limit '{name}'. {suggest(name, self._cases)}")
        for number, (wanted, fields) in enumerate(self._cases[name]):
            if all(_same(conditions.get(key), each) for key, each in wanted.items()):
                found = fields | _observed(value)
                self._used.add((name, number))
                if name in self._bare and isinstance(found["value"], float):
                    self.unitless.add(name)
                given = (found.get(k) for k in ("value", "low", "high", "expected", "uncertainty"))
                verdict, note = decide(*given, rule)
                return Measurement(**found, conditions=conditions, verdict=verdict, note=note)
        raise RigError(f"{self.path}: no case of '{name}' covers {conditions}. Add one.")

    def unused(self) -> list[str]:
        """The limits, and the cases of limits, that have judged nothing so far."""
        found = []
        for name, cases in self._cases.items():
            idle = [when for n, (when, _) in enumerate(cases) if (name, n) not in self._used]
            found += [name] if len(idle) == len(cases) else [f"{name} {w}" for w in idle if w]
        return found


def _by_name(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Entries by dotted name, whether or not the file put the name in quotes."""
    entries: dict[str, Any] = {}
    for key, table in tables.items():
        if isinstance(table, dict) and table and all(isinstance(t, dict) for t in table.values()):
            entries |= _by_name(table, f"{prefix}{key}.")
        else:
            entries[prefix + key] = table
    return entries


def _changed(entry: _Entry, changes: Any) -> Any:
    """An entry under a unit file's changes. A changed limit is no longer the paper's."""
    if not isinstance(changes, dict):
        return changes
    changes = {key.lower(): value for key, value in changes.items()}
    table = entry.model_dump(exclude_none=True)
    table |= {"basis": "assumed", "source": "Set by the unit file"}
    if entry.equals is None:
        table["unit"] = _unit_of(entry)
    if changes.keys() & {"low", "high", "tolerance"}:
        replaced = ["low", "high"] if "tolerance" in changes else ["nominal", "tolerance"]
        if entry.tolerance is not None and len(changes.keys() & {"low", "high"}) == 1:
            replaced = []  # one side alone must not drop the other silently
        table = {key: each for key, each in table.items() if key not in (*replaced, "judged")}
        table["when"] = [
            case.model_dump(include={"conditions", "reference"}) for case in entry.when
        ]
    return table | changes


def _written_unit(written: Written) -> str:
    if not isinstance(written, str) or written.startswith(_RATING):
        return ""
    return quantity.parse(written)[1]


def _unit_of(entry: _Entry) -> str:
    if entry.unit is not None:
        return entry.unit if entry.unit == quantity.RATIO else quantity.unit_scale(entry.unit)[0]
    for bounds in (entry, *entry.when):
        if str(bounds.nominal).startswith(_RATING):
            raise ValueError('a limit around a rating needs its unit, such as unit = "V"')
        for written in (
            bounds.nominal,
            bounds.low,
            bounds.high,
            bounds.tolerance,
            bounds.reference,
        ):
            if unit := _written_unit(written):
                return unit
    return ""


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _same(actual: Value | None, wanted: Value) -> bool:
    """Conditions match by value, so 120, "120 Hz" and "0.12 kHz" are one frequency."""
    if actual == wanted or actual is None:
        return actual == wanted
    try:
        return math.isclose(quantity.parse(str(actual))[0], quantity.parse(str(wanted))[0])
    except ValueError:
        return False


def _observed(value: Any) -> dict[str, Any]:
    """A measurement's value, and what is known of its uncertainty."""
    value = _plain(value)
    fields: dict[str, Any] = {}
    if isinstance(value, np.ndarray | list | tuple):
        readings = np.asarray(value, dtype=float).ravel()
        if not np.all(np.abs(readings) < OVERLOAD):
            return {"value": None}
        fields["count"] = len(readings)
        fields["spread"] = float(readings.std(ddof=1)) if len(readings) > 1 else None
        value = uncertainty.mean(readings)
    if isinstance(value, UFloat):
        if not math.isfinite(value.std_dev):
            return {"value": None}
        fields["budget"] = budget = uncertainty.budget(value)
        fields["uncertainty"] = uncertainty.COVERAGE * math.hypot(*(u.standard for u in budget))
        value = value.nominal_value
    elif isinstance(value, int) and not isinstance(value, bool):
        fields["uncertainty"] = 0.0
    sound = isinstance(value, str) or (isinstance(value, int | float) and abs(value) < OVERLOAD)
    return fields | {"value": value} if sound else {"value": None}
