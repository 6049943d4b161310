"""Reading a DBC file, whose faults matter only in the messages that are used."""

import functools
import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING

from cellrig import files
from cellrig.errors import suggest

if TYPE_CHECKING:
    from cantools.database.can import Message

MAX_DBC_BYTES = 10_000_000

_MESSAGE = re.compile(r"^[ \t]*BO_[ \t]+(\d+)[ \t]+(\w+)[ \t]*:.*\n?(?:\s*SG_[ \t].*\n?)*", re.M)


class Messages:
    """A file's messages by name. Whatever is wrong raises ValueError."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._blocks = list(_MESSAGE.finditer(text))
        try:
            self._whole = _parse(text)
        except ValueError:
            if not self._blocks:
                raise
            self._whole = []

    def has_signal(self, name: str) -> bool:
        named = (signal.name for message in self._whole for signal in message.signals)
        return name in named or bool(re.search(rf"\bSG_\s+{re.escape(name)}\b", self._text))

    def __getitem__(self, name: str) -> "Message":
        blocks = [block for block in self._blocks if block[2] == name]
        if len({block[0].strip() for block in blocks}) > 1:
            raise ValueError(f"the DBC file has {len(blocks)} messages called '{name}'")
        for message in self._whole:
            if message.name == name:
                return message
        if not blocks:
            names = [each.name for each in self._whole] or [each[2] for each in self._blocks]
            raise ValueError(f"the DBC file has no message '{name}'. {suggest(name, names)}")
        # Only the lines that bear on this message's bits and values.
        about = re.findall(
            rf'^[ \t]*(?:(?:VAL_|SIG_VALTYPE_|SG_MUL_VAL_|BA_\s+"GenSigStartValue"\s+SG_)'
            rf'[ \t]+{blocks[0][1]}\s|BA_DEF_\s+SG_\s+"GenSigStartValue")[^;]*;',
            self._text,
            re.M,
        )
        try:
            return _parse("\n".join(['VERSION ""', "BU_:", blocks[0][0], *about, ""]))[0]
        except (ValueError, IndexError) as error:
            raise ValueError(f"the DBC file has a fault in {name}: {error}") from None


def load(path: Path) -> Messages:
    if path.stat().st_size > MAX_DBC_BYTES:
        raise ValueError(f"{path} is larger than the {MAX_DBC_BYTES // 10**6} MB limit")
    data = path.read_bytes()
    try:
        text = files.decode(data)
    except UnicodeDecodeError:
        text = files.decode(data.decode("cp1252", "replace").encode())  # as Vector's editors write
    try:
        return _messages(text)
    except ValueError as error:
        raise ValueError(f"{path} is not a valid DBC file: {error}") from None


_messages = functools.lru_cache(maxsize=4)(Messages)


def _parse(text: str) -> list["Message"]:
    from cantools.database.can import Database

    logging.getLogger("cantools").setLevel(logging.ERROR)  # it warns of messages that we ignore
    try:
        database = Database(strict=False)
        database.add_dbc_string(text)
    except Exception as error:  # the parser lets many kinds through
        raise ValueError(" ".join(str(error).split())[:160]) from None
    return database.messages
