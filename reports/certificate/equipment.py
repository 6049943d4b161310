"""A report's equipment table, which accounts for every term of every uncertainty budget."""

import re
from collections.abc import Sequence

from cellrig.record import Equipment, Run
from cellrig.reports import display

UNLISTED = "Not identified"
# Terms that come of the method or of the unit itself, and so of nothing that can be calibrated.
_OF_METHOD = re.compile(
    r"\b(repeatability|reproducibility|sampling|noise|jitter|fit|resolution|quanti[sz]ation"
    r"|rounding|(sample|loop) period|time of the fault)( error)?( of .*)?$",
    re.IGNORECASE,
)
_ERROR_OF = re.compile(r" (gain|offset|delay)$")  # as a DAQ input's terms are named
_OWN_ERROR = re.compile(
    r"(((ac|dc|real|apparent) )?"
    r"(voltage|current|resistance|reactance|power|frequency|temperature) ?)?"
    r"(gain|offset|accuracy|specification|calibration|drift|linearity|timebase|timing)?",
    re.IGNORECASE,
)
_EMULATED = {"emulated impedance": "emulator"}


def used(run: Run) -> list[Equipment]:
    """The run's equipment less inputs that no budget names, and whatever else a budget does."""
    sources = dict.fromkeys(line.source for _, each in run.measurements() for line in each.budget)
    owners = {source: _owner(source, run.equipment) for source in sources}
    listed = [
        item
        for item in run.equipment
        if not item.role.startswith("input ") or item in owners.values()
    ]
    orphans = (s for s, owner in owners.items() if not owner and not _OF_METHOD.search(s))
    names = dict.fromkeys(_ERROR_OF.sub("", source) for source in orphans)
    return listed + [Equipment(role=name, model=UNLISTED) for name in names]


def _owner(source: str, equipment: list[Equipment]) -> Equipment | None:
    """The item whose term this is, by the names that drivers give their terms."""
    by_role = {item.role: item for item in equipment}
    exact = (source, _EMULATED.get(source), f"input {_ERROR_OF.sub('', source)}")
    if found := next((by_role[name] for name in exact if name in by_role), None):
        return found
    first, _, rest = source.partition(" ")
    # "dmm voltage gain" and "DAQ timing" are an instrument's own, but "load shunt gain" is not.
    return by_role.get(first.lower()) if _OWN_ERROR.fullmatch(rest) else None


def uncalibrated(run: Run) -> list[str]:
    """Each item that had no calibration on record while the run went, and why."""
    found, day = [], (run.finished or run.started).date()
    for item in used(run):
        if item.role == "switch":
            continue  # it measures nothing
        if not item.calibration_due:
            found.append(item.role)
        elif item.calibration_due < day:
            found.append(f"{item.role} (due {item.calibration_due})")
    return found


def rows(runs: Sequence[Run]) -> list[list[str]]:
    found = (
        (
            re.sub(r", (standard|input) ", ", ", item.role),  # several that share a certificate
            item.model + (" (virtual)" if item.simulated else ""),
            item.identity.replace(", ", ",").replace(",", ", "),
            item.certificate or "None",
            str(item.calibration_due or "None"),
        )
        for run in runs
        for item in display.equipment(run.model_copy(update={"equipment": used(run)}))
    )
    return [list(row) for row in dict.fromkeys(found)]
