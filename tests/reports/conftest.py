"""Run folders made without a bench."""

from datetime import UTC, date, datetime

import numpy as np
import pytest

from cellrig import journal, store
from cellrig.app.cli import main
from cellrig.files import sha256
from cellrig.record import Contribution, Equipment, Measurement, Run, TestResult, Trace, UnitInfo


def _trace(folder, title, series, **described):
    file = f"traces/{len(list(folder.glob('traces/*')))}.npy"
    writer = store.TraceWriter(folder / file)
    for number, (x, y) in enumerate(series.values()):
        writer.append(number, np.asarray(x, float), np.asarray(y, float))
    writer.close()
    digest = sha256(folder / file)
    return Trace(title=title, file=file, sha256=digest, series=list(series), **described)


def _traces(folder):
    time = np.linspace(0, 0.5, 50_000)
    cells = np.arange(1, 193)
    frequency = np.geomspace(0.1, 1000, 21)
    z = 0.065 + 0.02 / (1 + 1j * frequency / 8)
    banks = {"Bank 1": (time, 3.9 - 0.2 * (time > 0.1)), "Bank 2": (time, 3.9 + np.sin(time) / 99)}
    volts = {"label": "Voltage", "unit": "V", "x_label": "Time", "x_unit": "s"}
    ohms = {"label": "Resistance", "unit": "Ω"}
    hertz = {"x_label": "Frequency", "x_unit": "Hz", "log_x": True}
    string = {"Cells": (cells, 5.9e-4 + 2e-5 * np.sin(cells))}
    parts = {"Real": (frequency, z.real), "Imaginary": (frequency, z.imag)}
    plane = {"x_label": "Real", "x_unit": "Ω", "label": "−Imaginary", "unit": "Ω"}
    return [
        _trace(folder, "Banks", banks, levels={"Gate": 3.6}, marks={"Fault": 0.1}, **volts),
        _trace(folder, "String", string, style="bars", levels={"Warning": 7.7e-4}, **ohms),
        _trace(folder, "Nyquist", {"Z": (z.real, -z.imag)}, style="nyquist", **plane),
        _trace(folder, "Bode", parts, style="points", **ohms, **hertz),
        _trace(folder, "Spectrum", parts, style="table", **ohms, **hertz),
    ]


@pytest.fixture
def make_run(tmp_path):
    """Saves a run with every kind of measurement, after `change(run)`. Gives it and its folder."""

    def make(change=lambda run: None, name="run", traces=False):
        folder = tmp_path / name
        folder.mkdir()
        budget = [
            Contribution(source="standard", standard=4e-7),
            Contribution(source="repeatability", standard=3e-7),
        ]
        resistance = Measurement(
            name="resistance",
            title="Resistance of the cell",
            value=0.000591234,
            unit="Ω",
            low=0.00057,
            high=0.00061,
            uncertainty=1e-6,
            budget=budget,
            reference=0.00059,
            reference_kind="input",
            basis="paper",
            verdict="pass",
            conditions={"cell": "paper"},
        )
        shift = {"value": -0.00412, "unit": "1", "high": 0.02, "uncertainty": 0.0061}
        measurements = [
            resistance,
            Measurement(name="shift", low=-0.02, verdict="pass", limit_changed=True, **shift),
            Measurement(name="alarms", value=0, high=0, uncertainty=0, verdict="pass"),
            Measurement(name="latched", value=True, expected=True, verdict="pass"),
            Measurement(name="model", value="RM-270", verdict="info"),
        ]
        test = TestResult(
            id="meter/test_ripple.py::test_ripple[60 Hz]",
            suite="meter",
            title="The reading holds under ripple.",
            verdict="pass",
            rig_time_s=12.5,
            measurements=measurements,
            traces=_traces(folder) if traces else [],
            notes={"leads": "checked"},
        )
        calibration = {"certificate": "CAL-17", "calibration_due": date(2031, 1, 1)}
        run = Run(
            id=f"20300102-{name}",
            simulated=True,
            profile="certification",
            decision_rule="guard_band",
            rig="virtual",
            started=datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC),
            finished=datetime(2030, 1, 2, 3, 5, 5, tzinfo=UTC),
            units=[UnitInfo(suite="meter", name="Meter", serial="SN-1", firmware="2.0")],
            equipment=[Equipment(role="dmm", model="34461A", identity="MY1", **calibration)],
            tests=[test],
        )
        change(run)
        run.conclude()
        written = journal.Journal(folder)
        written.add("run", run)
        written.close(run)
        store.save(run, folder)
        return run, folder

    return make


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. Gives its exit code and all that it printed."""

    def run(*arguments):
        code = main(list(map(str, arguments)))
        return code, "".join(capsys.readouterr())

    return run
