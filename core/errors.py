"""Expected failures, told apart by whose fault they are."""

import difflib
from collections.abc import Iterable


class CellrigError(Exception):
    """An expected failure. Its message names the cause, so it is shown without a traceback."""


class InputError(CellrigError):
    """Wrong usage or a bad file. Nothing has run, and the command exits 2."""


class RigError(CellrigError):
    """An instrument, a link or the bench failed. It says nothing about the unit."""


class NotPossible(RigError):
    """This bench cannot do what the test asks. The test is not done, and the run is incomplete."""


class Tripped(RigError):
    """The bench is no longer sound, so it goes off and the run ends, whoever catches this."""


class UnitError(CellrigError):
    """The unit is silent or refuses. It fails the unit only if the rig then checks out."""


class UnitRefused(UnitError):
    """The unit answered, and the answer was no."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest one, or else the choices."""
    by_lower = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {', '.join(sorted(by_lower.values()))}." if by_lower else "There is none."
