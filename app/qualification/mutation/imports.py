"""Imports changed firmware in place of the files on disk, or firmware that tells where it ran."""

import ast
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from cellrig.app.qualification.mutation.python import site

WHOLE = "module"  # the site of a file itself, which its import reaches


class _Loader(SourceFileLoader):
    run: Callable[[ModuleType], None]

    def exec_module(self, module: ModuleType) -> None:
        self.run(module)


class Importer:
    """Gives each file the text in `texts`, and notes in `reached` which of its `sites` run."""

    def __init__(self, texts: Mapping[Path, str], sites: Mapping[Path, Collection[str]]) -> None:
        self._paths = {path.resolve(): path for path in texts}
        self._texts, self._sites = texts, sites
        self.reached: set[tuple[Path, str]] = set()
        self.files: set[str] = set()  # as tracebacks name them

    def install(self, package: str) -> None:
        """Whatever of `package` is imported already will be imported afresh."""
        for name in [each for each in sys.modules if f"{each}.".startswith(f"{package}.")]:
            del sys.modules[name]
        sys.meta_path.insert(0, self)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        found = PathFinder.find_spec(name, path)
        if not (found and found.origin and (file := self._paths.get(Path(found.origin).resolve()))):
            return None
        self.files.add(origin := found.origin)
        found.loader = loader = _Loader(name, origin)
        loader.run = lambda module: self._run(module, file, origin)
        return found

    def _run(self, module: ModuleType, file: Path, origin: str) -> None:
        last: dict[str, Any] = {}

        def reach(place: str) -> None:
            self.reached.add((file, place))

        def operand(place: str, number: int, value: Any) -> Any:
            """`<` and `<=` differ only where both sides are equal."""
            with suppress(Exception):
                tie = number and last[place] == value
                if tie is True or (not isinstance(tie, int) and np.any(tie)):
                    reach(f"{place}={number}")
            last[place] = value
            return value

        reach(WHOLE)
        tree = _Probes(self._sites.get(file, ())).visit(ast.parse(self._texts[file]))
        vars(module).update(_cellrig_reach=reach, _cellrig_operand=operand)
        exec(compile(ast.fix_missing_locations(tree), origin, "exec"), vars(module))


def _call(name: str, *arguments: str | int | ast.expr) -> ast.Call:
    given = [each if isinstance(each, ast.expr) else ast.Constant(each) for each in arguments]
    return ast.Call(ast.Name(f"_cellrig_{name}", ast.Load()), given, [])


class _Probes(ast.NodeTransformer):
    def __init__(self, sites: Collection[str]) -> None:
        self._sites = sites
        self._compared = {each.partition("=")[0] for each in sites if "=" in each}

    def visit(self, node: ast.AST) -> Any:
        self.generic_visit(node)
        if not isinstance(node, ast.expr | ast.stmt) or (place := site(node)) not in self._sites:
            return node
        if isinstance(node, ast.stmt):
            return [ast.copy_location(ast.Expr(_call("reach", place)), node), node]
        if isinstance(node, ast.Compare) and place in self._compared:
            node.left = _call("operand", place, 0, node.left)
            others = enumerate(node.comparators, 1)
            node.comparators = [_call("operand", place, number, each) for number, each in others]
        return ast.copy_location(ast.BoolOp(ast.Or(), [_call("reach", place), node]), node)
