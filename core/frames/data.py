"""A frame's data as a list of fields, where a list's length can move all that follows it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from cellrig.errors import suggest
from cellrig.frames.checks import Order
from cellrig.frames.fields import Field
from cellrig.frames.layout import Damaged, Short
from cellrig.quantity import Items

REST = "rest"

Words = dict[Any, Any]  # unscaled, by name; a group's rows are under its place in the list


class Data:
    """Reads and writes a list of fields. `needs` are the numbers that must come from elsewhere."""

    def __init__(self, fields: Sequence[Field], order: Order, outer: "Data | None" = None) -> None:
        self.fields, self._order = fields, order
        self._known: dict[str, Field] = dict(outer._known) if outer else {}
        self._own: dict[str, Field] = {}
        self._groups: dict[int, Data] = {}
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
        self.is_open = any(REST in (field.count, field.size) for field in fields)
        self._fixed, self._fixed_end = self._places()
        self.least = _least(fields) or self._fixed_end[2]

    def _add(self, place: int, field: Field) -> None:
        for key in ("count", "size", "of"):
            if getattr(field, key) == REST:
                if _least(self.fields[place + 1 :]) is None:
                    raise ValueError(f"{key}: only fields of a fixed size can follow the rest")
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
            self._groups[place] = group = Data(field.fields, self._order, self)
            if group.is_open or not any(each.width or each.skip for each in field.fields):
                raise ValueError("each row of a group needs a size, from fields that take bytes")
            self.needs |= group.needs
            new = group.named
        elif field.name:
            self._own[field.name] = self._known[field.name] = field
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
        """The first fields never move, so they are unpacked only when they are asked for."""
        places, at, end, done = {}, 0, 0, 0
        for field in self.fields:
            if field.is_list or field.mark or isinstance(field.size, str):
                break
            if not field.of:
                at = (at if field.at is None else field.at) + field.skip + field.width
                places[field.name], end = slice(at - field.width, at), max(end, at)
            done += 1
        return places, (done, at, end)

    # Reading

    def read(self, data: bytes, known: Mapping[Any, Any]) -> tuple[Words, int]:
        """The words and where they end. Raises Short or Damaged."""
        done, at, end = self._fixed_end
        if end > len(data):
            raise Short(end - len(data))
        words = {**known, **self._fixed, "": data}
        for place in range(done, len(self.fields)):
            if (field := self.fields[place]).of:
                continue
            at = (at if field.at is None else field.at) + field.skip + len(field.mark)
            if at > len(data):
                raise Short(at - len(data))
            if field.mark and (found := data[at - len(field.mark) : at]) != field.mark:
                shown = f"{found.hex(' ').upper()} where {field.mark.hex(' ').upper()} should be"
                raise Damaged(f"has {shown}, before {field.name or f'byte {at} of its data'}")
            size = self._size(place, words, len(data) - at)
            if at + (size or 0) > len(data):
                raise Short(at + (size or 0) - len(data))
            if field.fields:
                words[place], size = self._rows(place, data[at:][:size], words, size is None)
            elif field.is_list:
                words[field.name] = data[at : at + (size or 0)]
            else:
                words[field.name or place] = slice(at, at + (size or 0))
            at += size or 0
            end = max(end, at)
            words[""] = data
        return words, end

    def _size(self, place: int, words: Words, left: int) -> int | None:
        field = self.fields[place]
        if REST in (field.count, field.size):
            size = max(left - (_least(self.fields[place + 1 :]) or 0), 0)
        elif field.count is not None:
            return None if field.fields else self._amount(field.count, words) * field.width
        else:
            size = field.width if field.size is None else self._amount(field.size, words)
        if field.width and size % field.width:
            raise Damaged(f"has {size} bytes for {field.name}, whose items take {field.width}")
        return size

    def _rows(self, place: int, data: bytes, words: Words, counted: bool) -> tuple[list[Any], int]:
        group, rows, at = self._groups[place], list[Words](), 0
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
        word = words[name]
        if isinstance(word, slice):
            return field.unpack(words[""][word], self._order)
        if isinstance(word, bytes):
            items = (word[at : at + field.width] for at in range(0, len(word), field.width))
            return [field.unpack(item, self._order) for item in items]
        return word

    def number(self, name: str, words: Words) -> Any:
        """A field, or a number from elsewhere, unscaled."""
        word = self._word(name, words)
        return self._known[name].number(word) if name in self._known else word

    def _amount(self, amount: int | str, words: Words) -> int:
        number = amount if isinstance(amount, int) else self.number(amount, words)
        if not number >= 0:
            raise Damaged(f"gives {amount} as {number}")
        return int(number)

    def value(self, name: str, words: Words) -> Any:
        value = self._value(name, words)
        return Items(value) if isinstance(value, list) else value

    def _value(self, name: str, words: Words) -> Any:
        if (field := self._own.get(name)) is None:
            place, group = next(each for each in self._groups.items() if name in each[1].named)
            field, values = self.fields[place], [group._value(name, row) for row in words[place]]
            if values and isinstance(values[0], list):
                values = [each for row in values for each in row]
        elif field.flags is not None:
            word, bits = self._word(name, words), 8 * self._known[field.of or name].width
            items = word if isinstance(word, list) else [word]
            values = [bool(item >> bit & 1) for item in items for bit in range(bits)]
        else:
            signs = field.negative.items()
            negative = any(self.number(other, words) == sign for other, sign in signs)
            if not isinstance(word := self._word(name, words), list):
                return field.value(word, negative)
            values = [field.value(item, negative) for item in word]
        if (keep := field.keep if field.flags is None else field.flags) is None:
            return values
        if len(values) < (count := self._amount(keep, words)):
            raise Damaged(f"has {len(values)} of {name}, and {keep} is {count}")
        return values[:count]

    # Writing

    def counts(self, get: Callable[[str], Any]) -> Iterator[tuple[str, int]]:
        """The numbers that follow from how long the lists are."""
        for field in self.fields:
            value = get(field.name) if field.name and (field.is_list or field.flags) else None
            if value is not None:
                for name in (field.flags, field.keep, None if field.flags else field.count):
                    if isinstance(name, str) and name != REST:
                        yield name, len(value)

    def write(self, get: Callable[[str], Any], lenient: bool, numbers: Words) -> bytes:
        """`get` gives a field's value or None. Counts and signs are filled in, also in `numbers`.

        A `lenient` writer is a device: what it lacks is 0, and its values stop at their range.
        """
        for name, count in self.counts(get):
            numbers[name] = max(count, numbers.get(name, 0)) if name in self._own else count
        for field in self.fields:
            if field.negative and isinstance(value := get(field.name), int | float):
                for other, sign in field.negative.items():
                    if value < 0:
                        numbers[other] = sign
                    elif get(other) is None:
                        numbers[other] = int(not sign)
        parts: dict[str, list[Any]] = {}  # of a word, from the fields that are `of` it
        chunks = {}
        for place, field in reversed(list(enumerate(self.fields))):  # sizes before their fields
            if field.fields:
                chunks[place] = self._write_rows(place, get, lenient, numbers)
            elif field.of:
                if (value := _given(field, get, numbers, True)) is not None:
                    parts.setdefault(field.of, []).append((field, value))
            else:
                value = _given(field, get, numbers, lenient or field.name in parts)
                words = self._words(field, value, parts.get(field.name, []), lenient, numbers)
                chunks[place] = b"".join(field.pack(word, self._order) for word in words)
            if isinstance(field.size, str):
                numbers[field.size] = len(chunks[place])
        data, at = bytearray(), 0
        for place, chunk in sorted(chunks.items()):
            field = self.fields[place]
            at, chunk = (at if field.at is None else field.at) + field.skip, field.mark + chunk
            data += bytes(max(at + len(chunk) - len(data), 0))
            for byte in chunk:  # two fields may share a byte
                data[at] |= byte
                at += 1
        return bytes(data)

    def _words(
        self, field: Field, value: Any, parts: list[Any], lenient: bool, numbers: Words
    ) -> list[Any]:
        if not (field.width or field.size):
            return []

        def words_of(part: Field, given: Any) -> list[Any]:
            if part.flags is None:
                return [part.word(each, lenient) for each in (given if field.is_list else [given])]
            flags, bits = "".join("01"[bool(each)] for each in given), 8 * field.width
            return [int(flags[at : at + bits][::-1], 2) for at in range(0, len(flags), bits)]

        words = [] if value is None else words_of(field, value)
        for part, given in parts:
            low, bits = part.span or (0, 8 * field.width)
            own, mask = words_of(part, given), (1 << bits) - 1 << low
            words += [0] * (len(own) - len(words))
            for place, word in enumerate(own):
                words[place] = words[place] & ~mask | word % (1 << 8 * field.width)
        count = field.count if field.is_list else 1
        if field.is_list and isinstance(field.size, int) and count is None:
            count = field.size // field.width
        if isinstance(count, str) and count != REST:
            count = numbers[count] = max(numbers.get(count, 0), len(words))
        if not isinstance(count, int):
            return words
        if len(words) > count or (len(words) < count and not lenient and value is not None):
            raise ValueError(f"{field.name} takes {count} values, not {len(words)}")
        return words + [0] * (count - len(words))

    def _write_rows(
        self, place: int, get: Callable[[str], Any], lenient: bool, numbers: Words
    ) -> bytes:
        field, group = self.fields[place], self._groups[place]
        columns = {name: values for name in group.named if (values := get(name)) is not None}
        # A list inside a row comes as one flat list, so it makes a single row.
        flat = any(each.is_list for each in group.fields)
        count = 1 if flat else max(map(len, columns.values()), default=0)
        if isinstance(field.keep, str):
            numbers[field.keep] = count
        if isinstance(field.count, str):
            numbers[field.count] = count
        rows = []
        for at in range(field.count if isinstance(field.count, int) else count):
            row = {
                name: values if group.named[name].is_list else values[at]
                for name, values in columns.items()
                if at < len(values)
            }
            rows.append(group.write(row.get, lenient, dict(numbers)))
        return b"".join(rows)


def _given(field: Field, get: Callable[[str], Any], numbers: Words, optional: bool) -> Any:
    if not field.name:
        return None
    if field.name in numbers:
        return numbers[field.name]
    value = get(field.name)
    if (value := field.default if value is None else value) is None and not optional:
        raise ValueError(f"it needs '{field.name}', which was not given and has no default")
    return value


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
