"""From values to a frame's data, with the counts, sizes and signs that follow from them."""

from collections.abc import Callable, Iterator
from typing import Any

from cellrig.frames.data import REST, Data, Words
from cellrig.frames.fields import Field


def counts(data: Data, get: Callable[[str], Any]) -> Iterator[tuple[str, int]]:
    """The numbers that follow from how long the lists are."""
    for field in data.fields:
        value = get(field.name) if field.name and (field.is_list or field.flags) else None
        if value is not None:
            for name in (field.flags, field.keep, None if field.flags else field.count):
                if isinstance(name, str) and name != REST:
                    yield name, len(value)


def write(data: Data, get: Callable[[str], Any], lenient: bool, numbers: Words) -> bytes:
    """`get` gives a field's value or None. Counts and signs are filled in, also in `numbers`.

    A `lenient` writer is a device: what it lacks is 0, and its values stop at their range.
    """
    for name, count in counts(data, get):
        numbers[name] = max(count, numbers.get(name, 0)) if name in data.own else count
    for field in data.fields:
        if field.negative and isinstance(value := get(field.name), int | float):
            for other, sign in field.negative.items():
                if value < 0:
                    numbers[other] = sign
                elif get(other) is None:
                    numbers[other] = int(not sign)
    parts: dict[str, list[Any]] = {}  # of a word, from the fields that are `of` it
    chunks = {}
    for place, field in reversed(list(enumerate(data.fields))):  # sizes before their fields
        if field.fields:
            chunks[place] = _rows(data, place, get, lenient, numbers)
        elif field.of:
            if (value := _given(field, get, numbers, True)) is not None:
                parts.setdefault(field.of, []).append((field, value))
        else:
            value = _given(field, get, numbers, lenient or field.name in parts)
            words = _words(field, value, parts.get(field.name, []), lenient, numbers)
            chunks[place] = b"".join(field.pack(word, data.order) for word in words)
        if isinstance(field.size, str):
            numbers[field.size] = len(chunks[place])
    wire, at = bytearray(), 0
    for place, chunk in sorted(chunks.items()):
        field = data.fields[place]
        at, chunk = (at if field.at is None else field.at) + field.skip, field.mark + chunk
        wire += bytes(max(at + len(chunk) - len(wire), 0))
        for byte in chunk:  # two fields may share a byte
            wire[at] |= byte
            at += 1
    return bytes(wire)


def _words(field: Field, value: Any, parts: list[Any], lenient: bool, numbers: Words) -> list[Any]:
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


def _rows(
    data: Data, place: int, get: Callable[[str], Any], lenient: bool, numbers: Words
) -> bytes:
    field, group = data.fields[place], data.groups[place]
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
        rows.append(write(group, row.get, lenient, dict(numbers)))
    return b"".join(rows)


def _given(field: Field, get: Callable[[str], Any], numbers: Words, optional: bool) -> object:
    if not field.name:
        return None
    if field.name in numbers:
        return numbers[field.name]
    value = get(field.name)
    if (value := field.default if value is None else value) is None and not optional:
        raise ValueError(f"it needs '{field.name}', which was not given and has no default")
    return value
