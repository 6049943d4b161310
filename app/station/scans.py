"""From what a scanner or a keyboard sent to a serial and a lot, by the unit file's rules."""

import re
import string
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, NamedTuple, Self
from urllib.parse import unquote

from pydantic import BeforeValidator, Field, field_validator, model_validator

from cellrig import files
from cellrig.app.station import gs1, patterns
from cellrig.app.station.languages import Language
from cellrig.app.station.refusal import Refusal
from cellrig.drivers.units.spec import UnitSpec
from cellrig.serials import identity

LONGEST = 200  # characters in a serial or a lot
_SYMBOLOGY = re.compile(r"^\][A-Za-z][0-9A-Za-z]")  # which a scanner can be set to send first
_BLANK = re.compile(r"\{(\w+|\*)\}")
_NEXT_LETTER = str.maketrans(
    string.ascii_letters, string.ascii_letters[1:26] + "a" + string.ascii_letters[27:] + "A"
)

_Texts = Annotated[
    list[str],
    BeforeValidator(lambda given: list(map(str, given if isinstance(given, list) else [given]))),
]


class Rules(files.Section):
    """The [scan] table."""

    labels: _Texts = []  # such as "SN:{serial};LOT:{lot}"
    gs1: bool = False
    gtin: _Texts = []  # of this product; with none, any will do
    separator: str = Field("", max_length=8)  # what the scanner sends for GS1's FNC1
    bare: bool = False  # beside labels or GS1 codes, a serial alone is taken too
    needs_lot: bool = False
    min_length: int = Field(3, ge=1)
    example: str = ""
    hint: str = ""  # said with a refusal, in place of what the station would work out

    @field_validator("labels")
    @classmethod
    def _have_a_serial(cls, labels: list[str]) -> list[str]:
        for label in labels:
            blanks = [name.lower() for name in _BLANK.findall(label) if name != "*"]
            if sorted(blanks) not in (["serial"], ["lot", "serial"]):
                raise ValueError(f"'{label}' needs one {{serial}}, and may have {{lot}} and {{*}}")
            if not all(_BLANK.split(label)[2:-1:2]) or label.count("{*}") > 2:
                raise ValueError(f"'{label}' needs text between its blanks, and at most two {{*}}")
        return labels

    @field_validator("gtin")
    @classmethod
    def _check_digits(cls, numbers: list[str]) -> list[str]:
        for number in numbers:
            if not gs1.is_gtin(number.zfill(14)):
                raise ValueError(f"'{number}' is no GTIN: its length or its check digit is wrong")
        return [number.zfill(14) for number in numbers]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.gtin or self.separator) and not self.gs1:
            raise ValueError("gtin and separator need gs1 = true")
        return self


class Scanned(NamedTuple):
    serial: str
    lot: str = ""


