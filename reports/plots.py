"""Traces as pictures."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cellrig import store
from cellrig.quantity import scale_for
from cellrig.record import Trace
from cellrig.reports.traces import Series, axis_names, heading, largest, x_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Format = Literal["svg", "png"]

_COLUMNS = 600  # about one to a pixel
_WIDTH, _HEIGHT = 5.2, 2.9  # inches
_COLOURS = ("#1f5fa8", "#e07b00", "#14876b", "#a23b92", "#56a8dc", "#7a5c2e", "#5b6470", "#b5a300")
_LEVEL, _INK = "#b3261e", "#39424e"
_LEGEND_CHARACTERS, _LEGEND_MOST = 78, 16
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # a $ in a label is a dollar
    "svg.fonttype": "none",  # the viewer draws the text, in any script
    "svg.hashsalt": "cellrig",
    "axes.edgecolor": "#98a1ad",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.unicode_minus": True,
    "grid.color": "#e6e9ee",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), _INK),
}
_MOST_KEPT = 256
_drawn: dict[tuple[Path, str, str], bytes] = {}
_drawing = RLock()  # matplotlib's settings are global, and the station draws from threads


def render(folder: Path, trace: Trace, format: Format = "svg") -> bytes:
    """The picture of a trace in a run folder. A finished trace is drawn only once."""
    key = folder.absolute(), trace.model_dump_json(), format
    if not (drawn := _drawn.get(key)):
        drawn = picture(figure(trace, store.read_trace(folder, trace)), format)
        remember(folder, trace, drawn, format)
    return drawn


def remember(folder: Path, trace: Trace, drawn: bytes, format: Format = "svg") -> None:
    """Keep a finished trace's picture, which another process may have drawn."""
    with _drawing:
        if trace.sha256:
            _drawn[folder.absolute(), trace.model_dump_json(), format] = drawn
        if len(_drawn) > _MOST_KEPT:
            del _drawn[next(iter(_drawn))]


def picture(drawn: "Figure", format: Format = "svg") -> bytes:
    """A figure as the content of a file."""
    buffer = io.BytesIO()
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if format == "svg" else None
    with _styled():
        drawn.savefig(buffer, format=format, dpi=150, metadata=metadata)
    return buffer.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    import matplotlib

    with _drawing, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        yield


