"""A trend in the terminal, and as a page with a plot of each measurement."""

import math
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from cellrig.quantity import scale_for
from cellrig.reports import display, html
from cellrig.reports.terminal import text
from cellrig.reports.trend.series import Event, Product, Series, Trend

# The words and tone of each kind of event, the gravest first.
_KINDS = {
    "began_to_fail": ("Began to fail", "fail"),
    "worse": ("Became much worse", "fail"),
    "drift": ("Slow drift", "warn"),
    "moved": ("Moved", "warn"),
    "limit": ("Limit changed", "info"),
    "gone": ("No longer measured", "info"),
    "fixed": ("Fixed", "pass"),
}
_COLOURS = {"fail": "red", "warn": "yellow", "pass": "green", "info": "cyan"}
_MOST_PRINTED = 12  # events of one kind
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 490, 22, 150  # of the plot, in a picture of 500 by 176


def _findings(product: Product) -> list[tuple[str, str, list[tuple[Series, Event]]]]:
    pairs = [(series, event) for series in product.series for event in series.events]
    pairs.sort(key=lambda pair: (not pair[1].confirmed, -product.releases.index(pair[1].release)))
    kinds = display.grouped(pairs, lambda pair: pair[1].kind)
    return [(*_KINDS[kind], kinds[kind]) for kind in _KINDS if kind in kinds]


def _name(series: Series) -> str:
    return series.measurement or display.short_id(series.test)


def _when(event: Event) -> str:
    span = f"from {event.since} to" if event.kind == "drift" else "at"
    return f"{span} {event.release}"


def _summary(product: Product) -> str:
    releases = product.releases
    order = "by version" if product.order == "version" else "in the order first tested"
    span = f"{releases[0]} to {releases[-1]}, {order}" if len(releases) > 1 else "".join(releases)
    flagged = sum(1 for series in product.series if series.events)
    return (
        f"{display.count(len(releases), 'release')}: {span}. "
        f"{flagged} of {display.count(len(product.series), 'measurement')} changed or failed."
    )


def print_summary(trend: Trend, console: Console) -> None:
    for product in trend.products:
        console.print(Text.assemble(text(product.name, "bold"), "  ", text(_summary(product))))
        for warning in product.warnings:
            console.print(text(f"Warning: {warning}", "yellow"))
        for heading, tone, pairs in _findings(product):
            console.print(f"\n{heading} ({len(pairs)})", style=f"bold {_COLOURS[tone]}")
            for series, event in pairs[:_MOST_PRINTED]:
                doubt = "" if event.confirmed else " (unconfirmed)"
                what = text(f"{_name(series)} {_when(event)}{doubt}", "bold")
                line = Text.assemble(what, "  ", text(event.detail))
                console.print(Padding(line, (0, 0, 0, 2), expand=False))
            if len(pairs) > _MOST_PRINTED:
                console.print(f"  … and {len(pairs) - _MOST_PRINTED} more")
        console.print()
    if any(product.simulated for product in trend.products):
        console.print(Text.assemble((" SIMULATED ", "bold reverse yellow"), " ", display.SIMULATED))


def write_html(trend: Trend, path: Path) -> None:
    every = (series for product in trend.products for series in product.series)
    anchors = {id(series): f"m{number}" for number, series in enumerate(every)}
    html.page(
        "trend.html",
        path,
        trend=trend,
        kinds=_KINDS,
        findings=_findings,
        summary=_summary,
        name=_name,
        when=_when,
        anchor=lambda series: anchors[id(series)],
        plot=_plot,
    )


def _plot(series: Series, releases: list[str]) -> dict[str, Any] | None:
    """Where each part of a series' plot goes. A page has hundreds, so matplotlib is too slow."""
    points = [point for point in series.points if point.value is not None]
    if not points:
        return None
    numbers = [x for p in points for x in (p.least, p.most, p.low, p.high) if x is not None]
    divisor, symbol = scale_for(max(map(abs, numbers)), series.unit)
    margin = 0.08 * (max(numbers) - min(numbers) or abs(numbers[0]) or divisor)
    low, high = min(numbers) - margin, max(numbers) + margin
    pitch = (_RIGHT - _LEFT) / len(releases)
    x = {name: round(_LEFT + (n + 0.5) * pitch, 1) for n, name in enumerate(releases)}

    def y(value: float | None) -> float:
        return round(_BOTTOM - ((value or 0) - low) / (high - low) * (_BOTTOM - _TOP), 1)

    names = {name: name if len(name) <= 14 else f"{name[:13]}…" for name in releases}
    every = math.ceil((6.2 * max(map(len, names.values())) + 10) / pitch)
    events = [e for e in series.events if e.kind not in ("limit", "gone")]
    return {
        "box": (_LEFT, _RIGHT, _TOP, _BOTTOM),
        "half": round(pitch / 2, 1),
        "symbol": symbol,
        "ticks": [
            (y(t * divisor), display.plain(t))
            for t in display.round_values(low / divisor, high / divisor)
        ],
        "labels": [(x[name], names[name]) for name in releases[::-every]],
        "limits": [(x[p.release], y(b)) for p in points for b in (p.low, p.high) if b is not None],
        "points": [(x[p.release], y(p.value), y(p.least), y(p.most), p) for p in points],
        "bands": [
            (x[e.since if e.kind == "drift" else e.release], x[e.release], _KINDS[e.kind][1])
            for e in sorted(events, key=lambda event: -list(_KINDS).index(event.kind))
        ],
    }
