"""A pack's log: the spread of its cells, sensing glitches, and the imbalance alarm."""

from dataclasses import fields
from typing import Any

import numpy as np

from cellrig.analysis import imbalance
from cellrig.analysis.spread import spread
from cellrig.app.analyses import Findings, Request
from cellrig.quantity import show
from cellrig.tables import read_pack

_LISTED = 5
_SLOW = 1.5  # times the algorithm's interval


def analyse(request: Request) -> Findings:
    time, by_name, current = read_pack(request.reader)
    names, cells = list(by_name), np.array(list(by_name.values()))
    apart = spread(time, cells)
    widest = int(apart.spread.argmax())
    data: dict[str, Any] = {
        "cells": [
            {
                "name": name,
                "lowest": float(cells[index].min()),
                "highest": float(cells[index].max()),
                "mean_offset": float(apart.mean_offset[index]),
                "worst_offset": float(apart.worst_offset[index]),
                "glitches": sum(each.cell == index + 1 for each in apart.glitches),
            }
            for index, name in enumerate(names)
        ],
        "max_spread": float(apart.spread[widest]),
        "max_spread_time": float(time[widest]),
        "glitches": [vars(each) for each in apart.glitches],
    }
    found = Findings(
        data, [["Cell", "Lowest", "Highest", "Mean offset", "Worst offset", "Glitches"]]
    )
    for name, *volts, glitches in (cell.values() for cell in data["cells"]):
        found.table.append([name, *(show(round(each, 5), "V") for each in volts), str(glitches)])
    found.lines.append(f"Widest spread: {show(data['max_spread'], 'V')} at {time[widest]:.10g} s.")
    found.lines += [
        f"Glitch of {show(each.size, 'V', 3)} on {names[each.cell - 1]} at {each.time:.10g} s."
        for each in apart.glitches[:_LISTED]
    ]
    if len(apart.glitches) > _LISTED:
        found.lines.append(f"… and {len(apart.glitches) - _LISTED} more; --json lists them all.")
    against: dict[str, Any] = {"x_label": "Time", "x_unit": "s"}
    found.plot(
        "Cells",
        {name: (time, v) for name, v in by_name.items()},
        label="Voltage",
        unit="V",
        **against,
    )
    found.plot(
        "Spread, less glitches",
        {"Spread": (time, apart.spread)},
        label="Spread",
        unit="V",
        **against,
    )
    _alarm(request, found, time, cells, current)
    if request.reader.unwired:
        found.unjudged.append(
            "the cells that were left out. Name those that are wired with --column"
        )
    return found


def _alarm(
    request: Request,
    found: Findings,
    time: np.ndarray,
    cells: np.ndarray,
    current: np.ndarray | None,
) -> None:
    names = [each.name for each in fields(imbalance.Parameters)]
    rule = imbalance.Parameters(
        **{name: getattr(request.ratings, name) for name in names if request.ratings}
    )
    steps = np.diff(time)
    interval = float(np.median(steps[steps > 0]))
    result: dict[str, Any] = dict.fromkeys(("alarm_time", "onset_time", "cell", "max_deviation"))
    if interval > _SLOW * rule.interval:
        status = "too_slow"
        text = (
            f"the log is too slow to tell. It has a row every {show(interval, 's', 3)}, and the"
            f" algorithm needs one every {show(rule.interval, 's')}"
        )
    elif current is None:
        status, text = "no_current", "cannot tell, as the log has no current"
    elif np.isnan((seen := imbalance.detect(time, cells, -current, rule)).deviation).all():
        status = "gated"
        text = (
            f"cannot tell, as the pack never gives over {show(rule.min_current, 'A')} with every"
            f" cell above {show(rule.min_voltage, 'V')}"
        )
    else:
        most = float(np.nanmax(seen.deviation))
        result = dict(zip(result, (seen.alarm_time, seen.onset_time, seen.bank, most), strict=True))
        status, text, marks = "quiet", "it would not trip", {}
        if seen.alarm_time is not None and seen.bank:
            status, marks = "tripped", {"Alarm": seen.alarm_time}
            name = found.data["cells"][seen.bank - 1]["name"]
            text = f"it would trip at {seen.alarm_time:.10g} s, on {name}"
        found.plot(
            "Imbalance algorithm",
            {"Deviation": (seen.time, seen.deviation)},
            label="Deviation",
            unit="V/A",
            x_label="Time",
            x_unit="s",
            levels={"Threshold": rule.threshold},
            marks=marks,
        )
    found.data["imbalance"] = {
        "status": status,
        "sample_interval": interval,
        **result,
        "parameters": vars(rule),
    }
    if status in ("quiet", "tripped"):
        found.measured.append(("load_step.trips", "no alarm" if status == "quiet" else "alarm", {}))
    else:
        found.unjudged.append("the imbalance alarm")
    found.lines.append(f"Imbalance alarm: {text}.")
