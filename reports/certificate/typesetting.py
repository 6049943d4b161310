"""Setting a report as a PDF/A-3, with every character in a font that has it."""

import json
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typst

from cellrig import store
from cellrig.errors import InputError
from cellrig.record import Run
from cellrig.reports import plots
from cellrig.reports.certificate import issued
from cellrig.reports.traces import table

_TEMPLATE = Path(__file__).parents[1] / "templates" / "certificate.typ"
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# Fonts that claim every character and draw a box, or nothing, for it. macOS has one.
_PLACEHOLDERS = re.compile(rb"/BaseFont ?/\w+\+\.?(LastResort|AdobeBlank|AdobeNotDef)")
_PROBE = '#set text(font: ("Libertinus Serif", "DejaVu Sans"))\n#json("probe.json")'


def typeset(
    data: dict[str, Any],
    samples: Sequence[tuple[Run, Path]],
    about: issued.Entry,
    logo: Path | None,
) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)  # the template can read nothing outside it
        shutil.copyfile(_TEMPLATE, root / "main.typ")
        _copy_fonts(root / "fonts")
        (root / issued.ABOUT).write_text(about.model_dump_json(exclude={"file"}), encoding="utf-8")
        if logo:
            shutil.copyfile(logo, root / "logo")  # with no suffix, its content tells its format
        traces: dict[str, Any] = {}
        for index, (run, folder) in enumerate(samples):
            shutil.copyfile(folder / store.RECORD, root / issued.record_name(index))
            for trace in (trace for test in run.tests for trace in test.traces):
                view: dict[str, Any] = {"title": trace.title, "file": f"{len(traces)}.svg"}
                traces[f"{index}/{trace.file}"] = view
                if rows := table(folder, trace):
                    view["rows"] = rows
                else:
                    (root / view["file"]).write_bytes(plots.render(folder, trace))
        printable = _printable(data | {"logo": bool(logo), "traces": traces})
        (root / "data.json").write_text(json.dumps(printable, ensure_ascii=False), encoding="utf-8")
        try:
            pdf = _compile(root / "main.typ")
        except typst.TypstError as error:
            raise InputError(_explained(str(error), logo)) from None
        if _PLACEHOLDERS.search(pdf):
            raise InputError(_no_font(_first_placeholder(root)))
        return pdf


def _copy_fonts(folder: Path) -> None:
    """The plots' own fonts, less the one of placeholders that matplotlib keeps with them."""
    import matplotlib

    folder.mkdir()
    for font in Path(matplotlib.get_data_path(), "fonts", "ttf").glob("*.ttf"):
        if font.name.startswith(("DejaVuSans", "STIXGeneral")):
            shutil.copyfile(font, folder / font.name)


def _compile(source: Path) -> bytes:
    root, fonts = str(source.parent), [str(source.with_name("fonts"))]
    return typst.compile(str(source), root=root, font_paths=fonts, pdf_standards=["a-3b"])


def _first_placeholder(root: Path) -> str:
    """A character that only a font of placeholders has, found by setting halves of them."""
    sources = (root / "data.json", *root.glob("*.svg"), *root.glob("logo"))
    text = "".join(path.read_text("utf-8", errors="ignore") for path in sources)
    suspects = [each for each in dict.fromkeys(text) if each.isprintable() and not each.isascii()]
    (root / "probe.typ").write_text(_PROBE, encoding="utf-8")
    while half := len(suspects) // 2:
        (root / "probe.json").write_text(json.dumps(" ".join(suspects[:half])), encoding="ascii")
        lacking = _PLACEHOLDERS.search(_compile(root / "probe.typ"))
        suspects = suspects[:half] if lacking else suspects[half:]
    return suspects[0] if suspects else "\ufffd"


def _printable(data: object) -> object:
    """The data with control characters, which no font has, written as escapes."""
    if isinstance(data, dict):
        return {key: _printable(each) for key, each in data.items()}
    if isinstance(data, list | tuple):
        return [_printable(each) for each in data]
    if isinstance(data, str):
        return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], data.replace("\t", " "))
    return data


def _no_font(text: str) -> str:
    script = unicodedata.name(text[0], "").partition(" ")[0].title()
    if script in ("Hangul", "Cjk", "Hiragana", "Katakana", "Ideographic", "Fullwidth"):
        script = "CJK"
    elif not text[0].isalpha():
        script = "Symbols"
    return (
        f"No installed font has '{text}' (U+{ord(text[0]):04X}). "
        f"Install one that does, such as Noto Sans {script}".rstrip()
        + "."
    )


def _explained(error: str, logo: Path | None) -> str:
    if lacking := re.search(r'the text `?"(.+?)"`? could not be displayed', error):
        return _no_font(re.sub(r"\\u\{(\w+)\}", lambda code: chr(int(code[1], 16)), lacking[1]))
    if logo and re.search("image|SVG", error):
        return f"{logo}: the logo cannot be used: {error.splitlines()[0]}."
    return f"The report cannot be set: {error.splitlines()[0]}."
