"""One limit: how its cases and a unit file's change combine with it.

The rule is given in docs/reference/limits.md.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from cellrig import files, quantity
from cellrig.errors import RigError
from cellrig.limits.amounts import Amounts, is_lifted, is_rating
from cellrig.limits.conditions import Conditions, covers, near_miss
from cellrig.limits.spec import Bounds, Entry, Table, Terms
from cellrig.record import Value

Band = tuple[float | None, float | None]
_KINDS = "give one of: low or high, a tolerance, equals, or judged = false"


@dataclass(eq=False)
class Layer:
    """A limit's own table, a unit file's change, or a case of either."""

    terms: Terms
    table: Table
    place: files.Place = ()
    conditions: dict[str, Value] = field(default_factory=dict)

    @contextmanager
    def blamed(self, *key: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self.table.fault((*self.place, *key), str(error)) from None


class Limit:
    def __init__(
        self,
        name: str,
        table: Table,
        change: Table | None,
        ratings: Mapping[str, Any],
        references: bool,
    ) -> None:
        self.name, self._references = name, references
        self.doubts: dict[str, None] = {}  # warnings, each once
        self.used: set[Layer] = set()
        self._amounts = Amounts(ratings)
        self._resolved: dict[tuple[Layer, ...], dict[str, Any] | None] = {}
        self.entry = entry = table.checked(Entry)
        self._base, self._suite_cases = Layer(entry, table), self._cases_of(entry, table)
        self._change: list[Layer] = []
        self._unit_cases: list[Layer] = []
        self._check_kind([self._base, *self._suite_cases], entry.judged)
        self.merged, self.changed = change is not None, False
        groups = [[self._base, *self._suite_cases]]
        if change:
            self._take(change)
            groups.append([*self._change, *self._unit_cases])
        self.cases = [*self._unit_cases, *self._suite_cases]
        self._layers = [self._base, *self._change, *self._suite_cases, *self._unit_cases]
        self._check_kind(self._layers, self.entry.judged)
        if (unit := self.entry.unit) is None:
            self._amounts.find_unit(*([each.terms for each in group] for group in groups))
        else:
            with (self._change[0] if unit != entry.unit else self._base).blamed("unit"):
                base = unit if unit == quantity.RATIO else quantity.unit_scale(unit)[0]
            self._amounts.unit, self._amounts.stated = base, True
        self.unit = self._amounts.unit
        self.bare = self.entry.judged and self.entry.unit is None and not self.unit
        self.requirements = tuple(_requirements([self._base, *self._change]))
        faults = files.Faults()
        for wanted in ({}, *(case.conditions for case in self.cases)):
            with faults:
                self.under(wanted)
        faults.refuse()
        self._general = self._fields(self._fitting({}))

    def _cases_of(self, entry: Entry, table: Table) -> list[Layer]:
        """The cases in order of rank: as written, but each before any that is more general."""
        ranked: list[Layer] = []
        for number, case in enumerate(entry.when):
            new = Layer(case, table, ("when", number))
            with new.blamed("conditions"):
                for key, each in case.conditions.items():
                    new.conditions[key] = (
                        self._amounts.rating(str(each)) if is_rating(each) else each
                    )
                wider = [old for old in ranked if covers(new.conditions, old.conditions)]
                if any(covers(old.conditions, new.conditions) for old in wider):
                    raise ValueError("an earlier case has the same conditions. Make them one")
            ranked.insert(ranked.index(wider[0]) if wider else len(ranked), new)
        return ranked

    def _take(self, table: Table) -> None:
        change = table.checked(Entry)
        given = {key: getattr(change, key) for key in change.model_fields_set}
        self._change, self._unit_cases = [Layer(change, table)], self._cases_of(change, table)
        if given.get("when") == []:
            self._suite_cases = []
        self.changed = bool(given.keys() - {"title", "requirement"})
        if self.changed:  # so it is no longer the paper's
            given = {"basis": None, "source": "Set by the unit file"} | given
        if any(each.bounded or each.equals is not None for each in (change, *change.when)):
            given = {"judged": True} | given
        self.entry = self.entry.model_copy(update=given)

    @staticmethod
    def _check_kind(layers: Sequence[Layer], judged: bool) -> None:
        bounded = any(each.terms.bounded for each in layers)
        expects = any(each.terms.equals is not None for each in layers)
        if bounded + expects + (not judged) != 1:
            raise layers[-1].table.fault((), _KINDS)

    def _fitting(self, given: Conditions) -> tuple[Layer, ...]:
        return tuple(case for case in self.cases if covers(given, case.conditions))

    def under(self, given: Conditions) -> dict[str, Any] | None:
        """The fields of a measurement made under these conditions, if any bound covers them."""
        return self._fields(self._fitting(given))

    def use(self, given: Conditions) -> dict[str, Any]:
        """The same for a value that is being judged, so that no fit, or a near one, is an error."""
        fields, fitting = self._general, self._fitting(given) if self.cases else ()
        if self.cases:
            if slip := near_miss(given, [case.conditions for case in self.cases]):
                advice = "Write them alike, or if they differ on purpose, add a case for each."
                raise RigError(f"{self._base.table.path}: '{self.name}': {slip}. {advice}")
            fields = self._fields(fitting)
        if fields is None:
            path = self._base.table.path
            raise RigError(f"{path}: no case of '{self.name}' covers {dict(given)}. Add one.")
        self.used.update(fitting or (self._base,))
        return fields

    def _orders(self, fitting: Sequence[Layer]) -> tuple[list[Layer], list[Layer]]:
        """The layers with the suite's cases on top, and with the unit file's on top."""
        suites = [each for each in reversed(fitting) if each in self._suite_cases]
        units = [*self._change, *(each for each in reversed(fitting) if each not in suites)]
        cases_on_top = [self._base, *units]
        for case in suites:  # a unit file's case for the same conditions is a change to it
            again = [own for own in units[1:] if covers(own.conditions, case.conditions)]
            cases_on_top += [case, *again]
        return cases_on_top, [self._base, *suites, *units]

    def _fields(self, fitting: tuple[Layer, ...]) -> dict[str, Any] | None:
        if fitting not in self._resolved:
            self._resolved[fitting] = self._resolve(fitting)
        return self._resolved[fitting]

    def _resolve(self, fitting: tuple[Layer, ...]) -> dict[str, Any] | None:
        layers, other = self._orders(fitting)
        if not fitting and self._is_template(layers):
            return None
        low, high = band = self._band(layers)
        expected = _top(layers, "equals")
        if layers != other:
            theirs = self._band(other)
            low = max((each for each in (low, theirs[0]) if each is not None), default=None)
            high = min((each for each in (high, theirs[1]) if each is not None), default=None)
            if _is_empty(low, high) or expected != _top(other, "equals"):
                case = layers[-1] if layers[-1] in self._suite_cases else fitting[-1]
                both = f"{self.describe(theirs)} and {self.describe(band)}"
                problem = f"no value fits both this and the suite's case {case.conditions}"
                problem += f" ({both})" if expected is None else ""
                raise other[-1].table.fault(other[-1].place, f"{problem}. Change it too, in when")
        if low is None and high is None and expected is None and self.entry.judged:
            return None
        reference = None
        giving = [each for each in layers if each.terms.reference is not None]
        if giving and self._references:
            with giving[-1].blamed("reference"):
                reference = self._amounts.number(_top(giving, "reference"))
        cases = [each for each in layers if each in fitting]
        own = [each for each in cases if not self.changed or each in self._unit_cases]
        return {
            "name": self.name,
            "title": _top(cases, "title") or self.entry.title or self.name,
            "unit": self.unit,
            "low": low,
            "high": high,
            "expected": expected,
            "reference": reference,
            "reference_kind": None if reference is None else self.entry.reference_kind,
            "basis": self.entry.basis,
            "source": _top(own, "source") or self.entry.source,
            "limit_changed": self.changed,
            "requirements": _requirements(other),
        }

    def _is_template(self, layers: Sequence[Layer]) -> bool:
        """Whether the limit gives just a nominal or just a share, for its cases to complete."""
        nominal, tolerance = _top(layers, "nominal"), _top(layers, "tolerance")
        if any((each.terms.low, each.terms.high) != (None, None) for each in layers):
            return False
        if tolerance is None:
            return nominal is not None and _top(self.cases, "tolerance") is not None
        return nominal is None and any(
            case.terms.nominal is not None and case.terms.tolerance is None for case in self.cases
        )

    def _band(self, layers: Sequence[Layer]) -> Band:
        """Each side comes from the last layer that sets it. A nominal or a tolerance sets both."""
        last: dict[str, Layer] = {}
        for number, layer in enumerate(layers):
            given = [key for key in Bounds.model_fields if getattr(layer.terms, key) is not None]
            if {"low", "high"} & set(given) and {"nominal", "tolerance"} & set(given):
                problem = "give a nominal and a tolerance, or low and high, not both"
                raise layer.table.fault(layer.place, problem)
            if given == ["tolerance"] and last and "nominal" not in last:
                self._doubt_centre(layer, self._band(layers[:number]))
            if "tolerance" in given or ("nominal" in given and "tolerance" in last):
                last = {key: each for key, each in last.items() if key not in ("low", "high")}
            last |= dict.fromkeys(given, layer)
        if "nominal" in last and "tolerance" not in last:
            with last["nominal"].blamed("nominal"):
                raise ValueError("nominal needs a tolerance")
        sides: dict[str, float | None] = {"low": None, "high": None}
        faults = files.Faults()
        if "tolerance" in last and not last.keys() >= sides.keys():
            with faults:
                sides = dict(zip(sides, self._around(last), strict=True))
        for key in [key for key in sides if key in last]:
            written = getattr(last[key].terms, key)
            with faults, last[key].blamed(key):
                sides[key] = None if is_lifted(written) else self._amounts.number(written)
        faults.refuse()
        band = sides["low"], sides["high"]
        top = next((each for each in reversed(layers) if each in last.values()), layers[-1])
        with top.blamed():
            if _is_empty(*band):
                kept = (
                    "" if len(set(last.values())) == 1 else '. To lift a bound, give it as "none"'
                )
                raise ValueError(f"low is above high ({self.describe(band)}){kept}")
            if last and band == (None, None):
                raise ValueError("no bound is left, so nothing could fail")
        return band

    def _doubt_centre(self, layer: Layer, before: Band) -> None:
        """A lone tolerance lies around 0, which is suspect where the bounds were far from it."""
        if (before[0] or 0) > 0 or (before[1] or 0) < 0:
            doubt = f"this could lie around 0 or within {self.describe(before)}. Give its nominal"
            if not layer.conditions:
                raise layer.table.fault(("tolerance",), doubt)
            doubt += "; until then it is 0"
            self.doubts[layer.table.warning((*layer.place, "tolerance"), doubt)] = None

    def _around(self, last: Mapping[str, Layer]) -> Band:
        nominal = None
        if layer := last.get("nominal"):
            with layer.blamed("nominal"):
                nominal = self._amounts.number(_top([layer], "nominal"))
        layer = last["tolerance"]
        with layer.blamed("tolerance"):
            width, doubt = self._amounts.width(_top([layer], "tolerance"), nominal)
        if doubt:
            self.doubts[layer.table.warning((*layer.place, "tolerance"), doubt)] = None
        centre = nominal or 0.0
        return float(f"{centre - width:.15g}"), float(f"{centre + width:.15g}")

    def widened(self, given: Conditions, wider: Layer) -> Band:
        """The bounds under some conditions, with those that a waiver gives in their place."""
        own = self.under(given) or {"low": None, "high": None}
        low, high = self._band([*self._orders(self._fitting(given))[1], wider])
        both = wider.terms.tolerance is not None
        return (
            low if both or wider.terms.low is not None else own["low"],
            high if both or wider.terms.high is not None else own["high"],
        )

    def describe(self, band: Band) -> str:
        low, high = (each if each is None else quantity.show(each, self.unit, 6) for each in band)
        if low and high:
            return f"{low} to {high}"
        return f"≥ {low}" if low else f"≤ {high}" if high else "no bound"


def _is_empty(low: float | None, high: float | None) -> bool:
    return low is not None and high is not None and low > high


def _top(layers: Sequence[Layer], key: str) -> Any:
    """A key's value in the last layer that gives it."""
    given = (getattr(each.terms, key) for each in reversed(layers))
    unset = Terms.model_fields[key].default
    return next((each for each in given if each != unset), None)


def _requirements(layers: Sequence[Layer]) -> list[str]:
    return list(dict.fromkeys(each for layer in layers for each in layer.terms.requirement))
