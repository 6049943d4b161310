"""Every CC-CV charge in a log."""

import numpy as np

from cellrig.analysis.charge import find_charges
from cellrig.app.analyses import Findings, Request
from cellrig.quantity import show
from cellrig.tables import read_log

_SHOWN = {
    "start": ("Start", "s"),
    "cc_current": ("CC", "A"),
    "cv_voltage": ("CV", "V"),
    "handover_time": ("Handover", "s"),
    "duration": ("Duration", "s"),
    "end_current": ("End", "A"),
    "charge_ah": ("Charge", "Ah"),
}


def analyse(request: Request) -> Findings:
    reader = request.reader
    time, voltage, current = read_log(reader)
    if not (charges := find_charges(time, voltage, current)):
        raise reader.error(
            f"no CC-CV charge in its {reader.rows:,} rows: nowhere does a steady current give way"
            f" to a steady voltage. {' '.join([reader.notes[-1], *reader.warnings])}"
        )
    rows = [{k: v for k, v in vars(each).items() if k not in ("cc", "cv")} for each in charges]
    found = Findings({"charges": rows}, [["#", *(title for title, _ in _SHOWN.values())]])
    for number, (charge, row) in enumerate(zip(charges, rows, strict=True), 1):
        cells = (show(row[key], unit, 5 if unit == "V" else 4) for key, (_, unit) in _SHOWN.items())
        found.table.append([str(number), *cells])
        if charge.since_discharge_ah > 1.02 * charge.charge_ah:
            total = show(charge.since_discharge_ah, "Ah")
            found.lines.append(
                f"Charge {number} follows a rest. With the steps before that: {total}."
            )
        if not charge.whole:
            found.lines.append(
                f"Charge {number} runs up to an end of the log, so it may be partial."
            )
        if request.ratings:
            values = {
                "cc.current": charge.cc_current,
                "cv.voltage": charge.cv_voltage,
                "cutoff.current": charge.end_current,
            }
            if charge.cv.stop == len(time) and charge.end_current > request.ratings.cutoff_current:
                del values["cutoff.current"]
                found.unjudged.append(f"the cut-off of charge {number}, as the log stops before it")
            found.measured += [(name, value, {"charge": number}) for name, value in values.items()]
    passed = float(np.trapezoid(np.maximum(current, 0), time)) / 3600
    rest = passed - sum(each.since_discharge_ah for each in charges)
    if rest > 0.1 * passed / len(charges):
        reader.notes.append(
            f"Another {show(rest, 'Ah', 3)} went in outside these charges: in pulses, on float or"
            " with no CV stage."
        )
    if request.ratings:  # over the whole log: a runaway charge has no CV stage to be found by
        block = float(voltage.max()) / request.ratings.battery.blocks
        found.measured.append(("overvoltage.block", block, {}))
    marks = {f"CV {n}": each.start + each.handover_time for n, each in enumerate(charges[:12], 1)}
    for label, unit, curve in (("Voltage", "V", voltage), ("Current", "A", current)):
        found.plot(
            label,
            {label: (time, curve)},
            label=label,
            unit=unit,
            x_label="Time",
            x_unit="s",
            marks=marks,
        )
    return found
