"""Reading users' TOML files, with errors that name the file, the key and a way out."""

import codecs
import hashlib
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from cellrig.errors import InputError, suggest

MAX_TOML_BYTES = 4_000_000
MAX_FAULTS = 100  # in one message
FORMAT = 1
_TYPE_NAME = r"(constrained-)?(str|int|float|bool|date)|[a-z-]+\[.*"

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[int | str, ...]  # the keys that lead to a value


class Section(BaseModel):
    """A table in a user's file. Keys and keywords match in any case; an unknown one is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if not isinstance(table, dict) or cls.model_config.get("extra") == "allow":
            return table
        fields, known = cls.model_fields, {}
        for key, value in table.items():
            if (name := key.lower()) in known:
                raise ValueError(f"'{key}' is given twice, in different letter case")
            if name in fields:
                known[name] = _spelt(fields[name].annotation, value)
            else:  # pydantic refuses it, along with whatever else is wrong
                known[key] = _Unknown(cls)
        return known


@dataclass
class _Unknown:
    """Stands in for the value of an unknown key, to say which table does not know it."""

    section: type[Section]


def _spelt(annotation: object, value: object) -> object:
    """A keyword as its Literal type spells it. Any other value is left alone."""
    if not isinstance(value, str):
        return value
    literals = [each for each in (annotation, *get_args(annotation)) if get_origin(each) is Literal]
    words = {str(word).lower(): word for each in literals for word in get_args(each)}
    return words.get(value.strip().lower(), value)


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    path = (info.context or {}).get("folder", Path()) / path
    if not path.is_file():
        raise ValueError(_no_file(path))
    return path.absolute()


# A file that must exist, named relative to the file that mentions it.
NearbyFile = Annotated[Path, AfterValidator(_beside_file)]


def _no_file(path: Path) -> str:
    if (saved := Path(f"{path}.txt")).is_file():  # as Notepad saves it
        return f"{path}: no such file, but there is {saved.name}. Take .txt off its name."
    alike = [file.name for file in path.parent.glob(f"*{path.suffix}") if file.is_file()][:12]
    hint = suggest(path.name, alike) if alike else "Check the path."
    return f"{path}: no such file. {hint}"


def decode(data: bytes) -> str:
    """Text in UTF-8 or UTF-16, with or without a byte-order mark, with any line ends."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, less its `format` key, which is checked here."""
    if not path.is_file():
        raise InputError(_no_file(path))
    try:
        if path.stat().st_size > MAX_TOML_BYTES:
            raise InputError(f"{path}: larger than the {MAX_TOML_BYTES // 10**6} MB limit.")
        tables = tomllib.loads(text := decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        # Guessing a code page could turn µ into another prefix.
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}. {_syntax_hint(text, str(error))}") from None
    if (version := tables.pop("format", FORMAT)) not in (FORMAT, str(FORMAT)):
        raise InputError(f"{path}: format: this cellrig reads format {FORMAT}, not {version!r}.")
    return tables


def _syntax_hint(text: str, error: str) -> str:
    if "twice" in error or "overwrite" in error:
        return "Give each table and key once."
    if place := re.search(r"line (\d+), column (\d+)", error):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if found == "`":
            return "Take out the lines with ```, which belong to the page that it was copied from."
        if not (found.isascii() or found.isalnum()):  # pasted from a page or a word processor
            return f"Retype the {unicodedata.name(found, 'character').lower()} there."
        if "\\" in error or "hex" in error:
            return r"Put a Windows path in single quotes: 'C:\lab\unit.toml'."
    return 'Text and quantities go in quotes: "1,5 V".'


class Faults:
    """Gathers what is wrong in users' files, so that one message names it all.

    Each `with faults:` block stops at its InputError, and `refuse()` raises them together.
    """

    def __init__(self) -> None:
        self._lines: list[str] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, InputError):
            self.add(error)
        return isinstance(error, InputError)

    def add(self, error: InputError) -> None:
        self._lines += getattr(error, "faults", [str(error)])

    def refuse(self) -> None:
        if self._lines:
            raise _Several(self._lines)


class _Several(InputError):
    def __init__(self, faults: Sequence[str]) -> None:
        super().__init__(faults)
        self.faults = list(dict.fromkeys(faults))

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        lines = [f"There are {len(self.faults)} things to mend:", *self.faults[:MAX_FAULTS]]
        return "\n  ".join(lines + ["And more."] * (len(self.faults) > MAX_FAULTS))


def check(model: type[Model], table: Mapping[str, Any], path: Path, *keys: str) -> Model:
    """Validate a table, found under `keys` in the file at `path`."""
    try:
        return model.model_validate(table, context={"folder": path.parent})
    except ValidationError as invalid:
        found = problems(invalid, table).items()
        errors = [bad_key(path, ".".join(map(str, (*keys, *at))), why) for at, why in found]
        raise _Several([str(each) for each in errors]) from None


def problems(invalid: ValidationError, table: object) -> dict[Place, str]:
    """One message for each key of `table` that is missing or wrong."""
    found: dict[Place, str] = {}
    for error in invalid.errors()[: 10 * MAX_FAULTS]:
        place, given = error["loc"], error["input"]
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "missing":
            message = "this key is missing. Add it"
        else:
            place = _as_written(place, table)
        if isinstance(given, _Unknown):
            message = f"unknown key. {suggest(str(error['loc'][-1]), given.section.model_fields)}"
            if meant := re.search(r"Did you mean '(.*)'", message):
                found.pop((*place[:-1], meant[1]), None)  # it is misspelt, not missing too
        elif error["type"] in ("model_type", "dict_type"):
            message = "expected a table"
        found.setdefault(place, message)
    return found


def _as_written(place: Place, table: object) -> Place:
    """A place less the types that pydantic adds to it for each member of a union."""
    for depth, step in enumerate(place):
        if isinstance(table, Mapping):
            table = table.get(step, {str(k).lower(): v for k, v in table.items()}.get(str(step)))
        elif isinstance(table, list) and isinstance(step, int) and step < len(table):
            table = table[step]
        elif table is not None and re.fullmatch(_TYPE_NAME, str(step)):
            return place[:depth]
    return place


def bad_key(path: Path, key: str, message: str) -> InputError:
    """The error for one key of a user's file."""
    end = "" if message.endswith((".", "?")) else "."
    return InputError(f"{path}: {key}: {message}{end}" if key else f"{path}: {message}{end}")


def load(model: type[Model], path: Path) -> Model:
    """Read and validate a whole file."""
    return check(model, read_toml(path), path)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if nested else value
    return result


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
