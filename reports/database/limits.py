"""When the limits changed among some attempts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from cellrig.record import Measurement
from cellrig.reports import display
from cellrig.reports.database.schema import attempts, measurements


@dataclass(frozen=True)
class LimitChange:
    product: str
    name: str
    when: datetime  # the new limits were in use by then
    before: str
    after: str

    def sentence(self, with_product: bool) -> str:
        what = f"{self.name} ({self.product})" if with_product else self.name
        when = f"{self.when.astimezone():%Y-%m-%d %H:%M}"
        return f"The limits of {what} changed: {self.before} before, {self.after} on {when}."


def limit_changes(
    connection: sa.Connection, conditions: Sequence[sa.ColumnElement[bool]]
) -> list[LimitChange]:
    """Each first use of other limits for a measurement, and any return to older ones, by time."""
    column, each = attempts.c, measurements.c
    spans = sa.func.min(column.started).label("first"), sa.func.max(column.started).label("last")
    alike = sa.select(column.product, sa.func.min(column.key).label("key"), *spans)
    kinds = alike.where(*conditions).group_by(column.product, column.limits).subquery()
    query = sa.select(kinds, *each["name", "unit", "low", "high", "expected"])
    query = query.join_from(kinds, measurements, each.attempt_key == kinds.c.key)

    # One attempt can hold a name to several limits, which is no change.
    held: dict[tuple[str, str, datetime, datetime], set[tuple[object, ...]]] = defaultdict(set)
    for row in connection.execute(query.where(each.verdict != "error")):
        held[row.product, row.name, row.first, row.last].add(tuple(row[-4:]))
    uses: dict[tuple[str, str], list[tuple[datetime, set[tuple[object, ...]]]]] = defaultdict(list)
    for (product, name, first, last), limits in held.items():
        uses[product, name] += [(first, limits), (last, limits)]
    found = []
    for (product, name), moments in uses.items():
        moments.sort(key=lambda moment: moment[0])
        seen = [moments[0][1]]
        for when, limits in moments:
            if limits not in seen or (when == moments[-1][0] and limits != seen[-1]):
                found.append(LimitChange(product, name, when, _shown(seen[-1]), _shown(limits)))
                seen.append(limits)
    return sorted(found, key=lambda change: (change.when, change.name))


def _shown(limits: set[tuple[object, ...]]) -> str:
    def one(values: tuple[object, ...]) -> str:
        fields = dict(zip(("unit", "low", "high", "expected"), values, strict=True))
        limit = Measurement.model_validate(fields | {"name": "", "value": None, "verdict": "info"})
        return display.limits(limit) or "none"

    return " and ".join(sorted(map(one, limits)))
