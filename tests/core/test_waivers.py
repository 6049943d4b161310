from datetime import UTC, date, datetime

import pytest

from cellrig.errors import InputError
from cellrig.limits import Limits
from cellrig.record import UnitInfo
from cellrig.uncertainty import normal

WAIVER = {
    "limit": "v",
    "reason": "Known offset",
    "approved_by": "Quality",
    "expires": date(2027, 3, 31),
}
UNIT = UnitInfo(suite="lab", name="X", serial="B0042", firmware="1.4.2")
LAST_MINUTE = datetime(2027, 3, 31, 23, 59, tzinfo=UTC)


@pytest.fixture
def waived(tmp_path):
    def make(**keys):
        text = '[v]\nnominal = "10 V"\ntolerance = "10 %"\n[flag]\nequals = true'
        (tmp_path / "limits.toml").write_text(text)
        table = {key: each for key, each in (WAIVER | keys).items() if each is not None}
        return Limits(tmp_path / "limits.toml", waivers=[table], unit_file=tmp_path / "unit.toml")

    return make


def judged(limits, value, rule="simple", started=LAST_MINUTE):
    found = limits.judge("v", value, {"mode": "float"}, rule)
    limits.waivers.apply(found, UNIT, rule, started)
    return found


@pytest.mark.parametrize(
    ("keys", "value", "applies"),
    [
        ({}, 99.0, True),
        ({}, float("nan"), False),
        ({}, 10.0, False),
        ({"expires": "2027-03-30"}, 12.0, False),
        ({"high": "12 V"}, 12.0, True),
        ({"high": "12 V"}, 12.1, False),
        ({"high": "12 V"}, 8.0, False),
        ({"tolerance": "20 %"}, 8.0, True),
        ({"tolerance": "20 %"}, 7.9, False),
        ({"serials": ["b0042"]}, 12.0, True),
        ({"serials": "B00*", "releases": "1.4.*"}, 12.0, True),
        ({"serials": "B004"}, 12.0, False),
        ({"releases": ["1.4"]}, 12.0, False),
        ({"conditions": {"mode": "Float"}}, 12.0, True),
        ({"conditions": {"mode": "boost"}}, 12.0, False),
    ],
)
def test_a_waiver_covers_only_what_it_names(waived, keys, value, applies):
    assert (judged(waived(**keys), value).waiver is not None) == applies


def test_a_wider_bound_has_its_guard_band(waived):
    found = judged(waived(high="12 V"), normal(11.9, 0.1, "dmm"), "guard_band")
    assert (found.waiver, found.note) == (
        None,
        "Its waiver covers only 9 V to 12 V, less the guard band.",
    )


def test_an_expired_waiver_says_so(waived):
    found = judged(limits := waived(), 12.0, started=datetime(2027, 4, 1, tzinfo=UTC))
    assert (found.waiver, found.note) == (None, "Its waiver expired on 2027-03-31.")
    assert limits.warnings() == [
        "The waiver of 'v' in unit.toml expired on 2027-03-31, so it does not apply."
    ]


def test_a_waiver_is_stale_only_while_nothing_needs_it(waived):
    judged(limits := waived(), 10.0)
    assert "was not needed" in limits.warnings()[0]
    judged(limits, 12.0)
    assert limits.warnings() == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"limit": "flg"}, "waivers.0.limit: there is no limit 'flg'. Did you mean 'flag'"),
        (
            {"reason": " ", "approved_by": None, "expires": "31/03/2027"},
            "(?s)reason.*approved_by.*year-month-day",
        ),
        ({"serials": []}, "serials"),
        ({"high": "12 A"}, "waivers.0.high: .*wrong unit"),
        ({"limit": "flag", "high": 1}, "no wider bound"),
    ],
)
def test_a_bad_waiver_is_refused(waived, keys, message):
    with pytest.raises(InputError, match=message):
        waived(**keys)


TEXT = '[[waivers]]\nlimit = "volts"\nreason = "Known"\napproved_by = "Quality"\nexpires = {}\n'


@pytest.mark.parametrize(
    ("file", "expires", "value", "verdict", "warning"),
    [
        ("unit.toml", "2999-01-01", 4.0, "pass_with_waivers", None),
        ("waivers.toml", "2999-01-01", 4.0, "pass_with_waivers", None),
        ("waivers.toml", "2020-01-01", 4.0, "fail", "expired on 2020-01-01"),
        ("waivers.toml", "2999-01-01", 2.0, "pass", "not needed"),
    ],
)
def test_a_run_with_a_waiver(lab, run, file, expires, value, verdict, warning):
    folder = lab(f"def test_a(measure): measure('volts', {value}); measure('flag', True)")
    (folder / file).write_text(
        ('name = "X"\n' if file == "unit.toml" else "format = 1\n") + TEXT.format(expires)
    )
    record = run(folder)
    assert (record.verdict, f"lab {file.removesuffix('.toml')}" in record.versions) == (
        verdict,
        True,
    )
    assert record.tests[0].measurements[0].verdict == ("pass" if value < 3 else "fail")
    assert [warning in each for each in record.warnings] == [True] * bool(warning)


def test_a_waiver_for_one_serial_knows_the_unit_of_the_run(lab, run):
    folder = lab("def test_a(measure): measure('volts', 4.0)")
    (folder / "waivers.toml").write_text(TEXT.format("2999-01-01") + 'serials = ["B1"]')
    assert [run(folder, serial=each).verdict for each in ("B1", "B2")] == [
        "pass_with_waivers",
        "fail",
    ]