class Scanner:
    def __init__(self, unit: UnitSpec, unit_file: Path, language: Language) -> None:
        self.rules = rules = files.check(Rules, unit.scan, unit_file, "scan")
        self._pattern, self._language = re.compile(unit.serial_pattern), language
        self._labels = [_compiled(label) for label in rules.labels]
        self._doubted = ""
        if rules.example and not self._pattern.fullmatch(rules.example):
            raise files.bad_key(unit_file, "scan.example", "it does not fit serial_pattern")

    def spelt(self, serial: str) -> str | None:
        """The serial in a letter case that its pattern takes, if there is one."""
        forms = (serial, identity(serial), identity(serial).lower())
        return next((form for form in forms if self._pattern.fullmatch(form)), None)

    def serial(self, text: str, seen: Collection[str] = ()) -> str:
        """As `spelt`, or a Refusal in words. `seen` are serials that were tested before."""
        if (serial := self.spelt(text)) is None:
            raise Refusal(422, "not_a_serial", serial=text, hint=self._serial_hint(seen))
        return serial

    def read(self, text: str, seen: Collection[str] = (), offered: Collection[str] = ()) -> Scanned:
        """What a person or a scanner entered. `offered` are serials that the page suggests."""
        doubted, self._doubted = self._doubted, ""
        text = _cleaned(text)
        answers = "|".join(map(re.escape, self._language.answers()))
        if re.fullmatch(f"(?:{answers})|(.)(?<=[yn])\\1+", text, re.IGNORECASE):
            raise Refusal(422, "stray_answer")
        if not (found := self._from_label(text)):
            if (self._labels or self.rules.gs1) and not self.rules.bare:
                raise Refusal(422, "not_a_label", hint=self._label_hint())
            found = Scanned(text)
        if not all(map(str.isprintable, found)):
            raise Refusal(422, "unreadable")
        if max(map(len, found)) > LONGEST:
            raise Refusal(422, "too_long", count=LONGEST)
        serial = self.serial(found.serial, seen)
        if len(serial) < self.rules.min_length:
            raise Refusal(422, "too_short", count=self.rules.min_length)
        if text != doubted and (doubt := self._doubt(identity(serial), seen, offered)):
            self._doubted = text
            raise doubt
        return found._replace(serial=serial)

    def resembles_a_unit(self, text: str, seen: Collection[str]) -> bool:
        """Whether text that was entered as a lot or a name is more likely a unit's scan."""
        text = _cleaned(text)
        try:
            label = self._from_label(text)
        except Refusal:
            return False
        if (serial := self.spelt(label.serial if label else text)) is None:
            return False
        # A pattern that takes other letters as well would take many a lot, so it tells nothing.
        telling = not self._pattern.fullmatch(serial.translate(_NEXT_LETTER))
        return bool(label) or telling or _shape(serial) in map(_shape, self._known(seen))

    def _from_label(self, text: str) -> Scanned | None:
        for label in self._labels:
            if match := label.fullmatch(text):
                decode = unquote if text.lower().startswith(("http://", "https://")) else str
                return Scanned(**{k: decode(v).strip() for k, v in match.groupdict().items()})
        if not self.rules.gs1:
            return None
        try:
            code = gs1.read(text.replace(self.rules.separator or gs1.SEPARATOR, gs1.SEPARATOR))
        except ValueError:
            raise Refusal(422, "gs1_damaged") from None
        if code is None:
            return None
        if self.rules.gtin and code[gs1.GTIN] not in self.rules.gtin:
            raise Refusal(422, "gs1_other_product", gtin=code[gs1.GTIN])
        if gs1.SERIAL not in code:
            raise Refusal(422, "gs1_no_serial")
        return Scanned(code[gs1.SERIAL], code.get(gs1.LOT, ""))

    def _known(self, seen: Collection[str]) -> list[str]:
        return [*filter(None, [self.rules.example]), *seen]

    def _doubt(self, key: str, seen: Collection[str], offered: Collection[str]) -> Refusal | None:
        """A loose pattern takes half a serial, or two. What came before can tell."""
        known = self._known(seen)
        if any(len(each) == len(key) for each in known):
            return None
        if len(key) >= 6 and key == key[: len(key) // 2] * 2:
            return Refusal(422, "doubled")
        wholes = [(each, _shape(each), _shape(key)) for each in known]
        wholes += [(each, identity(each), key) for each in offered]
        for example, whole, part in wholes:
            if len(part) < len(whole) and (whole.startswith(part) or whole.endswith(part)):
                return Refusal(422, "partial", example=example)
        return None

    def _serial_hint(self, seen: Collection[str]) -> str:
        say, pattern = self._language.say, self._pattern.pattern
        if self.rules.hint:
            return self._language.translate(self.rules.hint)
        if not self.rules.example:
            if pattern == UnitSpec.model_fields["serial_pattern"].default:
                return say("hint_usual")
            if parts := patterns.describe(pattern, self._language):
                return say("hint_parts", parts=parts)
        return next((say("hint_example", example=each) for each in self._known(seen)), "")

    def _label_hint(self) -> str:
        if self.rules.hint:
            return self._language.translate(self.rules.hint)
        if self.rules.gs1:
            return self._language.say("hint_gs1")
        shown = "".join(filter(str.isprintable, _BLANK.sub("…", self.rules.labels[0])))
        return self._language.say("hint_label", example=shown)


def _cleaned(text: str) -> str:
    return _SYMBOLOGY.sub("", unicodedata.normalize("NFKC", text).strip())


def _shape(serial: str) -> str:
    return re.sub(r"\d", "9", identity(serial))


def _compiled(label: str) -> re.Pattern[str]:
    """A label's form as a pattern. A blank ends at the first of whatever text follows it."""
    texts, blanks = _BLANK.split(label.strip())[::2], _BLANK.findall(label)
    pattern = re.escape(texts[0])
    for blank, after in zip(blanks, texts[1:], strict=True):
        taken = ".*?" if blank == "*" else f"(?P<{blank.lower()}>.+?)"
        pattern += f"(?>{taken}{re.escape(after)})" if after else taken
    return re.compile(pattern, re.IGNORECASE | re.DOTALL)
