"""A suite's limits, and the judging of values against them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from cellrig import files
from cellrig.errors import InputError, RigError, suggest
from cellrig.limits import sources, values
from cellrig.limits import waivers as _waivers
from cellrig.limits.limit import Limit
from cellrig.limits.sources import find, home, names_sheet
from cellrig.limits.spec import Table
from cellrig.limits.values import OVERLOAD
from cellrig.limits.verdict import decide
from cellrig.ratings import with_units
from cellrig.record import DecisionRule, Measurement, Value

__all__ = ["OVERLOAD", "Limits", "Planned", "find", "home", "names_sheet"]

_WORST_FIRST = ("fail", "error", "inconclusive", "pass", "info")


@dataclass(frozen=True)
class Planned:
    """A limit, or one of its cases, as the plan of a run needs it."""

    name: str
    conditions: dict[str, Value]
    requirements: tuple[str, ...]  # a case gives only its own
    profiles: tuple[str, ...] | None  # if its file names any
    judged: bool
    used: bool  # whether it has been given a value

    @property
    def label(self) -> str:
        conditions = ", ".join(f"{key}={value}" for key, value in self.conditions.items())
        return f"{self.name} [{conditions}]" if conditions else self.name


class Limits:
    """A suite's limits, with a unit file's changes, ratings and waivers applied."""

    def __init__(
        self,
        path: Path,
        *,
        ratings: BaseModel | Mapping[str, Any] | None = None,
        changes: Mapping[str, Any] | None = None,
        unit_file: Path | None = None,
        references: bool = True,
        waivers: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self.path = path
        self.unitless: set[str] = set()  # limits with no unit that have judged a fraction
        self._ratings, self._references = with_units(ratings or {}), references
        own, unit = sources.Source(), sources.Source()
        faults = files.Faults()
        with faults:
            unit.read_tables(changes or {}, unit_file or path, "limits")
        with faults:
            if path.is_file() or not names_sheet(changes or {}):
                own = sources.of_suite(path)
        faults.refuse()
        named = {"limits": path, "limits sheet": own.sheet, "unit's limits sheet": unit.sheet}
        kept = path.with_name(_waivers.FILE)
        named["waivers"] = kept
        if own.sheet == path:
            del named["limits sheet"]
        # Every file but the unit file that a verdict rests on, for the record to hash.
        self.files = {label: each for label, each in named.items() if each and each.is_file()}
        self._warnings = own.warnings + unit.warnings
        if unit.sheet and not own.tables:  # the suite leaves its limits to each unit
            self.path = unit.sheet
            own, unit = unit, own

        for name, table in unit.tables.items():
            if name not in own.tables:
                hint = f"{path.name} has no such limit. {suggest(name, own.tables)}"
                faults.add(table.fault((), hint))
        found: dict[str, Limit | None] = dict.fromkeys(own.tables)
        for name, table in own.tables.items():
            if name not in unit.tables and _is_unrated(table, self._ratings):
                continue
            with faults:
                found[name] = self._limit(name, table, unit.tables.get(name), unit.sheet)
        granted = _waivers.numbered(waivers, unit_file or path)
        with faults:
            granted += _waivers.tables_in(kept) if kept.is_file() else []
        with faults:
            self.waivers = _waivers.Waivers(granted, found)
        faults.refuse()
        self._limits = {name: limit for name, limit in found.items() if limit}

    def _limit(self, name: str, table: Table, change: Table | None, sheet: Path | None) -> Limit:
        limit = Limit(name, table, change, self._ratings, self._references)
        if change and change.path == sheet:  # which also lists the limits that it leaves alone
            with suppress(InputError):
                unchanged = Limit(name, table, None, self._ratings, self._references)
                if _effect(unchanged, limit) == _effect(limit, limit):
                    return unchanged
        return limit

    def __contains__(self, name: str) -> bool:
        return name in self._limits

    def __iter__(self) -> Iterator[Limit]:
        return iter(self._limits.values())

    def judge(
        self,
        name: str,
        value: Any,
        conditions: Mapping[str, Value] | None = None,
        rule: DecisionRule = "simple",
    ) -> Measurement:
        """Judge a value. Of a list that is judged item by item, this gives the worst."""
        found = self.judge_each(name, value, conditions, rule)
        return min(found, key=lambda each: _WORST_FIRST.index(each.verdict))

    def judge_each(
        self,
        name: str,
        value: Any,
        conditions: Mapping[str, Value] | None = None,
        rule: DecisionRule = "simple",
    ) -> list[Measurement]:
        """One measurement for a number, flag, text or mean; or one for each item of a list."""
        if not (limit := self._limits.get(name)):
            name = values.text(name)
            raise RigError(f"{self.path} has no limit '{name}'. {suggest(name, self._limits)}")
        given = (
            {values.text(k): values.plain(v) for k, v in conditions.items()} if conditions else {}
        )
        if type(value) is not float and values.has_items(value):
            lists = limit.entry.lists
            if lists == "each" or (lists is None and values.holds_items(value)):
                key = "list item" if "item" in given else "item"
                return [
                    self._one(limit, each, given | {key: n}, rule)
                    for n, each in values.items(value)
                ]
        return [self._one(limit, value, given, rule)]

    def _one(
        self, limit: Limit, value: Any, given: dict[str, Value], rule: DecisionRule
    ) -> Measurement:
        found = limit.use(given) | values.observed(value)
        if limit.bare and isinstance(found["value"], float):
            self.unitless.add(limit.name)
        low, high = found["low"], found["high"]
        found["verdict"], found["note"] = decide(
            found["value"], low, high, found["expected"], found.get("uncertainty"), rule
        )
        passed_on_mean = "count" in found and found["verdict"] == "pass"
        if passed_on_mean and (count := values.outside(value, low, high)):
            found["note"] = (
                f"Judged on the mean. Out of limits: {count} of {found['count']} values."
            )
        found["conditions"] = given
        found.setdefault("budget", ())  # given, as pydantic is slow to copy its default
        return Measurement.model_validate(found)

    def planned(self, profile: str) -> list[Planned]:
        """Each limit that is for this profile, and each of its cases."""
        found = []
        for limit in self:
            profiles = tuple(limit.entry.profiles or ()) or None
            if profiles and profile not in profiles:
                continue
            general = Planned(
                limit.name, {}, limit.requirements, profiles, limit.entry.judged, bool(limit.used)
            )
            found.append(general)
            for case in limit.cases:
                ids, used = tuple(case.terms.requirement), case in limit.used
                found.append(
                    replace(general, conditions=case.conditions, requirements=ids, used=used)
                )
        return found

    def unused(self) -> list[str]:
        """The limits, and the cases of limits, that have judged nothing so far."""
        found = []
        for limit in self:
            idle = [case.conditions for case in limit.cases if case not in limit.used]
            found += (
                [f"{limit.name} {each}" for each in idle if each] if limit.used else [limit.name]
            )
        return list(dict.fromkeys(found))

    def warnings(self) -> list[str]:
        """What the record should say of the files, and of waivers that are stale so far."""
        doubts = [doubt for limit in self for doubt in limit.doubts]
        return [*self._warnings, *doubts, *self.waivers.stale()]


def _is_unrated(table: Table, ratings: Mapping[str, Any]) -> bool:
    """Whether a limit rests on an optional rating or table that the unit file leaves out."""
    absent = tuple(f"ratings.{name}." for name, value in ratings.items() if value is None)
    written = table.data.values() if isinstance(table.data, dict) else ()
    return any(f"{each}.".startswith(absent) for each in written)


def _effect(limit: Limit, cases_of: Limit) -> list[object]:
    """All of a limit that can bear on a verdict."""
    wanted = [{}, *(case.conditions for case in cases_of.cases)]
    keys = ("unit", "low", "high", "expected", "requirements")
    bounds = [[(limit.under(each) or {}).get(key) for key in keys] for each in wanted]
    return [bounds, limit.entry.lists, limit.entry.profiles]
