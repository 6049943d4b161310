"""What MkDocs does to each page before it draws it. The pages stay readable as plain Markdown."""

import base64
import json
import re
from pathlib import Path

import mermaidx

REFERENCE = Path(__file__).parent / "reference"


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"^```mermaid\n(.*?)^```", _diagram, markdown, flags=re.S | re.M)
    # These marks on a block are for tests/test_manual.py.
    markdown = re.sub(r'^(```\w+) append="(.+)"$', r'\1 title="Add to \2"', markdown, flags=re.M)
    markdown = re.sub(r'^(```\w+) (exits="\d"|shows)$', r"\1", markdown, flags=re.M)
    # A narrow column must not part a number from its unit. Code is left as it can be copied.
    unit = r"(```.*?```|`[^`]*`)|(?<=\d) (?=(?:[kmMµ]?(?:[VAWΩs]|Hz)|%|°C)(?!\w))"
    markdown = re.sub(unit, lambda found: found[1] or "\N{NO-BREAK SPACE}", markdown, flags=re.S)
    return _with_docstrings(markdown)


def _diagram(block: re.Match[str]) -> str:
    """Drawn now, since the theme would fetch Mermaid from another host."""
    chart = block[1].replace("flowchart LR", "flowchart TD")  # a page is narrow
    svg = base64.b64encode(mermaidx.render(chart).svg().encode()).decode()
    return f'<p><img class="diagram" alt="A diagram" src="data:image/svg+xml;base64,{svg}"></p>'


def _with_docstrings(markdown: str) -> str:
    """The API's page lists its names once, in tables, and gets the docstring of each."""
    if "<!-- docstrings" not in markdown:
        return markdown
    promised = []
    for home, row in re.findall(r"^\| `(cellrig[\w.]*)` \| (.*) \|$", markdown, re.M):
        names = re.findall(r"\w+", row)
        promised += [f"### {home} {{#module-{home}}}"]
        promised += [_entry(f"{home}.{name}", heading_level=4) for name in names]
        links = ", ".join(f"[`{name}`][{home}.{name}]" for name in names)
        markdown = markdown.replace(f"`{home}` | {row} |", f"`{home}` | {links} |")

    # No test builds a fixture, so its constructor is left out.
    fixtures = [
        _entry(
            name, filters=[_methods(fixture)], merge_init_into_class=False, inherited_members=True
        )
        for fixture, name in re.findall(r"^\| `(\w+)`.* `(cellrig[\w.]+)` \|$", markdown, re.M)
    ]
    markdown = re.sub(r"\| `(cellrig[\w.]+)` \|$", r"| [`\1`][\1] |", markdown, flags=re.M)

    for table, entries in (("promised", promised), ("fixtures", fixtures)):
        markdown = markdown.replace(f"<!-- docstrings: {table} -->", "\n\n".join(entries))
    return markdown


def _entry(name: str, **options: object) -> str:
    return f"::: {name}\n    options: {json.dumps(options)}"


def _methods(fixture: str) -> str:
    """A pattern of the methods that the manual gives for a fixture. Only those are promised."""
    pages = {page.stem: page.read_text("utf-8") for page in REFERENCE.glob("*.md")}
    rows = re.findall(rf"^\|[^|\n]*\b{fixture}\b.*", pages["fixtures"] + pages["instruments"], re.M)
    names = re.findall(r"(\w+)\(", pages.get(fixture, "") + " ".join(rows))
    return f"^({'|'.join(['__call__', 'off', *names])})$"
