"""The `standards` fixture: which of the rig's standards plays which part."""

from cellrig.errors import NotPossible, suggest
from cellrig.fixtures.cells import Cells
from cellrig.quantity import show
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading

from .product import MeterRatings

# A unit file that extends the stock one inherits these names, which another bench will not have.
STOCK = {"cell_0m2", "paper_cell", "cell_1m", "reactive_cell", "cell_5m", "cell_10m"}


class Standards:
    """A part that the ratings give to no standard goes to the one that suits it best."""

    def __init__(self, rig: Rig, cells: Cells, ratings: MeterRatings) -> None:
        self._rig, self._cells, self._ratings = rig, cells, ratings
        there = sorted(cells.names, key=lambda name: rig.spec.standards[name].resistance)
        parts = ratings.paper_cell, ratings.reactive_cell, ratings.trim_cell, ratings.verify_cell
        unknown = {*ratings.standards, *filter(None, parts)} - rig.spec.standards.keys()
        self._listed = [name for name in ratings.standards if name not in unknown]
        inherited = STOCK - set(ratings.standards) if self._listed else STOCK
        if lacking := sorted(unknown - inherited):
            names, hint = ", ".join(map(repr, lacking)), suggest(lacking[0], there)
            raise NotPossible(f"{rig.path.name} has no standard {names}. {hint}")
        self.all = self._listed or there
        if not self.all:
            raise NotPossible(f"{rig.path.name} needs [standards], each with its relay.")
        rising = sorted(self.all, key=lambda name: rig.spec.standards[name].resistance)
        plain = [name for name in rising if not self._turns(name)] or rising
        small, reactive, trim, verify = (None if name in unknown else name for name in parts)
        self.small = small or plain[0]
        below_the_top = [name for name in plain if name != (verify or plain[-1])]
        self.trim = trim or (below_the_top or plain)[-1]
        self.verify = [verify] if verify else self.all
        self._others = [name for name in (verify, *reversed(plain)) if name and name != self.trim]
        self._reactive = reactive or next(filter(self._turns, reversed(there)), None)

    @property
    def reactive(self) -> str:
        if not self._reactive:
            raise NotPossible("It needs a standard whose reactance is half its resistance or more.")
        return self._reactive

    @property
    def pair(self) -> list[str]:
        """Two different standards, on which noise does not matter."""
        if not self._others:
            raise NotPossible("It needs two standards.")
        return [self.trim, self._others[0]]

    def impedance(self, name: str) -> complex:
        """At the meter's frequency: a negative reactance is a capacitor's."""
        standard, hertz = self._rig.spec.standards[name], self._ratings.injection_frequency
        ratio = hertz / standard.frequency if hertz and standard.frequency else 1.0
        return complex(
            standard.resistance, standard.reactance * ratio ** (1 if standard.reactance > 0 else -1)
        )

    def _turns(self, name: str) -> bool:
        return abs((ohms := self.impedance(name)).imag) >= ohms.real / 2

    def is_reactive(self, name: str) -> bool:
        """Whether it is there to show a phase error, and not the meter's accuracy."""
        return self._turns(name) and name not in {*self._listed, self._ratings.verify_cell}

    def select(self, name: str) -> Reading:
        """Connect a standard, and give its certified resistance."""
        doubt, accuracy = self._rig.standard(name).uncertainty, self._ratings.accuracy
        if accuracy and doubt > accuracy / 2 and not self.is_reactive(name):
            raise NotPossible(
                f"The standard {name} is known to {show(doubt, '1')}. To judge an accuracy of "
                f"{show(accuracy, '1')}, it must be known to half of that."
            )
        certified = self._cells.select(name)
        self._settle()
        return certified

    def disconnect(self) -> None:
        self._cells.disconnect()
        self._settle()

    def _settle(self) -> None:
        if self._ratings.settling_time:
            self._rig.clock.sleep(self._ratings.settling_time)
