"""The operator's texts. Each file here is a language; a lab can write its own."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from cellrig import files
from cellrig.errors import InputError, suggest

ENGLISH = "en"
_FOLDER = Path(__file__).parent
_BLANK = re.compile(r"\{(\w+)\}")


class _File(files.Section):
    extends: str = ENGLISH  # the shipped language that has whatever this file lacks
    tag: str = ""  # as in HTML's lang
    model_translated: bool | None = None
    texts: dict[str, str] = {}
    phrases: dict[str, str] = {}


@dataclass(frozen=True)
class Language:
    tag: str
    model_translated: bool
    texts: dict[str, str]  # the station's own, by key
    phrases: dict[str, str]  # a suite's questions, steps and titles, by their English

    def say(self, key: str, /, **values: object) -> str:
        return _BLANK.sub(lambda blank: str(values[blank[1]]), self.texts[key])

    def translate(self, phrase: str) -> str:
        return self.phrases.get(phrase, phrase)

    def keys(self, answer: str) -> set[str]:
        """What may be typed for "yes" or for "no", in lower case. English always may."""
        own = (key.strip().lower() for key in self.texts[f"{answer}_keys"].split(","))
        return {answer, answer[0], *filter(None, own)}

    def answers(self) -> dict[str, str]:
        return {key: answer for answer in ("yes", "no") for key in self.keys(answer)}


def shipped() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@cache
def english() -> Language:
    return Language(ENGLISH, False, files.load(_File, _FOLDER / "en.toml").texts, {})


def load(name: str) -> Language:
    """A shipped language by its tag, or a lab's file."""
    if name.lower() == ENGLISH:
        return english()
    path = _FOLDER / f"{name.lower()}.toml" if name.lower() in shipped() else Path(name)
    if not path.is_file():
        raise InputError(f"--language: '{name}' is no file, nor one of {', '.join(shipped())}.")
    own = files.load(_File, path)
    if not own.model_fields_set:
        raise files.bad_key(path, "", "it is empty. Give it a [texts] or a [phrases] table")
    if own.extends.lower() not in shipped():
        raise files.bad_key(path, "extends", f"write one of {', '.join(shipped())}")
    base, originals = load(own.extends), english().texts
    texts = {key.lower(): text for key, text in own.texts.items()}
    for key, text in texts.items():
        if key not in originals:
            raise files.bad_key(path, f"texts.{key}", f"unknown key. {suggest(key, originals)}")
        if not text.strip() or set(_BLANK.findall(text)) - set(_BLANK.findall(originals[key])):
            problem = f'it needs a text, with only the blanks of the English: "{originals[key]}"'
            raise files.bad_key(path, f"texts.{key}", problem)
    by_model = base.model_translated if own.model_translated is None else own.model_translated
    found = Language(own.tag or base.tag, by_model, base.texts | texts, base.phrases | own.phrases)
    if both := found.keys("yes") & found.keys("no"):
        raise files.bad_key(path, "texts", f"'{min(both)}' cannot mean both yes and no")
    return found
