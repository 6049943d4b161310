"""The driver, through the real nidaqmx, against signals whose values are known."""

import math

import numpy as np
import pytest

from cellrig.drivers.instruments.wiring import Input, Output
from cellrig.errors import InputError, RigError
from cellrig.files import check
from cellrig.uncertainty import budget


def tone(amplitude, frequency, phase=0.0):
    return lambda times: amplitude * np.cos(2 * np.pi * frequency * times + phase)


def test_says_that_it_is_simulated(daq):
    assert daq.simulated
    assert daq.identity == "National Instruments,PCIe-6363,VIRTUAL"


@pytest.mark.parametrize("names", [["volts"], "volts", ["volts", "amps"]])
@pytest.mark.parametrize("count", [1, 2, 50])
def test_always_one_array_shape(daq, names, count):
    capture = daq.capture(names, count / 1000, 1000)
    assert capture.volts.shape == (1 if isinstance(names, str) else len(names), count)
    assert capture["volts"].shape == capture.time("volts").shape == (count,)


def test_time_and_phase_use_the_actual_rate(bench, daq):
    bench.equipment.analogue_in[0] = tone(1.0, 5000)
    began = bench.world.time
    capture = daq.capture("volts", 1.0, 30_000)

    assert capture.rate == pytest.approx(30003.0003)
    assert capture.start == pytest.approx(began + 0.030)
    assert bench.world.time == pytest.approx(capture.start + 1.0, abs=1e-4)
    # At the rate that was asked for, the tone would slip half a cycle and read 0.64.
    assert capture.amplitude("volts", 5000).n == pytest.approx(1.0, abs=2e-4)


@pytest.mark.parametrize("rate", [20_000, 250_000])  # 11 µs apart, and spread over the period
def test_impedance_is_corrected_for_skew(bench, daq, rate):
    bench.equipment.analogue_in[0] = tone(3.0, 1000, math.atan2(-4, 3))
    bench.equipment.analogue_in[1] = tone(0.3, 1000)  # 0.6 A, so 3 − 4j Ω
    capture = daq.capture(["volts", "loop", "amps"], 0.05, rate)
    real, imaginary = capture.impedance("volts", "amps", 1000)

    assert capture.skew == pytest.approx(min(11e-6, 1 / (3 * rate)))
    assert (real.n, imaginary.n) == pytest.approx((3, -4), abs=1e-3)
    assert real.s == pytest.approx(3 * 0.003 / math.sqrt(3), rel=0.02)


def test_converter_has_codes_and_noise(bench, daq):
    bench.equipment.analogue_in[0] = lambda times: 1.0
    volts = daq.capture("volts", 0.1, 100_000)["volts"]
    assert np.diff(np.unique(volts)).min() == pytest.approx(320e-6)
    assert volts.std() == pytest.approx(math.hypot(315e-6, 320e-6 / math.sqrt(12)), rel=0.05)


def test_systematic_errors_are_one_variable_across_captures(bench, daq):
    readings = []
    for volts in (0.5, 1.5, 1.5):
        bench.equipment.analogue_in[1] = lambda times, volts=volts: volts
        readings.append(daq.capture("amps", 0.1, 10_000).mean("amps"))
    one, three, again = readings

    assert abs(three.n - 3) < 2 * three.s
    sources = {line.source: line.standard for line in budget(three)}
    assert sources["amps gain"] == pytest.approx(3 * 0.003 / math.sqrt(3), rel=1e-3)
    assert sources["amps offset"] == pytest.approx(0.002 / math.sqrt(3), rel=1e-3)
    assert (three - again).s < three.s / 20
    assert (three - one).s == pytest.approx(2 * 0.003 / math.sqrt(3), rel=0.01)


def test_tones_keep_their_frequency_and_end_at_zero(bench, daq):
    tones = {119.6: 2.0, 358.8: 1.0}
    with daq.playing("drive", tones):
        capture = daq.capture("loop", 2.0, 5000)
    assert capture.amplitude("loop", 119.6, beside=[358.8]).n == pytest.approx(1.0, rel=1e-3)
    assert capture.amplitude("loop", 358.8, beside=[119.6]).n == pytest.approx(0.5, rel=2e-3)
    assert bench.equipment.analogue_out[0](bench.world.time) == 0


def test_stimulus_and_capture_share_their_start(bench, daq):
    capture = daq.stimulate("drive", [0] * 100 + [4] * 100, 10_000, ["loop"])
    assert capture.edge("loop", 1.0).n == pytest.approx(0.00995, abs=1e-6)
    assert capture.edge("loop", 1.0, rising=False) is None
    assert capture["loop"][-1] == pytest.approx(2, abs=0.002)
    assert bench.equipment.analogue_out[0](bench.world.time) == 0


def test_recording_sees_what_happens_in_its_block(bench, daq):
    daq.hold("drive", 0)
    with daq.recording("loop", 60.0, 1000, wait=False) as capture:
        bench.world.sleep(0.2)
        daq.hold("drive", 2)
        bench.world.sleep(0.1)
        with pytest.raises(RigError, match="not ended"):
            capture["loop"]
        with pytest.raises(RigError, match="only one"):
            daq.capture("volts", 0.1, 1000)

    assert len(capture["loop"]) in (300, 301)
    assert capture.edge("loop", 0.5).n == pytest.approx(0.201, abs=0.001)
    late = capture.between(0.25, 9)
    assert late.time("loop")[0] == pytest.approx(0.25)
    assert late.mean("loop").n == pytest.approx(1, abs=0.001)
    with pytest.raises(RigError, match="no samples"):
        capture.between(1, 2)


def test_lines(bench, daq):
    assert daq.read_line("guard") is False
    bench.equipment.digital_in[0] = lambda: True
    daq.write_line("valve", True)
    daq.write_line("lamp", True)
    daq.write_line("lamp", False)
    assert [daq.read_line(name) for name in ("guard", "lamp", "valve")] == [True, False, True]
    assert dict(bench.equipment.digital_out) == {1: False, 9: True}
    with pytest.raises(RigError, match="is an input"):
        daq.write_line("guard", True)


@pytest.mark.parametrize(
    ("model", "table", "words"),
    [
        (Input, {"channel": "ai0", "gain": 0}, "gain: .*cannot be 0"),
        (Input, {"channel": "ai0", "unit": "mV"}, "unit: .*base unit"),
        (Input, {"channel": "ai0", "unit": "A", "offset": "1 mV"}, "offset: .*give it in A"),
        (Output, {"channel": "ao0", "limit": "-1 V"}, "limit"),
    ],
)
def test_bad_wiring_is_named(tmp_path, model, table, words):
    with pytest.raises(InputError, match=words):
        check(model, table, tmp_path / "rig.toml")
