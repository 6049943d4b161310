"""What MkDocs does to each page before it draws it. The pages stay readable as plain Markdown."""

import base64
import re

import mermaidx


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"^```mermaid\n(.*?)^```", _diagram, markdown, flags=re.S | re.M)
    # These marks on a block are for tests/test_manual.py.
    markdown = re.sub(r'^(```\w+) append="(.+)"$', r'\1 title="Add to \2"', markdown, flags=re.M)
    markdown = re.sub(r'^(```\w+) (exits="\d"|shows)$', r"\1", markdown, flags=re.M)
    return _with_docstrings(markdown)


def _diagram(block: re.Match[str]) -> str:
    """Drawn now, since the theme would fetch Mermaid from another host."""
    chart = block[1].replace("flowchart LR", "flowchart TD")  # a page is narrow
    svg = base64.b64encode(mermaidx.render(chart).svg().encode()).decode()
    return f'<p><img class="diagram" alt="A diagram" src="data:image/svg+xml;base64,{svg}"></p>'


def _with_docstrings(markdown: str) -> str:
    """The API's page lists its names once, in tables, and gets the docstring of each."""
    rows = re.findall(r"^\| `(cellrig[\w.]*)` \| (.*) \|$", markdown, re.M)
    listed = {
        "promised": [f"{home}.{name}" for home, row in rows for name in re.findall(r"\w+", row)],
        "fixtures": re.findall(r"\| `(cellrig[\w.]+)` \|$", markdown, re.M),
    }
    for table, names in listed.items():
        entries = "\n\n".join(f"::: {name}" for name in names)
        markdown = markdown.replace(f"<!-- docstrings: {table} -->", entries)
    return markdown
