import copy
import math
import pickle
import statistics

import numpy as np
import pytest
from uncertainties import UFloat, ufloat, umath

from cellrig.uncertainty import Reading, largest, mean, normal, rms, spread

pytestmark = pytest.mark.filterwarnings("error")

AS_A_FLOAT = """
float(v); int(v); round(v); round(v, 1); abs(-v); math.floor(v); math.ceil(v); math.trunc(v)
v > 12; v >= 14.65; v <= 14.65; v == 14.65; v != 14.65; 12 < v < w; max(v, w); sorted([w, v])[0]
bool(v - 14.65); v // 2; v % 2; 30 % v; 30 // v; divmod(v, 2)[1]; v in {14.65}; abs(v + 1j * w)
v == pytest.approx(15, abs=3); 14.65 == pytest.approx(v); v == pytest.approx(w, rel=1e-4)
[v, w] == pytest.approx([14.65, 15.0]); math.isclose(v, 14.65); math.sqrt(v); math.isnan(v)
f"{v:.1f} V"; f"{v:8.3e}"; f"{v:g}"; f"{v:.0%}"; "%.2f" % v; statistics.mean([v, w])
statistics.fmean([v, w]); statistics.median([v, w]); statistics.stdev([v, w]); sum([v, w])
np.sqrt(v); np.log10(v); np.abs(-v); np.hypot(3.0, v); np.arctan2(v, w); np.isfinite(v); np.isnan(v)
np.isclose(v, 14.65); np.isclose(14.65, v); np.allclose(v, w); np.round(v, 1); np.clip(v, 0, 10)
np.interp(v, [0, 20], [0, 1]); np.float64(2) * v; np.float32(2) + v; np.int64(20) > v; np.sign(v)
np.mean([v, w]); np.std([v, w]); np.std([v, v]); np.median([v, w]); np.max([v, w]); np.ptp([v, w])
np.diff([v, w])[0]; np.sqrt([v, w])[1]; np.round([v, w], 1)[0]; np.argmin([v, w]); np.float64(v)
(np.arange(3) * v).sum(); (np.arange(30) > v).sum(); np.linspace(0, v, 3)[1]; np.maximum(v, 20)
np.asarray([v, w], dtype=float).max(); np.hstack([v, w])[1]; np.percentile([v, w], 25); np.floor(v)
np.var([v, w], ddof=1); np.full(2, v)[0]
copy.deepcopy(v); copy.copy(v); pickle.loads(pickle.dumps(v)); spread([v, w]); rms([v, w])
"""


@pytest.mark.parametrize("code", AS_A_FLOAT.strip().replace("\n", "; ").split("; "))
def test_a_reading_gives_what_its_float_gives(code):
    names = globals() | {"copy": copy, "pickle": pickle, "statistics": statistics}
    expected = eval(code, names, {"v": 14.65, "w": 15.0})
    found = eval(code, names, {"v": normal(14.65, 0.01, "dmm"), "w": normal(15.0, 0.01, "dmm")})
    assert found == (
        pytest.approx(float(expected)) if isinstance(expected, float | UFloat) else expected
    )


@pytest.mark.parametrize(
    ("code", "standard"),
    [
        ("abs(-v)", 0.3),
        ("2 * v - 1", 0.6),
        ("v - v", 0.0),
        ("v + w", 0.5),
        ("1 / v", 0.3 / 16),
        ("v**2", 2.4),
        ("v % 3", 0.3),
        ("np.sqrt(v)", 0.075),
        ("np.log(v)", 0.075),
        ("np.float64(2) * v", 0.6),
        ("np.mean([v, w])", 0.25),
        ("(np.array([1.0, 2.0]) * v)[1]", 0.6),
        ("largest([umath.sqrt(v)])", 0.075),
        ("v + ufloat(1, 0.4)", 0.5),
        ("mean([v, v, v])", 0.3),
        ("copy.deepcopy(v) - v", 0.0),
    ],
)
def test_arithmetic_carries_the_uncertainty(code, standard):
    names = {"v": normal(4.0, 0.3, "dmm"), "w": normal(5.0, 0.4, "daq")}
    names |= {"umath": umath, "ufloat": ufloat, "largest": largest, "mean": mean}
    found = eval(code, globals(), names)
    assert isinstance(found, Reading)
    assert found.std_dev == pytest.approx(standard)


def test_the_uncertainty_is_shown_unless_a_format_asks_for_a_number():
    volts = normal(14.65, 0.01, "dmm")
    assert (f"{volts}", f"{volts:.1uS}") == ("14.650+/-0.010", "14.65(1)")


def test_what_has_lost_its_uncertainty_does_not_claim_to_have_none():
    assert type(statistics.mean([normal(1.0, 0.1, "dmm")] * 2)) is float


def test_an_array_takes_a_reading_in_place():
    samples = np.ones(2)
    samples -= normal(0.25, 0.1, "offset")
    assert samples.tolist() == [0.75, 0.75]


def test_spread_and_rms_take_readings():
    readings = [normal(each, 0.1, "dmm") for each in (3.0, 4.0)]
    assert (spread(readings), rms(readings)) == pytest.approx((math.sqrt(0.5), math.sqrt(12.5)))
