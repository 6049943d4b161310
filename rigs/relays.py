"""Relays by the names in the rig file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cellrig.errors import RigError, suggest
from cellrig.rigs.spec import RigSpec


class Relays:
    """The switch's relays, by their names in the rig file."""

    def __init__(self, spec: RigSpec, switch: Callable[[], Any]) -> None:
        self._spec, self._switch = spec, switch

    def __contains__(self, name: str) -> bool:
        return name in self._spec.relays

    def _channels(self, names: tuple[str, ...]) -> list[int]:
        known = self._spec.relays
        for name in names:
            if name not in known:
                raise RigError(f"The rig file has no relay '{name}'. {suggest(name, known)}")
        return [known[name] for name in names]

    def is_closed(self, name: str) -> bool:
        """Whether the rig has closed a relay."""
        return self._channels((name,))[0] in self._switch().closed

    def close(self, *names: str) -> None:
        """Close relays, unless the rig file forbids them to be closed together."""
        if channels := self._channels(names):
            self._switch().close_relays(channels)

    def open(self, *names: str) -> None:
        """Open relays."""
        if channels := self._channels(names):
            self._switch().open_relays(channels)

    @contextmanager
    def closed(self, *names: str) -> Iterator[None]:
        """Close relays for a block. If it fails, the safe state opens them, after the sources."""
        self.close(*names)
        yield
        self.open(*names)


def guard(spec: RigSpec, switch: Any) -> None:
    """Make the switch itself refuse relays that must never be closed together."""
    close = switch.close_relays

    def checked(channels: Any) -> None:
        channels = list(channels)
        after = {*switch.closed, *channels}
        for group in spec.envelope.never_together:
            together = [name for name in group.relays if spec.relays[name] in after]
            if len(together) > 1:
                raise RigError(f"Refused: {' and '.join(together)} must never close together.")
        close(channels)

    switch.close_relays = checked
