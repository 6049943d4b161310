"""A frame's data as a list of fields, where a list's length can move all that follows it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from cellrig.errors import suggest
from cellrig.frames.checks import Order
from cellrig.frames.fields import Field
from cellrig.frames.layout import Damaged, Short
from cellrig.items import Items

REST = "rest"

Words = dict[Any, Any]  # unscaled, by name; a group's rows are under its place in the list


class Data:
    """Reads a list of fields. `needs` are the numbers that must come from elsewhere."""

    def __init__(self, fields: Sequence[Field], order: Order, outer: "Data | None" = None) -> None:
        self.fields, self.order = fields, order
        self._known: dict[str, Field] = dict(outer._known) if outer else {}
        self.own: dict[str, Field] = {}
        self.groups: dict[int, Data] = {}
        self._after_rest: dict[int, int] = {}  # the bytes that follow a field which takes the rest
        self.needs: dict[str, str] = {}  # each with the key that names it
        self.named: dict[str, Field] = {}  # those inside groups too
        for place, field in enumerate(fields):
            try:
                self._add(place, field)
            except ValueError as error:
                raise ValueError(f"{field.name or place}: {error}") from None
        for field in fields:  # these may name a later field
            wanted = dict.fromkeys(field.negative, "negative")
            for name, key in ({field.keep: "keep", field.flags: "flags"} | wanted).items():
                self._refer(name, f"{field.name}.{key}")
        self.is_open = bool(self._after_rest)
        self._fixed, self._fixed_end = self._places()
        self.least = _least(fields) or self._fixed_end[2]

    def _add(self, place: int, field: Field) -> None:
        for key in ("count", "size", "of"):
            if getattr(field, key) == REST:
                if (after := _least(self.fields[place + 1 :])) is None:
                    raise ValueError(f"{key}: only fields of a fixed size can follow the rest")
                self._after_rest[place] = after
            elif any(getattr(field, key) == later.name for later in self.fields[place:]):
                raise ValueError(f"{key}: that field must come first. For a later one, use keep")
            else:
                self._refer(getattr(field, key), f"{field.name or place}.{key}")
        if whole := self._known.get(field.of or ""):
            if "int" not in whole.type or whole.of:
                raise ValueError(f"of: {whole.name} is not a whole number of its own")
            field.must_fit(8 * whole.width)
        new = {field.name: field} if field.name else {}
        if field.fields:
            self.groups[place] = group = Data(field.fields, self.order, self)
            if group.is_open or not any(each.width or each.skip for each in field.fields):
                raise ValueError("each row of a group needs a size, from fields that take bytes")
            self.needs |= group.needs
            new = group.named
        elif field.name:
            self.own[field.name] = self._known[field.name] = field
        if twice := new.keys() & self.named.keys():
            raise ValueError(f"two fields are called '{twice.pop()}'")
        self.named |= new

    def _refer(self, name: Any, key: str) -> None:
        if not isinstance(name, str):
            return
        if name not in self._known:
            self.needs[name] = key
        elif not key.endswith(".of") and not _is_number(self._known[name]):
            raise ValueError(f"{key.rpartition('.')[2]}: '{name}' is not a single whole number")

    def require(self, elsewhere: Collection[str]) -> None:
        for name, key in self.needs.items():
            if name not in elsewhere:
                hint = suggest(name, [*self.named, *elsewhere])
                raise ValueError(f"{key}: no field is called '{name}'. {hint}")

    def _places(self) -> tuple[dict[str, slice], tuple[int, int, int]]:
        """Where the first fields are, which never move; and how many, where they stop and end."""
        places, at, end, done = {}, 0, 0, 0
        for field in self.fields:
            if field.mark or _least([field.model_copy(update={"at": None})]) is None:
                break
            if not field.of:
                at = (at if field.at is None else field.at) + field.skip
                size = self._size(done, {}, 0) or 0
                places[field.name], at = slice(at, at + size), at + size
            end, done = max(end, at), done + 1
        return places, (done, at, end)

    def read(self, data: bytes, known: Mapping[Any, Any]) -> tuple[Words, int]:
        """Where each field is, to unpack when it is asked for, and where they end.

        Raises Short or Damaged.
        """
        done, at, end = self._fixed_end
        if end > len(data):
            raise Short(end - len(data))
        words = {**known, **self._fixed, "": data}
        for place in range(done, len(self.fields)):
            if (field := self.fields[place]).of:
                continue
            at = (at if field.at is None else field.at) + field.skip
            if mark := field.mark:
                if (at := at + len(mark)) > len(data):
                    raise Short(at - len(data))
                if (found := data[at - len(mark) : at]) != mark:
                    shown = f"{found.hex(' ').upper()} where {mark.hex(' ').upper()} should be"
                    raise Damaged(f"has {shown}, before {field.name or f'byte {at} of its data'}")
            size = self._size(place, words, len(data) - at)
            if (stop := at + (size or 0)) > len(data):
                raise Short(stop - len(data))
            if field.fields:
                words[place], size = self._rows(place, data[at:][:size], words, size is None)
                stop = at + size
            elif field.name:
                words[field.name] = slice(at, stop)
            at, end = stop, max(end, stop)
        return words, end

    def _size(self, place: int, words: Words, left: int) -> int | None:
        field = self.fields[place]
        if place in self._after_rest:
            size = max(left - self._after_rest[place], 0)
        elif field.count is not None:
            return None if field.fields else self._amount(field.count, words) * field.width
        else:
            size = field.width if field.size is None else self._amount(field.size, words)
        if field.width and size % field.width:
            raise Damaged(f"has {size} bytes for {field.name}, whose items take {field.width}")
        return size

    def _rows(self, place: int, data: bytes, words: Words, counted: bool) -> tuple[list[Any], int]:
        group, rows, at = self.groups[place], list[Words](), 0
        count = self._amount(self.fields[place].count or 0, words) if counted else 0
        outer = {name: self._word(name, words) for name in words if name and isinstance(name, str)}
        while len(rows) < count if counted else at < len(data):
            try:
                row, size = group.read(data[at:], outer)
            except Short:
                if counted:
                    raise
                raise Damaged("has a list that ends in the middle of a row") from None
            rows.append(row)
            at += size
        return rows, at

    def _word(self, name: str, words: Words) -> Any:
        if (field := self._known.get(name)) is None:
            return words[name]
        if field.of:
            return self._word(field.of, words)
        if not isinstance(word := words[name], slice):
            return word
        unpack = field.unpack_list if field.is_list else field.unpack
        return unpack(words[""][word], self.order)

    def number(self, name: str, words: Words) -> Any:
        """A field, or a number from elsewhere, unscaled."""
        word = self._word(name, words)
        return self._known[name].number(word) if name in self._known else word

    def _amount(self, amount: int | str, words: Words) -> int:
        number = amount if isinstance(amount, int) else self.number(amount, words)
        if not number >= 0:
            raise Damaged(f"gives {amount} as {number}")
        return int(number)

    def value(self, name: str, words: Words) -> float | bool | str | Items:
        value = self._value(name, words)
        return Items(value) if isinstance(value, list | np.ndarray) else value

    def _value(self, name: str, words: Words) -> Any:
        values: Any
        if (field := self.own.get(name)) is None:
            place, group = next(each for each in self.groups.items() if name in each[1].named)
            field, values = self.fields[place], [group._value(name, row) for row in words[place]]
            if values and isinstance(values[0], list | np.ndarray):
                values = [each for row in values for each in row]
        elif field.flags is not None:
            word, bits = self._word(name, words), 8 * self._known[field.of or name].width
            items = word if isinstance(word, list) else [word]
            values = [bool(item >> bit & 1) for item in items for bit in range(bits)]
        elif field.is_plain_list:
            values = field.values(words[""][words[name]], self.order)
        else:
            signs = field.negative
            negative = bool(signs) and any(self.number(k, words) == v for k, v in signs.items())
            if not isinstance(word := self._word(name, words), list):
                return field.value(word, negative)
            values = [field.value(item, negative) for item in word]
        if (keep := field.keep if field.flags is None else field.flags) is None:
            return values
        if len(values) < (count := self._amount(keep, words)):
            raise Damaged(f"has {len(values)} of {name}, and {keep} is {count}")
        return values[:count]


def _is_number(field: Field) -> bool:
    return not field.is_list and field.flags is None and field.type not in ("text", "hex")


def _least(fields: Sequence[Field]) -> int | None:
    """The bytes that these fields take, if that is fixed."""
    total = 0
    for field in fields:
        varies = isinstance(field.count, str) or isinstance(field.size, str)
        if varies or field.fields or field.at is not None:
            return None
        own = field.size if field.count is None and field.size else field.width * (field.count or 1)
        total += field.skip + len(field.mark) + int(own)
    return total
