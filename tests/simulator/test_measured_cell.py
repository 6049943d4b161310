import numpy as np
import pytest

from cellrig import files, store
from cellrig.errors import InputError
from cellrig.simulator.measured_cell import MeasuredCell

OCV = "SOC (%),OCV (V)\n0,3.0\n50,3.6\n100,4.2\n"
FREQUENCY = np.geomspace(1e4, 0.1, 30)
SPECTRUM = 0.01 + 0.02 / (1 + 2j * np.pi * FREQUENCY * 0.05)


def build(folder, *spectra, **keys):
    rows = [f"{f},{z.real},{z.imag}" for s in spectra for f, z in zip(FREQUENCY, s, strict=True)]
    (folder / "eis.csv").write_text("\n".join(["Frequency (Hz),Re(Z) (Ohm),Im(Z) (Ohm)", *rows]))
    (folder / "ocv.csv").write_text(OCV)
    table = {"spectrum": "eis.csv", "ocv": "ocv.csv"} | keys
    return files.check(MeasuredCell, table, folder / "unit.toml").build()


def test_the_cell_has_the_files_voltage_and_impedance(tmp_path):
    cell = build(tmp_path, 2 * SPECTRUM, SPECTRUM, sweep=2, soc="75 %")
    assert cell.voltage() == pytest.approx(3.9)
    np.testing.assert_allclose(cell.impedance(FREQUENCY), SPECTRUM, rtol=0.005)


def test_it_never_guesses_which_sweep(tmp_path):
    for keys in ({}, {"sweep": 3}):
        with pytest.raises(InputError, match="with sweep = 1 to 2"):
            build(tmp_path, SPECTRUM, SPECTRUM, **keys)


def test_a_spectrum_that_no_battery_has_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"eis\.csv: no battery circuit fits"):
        build(tmp_path, SPECTRUM * (1 + 0.6 * np.sin(np.arange(30))))


@pytest.mark.long
def test_the_scanner_suite_recovers_a_real_batterys_spectrum(cellrig, samples, tmp_path):
    measured = samples / "eis/plain_battery.csv"
    (tmp_path / "ocv.csv").write_text(OCV)
    (tmp_path / "unit.toml").write_text(
        f"extends = 'impedance_scanner'\n[virtual.cell]\nspectrum = '{measured}'\nocv = 'ocv.csv'"
    )
    done = cellrig("run", "impedance_scanner", "--unit", "unit.toml", "--out", "run")
    assert done.returncode == 0, done.stdout + done.stderr

    run = store.load(tmp_path / "run")
    (test,) = (test for test in run.tests if test.id.endswith("test_spectrum"))
    (table,) = (trace for trace in test.traces if trace.style == "table")
    columns = store.read_trace(tmp_path / "run", table)
    (frequency, real), (_, imaginary) = columns["Re(Z)"], columns["Im(Z)"]
    f, *parts = np.loadtxt(measured, delimiter=",").T
    wanted = np.interp(np.log(frequency), np.log(f), parts[0] + 1j * parts[1])
    errors = np.abs((real + 1j * imaginary) / wanted - 1)
    print(f"worst error: {errors.max():.2%}")
    assert (frequency[0], frequency[-1], len(frequency)) == pytest.approx((1e3, 0.1, 40))
    assert errors.max() < 0.03
    assert test.notes["Open-circuit voltage of the sample (V)"] == pytest.approx(3.6, abs=0.005)
