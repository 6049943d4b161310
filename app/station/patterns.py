"""A serial's regular expression in an operator's words."""

import re
from functools import reduce

from cellrig.app.station.languages import Language

_PART = re.compile(
    r"(?P<kind>\\[dwS]|\.|\[(?!\^)(?:\\.|[^\]\\])+\]|\\\W|[^\\()|\[\]{}*+?^$])"
    r"(?P<count>\{\d+(?:,\d*)?\}|[*+?])?"
)
_COUNTS = {"*": "0+", "+": "1+", "?": "0–1"}
_NOUNS = dict.fromkeys((r"\d", "[0-9]"), "digit")
_NOUNS |= dict.fromkeys(("[A-Z]", "[a-z]", "[A-Za-z]", "[a-zA-Z]"), "letter")


def describe(pattern: str, language: Language) -> str:
    """Empty for a pattern that is more than a row of characters and classes."""
    pattern = pattern.removeprefix("(?i)").removeprefix("^").removesuffix("$")
    if not pattern or _PART.sub("", pattern):
        return ""
    parts: list[str] = []
    for kind, times in _PART.findall(pattern):
        count = _COUNTS.get(times) or times.strip("{}").replace(",", "–") or "1"
        count = re.sub("–$", "+", count)
        if kind in _NOUNS:
            parts.append(language.say(f"part_{_NOUNS[kind]}{'s' * (count != '1')}", count=count))
        elif kind in (".", r"\S", r"\w"):
            parts.append(language.say("part_any", count=count))
        elif kind.startswith("[") or times:
            members = re.findall(r"\w-\w|\\?.", re.sub(r"^\[|\]$", "", kind).replace(r"\d", "0-9"))
            shown = " ".join(re.sub(r"(?<=\w)-", "–", each).lstrip("\\") for each in members)
            parts.append(language.say("part_among", count=count, characters=shown))
        else:
            so_far = parts.pop()[:-1] if parts and parts[-1].startswith("“") else "“"
            parts.append(f"{so_far}{kind[-1]}”")
    return reduce(lambda a, b: language.say("part_then", first=a, second=b), parts)
