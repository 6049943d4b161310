import numpy as np
import pytest

from cellrig.errors import InputError
from cellrig.fixtures import virtual
from cellrig.test_suites.resistance_meter.virtual.firmware import Meter


def values(record):
    return {found.name: found for _, found in record.measurements()}


@pytest.mark.long
def test_release_1_passes_on_a_quiet_cell_and_fails_under_ripple(run):
    record = run(
        "resistance_meter", firmware="1.0", pytest_args=["-k", "not sequences and not check"]
    )
    failed = {test.id.partition("::")[2] for test in record.tests if test.verdict == "fail"}
    assert failed == {
        "test_rejects_charger_ripple",
        "test_paper_statistics",
        "test_each_harmonic_alone",
        "test_response_to_interference",
        "test_mains_off_frequency",
    }


@pytest.mark.long
def test_another_makers_meter_passes_through_a_unit_file_alone(run, request):
    record = run(units=[request.config.rootpath / "examples" / "other_meter" / "unit.toml"])
    assert record.verdict == "pass", record.reason
    found = values(record)
    assert found["injection.frequency"].value == pytest.approx(370, abs=0.01)
    assert found["injection.amplitude"].limit_changed
    assert all(each.reference is None for each in found.values())


def test_the_line_programs_and_trims_a_unit_but_never_hides_a_board_fault(run):
    trimmed = run("resistance_meter", profile="eol", serial="RM-0042", defects=["gain=0.6 %"])
    assert (trimmed.verdict, trimmed.units[0].serial) == ("pass", "RM-0042")
    found = values(trimmed)
    assert found["accuracy.trim"].value == pytest.approx(
        -found["accuracy.as_found"].value, rel=0.02
    )

    only_trim = ["-k", "trim or verify"]
    faulty = run("resistance_meter", profile="eol", defects=["gain"], pytest_args=only_trim)
    assert values(faulty)["accuracy.as_found"].verdict == "fail"

    golden = run("resistance_meter", profile="eol", golden=True)
    assert golden.verdict == "pass"
    assert "accuracy.trim" not in values(golden)


@pytest.mark.parametrize("timer", [(0, 50_000), (50_000, 150_000)], ids=["settling", "window"])
def test_a_timer_that_fails_only_as_the_tick_wraps_is_caught(run, monkeypatch, timer):
    measure = Meter.measure

    def stalls_at_the_wrap(meter):
        if timer[0] < -meter._board.micros() % 2**32 <= timer[1]:
            yield 3.0  # longer than its link waits
        return (yield from measure(meter))

    monkeypatch.setattr(Meter, "measure", stalls_at_the_wrap)
    record = run("resistance_meter", pytest_args=["-k", "long_uptime"], shrink=False)
    assert record.verdict == "fail", record.reason


def test_a_serial_must_fit_the_pattern(run):
    with pytest.raises(InputError, match="serial_pattern"):
        run("resistance_meter", serial="../x")


@pytest.mark.long
def test_the_stated_intervals_cover_the_simulators_true_values(run, monkeypatch):
    truths, close = [], virtual.Simulation.close

    def note_truth(simulation):
        truths.extend(stand.truth for stand in simulation.bench.stands.values())
        close(simulation)

    monkeypatch.setattr(virtual.Simulation, "close", note_truth)
    scores = []
    for seed in range(30):
        record = run("resistance_meter", seed=seed, pytest_args=["-k", "test_accuracy or injected"])
        true = {
            "accuracy.error": truths[-1]["gain"] - 1,
            "injection.amplitude": truths[-1]["current"],
        }
        covered = (found for _, found in record.measurements() if found.name in true)
        scores += [(found.value - true[found.name]) / found.uncertainty for found in covered]

    assert len(scores) == 180
    assert np.mean(np.abs(scores) <= 1) >= 0.92  # 95 %, less twice the sampling error
    assert np.std(scores) > 0.35  # 0.5 for an exact interval, less for a wider one
