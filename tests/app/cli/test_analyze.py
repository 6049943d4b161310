import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from cellrig.app.cli import main


@pytest.fixture
def analyze(capsys, tmp_path, monkeypatch):
    """Runs the command and checks its exit code. Gives its JSON, or for exit 2 its message."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, exits=0):
        code = main(["analyze", *map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert code == exits, err + out
        return err if code == 2 else json.loads(out)

    return run


def save(name, columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(name, table, "%.9g", ",", header=",".join(columns), comments="", encoding="utf-8")
    return name


def unit_file(kind, ratings=""):
    Path("unit.toml").write_text(f'extends = "{kind}"\n[ratings]\n{ratings}')
    return "--unit", "unit.toml"


@pytest.mark.parametrize(
    ("name", "points", "at_1khz", "ohmic"),
    [
        ("plain_battery.csv", 66, 16.06e-3, 15.69e-3),
        ("autolab_z60w.txt", 41, 14.56e-3, 13.79e-3),
        ("gamry_primed_cell.DTA", 16, 8.96e-3, 8.50e-3),
        ("biologic_thinfilm.mpt", 43, 65.47, None),
        ("zplot_circuit1.z", 48, 33.70, 29.08),
    ],
)
def test_public_spectra(analyze, samples, name, points, at_1khz, ohmic):
    (sweep,) = analyze("impedance", samples / "eis" / name)["sweeps"]
    assert (sweep["points"], sweep["resistance_1khz"]) == (points, approx(at_1khz, rel=5e-4))
    assert sweep["ohmic_resistance"] == (ohmic and approx(ohmic, rel=5e-4))


def test_the_fit_of_a_test_circuit_adds_up_to_its_resistance(analyze, samples):
    fit = analyze("impedance", samples / "eis/zplot_circuit1.z")["sweeps"][0]["fit"]
    total = fit["resistance"] + sum(pair["resistance"] for pair in fit["pairs"])
    assert total == approx(75.80, rel=0.005)


@pytest.mark.parametrize(
    ("name", "index", "cc", "cv", "handover", "duration", "end", "ah"),
    [
        ("arbin_lfp_fastcharge.csv", 2, 1.100, 3.6000, (524, 526), 1195, 0.0473, 0.191),
        ("maccor_prediag.034", 0, 0.6917, 4.1999, (19024, 19145), 21148, 0.1382, 3.852),
        ("maccor_prediag.034", 1, 0.6917, 4.1999, (23931, 24052), 25822, 0.1385, 4.774),
        ("neware_sintef_time_bug.bdf.csv", 0, 2.181, 4.35, (6579, 6581), 6756, 0.6547, 4.043),
        ("neware_sintef_time_bug.bdf.csv", 1, 2.181, 4.35, (11940, 11960), 12117, 0.655, 7.295),
        ("telemetry_leadacid.csv", 0, 2.65, 14.44, (22500, 24242), 42824, 0.26, 21.5),
    ],
)
def test_public_charges(analyze, samples, name, index, cc, cv, handover, duration, end, ah):
    charge = analyze("charge", samples / "cccv" / name)["charges"][index]
    assert (charge["cc_current"], charge["cv_voltage"]) == approx((cc, cv), rel=2e-4)
    assert handover[0] <= charge["handover_time"] <= handover[1]
    assert charge["duration"] == approx(duration, abs=1)
    assert (charge["end_current"], charge["charge_ah"]) == approx((end, ah), rel=2e-3)


def test_public_oddities_are_accounted_for(analyze, samples):
    arbin = analyze("charge", samples / "cccv/arbin_lfp_fastcharge.csv")
    assert arbin["charges"][2]["since_discharge_ah"] == approx(1.0725, rel=2e-3)  # its own counter
    neware = analyze("charge", samples / "cccv/neware_sintef_time_bug.bdf.csv")
    assert [each["count"] for each in neware["source"]["dropped"]] == [19]
    telemetry = analyze("charge", samples / "cccv/telemetry_leadacid.csv")
    assert "Charging current is negative" in telemetry["source"]["notes"][0]


@pytest.mark.parametrize(
    ("name", "channels", "count", "start", "step"),
    [
        ("rigol_ds1054z.csv", 4, 1200, -300e-9, 0.5e-9),
        ("keysight_scope_0.csv", 2, 2000, -1e-6, 1e-9),
        ("tektronix_mso64.csv", 1, 10000, -999.966406e-9, 40e-12),
    ],
)
def test_public_captures(analyze, samples, name, channels, count, start, step):
    found = analyze("waveform", samples / "scope" / name)
    assert [channel["unit"] for channel in found["channels"]] == ["V"] * channels
    timing = found["samples"], found["start"], found["sample_interval"]
    assert timing == approx((count, start, step), abs=0, rel=1e-6)
    assert any("10,000 of 50,000" in each for each in found["warnings"]) == ("tek" in name)


def charge_log(volts=364.0, seconds=6000):
    time = np.arange(0.0, seconds, 5)
    current = np.where(
        (time > 100) & (time < 5773), 8 * np.exp(-np.maximum(time - 3000, 0) / 1e3), 0
    )
    voltage = np.minimum(330 + (volts - 330) * time / 3000, volts) - 2 * (current == 0)
    return {"Time (s)": time, "Voltage (V)": voltage, "Current (A)": current}


@pytest.mark.parametrize(
    ("log", "exits", "failing"),
    [
        (charge_log(), 0, []),
        (charge_log(368), 1, ["cv.voltage"]),
        (charge_log(seconds=4000), 3, []),
    ],
)
def test_a_charge_is_judged_by_the_suites_limits(analyze, log, exits, failing):
    found = analyze("charge", save("log.csv", log), *unit_file("cccv_charger"), exits=exits)
    assert [each["name"] for each in found["measurements"] if each["verdict"] != "pass"] == failing


@pytest.mark.parametrize(("outlier", "exits"), [(1, 0), (1.06, 1)])
def test_a_sweep_is_judged_against_its_fit(analyze, outlier, exits):
    frequency = np.geomspace(1000, 0.1, 40)
    z = 0.06 + 0.03 / (1 + 2j * np.pi * frequency * 0.05)
    z[20] *= outlier
    name = save("z.csv", {"f": frequency, "Zre": z.real, "Zim": z.imag})
    found = analyze("impedance", name, *unit_file("impedance_scanner"), exits=exits)
    assert found["verdict"] == ("pass", "fail")[exits]


def pack_log(step=0.1, fault=0.1, amps=-3.0):
    time = np.arange(300) * step
    current = np.where(time >= 20 * step, amps, 0)
    cells = 3.95 + np.array([[0], [0.002], [-0.015], [0]]) + 0.01 * current
    cells[1, 100] += 0.4
    cells[3, 200:] += fault * current[200:]
    columns = {f"Cell {n} (mV)": 1000 * volts for n, volts in enumerate(cells, 1)}
    return save("pack.csv", {"Time (s)": time, **columns, "Current (A)": current})


def test_a_pack_with_a_glitch_and_a_fault(analyze):
    found = analyze("pack", pack_log(), *unit_file("imbalance_detector"), exits=1)
    assert found["glitches"] == [approx({"time": 10, "cell": 2, "size": 0.4, "samples": 1})]
    assert found["max_spread"] == approx(0.302)
    assert found["cells"][3]["worst_offset"] == approx(-0.2925)
    alarm = [found["imbalance"][key] for key in ("status", "cell", "onset_time", "alarm_time")]
    assert alarm == approx(["tripped", 4, 20.0, 20.2])


@pytest.mark.parametrize(
    ("log", "ratings", "status", "exits"),
    [
        ({"fault": 0.038}, "", "quiet", 0),
        ({"fault": 0.038}, 'threshold = "30 mV/A"', "tripped", 1),
        ({"step": 1}, "", "too_slow", 3),
        ({"amps": -0.5}, "", "gated", 3),
    ],
)
def test_a_pack_passes_only_if_the_algorithm_could_run(analyze, log, ratings, status, exits):
    found = analyze("pack", pack_log(**log), *unit_file("imbalance_detector", ratings), exits=exits)
    assert found["imbalance"]["status"] == status


def test_a_pack_with_cells_left_out_does_not_pass(analyze):
    path = Path(pack_log(fault=0.038))
    heading, *rows = path.read_text().splitlines()
    path.write_text(f"{heading},V8,V9\n" + "".join(f"{row},0,0\n" for row in rows))
    found = analyze("pack", str(path), *unit_file("imbalance_detector"), exits=3)
    assert (found["imbalance"]["status"], len(found["cells"])) == ("quiet", 4)


def capture(peak=2.28):
    """A burst of 270 Hz into 0.59 - 0.2j mΩ under ripple, with the current across 10 mΩ."""
    time = np.arange(8000) / 20e3
    current = peak * np.exp(2j * np.pi * 270 * time) * (abs(time - 0.2) < 0.1)
    ripple = 1e-3 * np.sin(2 * np.pi * 120 * time)
    voltage = 2.1 + (current * (0.59e-3 - 0.2e-3j)).real + ripple
    name = save("scope.csv", {"Time": time, "CH1 (V)": voltage, "CH2 (V)": current.real * 0.01})
    return name, "--column", "voltage=CH1", "--column", "current=CH2", "--shunt", "10 mΩ"


def test_impedance_from_a_capture(analyze):
    found = analyze("waveform", *capture(), "--frequency", "270")
    z, (voltage, current) = found["impedance"], found["channels"]
    assert (z["real"], z["imaginary"]) == approx((0.59e-3, -0.2e-3), abs=5e-6)
    assert (current["amplitude"], voltage["phase_deg"]) == approx((2.28, -18.7), rel=0.02)
    assert voltage["ripple_rms"] == approx(np.hypot(1e-3, 1.42e-3) / 2**0.5, rel=0.01)


@pytest.mark.parametrize(("peak", "exits"), [(2.28, 0), (2.2, 1)])
def test_an_injection_is_judged(analyze, peak, exits):
    found = analyze("waveform", *capture(peak), *unit_file("resistance_meter"), exits=exits)
    assert [each["value"] for each in found["measurements"]] == approx([270, peak], rel=1e-4)


def test_plots(analyze, tmp_path):
    analyze("pack", pack_log(), "--plot", "pack.svg")
    panels = ElementTree.parse(tmp_path / "pack.svg").getroot()
    assert len(panels) == 3
    assert "Alarm" in "".join(panels[2].itertext())
    analyze("charge", save("log.csv", charge_log()), "--plot", "new/charge.png")
    assert (tmp_path / "new/charge.png").read_bytes().startswith(b"\x89PNG")


def test_people_are_told_how_the_file_was_read(capsys, tmp_path):
    log = charge_log()
    log["I/mA"] = -1000 * log.pop("Current (A)")
    assert main(["analyze", "charge", str(save(tmp_path / "log.csv", log))]) == 0
    out = capsys.readouterr().out
    assert "current: 'I/mA', in mA" in out
    assert "Charging current is negative" in out
    assert "8 A  364 V" in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("impedance log.csv", "no frequency column"),
        ("pack log.csv", "no columns of cell voltages"),
        ("charge missing.csv", "no such file"),
        ("charge log.csv --sign flip", "no CC-CV charge"),
        ("charge log.csv --column curent=3", "Did you mean 'current'"),
        ("charge log.csv --plot log.csv", "must end in .png or .svg"),
        ("charge log.csv --unit unit.toml", "limits of a cccv_charger"),
        ("waveform log.csv --frequency 270", "what this capture can show"),
        ("waveform log.csv --column current=2", "Add --shunt"),
    ],
)
def test_wrong_input_exits_2_with_the_cause(analyze, arguments, cause):
    save("log.csv", charge_log())
    unit_file("resistance_meter")
    assert cause in analyze(*arguments.split(), exits=2)


def export(folder, *traces):
    """Records traces as a run does, and exports them. Each is a unit and series by name."""
    from cellrig import store
    from cellrig.record import Run, TestResult, Trace

    test = TestResult(id="t", suite="s", verdict="pass")
    folder.mkdir()
    for number, (x_label, x_unit, unit, series) in enumerate(traces):
        writer = store.TraceWriter(folder / (file := f"traces/{number}.npy"))
        for index, (x, y) in enumerate(series.values()):
            writer.append(index, x, y)
        writer.close()
        axes = {"unit": unit, "x_label": x_label, "x_unit": x_unit}
        test.traces.append(Trace(title="T", file=file, series=list(series), **axes))
    run = Run(id="r", simulated=True, profile="eol", started="2026-01-01T00:00:00Z", tests=[test])
    store.save(run, folder)
    assert main(["report", str(folder), "--format", "csv"]) == 0
    return sorted(folder.glob("csv/0*.csv"))


def test_a_runs_own_traces_read_back(analyze, capsys, tmp_path):
    time, voltage, current = charge_log().values()
    frequency = np.geomspace(1000, 0.1, 9)
    z = 0.06 + 0.03 / (1 + 2j * np.pi * frequency * 0.05)
    volts, amps, banks, spectrum = export(
        tmp_path / "run",
        ("Time", "s", "V", {"This charger, measured": (time, voltage)}),
        ("Time", "s", "A", {"This charger, measured": (time + 1e-5, current)}),
        (
            "Time",
            "s",
            "V",
            {f"Bank {n}": (time + n * 1e-5, 3.9 + 0 * time + n / 100) for n in (1, 2)},
        ),
        ("Frequency", "Hz", "Ω", {"Re(Z)": (frequency, z.real), "-Im(Z)": (frequency, -z.imag)}),
    )
    capsys.readouterr()
    (charge,) = analyze("charge", volts, "--current", amps)["charges"]
    assert (charge["cc_current"], charge["cv_voltage"]) == (8, 364)
    assert charge["end_current"] == approx(0.5, rel=0.01)
    assert [cell["highest"] for cell in analyze("pack", banks)["cells"]] == approx([3.91, 3.92])
    assert analyze("impedance", spectrum)["sweeps"][0]["resistance_1khz"] == z[0].real
