"""report.html: one page that needs no other file."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from cellrig import __version__
from cellrig.errors import InputError
from cellrig.record import Measurement, Run, Trace
from cellrig.reports import cobertura, display, explored, omissions, plots, requirements
from cellrig.reports.traces import table


def _cited(run: Run) -> list[tuple[str, Measurement]]:
    """Each of the papers' figures once: where several tests give it, the worst of them."""
    found = [(test.suite, each) for test, each in run.measurements() if each.reference is not None]
    alike = display.grouped(found, lambda x: f"{x[0]} {x[1].name} {x[1].conditions}").values()
    return [
        max(each, key=lambda x: (x[1].verdict == "fail", abs(display.deviation(x[1]) or 0)))
        for each in alike
    ]


def write(run: Run, folder: Path, path: Path) -> None:
    cited = _cited(run)
    suites = display.grouped(run.tests, lambda test: test.suite)
    gaps = omissions.besides_tests(run)
    page(
        "report.html",
        path,
        run=run,
        suites=suites | {each.suite: [] for each in gaps if each.suite not in suites},
        owed=display.grouped((each for each in gaps if not each.excused), lambda each: each.suite),
        not_done=omissions.alike(omissions.of(run)),
        omissions=omissions,
        explored=explored,
        cobertura=cobertura,
        requirements=requirements.table(run),
        waived=[(test, each) for test, each in run.measurements() if each.waiver],
        units={unit.suite: unit for unit in run.units},
        cited=display.grouped(cited, lambda pair: pair[0]),
        changed=sorted({each.name for _, each in run.measurements() if each.limit_changed}),
        measured=sum(len(test.measurements) for test in run.tests),
        anchors={test.id: f"test-{number}" for number, test in enumerate(run.tests, 1)},
        drawn=lambda trace: _drawn(folder, trace),
        gauge=_gauge,
    )


def page(template: str, path: Path, **values: Any) -> None:
    content = _templates().get_template(template).render(values, show=display, version=__version__)
    path.write_text(content, encoding="utf-8", errors="replace")


def image(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _drawn(folder: Path, trace: Trace) -> dict[str, Any]:
    try:
        if rows := table(folder, trace):
            return {"rows": rows}
        return {"image": image(plots.render(folder, trace))}
    except InputError:
        return {}  # the page says so, and the measurements are still worth having


def _gauge(measurement: Measurement) -> int | None:
    """Where a value lies, in per cent of a bar whose limits are at 15 and 85."""
    value, low, high = display.number(measurement), measurement.low, measurement.high
    if low is None and high is not None and high > 0:
        low = 0.0
    elif high is None and low is not None and low > 0:
        high = 2 * low
    if value is None or low is None or high is None or low == high:
        return None
    return round(min(max(15 + 70 * (value - low) / (high - low), 2), 98))
