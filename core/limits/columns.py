"""The headings under which labs keep their limits."""

import re
import unicodedata
from dataclasses import dataclass

from cellrig import quantity
from cellrig.limits.conditions import is_slip

QUANTITIES = ("low", "high", "nominal", "tolerance", "reference")
RESULT = "Result (not read)"

# For each key: the heading that we write, then others. Of two that fit, the earlier is taken
# for a name or a title; for any other key, two columns are an error.
_HEADINGS = {
    "name": "Name, limit name, measurement name, measurement, limit, limit id, parameter, "
    "parameter name, test name, step name, signal, characteristic, test, test id, id",
    "title": "Title, description, test description",
    "conditions": "Conditions, condition, when, test conditions, test condition",
    "low": "Low, min, minimum, lower, lo, lsl, ll, lower spec, lower bound",
    "high": "High, max, maximum, upper, hi, usl, ul, hl, upper spec, upper bound",
    "nominal": "Nominal, nom, target, typical, typ",
    "tolerance": "Tolerance, tol, ±",
    "unit": "Unit, units, uom, unit of measure",
    "equals": "Equals, expected, expected result",
    "judged": "Judged",
    "lists": "Lists",
    "requirement": "Requirement, requirements, req, reqs, requirement id, requirement ids, req id, "
    "req ids, req no, requirement no, requirement ref",
    "profiles": "Profiles, profile",
    "basis": "Basis",
    "source": "Source",
    "reference": "Reference",
    "reference_kind": "Reference kind",
    "comparison": "Comparison, comparison type, comp",
}
WRITTEN = {key: names.split(", ")[0] for key, names in _HEADINGS.items() if key != "comparison"}
_KEYS = {
    name.lower(): (key, rank)
    for key, names in _HEADINGS.items()
    for rank, name in enumerate(names.split(", "))
}
_REMARKS = {
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "no",
    "",
    "result not read",
}
_OF_A_BOUND = re.compile(r"\b(low|min|high|upper|max|tol|lim|[lu]sl)|[<>≤≥±]")


@dataclass
class Column:
    index: int
    heading: str
    key: str = ""  # of a limit; empty for a column that is not read
    unit: str = ""  # as in "Max (mV)"
    rank: int = 0

    def __str__(self) -> str:
        letters, number = "", self.index + 1
        while number:
            number, rest = divmod(number - 1, 26)
            letters = chr(ord("A") + rest) + letters
        return f"column {letters} ({self.heading})" if self.heading else f"column {letters}"

    @property
    def is_remark(self) -> bool:
        return _words(self.heading) in _REMARKS

    @property
    def may_matter(self) -> bool:
        """Whether a column that we do not know looks as if it could bear on a verdict."""
        words = _words(self.heading)
        keys = (*QUANTITIES[:4], "unit", "conditions", "requirement", "equals")
        known = [name for name, (key, _) in _KEYS.items() if key in keys and len(name) > 3]
        slip = any(is_slip(each, name) for each in (words, *words.split()) for name in known)
        return bool(slip or _OF_A_BOUND.search(words)) and not self.is_remark


def _words(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading).replace("+/-", "±")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()
    return " ".join(re.findall(r"[^\W_]+|±", text))


def _is_unit(symbol: str) -> bool:
    try:
        return bool(quantity.unit_scale(symbol)[0])
    except ValueError:
        return False


def describe(index: int, heading: str) -> Column:
    heading = " ".join(heading.split())
    name, unit = heading, ""
    split = re.fullmatch(r"(.+?)\s*(?:[(\[](.*)[)\]]|(?:[/,_ ]|in )\s*([^\s_]+))", heading)
    if split and _words(heading) not in _KEYS and _is_unit(symbol := split[2] or split[3] or ""):
        name, unit = split[1], symbol
    words = _words(name)
    core = " ".join(w for w in words.split() if w not in ("limit", "value", "spec", "±"))
    key, rank = _KEYS.get(words, ("", 0))
    if not key and _KEYS.get(core, ("", 0))[0] in (*QUANTITIES[:4], "equals"):
        key, rank = _KEYS[core]
    if not key and words.replace(" ", "").removesuffix("limit") in ("low", "high"):
        key = words.replace(" ", "").removesuffix("limit")
    return Column(index, heading, key if key in QUANTITIES or not unit else "", unit, rank)
