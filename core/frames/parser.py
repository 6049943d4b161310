"""Finding frames in a stream of bytes, whatever comes before and between them."""

from collections.abc import Sequence
from typing import NamedTuple

from cellrig.frames.layout import MAX_DATA, Damaged, Frame, Layout, Measure, Short


class Form(NamedTuple):
    """A kind of frame to look for."""

    layout: Layout
    measure: Measure = lambda data, header: None


class Parser:
    """Gives only whole frames whose marks, length and check are right."""

    def __init__(self, forms: Sequence[Form]) -> None:
        self.forms = forms
        self.pending = b""
        self.more = 1  # bytes that must come before there can be another frame
        self.damage = ""  # what was wrong with the first bytes that started as a frame does

    def feed(self, data: bytes) -> None:
        self.pending += data

    def next(self, stalled: bool = False) -> list[tuple[Form, Frame]]:
        """The next frame, as each form that fits it reads it. Empty if there is none yet.

        A frame that has begun is waited for, since its data may look like another frame. But noise
        can look like a beginning too, so once the line has `stalled`, the search goes past it.
        """
        pending, waiting, self.more = self.pending, None, 1
        for at in range(len(pending)):
            found, more = [], []
            for form in self.forms:
                start = form.layout.start
                if start and pending[at] != start[0]:
                    continue
                try:
                    found.append((form, form.layout.parse(pending[at:], form.measure)))
                except Short as short:
                    more.append(short.more)
                except Damaged as damage:
                    self.damage = self.damage or f"a frame {damage}"
            if found:
                layout, stop = found[0][0].layout, at + len(found[0][1].wire)
                if layout.is_encoded and layout.start == layout.end:
                    stop -= len(layout.end)  # one mark may end a frame and start the next
                self.pending = pending[stop:]
                return found
            if more and waiting is None and len(pending) - at < 3 * MAX_DATA:
                waiting, self.more = at, min(more)
                if not stalled:
                    break
        self.pending = b"" if waiting is None else pending[waiting:]
        return []
