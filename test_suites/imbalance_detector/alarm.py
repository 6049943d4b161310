"""The unit's alarm, wherever it shows: on its output, over its link, or both."""

from collections.abc import Callable

import numpy as np

from cellrig.errors import NotPossible
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import nominal

from .pack import Pack
from .pack_event import Event
from .product import ImbalanceDetector


class Alarm:
    def __init__(
        self, rig: Rig, detector: ImbalanceDetector, pack: Pack, power_cycle: Callable[[], None]
    ) -> None:
        self._rig, self._detector, self._pack = rig, detector, pack
        self._power_cycle = power_cycle
        self._on_output, self._on_link = detector.ratings.alarm_output, detector.has("alarm")
        if self._on_output and not rig.has("pack_alarm"):
            raise NotPossible("It needs pack_alarm, unless ratings.alarm_output is false.")
        if not (self._on_output or self._on_link):
            raise NotPossible("The unit has no alarm output, so it needs the signal 'alarm'.")
        self.bank = 0  # as the link gave it after the last event

    def clear(self) -> None:
        """By its command, or else by its power."""
        (self._detector.clear_alarm if self._detector.has("clear") else self._power_cycle)()

    def over(self, intervals: float) -> str:
        """Watches for a while, and says "alarm" or "no alarm" if it was so throughout."""
        if self._on_output:
            output = self._pack.idle(intervals)
        else:
            self._rig.clock.sleep(intervals * self._pack.interval)
        reported = self._reported(output if self._on_output else np.zeros(0))
        if not self._on_output or (output == reported).all():
            return "alarm" if reported else "no alarm"
        if output.any() != output.all():
            return "alarm that comes or goes"
        return "alarm over the link only" if reported else "alarm on the output only"

    def _reported(self, output: np.ndarray) -> bool:
        self.bank = self._detector.alarm() if self._on_link else int(output[-1])
        return self.bank != 0

    def after(self, event: Event) -> str:
        """Puts the unit's answer to an event into words."""
        reported, output = self._reported(event.alarm_output), event.alarm_output
        if not self._on_output:
            return "alarm" if reported else "no alarm"
        if output[0]:
            return "alarm from the start" if output.all() else "alarm that does not last"
        if event.alarm is None:
            return "alarm over the link only" if reported else "no alarm"
        if not output[output.argmax() :].all():
            return "alarm that does not last"
        if not reported:
            return "alarm on the output only"
        if nominal(event.alarm) < event.asked:
            return "alarm before the event"
        return "late alarm" if nominal(event.alarm) > event.removed + event.margin else "alarm"
