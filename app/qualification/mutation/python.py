"""Mutants of firmware in Python. Code that only plants a defect is no part of the firmware."""

import ast
import re
from collections.abc import Iterator
from itertools import accumulate, pairwise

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
from cellrig.errors import InputError

SWAPS = ARITHMETIC | OPPOSITES | {"//": "*", "%": "//", "and": "or", "or": "and"}
SWAPS |= {"is": "is not", "is not": "is", "in": "not in", "not in": "in"}
SWAPS |= {f"{old}=": f"{new}=" for old, new in ARITHMETIC.items()}
CALLS = {"min": "max", "max": "min", "any": "all", "all": "any", "abs": ""}
NARROWER = dict(zip("qQiIlLhHd", "iIhHhHbBf", strict=True))  # struct's codes
ABOUT_DEFECTS = re.compile(r"(defects\.get|\.defect|\bDefect)$")
NOT_CODE = ("annotation", "returns", "decorator_list", "pattern", "format_spec", "bases")
NOT_NUMBERS = (ast.JoinedStr, ast.List, ast.Tuple, ast.Dict, ast.ListComp, ast.DictComp)

Edit = tuple[int, int, str, Kind, str]  # from, to, the new text, its kind and its site


def site(node: ast.expr | ast.stmt) -> str:
    return f"{type(node).__name__}:{node.lineno}:{node.col_offset}:{node.end_col_offset}"


def mutants(source: Source) -> list[Mutant]:
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{source.path}: {error}.") from None
    editor = _Editor(source.text)
    return numbered(
        Mutant(source, start, end, new, kind, ".".join(each.name for each in scopes), place)
        for node, scopes in _walk(tree, ())
        for start, end, new, kind, place in editor.edits(node, scopes[-1] if scopes else None)
    )


def _unplanted(node: ast.AST) -> bool | None:
    """The truth of an expression about defects, when none is planted. None for any other."""
    match node:
        case ast.Compare(ops=[ast.In() | ast.NotIn() as op], comparators=[among]):
            return isinstance(op, ast.NotIn) if ast.unparse(among).endswith("defects") else None
        case ast.Call(func=called) if ABOUT_DEFECTS.search(ast.unparse(called)):
            return False
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return None if (truth := _unplanted(operand)) is None else not truth
        case ast.BoolOp(op=op, values=values):
            decisive = isinstance(op, ast.Or)
            truths = [_unplanted(each) for each in values]
            return decisive if decisive in truths else None if None in truths else not decisive
        case ast.BinOp(op=op, left=left, right=right):
            zeros = [_unplanted(each) is False for each in (left, right)]
            return False if (any(zeros) if isinstance(op, ast.Mult) else all(zeros)) else None
    return None


Scope = ast.FunctionDef | ast.ClassDef


def _walk(node: ast.AST, scopes: tuple[Scope, ...]) -> Iterator[tuple[ast.AST, tuple[Scope, ...]]]:
    if _unplanted(node) is not None or isinstance(node, ast.Assert):
        return
    yield node, scopes
    dead = ""
    if isinstance(node, ast.If | ast.IfExp) and (truth := _unplanted(node.test)) is not None:
        dead = "orelse" if truth else "body"
    inner = (*scopes, node) if isinstance(node, Scope) else scopes
    for name, value in ast.iter_fields(node):
        if name not in (*NOT_CODE, dead):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _walk(child, inner)


def _is_unity(node: ast.expr) -> bool:
    """Whether it is a factor that only a planted defect moves from 1."""
    if not isinstance(node, ast.IfExp) or (truth := _unplanted(node.test)) is None:
        return False
    return getattr(node.body if truth else node.orelse, "value", None) == 1


def _is_arithmetic(*operands: ast.expr) -> bool:
    """Subtracting strings would only crash, and earn the suite a point for nothing."""
    return not any(
        isinstance(each, NOT_NUMBERS)
        or isinstance(getattr(each, "value", None), str | bytes)
        or _unplanted(each) is not None
        or _is_unity(each)
        for each in operands
    )


