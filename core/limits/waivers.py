"""Waivers: someone's acceptance of a known failure, for a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from cellrig import files, serials
from cellrig.errors import suggest
from cellrig.limits.conditions import covers
from cellrig.limits.limit import Layer, Limit
from cellrig.limits.spec import Table, Terms, Text, Texts, Written, in_toml
from cellrig.limits.verdict import has_expired, waiver_holds
from cellrig.record import DecisionRule, Measurement, UnitInfo, Value, Waiver

FILE = "waivers.toml"


def _day(written: object) -> date:
    if isinstance(written, date):
        return date(written.year, written.month, written.day)
    try:
        return date.fromisoformat(str(written).strip())
    except ValueError:
        raise ValueError("give its last day as year-month-day, such as 2027-03-31") from None


class _Spec(files.Section):
    limit: Text
    reason: Text
    approved_by: Text
    expires: Annotated[date, BeforeValidator(_day)]
    serials: Annotated[Texts, Field(min_length=1)] | None = None
    releases: Annotated[Texts, Field(min_length=1)] | None = None
    conditions: dict[str, Value] = {}
    low: Written = None
    high: Written = None
    tolerance: Written = None


class _File(files.Section):
    waivers: list[Any] = []


def _listed(name: str, patterns: Sequence[str] | None) -> bool:
    if patterns is None:
        return True
    wanted = (serials.identity(each).replace("[", "[[]") for each in patterns)
    return bool(name) and any(fnmatchcase(serials.identity(name), each) for each in wanted)


@dataclass
class _Granted:
    spec: _Spec
    limit: Limit
    bounds: Layer
    passed: bool = False  # a value that it is for
    needed: bool = False

    def is_for(self, found: Measurement, unit: UnitInfo) -> bool:
        spec = self.spec
        ours = _listed(unit.serial, spec.serials) and _listed(unit.firmware, spec.releases)
        return ours and covers(found.conditions, spec.conditions)

    def applied(self, found: Measurement) -> Waiver:
        low = high = None
        if self.bounds.terms.bounded:
            low, high = self.limit.widened(found.conditions, self.bounds)
        said = self.spec.model_dump(include={"reason", "approved_by", "expires"})
        return Waiver(**said, low=low, high=high)


def tables_in(path: Path) -> list[Table]:
    return numbered(files.load(_File, path).waivers, path)


def numbered(waivers: Sequence[Any], path: Path) -> list[Table]:
    return [in_toml(each, path, f"waivers.{number}") for number, each in enumerate(waivers)]


class Waivers:
    def __init__(self, tables: Sequence[Table], limits: Mapping[str, Limit | None]) -> None:
        """`limits` has None for a limit that is itself at fault."""
        self._by_limit: dict[str, list[_Granted]] = {}
        self._started = datetime.now(UTC)
        faults = files.Faults()
        for table in tables:
            with faults:
                spec = table.checked(_Spec)
                if spec.limit not in limits:
                    hint = suggest(spec.limit, limits)
                    raise table.fault(("limit",), f"there is no limit '{spec.limit}'. {hint}")
                if limit := limits[spec.limit]:
                    self._by_limit.setdefault(spec.limit, []).append(_grant(spec, limit, table))
        faults.refuse()

    def __contains__(self, name: str) -> bool:
        return name in self._by_limit

    def apply(
        self, found: Measurement, unit: UnitInfo, rule: DecisionRule, started: datetime
    ) -> None:
        """Give a failure the first waiver that covers it, or a note of why one does not."""
        self._started = started
        notes = []
        for granted in self._by_limit.get(found.name, ()):
            if not granted.is_for(found, unit):
                continue
            granted.passed |= found.verdict == "pass"
            granted.needed |= found.verdict != "pass"
            if found.verdict != "fail":
                continue
            if waiver_holds(found, waiver := granted.applied(found), rule, started):
                found.waiver = waiver
                return
            if has_expired(waiver.expires, started):
                notes.append(f"Its waiver expired on {waiver.expires}.")
            else:
                band = granted.limit.describe((waiver.low, waiver.high))
                guarded = ", less the guard band" if rule == "guard_band" else ""
                notes.append(f"Its waiver covers only {band}{guarded}.")
        found.note = " ".join([found.note, *notes]).strip()

    def stale(self) -> list[str]:
        """A line for each waiver that has expired, or whose limit passed without it."""
        found = []
        for granted in (each for group in self._by_limit.values() for each in group):
            spec = granted.spec
            which = f"The waiver of '{spec.limit}' in {granted.bounds.table.path.name}"
            if has_expired(spec.expires, self._started):
                found.append(f"{which} expired on {spec.expires}, so it does not apply.")
            elif granted.passed and not granted.needed:
                found.append(f"{which} was not needed, as the limit passed. It may be stale.")
        return found


def _grant(spec: _Spec, limit: Limit, table: Table) -> _Granted:
    bounds = Layer(Terms(low=spec.low, high=spec.high, tolerance=spec.tolerance), table)
    if not limit.entry.judged:
        raise table.fault(("limit",), f"'{spec.limit}' is not judged, so it cannot fail")
    for wanted in ({}, *(case.conditions for case in limit.cases)):
        given = {**wanted, **spec.conditions}
        if bounds.terms.bounded and (fields := limit.under(given)):
            if fields["expected"] is not None:
                raise table.fault((), f"'{spec.limit}' expects one value, so it has no wider bound")
            limit.widened(given, bounds)  # which refuses a wrong unit
    return _Granted(spec, limit, bounds)
