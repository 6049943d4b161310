"""A link to the unit on an open bench."""

from collections.abc import Callable
from typing import Any

from cellrig.drivers.links.base import Link
from cellrig.rigs.recordings import Act
from cellrig.rigs.safety import Safety


def guard_link(link: Link[Any], safety: Safety) -> None:
    """After a trip the unit has no power, so neither its answer nor its silence counts."""
    latch, clock, recordings = safety.latch, safety.clock, safety.clock.recordings

    def guarded(method: Callable[..., Any], act: Act) -> Callable[..., Any]:
        def call(signal: str, *args: Any, **kwargs: Any) -> Any:
            clock.keep_up()
            latch.confirm()
            began = clock.now()
            try:
                return method(signal, *args, **kwargs)
            finally:
                latch.confirm()
                if recordings.active:
                    left = max(began, safety.context.last_sent.get(link.name, began))
                    recordings.note(f"the unit's '{signal}'", act, left)

        return call

    vars(link).update(read=guarded(link.read, "question"), write=guarded(link.write, "stimulus"))
