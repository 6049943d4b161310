"""The kinds of `cellrig analyze`. Each module has `analyse(request) -> Findings`."""

from dataclasses import dataclass, field
from typing import Any

from cellrig.record import Trace, Value
from cellrig.reports.traces import Series
from cellrig.tables import Reader


@dataclass
class Request:
    reader: Reader
    ratings: Any = None  # of the unit file, if one was given
    frequency: float | None = None
    rate: float | None = None
    shunt: float | None = None


@dataclass
class Findings:
    data: dict[str, Any]  # for JSON
    table: list[list[str]]  # for people: headings, then rows
    lines: list[str] = field(default_factory=list)
    plots: list[tuple[Trace, Series]] = field(default_factory=list)
    # What a unit file has judged: a limit's name, the value and its conditions.
    measured: list[tuple[str, Any, dict[str, Value]]] = field(default_factory=list)
    unjudged: list[str] = field(default_factory=list)  # what the file is too poor to show

    def plot(self, title: str, series: Series, **how: Any) -> None:
        self.plots.append((Trace(title=title, file="", series=list(series), **how), series))
