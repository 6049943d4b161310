"""The coverage of C firmware: its totals, and coverage.xml in Cobertura's format for CI."""

from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

from cellrig import __version__
from cellrig.code_coverage import FileCoverage
from cellrig.errors import InputError
from cellrig.record import Run


class Share(NamedTuple):
    reached: int
    total: int

    @classmethod
    def of(cls, counts: Iterable[int]) -> "Share":
        found = list(counts)
        return cls(sum(map(bool, found)), len(found))

    @property
    def rate(self) -> float:
        return self.reached / self.total if self.total else 1.0

    @property
    def percent(self) -> int:
        """Rounded down, so that 100 means all."""
        return 100 * self.reached // self.total if self.total else 100


def shares(files: Sequence[FileCoverage]) -> tuple[Share, Share]:
    """Of the lines, and of the branches."""
    lines = [line for file in files for line in file.lines]
    return Share.of(x.count for x in lines), Share.of(way for x in lines for way in x.branches)


def sentence(files: Sequence[FileCoverage]) -> str:
    lines, ways = (f"{x.reached} of {x.total} {{}} ({x.percent} %)" for x in shares(files))
    return (
        f"Of the firmware, the tests reached {lines.format('lines')} and {ways.format('branches')}."
    )


def write(run: Run, folder: Path, path: Path) -> None:
    if not run.coverage:
        raise InputError("This run has no coverage. Build C firmware with --coverage, for --sil.")

    def rates(files: Sequence[FileCoverage]) -> dict[str, str]:
        lines, ways = shares(files)
        return {
            "line-rate": f"{lines.rate:.4f}",
            "branch-rate": f"{ways.rate:.4f}",
            "complexity": "0",
        }

    add, totals = ElementTree.SubElement, rates(run.coverage)
    for name, share in zip(("lines", "branches"), shares(run.coverage), strict=True):
        totals |= {f"{name}-covered": str(share.reached), f"{name}-valid": str(share.total)}
    totals |= {"version": f"cellrig {__version__}", "timestamp": f"{run.started.timestamp():.0f}"}
    root = ElementTree.Element("coverage", totals)
    add(add(root, "sources"), "source").text = "."
    package = add(add(root, "packages"), "package", rates(run.coverage), name="firmware")
    classes = add(package, "classes")
    for file in run.coverage:
        name = "".join(each if each.isprintable() else "?" for each in file.file)
        entry = add(classes, "class", rates([file]), name=PurePosixPath(name).name, filename=name)
        add(entry, "methods")
        lines = add(entry, "lines")
        for each in file.lines:
            line = add(lines, "line", number=str(each.number), hits=str(each.count), branch="false")
            if (ways := Share.of(each.branches)).total:
                line.set("branch", "true")
                line.set("condition-coverage", f"{ways.percent}% ({ways.reached}/{ways.total})")
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
