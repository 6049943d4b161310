"""One line into cells, and one cell into a number or a time."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cellrig.tables.names import unit_of

SPACES = " "  # the separator that stands for any run of white space
_MISSING = {"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
_NUMBER = re.compile(
    r"([-+−]?(?:\d[\d.,'’\xa0\u202f]*(?<![,'])|[.,]\d+)(?:[eE][-+−]?\d+)?) ?(\D{0,8})"
)
_GROUPED = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '’\xa0\u202f](?=\d{3}(?:[.,]\d*)?$)|['’\xa0\u202f](?=\d{3})")
_TIME = re.compile(
    r"(?:(?P<date>\d{1,4}[-/., ]+(?:\d\d?|[^\W\d]{3,9})[-/., ]+\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
    r"(?:[T_]|,? +|$)|:?(?P<days>\d+)(?: ?d(?:ays?,?)? *|[-. ]|(?<=:\d):|(?<=:\d\d):))?"
    r"(?:(?P<a>\d+):(?P<b>\d\d?)(?::(?P<c>\d+))?(?:[.,:](?P<part>\d+))?)?"
    r" ?(?P<noon>[ap]m)? ?(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_MONTHS = (
    "jan",
    "feb",
    "m[aä]r",
    "apr",
    "ma[yi]",
    "jun",
    "jul",
    "aug",
    "sep",
    "o[ck]t",
    "nov",
    "de[cz]",
)
_DATE = 4 * 86400.0  # room for one date's times in any zone


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == SPACES else line.split(separator)
    line = line.strip(" ")
    if line.count('"') == 2 and line[0] == line[-1] == '"':  # a whole line quoted as one cell
        return split(line[1:-1], separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


@lru_cache(maxsize=8192)
def kind(cell: str) -> str:
    """ "number", "time", "text", or "" for a missing value."""
    cell = cell.strip()
    if cell.lower() in _MISSING:
        return ""
    time = _TIME.fullmatch(cell)
    if time and (time["a"] or (time["date"] and not re.fullmatch(r"[\d., ]*[, ][\d., ]*", cell))):
        return "time"
    match = _number(cell)
    sound = match and (not match[2] or unit_of(match[2])) and _is_one_number(match[1])
    return "number" if sound else "text"


def _number(cell: str) -> re.Match[str] | None:
    """The digits and the unit in a cell. A spreadsheet may write -2 as (2) or 2-."""
    cell = unicodedata.normalize("NFKC", _SPACED.sub("", cell.strip()))
    return _NUMBER.fullmatch(re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", cell))


def _is_one_number(digits: str) -> bool:
    marks = re.findall("[.,]", digits)
    if len(marks) < 2:
        return True
    whole = digits if marks[-1] == marks[0] else digits.rpartition(marks[-1])[0]
    return bool(_GROUPED[marks[0]].fullmatch(whole))


def suffix(cell: str) -> str:
    """The unit written after a number, as in "3.7 V"."""
    return match[2] if (match := _number(cell)) else ""


@dataclass(frozen=True)
class Numbers:
    """How a table writes its numbers."""

    decimal: str = "."
    grouping: str = ","  # empty where both marks are used as decimal marks

    @classmethod
    def used_in(cls, cells: Iterable[str], separator: str) -> "Numbers":
        """Work it out from samples. Raises ValueError if "1,234" could be either."""
        sure, doubtful = set(), {}
        for cell in cells:
            if marks := re.findall("[.,]", cell):
                if not _GROUPED[marks[-1]].fullmatch(cell.strip()):
                    sure.add(marks[-1])
                elif len(marks) == 1:
                    doubtful[marks[0]] = cell.strip()
        if len(sure) == 2:
            return cls(".", "")
        if not sure and "," in doubtful and (separator != ";" or "." in doubtful):
            raise ValueError(f"'{doubtful[',']}' could have a decimal or a thousands comma")
        return cls(",", ".") if "," in (sure or doubtful) else cls()

    def read(self, cell: str, unit: tuple[str, float]) -> float:
        """A cell's value in its column's `unit` (base and scale), or NaN."""
        if "_" not in cell and not (self.grouping and self.grouping in cell):
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        if kind(cell) != "number" or not (match := _number(cell)):
            return math.nan
        digits, own = match[1].replace("−", "-"), unit_of(match[2]) or unit
        marks = re.findall("[.,]", digits)
        if len(marks) > 1 or (marks == [self.grouping] and _GROUPED[marks[0]].fullmatch(digits)):
            digits = digits.replace(marks[0], "")
        try:
            value = float(digits.replace(",", "."))
        except ValueError:
            return math.nan
        return value * own[1] / unit[1] if unit[0] in ("", own[0]) else math.nan


class Times:
    """Reads durations, times of day and dates as seconds.

    The order of day and month is known only once every date is seen, so `read` gives a stand-in
    for the date, which `settle` replaces.
    """

    def __init__(self, minutes: bool | None) -> None:
        self._minutes = minutes  # whether "12:30" ends in minutes or in seconds, if known
        self._dates: dict[str, int] = {}

    def read(self, cells: Sequence[str]) -> np.ndarray:
        return np.fromiter(map(self._one, cells), float, len(cells))

    def _one(self, cell: str) -> float:
        if not (match := _TIME.fullmatch(cell.strip())):
            return math.nan
        day, days, first, second, third, part, noon, zone = match.groups()
        if first is None:
            if day is None:
                return math.nan
            hours, seconds = 0, 0.0
        elif third is not None or day or days or noon or (self._minutes and not part):
            hours, seconds = int(first), 60 * int(second) + float(f"{third or 0}.{part or 0}")
        elif part or self._minutes is False:
            hours, seconds = 0, 60 * int(first) + float(f"{second}.{part or 0}")
        else:
            raise ValueError(
                f"'{cell.strip()}' could be h:mm or mm:ss. Add --column time=:min or time=:s"
            )
        if noon:
            hours = hours % 12 + 12 * (noon.lower() == "pm")
        if zone:
            seconds -= int(zone[0] + "60") * (60 * int(zone[1:3]) + int(zone[-2:]))
        if day:
            seconds += _DATE * (self._dates.setdefault(day, len(self._dates)) + 0.25)
        return seconds + 3600 * hours + 86400 * int(days or 0)

    def settle(self, values: np.ndarray, order: str | None) -> str:
        """Turn stand-ins into seconds from the first date. Gives the order, if it mattered."""
        if not self._dates:
            return ""
        readings = {}
        for each in [order] if order else ["ymd", "dmy", "mdy"]:
            try:
                days = [_ordinal(text, each) for text in self._dates]
            except ValueError:
                continue
            readings[each] = tuple(day - days[0] for day in days)
        example = next(reversed(self._dates))
        if not readings:
            raise ValueError(f"dates such as '{example}' fit no one order. Check them and --dates")
        chosen = next(iter(readings))
        if mattered := len(set(readings.values())) > 1:
            # A log has no gap of a month at midnight.
            daily = [
                o for o, days in readings.items() if all(abs(b - a) < 2 for a, b in pairwise(days))
            ]
            if not daily and "." not in example:
                raise ValueError(f"'{example}' could start with the day or the month. Add --dates")
            chosen = daily[0] if daily else "dmy"
        for block in np.array_split(values, 16):  # in parts, to need little memory
            index = np.nan_to_num(block // _DATE).astype(int).clip(0, len(self._dates) - 1)
            block += np.array(readings[chosen])[index] * 86400.0 - (index + 0.25) * _DATE
        return chosen if mattered else ""


def _ordinal(text: str, order: str) -> int:
    words = re.findall(r"\w+", text.lower())
    parts = dict(
        zip("ymd" if len(words[0]) == 4 and words[0].isdigit() else order, words, strict=True)
    )
    named = (n for n, month in enumerate(_MONTHS, 1) if re.match(month, parts["m"]))
    year = int(parts["y"])
    return date(
        year + 2000 * (year < 100), next(named, 0) or int(parts["m"]), int(parts["d"])
    ).toordinal()
