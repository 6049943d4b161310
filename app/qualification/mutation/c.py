"""Mutants of firmware in C, made from its tokens. The compiler throws out any that are no C."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from cellrig.app.qualification.mutation.mutant import (
    ARITHMETIC,
    BOUNDARIES,
    OPPOSITES,
    Kind,
    Mutant,
    Source,
    numbered,
    other_number,
)

TOKEN = re.compile(
    r"""(?P<comment>/\*.*?\*/|//(?:\\\n|[^\n])*)
    |(?P<define>^[ \t]*\#[ \t]*define[ \t]+\w+(?:\([^)\n]*\))?)
    |(?P<directive>^[ \t]*\#(?:\\\n|/\*.*?\*/|[^\n])*)
    |(?P<text>"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*')
    |(?P<number>\.?\d(?:[eEpP][-+]|[\w.])*)
    |(?P<name>\w+)
    |(?P<splice>\\\n)|(?P<newline>\n)
    |(?P<mark><<=|>>=|\.\.\.|->|\+\+|--|<<|>>|&&|\|\||[-+*/%&|^<>=!]=|\S)""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
SWAPS = ARITHMETIC | {f"{old}=": f"{new}=" for old, new in ARITHMETIC.items()}
SWAPS |= OPPOSITES | {"&&": "||", "||": "&&"}
WORDS = {"++": "--", "--": "++", "true": "false", "false": "true", "!": "", "~": ""}
WORDS |= dict.fromkeys(("abs", "labs", "llabs", "fabs", "fabsf"), "")
NARROWER = {f"{u}int{bits}_t": f"{u}int{bits // 2}_t" for u in ("", "u") for bits in (16, 32, 64)}
NARROWER |= {"double": "float", "long": "short", "int": "short", "short": "char"}
TYPES = re.compile(r"void|char|short|int|long|float|double|(un)?signed|bool|_Bool|\w+_t")
QUALIFIERS = {"static", "const", "volatile", "extern", "struct", "enum", "union", "typedef"}
KEYWORDS = {"return", "case", "else", "do", "sizeof", "goto"}
HEADS = {"if", "for", "while", "switch"}

Edit = tuple[int, int, str, Kind]


@dataclass
class _Token:
    kind: str
    text: str
    start: int
    end: int
    in_macro: bool = False
    function: str = ""


_NONE = _Token("mark", ";", 0, 0)


def _tokens(text: str) -> list[_Token]:
    found, in_macro = [], False
    for each in TOKEN.finditer(text):
        kind = each.lastgroup or ""
        in_macro = kind == "define" or (in_macro and kind != "newline")
        if kind not in ("comment", "directive", "splice", "newline"):
            found.append(_Token(kind, each[0], *each.span(), in_macro))
    return found


def _closing(tokens: list[_Token], opening: int) -> int:
    depth = 0
    for at in range(opening, len(tokens)):
        depth += (tokens[at].text in "([{") - (tokens[at].text in ")]}")
        if depth <= 0:
            return at
    return len(tokens) - 1


def _bodies(code: list[_Token]) -> Iterator[list[_Token]]:
    """Each function's body. Its tokens are given its name on the way."""
    at = 0
    while at < len(code) - 1:
        if code[at].kind == "name" and code[at + 1].text == "(":
            brace = _closing(code, at + 1) + 1
            if brace < len(code) and code[brace].text == "{":
                end = _closing(code, brace)
                for token in code[at : end + 1]:
                    token.function = code[at].text
                yield code[brace : end + 1]
                at = end
        at += 1


def _declares(first: _Token, rest: list[_Token]) -> bool:
    if first.text in QUALIFIERS or TYPES.fullmatch(first.text):
        return True
    after = next((each for each in rest if each.text != "*"), _NONE)
    return first.kind == after.kind == "name" and first.text not in KEYWORDS


def _statements(body: list[_Token]) -> Iterator[Edit]:
    at = 0
    while at < len(body) - 1:
        first = body[at]
        if first.text in HEADS:
            at = _closing(body, at + 1)
        elif first.text in ("case", "default") or body[at + 1].text == ":":
            at = next((n for n in range(at, len(body)) if body[n].text == ":"), at)
        elif first.text not in ("{", "}", ";", "else", "do"):
            end = at
            while end < len(body) - 1 and body[end].text != ";":
                end = _closing(body, end) + 1
            end = min(end, len(body) - 1)
            # Without its last return, a function would give whatever a register held.
            ends = first.text == "return" and end >= len(body) - 2
            idle = first.text == "assert" or (body[at + 1].text == "void" and end == at + 4)
            if not (ends or idle or _declares(first, body[at + 1 : end])):
                yield first.start, body[end].start, "", "statement"
            at = end
        at += 1


def _number(text: str, is_size: bool) -> str | None:
    if found := re.fullmatch(r"(0[xX][0-9a-fA-F]+|0[bB][01]+)([uUlL]*)", text):
        return f"0x{int(found[1], 0) ^ 1:02X}{found[2]}"
    if found := re.fullmatch(r"(0|[1-9]\d*)([uUlL]*)", text):
        value = int(found[1])
        return f"{value // 2 if is_size else other_number(value)}{found[2]}"
    if found := re.fullmatch(r"((?:\d+\.\d*|\.\d+|\d+(?=[eE]))(?:[eE][-+]?\d+)?)([fFlL]?)", text):
        return f"{other_number(float(found[1]))!r}{found[2]}"
    return None


def _changes(tokens: list[_Token], at: int) -> Iterator[tuple[str, Kind]]:
    token = tokens[at]
    kind, name, before = [_NONE, _NONE, _NONE, *tokens[max(at - 3, 0) : at]][-3:]
    old = token.text
    is_type = before.text in QUALIFIERS or bool(TYPES.fullmatch(before.text))
    is_value = before.kind in ("name", "number", "text") and before.text not in KEYWORDS
    is_cast = before.text == ")" and (name.text == "*" or bool(TYPES.fullmatch(name.text)))
    binary = (is_value and not is_type) or (before.text in (")", "]") and not is_cast)
    if token.kind == "number":
        if kind.text == "*" and TYPES.fullmatch(tokens[at - 4].text):
            kind = tokens[at - 4]
        is_size = before.text == "[" and name.kind == "name" and _declares(kind, [name])
        if new := _number(old, is_size):
            yield new, "constant"
    elif old in NARROWER and not (before.text in NARROWER or tokens[at + 1].text in NARROWER):
        yield NARROWER[old], "width"
    elif old in WORDS:
        yield WORDS[old], "constant" if old in ("true", "false") else "operator"
    elif old == "-" and not binary:
        yield "", "operator"
    elif old in SWAPS and (binary or len(old) > 1):
        yield SWAPS[old], "operator"
        if old in BOUNDARIES:
            yield BOUNDARIES[old], "boundary"


def mutants(source: Source) -> list[Mutant]:
    tokens = [*_tokens(source.text), _NONE]
    found = []
    labels = {
        source.text.count("\n", 0, x.start) + 1 for x in tokens if x.text in ("case", "static")
    }

    def add(edit: Edit, token: _Token) -> None:
        # A declaration or a label has an effect even if its own line never runs.
        line = source.text.count("\n", 0, token.start) + 1
        is_code = token.function and edit[3] != "width" and line not in labels
        found.append(Mutant(source, *edit, token.function, str(line) if is_code else ""))

    for body in _bodies([each for each in tokens if not each.in_macro]):
        starts = {each.start: each for each in body}
        for edit in _statements(body):
            add(edit, starts[edit[0]])
    for at, token in enumerate(tokens[:-1]):
        for new, kind in _changes(tokens, at):
            add((token.start, token.end, new, kind), token)
    return numbered(found)
