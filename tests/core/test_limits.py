import math

import numpy as np
import pytest

from cellrig.errors import InputError, RigError
from cellrig.limits import Limits
from cellrig.uncertainty import largest, mean, normal

FILE = """
["both"]
low = "1 V"
high = "3 V"
reference = "2 V"
[upper]
high = "3 V"
[lower]
low = "1 V"
[ripple.shift]
tolerance = "2 %"
when = [{ conditions = { frequency = "120 Hz" }, tolerance = "5 %" }]
[rated]
unit = "A"
nominal = "ratings.current"
tolerance = "1 %"
[flag]
equals = true
[noted]
judged = false
"""


@pytest.fixture
def limits(tmp_path):
    def make(text=FILE, encoding="utf-8", **options):
        (tmp_path / "limits.toml").write_bytes(text.encode(encoding))
        return Limits(tmp_path / "limits.toml", ratings={"current": 8.0}, **options)

    return make


@pytest.mark.parametrize("name", ["both", "upper", "lower", "noted"])
@pytest.mark.parametrize(
    "value", [math.nan, math.inf, -math.inf, 9.9e37, -9.9e37, 9.91e37, None, [], [2, math.nan], 2j]
)
def test_a_value_that_is_no_number_never_passes(limits, name, value):
    found = limits().judge(name, value)
    assert (found.verdict, found.value) == ("error", None)


@pytest.mark.parametrize(
    ("name", "value", "verdict"),
    [
        ("both", 1.0, "pass"),
        ("both", 3.0000001, "fail"),
        ("both", True, "error"),
        ("both", "2", "error"),
        ("rated", 8.08, "pass"),
        ("rated", 7.91, "fail"),
        ("flag", np.bool_(True), "pass"),
        ("flag", False, "fail"),
        ("flag", 1, "error"),
        ("noted", 5.0, "info"),
    ],
)
def test_verdicts(limits, name, value, verdict):
    assert limits().judge(name, value).verdict == verdict


def test_a_limit_can_depend_on_conditions(limits):
    assert limits().judge("ripple.shift", 0.03, {"frequency": "0.12 kHz"}).verdict == "pass"
    assert limits().judge("ripple.shift", 0.03, {"frequency": "240 Hz"}).verdict == "fail"


@pytest.mark.parametrize(
    ("value", "verdict"),
    [
        (normal(2.79, 0.1, "dmm"), "pass"),
        (normal(2.81, 0.1, "dmm"), "inconclusive"),
        (normal(3.01, 0.1, "dmm"), "fail"),
        (2.0, "inconclusive"),
    ],
)
def test_a_guard_band_is_one_expanded_uncertainty_wide(limits, value, verdict):
    assert limits().judge("both", value, rule="guard_band").verdict == verdict


def test_a_mean_keeps_its_count_and_spread(limits):
    found = limits().judge("both", np.array([1.0, 2.0, 3.0]))
    assert (found.value, found.count, found.spread) == (2.0, 3, 1.0)


@pytest.mark.parametrize("count", [2, 3, 5, 10, 60])
def test_the_uncertainty_of_a_mean_follows_students_t(count):
    from scipy.special import stdtrit

    readings = np.random.default_rng(count).normal(size=count)
    expected = stdtrit(count - 1, 0.97725) * readings.std(ddof=1) / math.sqrt(count)
    assert 2 * mean(readings).std_dev == pytest.approx(expected, rel=0.05)


def test_a_unit_files_change_is_marked(limits):
    found = limits(changes={"both": {"high": "4 V"}}).judge("both", 3.5)
    assert (found.verdict, found.low, found.limit_changed, found.reference) == ("pass", 1, True, 2)


def test_changing_one_side_of_a_tolerance_does_not_drop_the_other(limits):
    found = limits(changes={"ripple.shift": {"high": "3 %"}}).judge("ripple.shift", 0.0)
    assert (found.low, found.high) == (-0.02, 0.03)


def test_a_name_with_no_limit_is_an_error(limits):
    with pytest.raises(RigError, match="Did you mean 'ripple.shift'"):
        limits().judge("riple.shift", 0.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[a]\nhihg = "1 V"', "a.hihg: unknown key. Did you mean 'high'"),
        ('[a]\nlow = "1 V"\nhigh = "2 A"', "a.high: '2 A' has the wrong unit; give it in V"),
        ('[a]\nlow = -2\nhigh = "2 %"', "needs its unit"),
        ('[a]\nlow = "2 V"\nhigh = "1 V"', "low is above high"),
        ('[a]\ntitle = "Cannot fail"', "give one of"),
        ("[a]\nhigh = nan", "a.high"),
        ('[a]\nunit = "A"\nhigh = "ratings.curent"', "Did you mean 'current'"),
        ("[a]\nhigh = 1,5", "line 2"),
        ("format = 2", "reads format 1"),
    ],
)
def test_a_bad_file_names_itself_and_the_key(limits, text, message):
    with pytest.raises(InputError, match=f"limits.toml: .*{message}"):
        limits(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_as_windows_saves_them(limits, encoding):
    assert limits('[a]\r\nHigh = "0,5 mΩ"\r\n', encoding).judge("a", 0.0).high == 0.0005


def test_keywords_match_in_any_letter_case(limits):
    found = limits('[a]\nhigh = 1\nreference = 1\nbasis = "PAPER"\nreference_kind = "Input"').judge(
        "a", 0
    )
    assert (found.basis, found.reference_kind) == ("paper", "input")


def test_a_legacy_code_page_and_a_huge_file_are_refused(limits):
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        limits('[a]\nhigh = "5 µA"', "cp1252")
    with pytest.raises(InputError, match="4 MB"):
        limits("#" * 5_000_000)


def test_the_largest_error_has_no_sign_and_never_hides_a_missing_one():
    found = largest([0.1, normal(-0.3, 0.01, "noise"), 0.2])
    assert (found.nominal_value, found.std_dev) == (0.3, 0.01)
    assert math.isnan(largest([0.1, math.nan, 0.2]))


def test_a_limit_that_gives_no_basis_is_labelled_with_none(limits):
    assert limits("[a]\nhigh = 1").judge("a", 0.5).basis is None
