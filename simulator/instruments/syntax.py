"""SCPI's grammar: headers in short or long form, compound lines, and parameters."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

ERRORS = {
    0: "No error",
    -100: "Command error",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -440: "Query UNTERMINATED after indefinite response",
}

_COMMAND = re.compile(r"""(?:"[^"]*"|'[^']*'|[^;])+""")
_HEADER = re.compile(r"\*[A-Z]+\??|:?[A-Z][A-Z0-9]*(?::[A-Z][A-Z0-9]*)*\??")
_ARGUMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|[^,])+""")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]?\d+)?")


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def commands(line: str) -> Iterable[tuple[str, Sequence[str]]]:
    """Each command of a line: its header from the root, in capitals, and its arguments."""
    try:
        return _well_formed(line)
    except ScpiError:
        return _parsed(line)  # what stands before the error is carried out


@lru_cache(maxsize=1024)
def _well_formed(line: str) -> list[tuple[str, list[str]]]:
    return list(_parsed(line))


def _parsed(line: str) -> Iterator[tuple[str, list[str]]]:
    path = ""
    quoted = '"' in line or "'" in line
    for command in _COMMAND.findall(line) if quoted else filter(None, line.split(";")):
        written, _, rest = command.replace("?(", "? (").replace("\t", " ").strip().partition(" ")
        path, header = _from_root(written, path)
        several = quoted or "," in rest
        arguments = _ARGUMENT.findall(rest) if several else [rest] if rest else []
        yield header, arguments and [argument.strip() for argument in arguments]


@lru_cache(maxsize=1024)
def _from_root(written: str, path: str) -> tuple[str, str]:
    """The path that a header leaves for the next one, and the header in full."""
    if not _HEADER.fullmatch(header := written.upper()):
        raise ScpiError(-102)
    if header[0] == "*":
        return path, header
    header = header[1:] if header[0] == ":" else path + header
    return header[: header.rfind(":") + 1], header


def forms(keyword: str) -> tuple[str, str]:
    """The two spellings of a keyword written as in a manual: VOLTage is VOLT or VOLTAGE."""
    return re.sub("[a-z]", "", keyword), keyword.upper()


@cache
def _nodes(pattern: str) -> list[tuple[bool, tuple[str, str], bool]]:
    found = re.findall(r"(\[?):?([*\w]+)(#?)", pattern)
    return [(bool(optional), forms(keyword), bool(suffix)) for optional, keyword, suffix in found]


def matches(pattern: str, header: str) -> tuple[bool, int | None]:
    """Whether a header fits a pattern such as [SOURce#]:VOLTage[:LEVel]?, and its number for #."""
    if pattern.endswith("?") != header.endswith("?"):
        return False, None
    words, suffix = header.removesuffix("?").split(":"), None
    for optional, spellings, numbered in _nodes(pattern):
        word = words[0] if words else ""
        stem = word.rstrip("0123456789") if numbered else word
        if stem in spellings:
            suffix = int(word[len(stem) :][:9]) if stem != word else suffix
            del words[0]
        elif not optional:
            return False, None
    return not words, suffix


def only(arguments: Sequence[str]) -> str:
    if len(arguments) != 1:
        raise ScpiError(-108 if arguments else -109)
    return arguments[0]


def channel_list(text: str) -> list[int]:
    """The channels of (@101:103,110)."""
    if not re.fullmatch(r"\(@ *\d{1,4}(:\d{1,4})?( *, *\d{1,4}(:\d{1,4})?)* *\)", text):
        raise ScpiError(-102)
    runs = (run.split(":") for run in text[2:-1].split(","))
    return [channel for run in runs for channel in range(int(run[0]), int(run[-1]) + 1)]


@dataclass(frozen=True)
class Number:
    low: float
    high: float
    form: str = "{:+.8E}"
    clamps: bool = False  # in silence, instead of raising an error
    step: float = 0.0  # to which it rounds what it is given

    def parse(self, text: str) -> float:
        if not _NUMBER.fullmatch(text):
            if text.upper() in (*forms("MINimum"), *forms("MAXimum")):
                return self.low if text[1] in "iI" else self.high
            raise ScpiError(-104)
        value = float(text)
        if not (self.clamps or self.low <= value <= self.high):
            raise ScpiError(-222)
        if self.step:
            value = round(round(value / self.step) * self.step, 9)
        return min(max(value, self.low), self.high)

    def show(self, value: float) -> str:
        return self.form.format(value)


@dataclass(frozen=True)
class Range:
    """A number that selects the lowest range that holds it."""

    ranges: Sequence[float]
    form: str = "{:+.8E}"
    clamps: bool = False

    def parse(self, text: str) -> float:
        value = Number(0, self.ranges[-1], clamps=self.clamps).parse(text)
        return next(span for span in self.ranges if value <= span)

    def show(self, value: float) -> str:
        return self.form.format(value)


@dataclass(frozen=True)
class Flag:
    words: tuple[str, str] = ("0", "1")  # in its replies

    def parse(self, text: str) -> bool:
        if text.upper() not in ("0", "1", "OFF", "ON"):
            raise ScpiError(-224)
        return text.upper() in ("1", "ON")

    def show(self, value: bool) -> str:
        return self.words[bool(value)]


class Choice:
    """One of some keywords. It is held, and answered, in short form unless `replies` says."""

    def __init__(self, *keywords: str, **replies: str) -> None:
        self._short = {each: forms(word)[0] for word in keywords for each in forms(word)}
        self._replies = replies

    def parse(self, text: str) -> str:
        if text.upper() not in self._short:
            raise ScpiError(-224)
        return self._short[text.upper()]

    def show(self, value: str) -> str:
        return self._replies.get(value, value)


Parameter = Number | Range | Flag | Choice