def _can_go(node: ast.stmt, function: ast.FunctionDef) -> bool:
    """Not a statement whose loss could only leave a name undefined."""
    match node:
        case ast.Expr(value=value):
            return not isinstance(value, ast.Constant)
        case ast.AugAssign(value=value):
            return _unplanted(value) is None
        case ast.Return():
            return node is not function.body[-1]
        case ast.Assign(targets=targets) if function.name != "__init__":
            names = [each for target in targets for each in ast.walk(target)]
            set_here = {x.id for x in names if isinstance(x, ast.Name) and _is_stored(x)}
            known = {each.arg for each in function.args.args} | {
                each.id
                for statement in function.body
                if (statement.end_lineno or 0) < node.lineno
                for each in ast.walk(statement)
                if isinstance(each, ast.Name) and _is_stored(each)
            }
            return set_here <= known
    return isinstance(node, ast.Raise | ast.Break | ast.Continue)


def _is_stored(name: ast.Name) -> bool:
    return isinstance(name.ctx, ast.Store)


class _Editor:
    def __init__(self, text: str) -> None:
        self._text, self._lines = text, text.split("\n")
        self._starts = [0, *accumulate(len(line) + 1 for line in self._lines)]

    def _span(self, node: ast.expr | ast.stmt) -> tuple[int, int]:
        def offset(line: int, column: int) -> int:  # columns count bytes
            before = self._lines[line - 1].encode()[:column]
            return self._starts[line - 1] + len(before.decode(errors="ignore"))

        assert node.end_lineno and node.end_col_offset is not None
        return offset(node.lineno, node.col_offset), offset(node.end_lineno, node.end_col_offset)

    def _between(self, left: ast.expr, right: ast.expr, place: str, tie: str = "") -> list[Edit]:
        start, end = self._span(left)[1], self._span(right)[0]
        gap = re.sub(r"#.*|[()\\]", lambda each: " " * len(each[0]), self._text[start:end])
        old = gap.strip()
        start += gap.find(old)
        changes: list[tuple[str | None, Kind, str]]
        changes = [(SWAPS.get(old), "operator", place), (BOUNDARIES.get(old), "boundary", tie)]
        return [(start, start + len(old), new, kind, at) for new, kind, at in changes if new]

    def edits(self, node: ast.AST, scope: Scope | None) -> Iterator[Edit]:
        if not isinstance(node, ast.expr | ast.stmt):
            return
        (start, end), place = self._span(node), site(node)
        old = self._text[start:end]
        match node:
            case ast.BinOp(left=left, right=right) | ast.AugAssign(target=left, value=right):
                if _is_arithmetic(left, right):
                    yield from self._between(left, right, place)
            case ast.BoolOp(values=values):
                for left, right in pairwise(values):
                    if _unplanted(left) is None and _unplanted(right) is None:
                        yield from self._between(left, right, place)
            case ast.Compare(left=first, comparators=others):
                for number, (left, right) in enumerate(pairwise([first, *others]), 1):
                    yield from self._between(left, right, place, f"{place}={number}")
            case ast.UnaryOp() if sign := re.match(r"not\b\s*|[-~]", old):
                yield start, start + sign.end(), "", "operator", place
            case ast.Call(func=ast.Name(id=name)) if name in CALLS and old.startswith(name):
                yield start, start + len(name), CALLS[name], "operator", place
            case ast.Call(func=called, args=[ast.Constant(value=str()) as layout, *_]):
                if ast.unparse(called).lower().startswith("struct"):
                    first_code, last_code = self._span(layout)
                    for at in range(first_code, last_code):
                        if narrower := NARROWER.get(self._text[at]):
                            yield at, at + 1, narrower, "width", place
            case ast.Constant(value=bool(truth)) if old == str(truth):
                yield start, end, str(not truth), "constant", place
            case ast.Constant(value=int(value) | float(value)) if re.match(r"\.?\d", old):
                is_mask = old.lower().startswith(("0x", "0b"))
                new = hex(int(value) ^ 1) if is_mask else repr(other_number(value))
                yield start, end, new, "constant", place
        if isinstance(node, ast.stmt) and isinstance(scope, ast.FunctionDef):  # noqa: SIM102
            if _can_go(node, scope):
                waits = any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(node))
                yield start, end, "yield from ()" if waits else "pass", "statement", place
