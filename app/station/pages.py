"""The station's HTML, and the statistics as a page and a spreadsheet."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2
import sqlalchemy as sa

from cellrig.app.station.charts import ControlChart, Histogram, YieldChart
from cellrig.app.station.languages import Language, english
from cellrig.record import Run
from cellrig.reports import display
from cellrig.reports.database.connection import connect
from cellrig.reports.database.queries import Selection
from cellrig.reports.database.statistics import summarise

MOST_CHARTS = 16
WORDS = {
    "pass": "PASS",
    "pass_with_waivers": "PASS WITH WAIVERS",
    "fail": "FAIL",
    "error": "RIG ERROR",
    "aborted": "ABORTED",
    "incomplete": "INCOMPLETE",
}

_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals.update(show=display, words=WORDS)
_templates.globals.update(Histogram=Histogram, Chart=ControlChart, YieldChart=YieldChart)


def page(name: str, language: Language, **values: Any) -> str:
    template = _templates.get_template(f"{name}.html")
    return template.render(values, language=language, say=language.say)


def statistics_page(database: sa.URL, selection: Selection, chart: str = "", note: str = "") -> str:
    """`chart` names the one measurement to draw; otherwise those that most need a look are."""
    with connect(database) as connection:
        found = summarise(connection, selection)
    drawn = [each for each in found.series if each.capability and chart in ("", each.name)]
    drawn.sort(key=lambda each: each.concern)

    def query(**changes: object) -> str:
        wanted = asdict(selection) | changes
        given = {key: value for key, value in wanted.items() if value}
        return urlencode(given | {"simulated": wanted["simulated"]})

    values = {"selection": selection, "found": found, "query": query, "note": note}
    return page("statistics", english(), drawn=drawn[:MOST_CHARTS], **values)


def report_page(run: Run, folder: Path | None) -> str:
    """A run's report. One made on another station has no traces here."""
    from cellrig.reports import html

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "report.html")
        html.write(run, folder or path.parent, path)
        return path.read_text(encoding="utf-8")