def figure(trace: Trace, series: Series, *, paired: bool = False) -> "Figure":
    """A labelled plot. With `paired`, series come in twos of one colour, the first dashed."""
    from matplotlib.figure import Figure

    arrays = {name: (np.asarray(x, float), np.asarray(y, float)) for name, (x, y) in series.items()}
    x_size = largest([x for x, _ in arrays.values()])
    y_size = largest([*(y for _, y in arrays.values()), np.array([*trace.levels.values()])])
    if trace.style == "nyquist":
        x_size = y_size = max(x_size, y_size)
    if trace.style == "table" and trace.x_unit == "Hz":  # drawn as points, and sure to be a sweep
        trace = trace.model_copy(update={"log_x": True})
    x_divisor, x_symbol = x_scale(trace, x_size)
    y_divisor, y_symbol = scale_for(y_size, trace.unit)
    with _styled():
        drawn = Figure(figsize=(_WIDTH, _HEIGHT))
        axes = drawn.add_subplot()
        handles = []
        for index, (x, y) in enumerate(arrays.values()):
            x, y = decimate(x, y, trace.log_x)
            colour = _COLOURS[index // (2 if paired else 1) % len(_COLOURS)]
            faint = paired and index % 2 == 0
            if trace.style == "bars":
                handle = _bars(axes, x / x_divisor, y / y_divisor, index, len(arrays), trace)
                handle.set(facecolor=colour, alpha=0.4 if faint else 1)
            else:
                look = _look(trace, len(x), index, faint)
                (handle,) = axes.plot(x / x_divisor, y / y_divisor, color=colour, **look)
            handles.append(handle)
        _annotate(axes, trace, x_divisor, y_divisor)
        whole = all(np.array_equal(x, np.round(x)) for x, _ in arrays.values())
        _ticks(axes, trace, whole and x_divisor == 1)
        x_name, y_name = axis_names(trace)
        y_heading = textwrap.fill(heading(y_name, y_symbol), 28)
        axes.set(xlabel=heading(x_name, x_symbol), ylabel=y_heading)
        _frame(drawn, axes, trace.title, handles, list(arrays))
    return drawn


def decimate(x: np.ndarray, y: np.ndarray, log_x: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """No more points than can be seen, keeping each column's extremes and gaps."""
    if len(x) <= 2 * _COLUMNS:
        return x, y
    if np.all(np.diff(x) >= 0) and 0 < x[-1] - x[0] < np.inf:
        if log_x and x[-1] > 0:
            edges = np.geomspace(x[x > 0][0], x[-1], _COLUMNS, endpoint=False)
        else:
            edges = np.linspace(x[0], x[-1], _COLUMNS, endpoint=False)
        starts = np.unique([0, *np.searchsorted(x, edges)])
    else:
        starts = np.linspace(0, len(x), _COLUMNS, endpoint=False).astype(int)
    kept = {0, len(x) - 1}
    for start, column in zip(starts, np.split(y, starts[1:]), strict=True):
        gaps = np.isnan(column)
        if gaps.any():
            kept.add(start + gaps.argmax())
        if not gaps.all():
            kept.add(start + np.where(gaps, np.inf, column).argmin())
            kept.add(start + np.where(gaps, -np.inf, column).argmax())
    chosen = sorted(kept)
    return x[chosen], y[chosen]


def _look(trace: Trace, points: int, index: int, faint: bool) -> dict[str, Any]:
    joined = trace.style in ("line", "nyquist")
    marked = trace.style != "line" or points <= 30
    return {
        "linestyle": ("--" if faint else "-") if joined else "none",
        "linewidth": 1.3 if points <= _COLUMNS else 0.9,
        "marker": ("o" if joined else "osD^v"[index % 5]) if marked else "none",
        "markersize": 3 if joined or points > 100 else 4,
        "markeredgewidth": 0.7 if faint else 0,
        "fillstyle": "none" if faint else "full",
        "zorder": 2 if joined else 2 - index / 100,  # the first points are ours, and stay in view
        "alpha": 0.65 if faint else 1 if joined else 0.85,
    }


def _bars(axes: "Axes", x: np.ndarray, y: np.ndarray, index: int, of: int, trace: Trace) -> Any:
    """Bars as one collection, since a patch each is slow for a string of 192 cells."""
    from matplotlib.collections import PolyCollection

    finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[finite], y[finite]
    pitches = np.diff(np.unique(x))
    width = 0.8 * (pitches.min() if len(pitches) else 1) / of
    left = x + (index - of / 2) * width
    floor = np.full(len(x), y[y > 0].min(initial=1) / 10 if trace.log_y else 0)
    corners = [(left, floor), (left, y), (left + width, y), (left + width, floor)]
    bars = PolyCollection(list(np.array(corners).transpose(2, 0, 1)), linewidths=0)
    bars.sticky_edges.y.append(0)
    axes.add_collection(bars)
    axes.grid(visible=False, axis="x")
    return bars


def _annotate(axes: "Axes", trace: Trace, x_divisor: float, y_divisor: float) -> None:
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.8}
    style: dict[str, Any] = {"size": 8, "bbox": backing, "textcoords": "offset points"}
    style["zorder"] = 1.5  # over bars, but under lines, which a name must not hide
    # Neighbours take opposite ends, so that close lines keep legible names.
    for turn, (name, level) in enumerate(sorted(trace.levels.items(), key=lambda each: each[1])):
        axes.axhline(level / y_divisor, color=_LEVEL, linewidth=0.9, linestyle=(0, (5, 3)))
        end, side = (0.005, "left") if turn % 2 else (0.995, "right")
        at, along = (end, level / y_divisor), axes.get_yaxis_transform()
        axes.annotate(name, at, (0, 3), along, ha=side, color=_LEVEL, **style)
    for turn, (name, mark) in enumerate(sorted(trace.marks.items(), key=lambda each: each[1])):
        axes.axvline(mark / x_divisor, color=_INK, linewidth=0.9, linestyle=":")
        at, along = (mark / x_divisor, 1 - 0.07 * (turn % 4)), axes.get_xaxis_transform()
        left, right = axes.get_xlim()
        late = not trace.log_x and at[0] > left + 0.8 * (right - left)
        offset, side = (-3, "right") if late else (3, "left")
        axes.annotate(name, at, (offset, 0), along, ha=side, va="top", **style)


def _ticks(axes: "Axes", trace: Trace, whole_x: bool) -> None:
    from matplotlib import ticker

    axes.margins(x=0.02, y=0.1 + 0.1 * min(len(trace.marks), 2))
    for axis, log in ((axes.xaxis, trace.log_x), (axes.yaxis, trace.log_y)):
        if log:
            axes.set(**{"xscale" if axis is axes.xaxis else "yscale": "log"})
            low, high = axis.get_view_interval()
            steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0)
            axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=12))
            axis.set_minor_locator(ticker.NullLocator())
        else:
            across = axis is axes.xaxis
            axis.set_major_locator(
                ticker.MaxNLocator(
                    8 if across else 6, steps=[1, 2, 5, 10], integer=across and whole_x
                )
            )
        axis.set_major_formatter(lambda at, _: f"{round(at, 12) + 0.0:.8g}".replace("-", "−"))
    if trace.style == "nyquist":
        axes.set_aspect("equal", adjustable="datalim")


def _frame(drawn: "Figure", axes: "Axes", title: str, handles: list[Any], names: list[str]) -> None:
    """Title above and legend below. Margins are estimated: a layout engine draws it all twice."""
    below = 0.48
    if len(names) > 1:
        names = [name if len(name) <= 60 else f"{name[:59]}…" for name in names[:_LEGEND_MOST]]
        columns = max(1, min(len(names), _LEGEND_CHARACTERS // (max(map(len, names)) + 7)))
        below += 0.06 + 0.18 * -(-len(names) // columns)
        options: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "borderaxespad": 0.1}
        drawn.legend(handles[: len(names)], names, loc="lower center", ncols=columns, **options)
    labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
    left = 0.36 + 0.075 * max(map(len, labels), default=3) + 0.15 * axes.get_ylabel().count("\n")
    size = min(10.5, 570 / max(len(title), 1))
    height = max(_HEIGHT, 2.15 + below)  # a long legend must not squeeze the plot
    drawn.set_figheight(height)
    drawn.text(0.008, 1 - 0.07 / height, title, size=size, weight="bold", va="top")
    drawn.subplots_adjust(left / _WIDTH, below / height, 0.975, 1 - 0.36 / height)
