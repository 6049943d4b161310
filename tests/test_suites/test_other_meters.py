"""The meter suite and the bench_meter example follow other ratings, protocols and standards."""

import pytest

from cellrig.app.cli import main
from cellrig.errors import InputError
from cellrig.fixtures import defects, suites

pytestmark = pytest.mark.usefixtures("fresh_modules")
BOUGHT = 'kind = "resistance_meter"\nname = "Bought"\n'
TEXT = """
[links.usb]
protocol = "text"
port = "usb"
hello = "resistance"
signals.resistance = { read = ":FETC?", reply = "{value} mR,*", unit = "mΩ" }
signals.voltage = { read = ":FETC?", reply = "*,{value} V" }
"""
MODBUS = """
[links.usb]
protocol = "modbus"
port = "usb"
framing = "rtu"
address_base = 0
signals.resistance = { address = 8, type = "float32" }
"""
SHORT = ["-k", "not uptime and not thousandth and not exploration"]


def bench(folder, wiring="", **ohms):
    text = 'instruments.switch = { model = "numato-relay", address = "COM5" }\nports.usb.address = "COM3"\n'
    for number, (name, value) in enumerate(ohms.items(), 1):
        text += f"relays.k{number} = {number}\n"
        text += f'standards.{name} = {{ relay = "k{number}", resistance = "{value}", uncertainty = "0.02 %" }}\n'
    (folder / "rig.toml").write_text(text + wiring, "utf-8")
    return {"rig": str(folder / "rig.toml"), "virtual": True}


def unit(folder, text):
    (folder / "unit.toml").write_text(text, "utf-8")
    return {"units": [folder / "unit.toml"]}


def judged(record, name):
    return [found for _, found in record.measurements() if found.name == name]


def unpassed(record):
    return {t.id: t.message for t in record.tests if t.verdict not in ("pass", "not_run")}


@pytest.mark.parametrize("link", [TEXT, MODBUS], ids=["text", "modbus"])
def test_a_bought_meter_needs_no_rating_and_no_daq(run, tmp_path, link):
    files = unit(tmp_path, BOUGHT + link) | bench(tmp_path, big="1 Ω", wee="10 mΩ", mid="0.1 Ω")
    record = run(**files, profile="eol")
    assert record.verdict == "pass", record.reason
    assert [x.conditions["standard"] for x in judged(record, "accuracy.as_left")] == [
        "wee",
        "mid",
        "big",
    ]
    record = run(**files, pytest_args=SHORT)
    assert (unpassed(record), len(judged(record, "accuracy.error"))) == ({}, 3)


def test_a_bought_meter_can_be_certified(run, tmp_path):
    text = (
        BOUGHT + 'ratings.standards = ["cell_5m", "cell_10m"]\n' + TEXT.replace('"usb"', '"meter"')
    )
    record = run(**unit(tmp_path, text), profile="certification")
    assert record.verdict == "pass", record.not_done


def test_the_rated_accuracy_is_the_limit_under_any_name(run, tmp_path):
    files = unit(tmp_path, BOUGHT + 'ratings.accuracy = "0.1 %"\n' + TEXT)
    files |= bench(tmp_path, cell_1m="1 mΩ", other="3 kΩ")
    record = run(**files, pytest_args=["-k", "test_accuracy"])
    assert [(x.high, x.verdict) for x in judged(record, "accuracy.error")] == [(0.001, "pass")] * 2
    assert run(**files, profile="eol", defects=["gain=0.15 %"]).verdict == "fail"


@pytest.mark.parametrize(
    ("ratings", "words"),
    [
        ('accuracy = "0.03 %"', "known to half of that"),
        ('standards = ["wee", "bgi"]', "Did you mean 'big'"),
    ],
)
def test_a_bench_that_cannot_judge_the_meter_does_not_fail_it(run, tmp_path, ratings, words):
    files = unit(tmp_path, f"{BOUGHT}ratings.{ratings}\n{TEXT}") | bench(
        tmp_path, wee="10 mΩ", big="1 Ω"
    )
    record = run(**files, profile="eol")
    assert record.verdict == "incomplete"
    assert any(words in each.reason for each in record.not_done)


def test_one_message_names_the_ratings_that_others_call_for(run, tmp_path):
    with pytest.raises(InputError, match="add injection_frequency, injection_current"):
        run(**unit(tmp_path, BOUGHT + 'ratings.injection_time = "1 s"\n' + TEXT))


@pytest.mark.long
@pytest.mark.parametrize(
    "ratings",
    [
        'injection_frequency = "1 kHz"\ninjection_current = "100 mA"\nmodel = "K1"',
        'injection_frequency = "35 Hz"\nwindow = "400 ms"\ninjection_time = "0.6 s"\ninjection_current = "1 A"\naccuracy = "0.5 %"',
    ],
)
def test_the_papers_method_at_other_ratings(run, tmp_path, ratings):
    text = f'extends = "resistance_meter"\nsupply.voltage = "5 V"\n[ratings]\n{ratings}'
    record = run(**unit(tmp_path, text), pytest_args=["-k", "not uptime and not thousandth"])
    assert unpassed(record) == {}
    assert judged(record, "harmonic.error")


def test_a_window_that_cannot_null_the_rated_ripple_is_not_simulated(run, tmp_path):
    files = unit(tmp_path, 'extends = "resistance_meter"\nratings.injection_frequency = "275 Hz"')
    with pytest.raises(InputError, match="multiple of 10 Hz"):
        run(**files, pytest_args=["-k", "each_harmonic"])


@pytest.fixture
def example(tmp_path):
    assert main(["init", str(tmp_path / "mine"), "--example", "bench_meter"]) == 0
    return tmp_path / "mine"


def test_the_example_passes_with_no_daq(run, example):
    record = run(units=[example / "unit.toml"], rig=str(example / "rig.toml"), virtual=True)
    assert record.verdict == "pass", record.reason
    assert len(record.tests) >= 4
    assert "daq" not in [each.role for each in record.equipment]


@pytest.mark.parametrize("link", [TEXT, MODBUS], ids=["text", "modbus"])
def test_the_example_follows_edits(run, example, link):
    text = BOUGHT + '[ratings]\naccuracy = "0.1 %"\ninjection_frequency = "120 Hz"\n' + link
    files = unit(example, text) | bench(
        example, 'wiring.standards = "probe"', a="0.5 mΩ", b="200 Ω"
    )
    record = run(**files, pytest_args=SHORT)
    assert (unpassed(record), len(judged(record, "accuracy.error"))) == ({}, 2)


@pytest.mark.parametrize(
    "defect",
    [each.defect for each in defects.of(suites.resolve(["bench_meter"])[0]).values()],
    ids=lambda defect: defect.name,
)
def test_the_examples_defects_are_caught(run, defect):
    options = {"profile": "eol"} if defect.board else {"pytest_args": SHORT}
    record = run("bench_meter", defects=[defect.name], **options)
    failed = [found.name for _, found in record.measurements() if found.verdict == "fail"]
    assert any(name.startswith(defect.shows_in) for name in failed), failed
