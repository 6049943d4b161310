"""A suite's limits as the rows of a spreadsheet, which read back as the same limits."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from cellrig import quantity
from cellrig.limits.columns import RESULT, WRITTEN
from cellrig.limits.limit import Limit
from cellrig.limits.sheet import PLAIN_NUMBER, reads_as_text
from cellrig.record import Value

_ALWAYS = (
    "name",
    "title",
    "conditions",
    "low",
    "high",
    "nominal",
    "tolerance",
    "unit",
    "requirement",
)


def table(limits: Iterable[Limit]) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows."""
    rows = [row for limit in limits for row in _rows(limit)]
    keys = [key for key in WRITTEN if key in _ALWAYS or any(row.get(key) for row in rows)]
    cells = [[row.get(key, "") for key in (*keys, "result")] for row in rows]
    return [*(WRITTEN[key] for key in keys), RESULT], cells


def result(limit: Limit, conditions: Mapping[str, Value]) -> str:
    """What a value must meet under these conditions, in words."""
    if not (fields := limit.under(conditions)):
        return ""
    if fields["expected"] is not None:
        return f"is {_literal(fields['expected'])}"
    if not limit.entry.judged:
        return "not judged"
    # A true minus sign, as a spreadsheet takes "-1 V to 1 V" for a formula.
    return re.sub(r"(?<!e)-", "−", limit.describe((fields["low"], fields["high"])))


def conditions_text(conditions: Mapping[str, Value]) -> str:
    return "; ".join(f"{key}={_literal(each)}" for key, each in conditions.items())


def _literal(value: Value) -> str:
    if isinstance(value, str) and reads_as_text(value) and not re.search(r'[;,="\n]', value):
        return value
    return json.dumps(value, ensure_ascii=False)


def _rows(limit: Limit) -> Iterator[dict[str, str]]:
    own = limit.entry.model_dump(exclude={"when"}, exclude_defaults=True)
    parts: list[tuple[dict[str, Any], dict[str, Value]]] = [(own, {})] + [
        (case.terms.model_dump(exclude_defaults=True), case.conditions) for case in limit.cases
    ]
    general = limit.requirements
    written = []
    for given, conditions in parts:
        if conditions in written and (conditions or limit.merged):
            continue  # the suite's case, which the unit file's has changed
        written.append(conditions)
        if limit.merged:
            given = _as_it_applies(limit, given, conditions, general)
        row = {key: _cell(key, each) for key, each in given.items() if key != "conditions"}
        row |= {"name": limit.name, "result": result(limit, conditions)}
        yield row | {"conditions": conditions_text(conditions)}


def _as_it_applies(
    limit: Limit, given: dict[str, Any], conditions: Mapping[str, Value], general: tuple[str, ...]
) -> dict[str, Any]:
    """A row with the bounds that result where a unit file has changed the limit."""
    fields = limit.under(conditions) or {"requirements": list(general)}
    bounds = ("low", "high", "nominal", "tolerance", "equals")
    row = {key: each for key, each in given.items() if key not in bounds}
    for side in ("low", "high"):
        if fields.get(side) is not None:
            row[side] = quantity.exactly(fields[side], limit.unit)
        elif conditions and (limit.under({}) or {}).get(side) is not None:
            row[side] = "none"
    if fields.get("expected") is not None:
        row["equals"] = fields["expected"]
    row["requirement"] = [
        each for each in fields["requirements"] if not conditions or each not in general
    ]
    return row


def _cell(key: str, value: Any) -> str:
    if key == "unit":
        return quantity.symbol_of(value) or PLAIN_NUMBER
    if isinstance(value, list):
        return ", ".join(value)
    if key in ("equals", "judged"):
        return _literal(value)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
