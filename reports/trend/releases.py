"""Each product's releases, in order, with their runs from the results database."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import sqlalchemy as sa

from cellrig.errors import InputError, suggest
from cellrig.record import Run
from cellrig.reports import display
from cellrig.reports.compare.sides import Side
from cellrig.reports.database.connection import connect, exists, locate
from cellrig.reports.database.queries import Selection
from cellrig.reports.database.schema import attempts, runs
from cellrig.reports.database.writing import unpack
from cellrig.reports.integrity import consistency

MOST_RUNS = 50  # of each release, all of which are held in memory
# A prefix, a number with dots or a short one without (which no commit's hash is), and the rest.
_VERSION = re.compile(r"(\D*?)v?(\d+(?:\.\d+)+|\d{1,5}$)(.*)", re.IGNORECASE)
_EARLY = re.compile(r"[-._ ]?(a|b|rc|alpha|beta|dev|pre)(?![a-z])", re.IGNORECASE)


@dataclass
class History:
    product: str
    simulated: bool
    by_version: bool  # or else in the order in which they were first tested
    releases: dict[str, Side] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def histories(
    selection: Selection, by_date: bool, most: int, root: Path, url: str | None
) -> Iterator[History]:
    """A product's real runs, or its simulated ones if it has no other or `selection` asks."""
    if not exists(place := locate(root, url)):
        raise InputError(f"{place.database}: no results yet. Run a suite, or give --results.")
    each = attempts.c
    chosen = replace(selection, simulated=True, product="").conditions()
    groups = each.product, each.simulated, each.firmware
    listing = sa.select(*groups, sa.func.count().label("runs")).where(*chosen).group_by(*groups)
    with connect(place) as connection:
        found = connection.execute(listing.order_by(sa.func.min(each.started))).all()
        products = display.grouped(found, lambda row: row.product)
        if selection.product and selection.product not in products:
            hint = suggest(selection.product, products)
            raise InputError(f"--product: no run is of '{selection.product}'. {hint}")
        for product in [selection.product] if selection.product else sorted(products):
            rows = [row for row in products[product] if row.firmware]
            simulated = selection.simulated or all(row.simulated for row in rows)
            if not (names := [row.firmware for row in rows if row.simulated == simulated]):
                continue
            ordered = None if by_date else in_order(names)
            history = History(product, simulated, ordered is not None)
            if unnamed := sum(row.runs for row in products[product] if not row.firmware):
                left = display.count(unnamed, "run")
                history.warnings.append(f"Left out: {left} with no firmware version.")
            for name in ordered or names:
                own = each.product == product, each.simulated == simulated, each.firmware == name
                query = sa.select(runs.c.record).join_from(attempts, runs).where(*chosen, *own)
                records = connection.scalars(query.order_by(each.started.desc()).limit(most))
                if made := _believed([*dict.fromkeys(records)], history, name):
                    history.releases[name] = Side([(run, None) for run in reversed(made)])
                if len({u.firmware_sha256 for run in made for u in run.units} - {None}) > 1:
                    history.warnings.append(f"Several different images call themselves {name}.")
            yield history


def _believed(records: list[bytes], history: History, firmware: str) -> list[Run]:
    """The part of each sound record that is of this product and release."""
    kept = []
    for run in map(unpack, records):
        if found := consistency.contradictions(run):
            history.warnings.append(f"Left out: run {run.id}, which was altered. {found[0]}")
            continue
        run.units = [u for u in run.units if (u.name, u.firmware) == (history.product, firmware)]
        run.tests = [test for test in run.tests if test.suite in {u.suite for u in run.units}]
        kept.append(run)
    return kept


def in_order(names: list[str]) -> list[str] | None:
    """By version, with 1.9 before 1.10 and 2.0-rc1 before 2.0. None if any is no version."""
    keys, prefixes = {}, set()
    for name in names:
        if not (parts := _VERSION.fullmatch(name.strip())):
            return None
        prefixes.add(parts[1].casefold())
        numbers = [int(number) for number in re.sub(r"(\.0+)+$", "", parts[2]).split(".")]
        rest = re.sub(r"\d+", lambda digits: digits[0].zfill(12), parts[3].casefold())
        keys[name] = numbers, not _EARLY.match(parts[3]), rest
    return sorted(names, key=keys.__getitem__) if len(prefixes) == 1 else None
