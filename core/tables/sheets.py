"""From a file's bytes to lines of text. A workbook's sheets become tab-separated text."""

import codecs
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path

MAX_BYTES = 4_000_000_000
_BLOCK = 1 << 18  # characters parsed at a time, and the longest line
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORDS = {"gb18030": "电压|电流|频率", "cp932": "電圧|電流|周波数", "cp949": "전압|전류|주파수"}
_WRAPPED_CELL = re.compile(r'(?<![^,;\t\n])"[^"\n]*\n[^"]{0,200}"(?=[,;\t\n])')
# Ways to stop a spreadsheet from changing a value: ="0:02:00", that saved again, and '0:02:00.
_GUARDED_CELL = re.compile(
    r"""(?<![^,;|\t\n])(?:=("[^"\n]*")|"="("[^"\n]*")""|'(?=[-+]?\d[^'\n,;|\t]*[,;|\t\n]))"""
)


@dataclass
class Sheet:
    name: str  # empty for a text file
    form: str  # the encoding, or "xlsx"
    blocks: Callable[[], Iterator[str]]  # whole lines, but for a last one with no line end


def sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """The text in a file, largest sheet first. Raises ValueError with the cause."""
    with path.open("rb") as file:
        head = file.read(_BLOCK)
    if head.startswith(b"PK\3\4"):
        return _workbook(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("an old or password-protected Excel file. Save it as .xlsx or CSV")
    encoding = encoding or _encoding(head)
    try:
        text = head.decode(encoding, "replace").rstrip("\0")
    except (LookupError, UnicodeError):
        raise ValueError(f"'{encoding}' is not an encoding. Use one such as cp1252") from None
    controls = len(re.findall("[\0-\b\x0e-\x19\x1c-\x1f]", text))
    if controls > len(text) / 20 or (b"\0" in head and not text):
        raise ValueError("a binary file, not a table. Export it as text, CSV, xlsx or TDMS")
    if not text.strip():
        raise ValueError("the file is empty")
    return [Sheet("", encoding.removesuffix("-sig"), partial(_text, path, encoding))]


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > min(len(head), 400) / 3 and min(even, odd) < 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # A wrong code page cannot change a number: it garbles a unit, and then we ask.
        found = (
            page for page, words in _WORDS.items() if re.search(words, head.decode(page, "ignore"))
        )
        return next(found, "cp1252")
    return "utf-8"


def _text(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors="replace") as file:
        first = True
        while block := file.read(_BLOCK):
            rest = file.readline(_BLOCK)
            block = (block + rest).rstrip("\0\x1a")  # a power cut leaves zeros at the end
            if len(rest) == _BLOCK and not block.endswith("\n") and rest.strip("\0"):
                raise ValueError(f"a line is over {_BLOCK:,} characters long. Put samples in rows")
            if first and '"' in block:
                block = _WRAPPED_CELL.sub(lambda cell: cell[0].replace("\n", " "), block)
            if "'" in block or "=" in block:
                block = _GUARDED_CELL.sub(r"\1\2", block)
            first = False
            if block:
                yield block


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    damaged = "a damaged workbook, or another kind of zip file. Save it again as .xlsx or CSV"
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise ValueError(damaged) from None
    if unpacked > MAX_BYTES:
        raise ValueError(f"it unpacks to more than the {MAX_BYTES // 10**9} GB limit")

    def rows(name: str | None) -> Iterator[tuple[object, ...]]:
        """A sheet's rows; or with no name, a row for each sheet: its length and its name."""
        try:
            with path.open("rb") as file:  # by name, openpyxl would insist on the suffix
                with warnings.catch_warnings(action="ignore"):  # of styles that it lacks
                    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                if name is None:
                    yield from ((sheet.max_row or 0, sheet.title) for sheet in book.worksheets)
                else:
                    book[name].reset_dimensions()  # some programs write them wrongly
                    yield from book[name].values
        except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
            raise ValueError(damaged) from None

    def blocks(name: str) -> Iterator[str]:
        lines = ("\t".join(map(_cell, row)) + "\n" for row in rows(name))
        while block := "".join(islice(lines, 2000)):
            yield block

    names = [str(row[1]) for row in sorted(rows(None), key=lambda row: -int(str(row[0])))]
    return [Sheet(name, "xlsx", partial(blocks, name)) for name in names]


def _cell(value: object) -> str:
    if isinstance(value, timedelta):
        return f"0:00:{value.total_seconds():09.6f}"
    if isinstance(value, float):
        return f"{value:.16e}" if re.search(r"\.\d{3}$", repr(value)) else repr(value)
    return "" if value is None else " ".join(str(value).split())
