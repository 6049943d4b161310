"""Which files hold a suite's limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cellrig import files
from cellrig.errors import InputError
from cellrig.limits.spec import Table, by_name, in_toml

TOML = "limits.toml"
_SHEETS = [
    (f"limits.{suffix}", f"Limits.{suffix}", f"LIMITS.{suffix.upper()}")
    for suffix in ("csv", "xlsx")
]


def _sheets_in(folder: Path) -> list[Path]:
    found = ([folder / name for name in names if (folder / name).is_file()] for names in _SHEETS)
    return [spellings[0] for spellings in found if spellings]


def find(folder: Path) -> Path | None:
    """A folder's limits file: limits.toml, or else limits.csv or limits.xlsx."""
    return folder / TOML if (folder / TOML).is_file() else next(iter(_sheets_in(folder)), None)


def home(test_file: Path) -> Path:
    """The folder of a test's suite: the nearest with a limits.toml, or else with a sheet."""
    with_toml = (each for each in test_file.parents if (each / TOML).is_file())
    with_sheet = (each for each in test_file.parents if _sheets_in(each))
    return next(with_toml, None) or next(with_sheet, test_file.parent)


class _Named(files.Section):
    sheet: files.NearbyFile
    tab: str | None = None


def names_sheet(tables: Mapping[str, Any]) -> bool:
    """Whether the top of a limits file, or a unit file's [limits], names a spreadsheet."""
    return any(key.lower() == "sheet" and isinstance(each, str) for key, each in tables.items())


@dataclass
class Source:
    """The limits that one file gives, with those of the sheet that it names."""

    tables: dict[str, Table] = field(default_factory=dict)
    sheet: Path | None = None
    warnings: list[str] = field(default_factory=list)

    def read_sheet(self, path: Path, tab: str | None = None) -> None:
        from cellrig.limits import sheet

        self.sheet = path
        self.tables, self.warnings = sheet.read(path, tab)

    def read_tables(self, given: Mapping[str, Any], path: Path, *keys: str) -> None:
        if names_sheet(given):
            own = [k for k, v in given.items() if k.lower() in ("sheet", "tab") and type(v) is str]
            named = files.check(_Named, {key: given[key] for key in own}, path, *keys)
            self.read_sheet(named.sheet, named.tab)
            given = {key: each for key, each in given.items() if key not in own}
        for name, data in by_name(given):
            table, before = in_toml(data, path, ".".join((*keys, name))), self.tables.get(name)
            if before and keys and before.path == path and type(data) is type(before.data) is dict:
                table.data = before.data | data  # over the file that this one extends
            elif before:
                raise table.fault((), f"{before.path.name} gives this limit already. Keep one")
            self.tables[name] = table


def of_suite(path: Path) -> Source:
    source = Source()
    if path.suffix.lower() == ".toml":
        source.read_tables(files.read_toml(path), path)
        if idle := [each for each in _sheets_in(path.parent) if not source.sheet]:
            advice = f'To use it, add sheet = "{idle[0].name}" at the top of {path.name}'
            source.warnings.append(f"{idle[0].name} is not read. {advice}.")
    elif len(both := _sheets_in(path.parent)) > 1 and path in both:
        advice = f'Keep one, or name one in {TOML}: sheet = "{both[1].name}"'
        raise InputError(f"{path.parent} has both {both[0].name} and {both[1].name}. {advice}.")
    else:
        source.read_sheet(path)
    return source
