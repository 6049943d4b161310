"""How ratings, cases, conditions and a unit file's changes make up a limit."""

import math
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cellrig.errors import InputError, RigError
from cellrig.items import Items
from cellrig.limits import Limits
from cellrig.limits.verdict import judge_again
from cellrig.ratings import FreeRatings
from cellrig.uncertainty import normal

RATINGS = {
    "accuracy": "1 %",
    "tight": "1%",
    "bare": 0.01,
    "amps": "30 A",
    "volts": "12 V",
    "cells": 4,
    "on": True,
    "pack": {"top": "16.8 V"},
    "warm": "40 °C",
}
RANGE = {"low": "10 V", "high": "16 V"}
BAND = {"nominal": "10 V", "tolerance": "10 %"}
FLOAT = {"mode": "float"}
quick = settings(
    derandomize=True,
    max_examples=120,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture
def make(tmp_path):
    def limits(table, change=None):
        (tmp_path / "limits.toml").write_text(tomli_w.dumps({"v": table}), encoding="utf-8")
        changes = {} if change is None else {"v": change}
        ratings = FreeRatings.model_validate(RATINGS)
        return Limits(
            tmp_path / "limits.toml",
            ratings=ratings,
            changes=changes,
            unit_file=tmp_path / "unit.toml",
        )

    return limits


def band(limits, conditions=None):
    found = limits.judge("v", 0.0, conditions)
    return found.low, found.high


def when(conditions=FLOAT, **terms):
    return {"when": [{"conditions": conditions, **terms}]}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"nominal": "5 mΩ", "tolerance": "ratings.accuracy"}, (0.00495, 0.00505)),
        ({"nominal": "5 mΩ", "tolerance": "ratings.tight"}, (0.00495, 0.00505)),
        ({"nominal": "ratings.volts", "tolerance": "ratings.accuracy"}, (11.88, 12.12)),
        ({"nominal": "12 V", "tolerance": "ratings.bare"}, (11.99, 12.01)),
        ({"nominal": "ratings.warm", "tolerance": "2 K"}, (38, 42)),
        ({"nominal": "-5 V", "tolerance": "±2 %"}, (-5.1, -4.9)),
        ({"nominal": 200, "tolerance": "1 %"}, (198, 202)),
        ({"tolerance": "ratings.accuracy"}, (-0.01, 0.01)),
        ({"low": 3, "high": "ratings.pack.top"}, (3, 16.8)),
        ({"nominal": "5 %", "tolerance": "10 % of nominal"}, (0.045, 0.055)),
        ({"nominal": "5 %", "tolerance": "2 points"}, (0.03, 0.07)),
        ({"nominal": "100 %", "tolerance": "2 %"}, (0.98, 1.02)),
        ({"nominal": "0 %", "tolerance": "2 %"}, (-0.02, 0.02)),
    ],
)
def test_quantities_keep_their_units(make, table, expected):
    limits = make(table)
    assert (band(limits), limits.warnings()) == (expected, [])


@pytest.mark.parametrize(("nominal", "expected"), [("5 %", (0.045, 0.055)), ("150 %", (1.4, 1.6))])
def test_a_percentage_of_a_percentage_takes_the_narrower_reading_and_names_both(
    make, nominal, expected
):
    limits = make({"nominal": nominal, "tolerance": "10 %"})
    assert band(limits) == expected
    assert '"10 % of nominal" for the first, or "10 points"' in limits.warnings()[0]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (
            {"low": "10 V", "high": "ratings.amps"},
            None,
            "v.high: ratings.amps is 30 A, which has the wrong unit",
        ),
        ({"low": "ratings.volts", "high": "ratings.amps"}, None, "wrong unit"),
        ({"unit": "V", "high": "ratings.accuracy"}, None, "wrong unit"),
        ({"nominal": "5 V", "tolerance": "ratings.amps"}, None, "v.tolerance: .*wrong unit"),
        ({"nominal": "5 mΩ", "tolerance": "ratings.bare"}, None, "could be 10 mΩ or 1 %"),
        ({"high": "ratings.on"}, None, "ratings.on"),
        ({"high": True}, None, "expected a quantity"),
        ({"high": "none"}, None, "nothing could fail"),
        ({"tolerance": "-1 V"}, None, "negative"),
        (RANGE | when(high="ratings.amps"), None, "v.when.0.high: .*wrong unit"),
        (RANGE | when(low="20 V"), None, r"low is above high \(20 V to 16 V\). To lift"),
        (RANGE | when(nominal="12 V"), None, "nominal needs a tolerance"),
        (
            RANGE
            | {"when": when(high="15 V")["when"] + when({"Mode": "FLOAT"}, low="11 V")["when"]},
            None,
            "same conditions",
        ),
        (RANGE, {"high": "2 A"}, "unit.toml: limits.v.high: .*wrong unit"),
        ({"high": "ratings.amps"}, {"high": "2 V"}, "wrong unit"),
        (RANGE, {"tolerance": "1 V"}, "could lie around 0 or within 10 V to 16 V"),
        (RANGE, {"judged": False}, "give one of"),
        (RANGE | when(high="13 V"), {"low": "14 V"}, "low is above high"),
        (
            BAND | when(nominal="5 V"),
            {"nominal": "24 V"},
            "unit.toml: limits.v: no value fits both.*21.6 V to 26.4 V and 4.5 V to 5.5 V",
        ),
        ({"low": "1 x", "high": "2 y"}, None, "(?s)v.low.*v.high"),
    ],
)
def test_what_cannot_be_meant_is_refused_on_load(make, table, change, message):
    with pytest.raises(InputError, match=message):
        make(table, change)


@pytest.mark.parametrize(
    ("table", "change", "expected"),
    [
        (RANGE | when(high="15 V"), None, (10, 15)),
        (RANGE | when(low="20 V", high="none"), None, (20, None)),
        (BAND | when(high="10.5 V"), None, (9, 10.5)),
        (BAND | when(tolerance="1 %"), None, (9.9, 10.1)),
        (BAND | when(nominal="20 V"), None, (18, 22)),
        ({"tolerance": "10 %"} | when(nominal="20 V"), None, (18, 22)),
        ({"nominal": "20 V"} | when(tolerance="10 %"), None, (18, 22)),
        (RANGE | when(low="10 V", high="13.8 V"), {"low": "11 V"}, (11, 13.8)),
        (RANGE | when(high="13.8 V"), {"high": "17 V"}, (10, 13.8)),
        (RANGE | when(high="13.8 V"), when(high="14 V"), (10, 14)),
        (RANGE | when(high="13.8 V"), when({"site": "hot"}, high="15 V"), (10, 13.8)),
        (RANGE | when(high="13.8 V"), {"when": []}, (10, 16)),
        (BAND | when(tolerance="1 %"), {"nominal": "20 V"}, (19.8, 20.2)),
        (BAND | when(tolerance="20 %"), {"tolerance": "5 %"}, (9.5, 10.5)),
        (
            RANGE
            | {
                "when": when(high="14 V")["when"]
                + when({"site": "hot"}, low="11 V", high="15 V")["when"]
            },
            None,
            (11, 14),
        ),
        (
            RANGE
            | {
                "when": when(high="14 V")["when"]
                + when(FLOAT | {"site": "hot"}, high="13 V")["when"]
            },
            None,
            (10, 13),
        ),
        ({"low": "1 V", "high": "ratings.absent"}, {"high": "2 V"}, (1, 2)),
    ],
)
def test_layers_combine_side_by_side(make, table, change, expected):
    assert band(make(table, change), FLOAT | {"site": "hot"}) == expected


LOWS, HIGHS = st.integers(1, 9), st.integers(11, 19)
SIDES = st.fixed_dictionaries({}, optional={"low": LOWS, "high": HIGHS})
LAYER = SIDES | st.fixed_dictionaries({"nominal": st.just(10), "tolerance": LOWS})


def written(layer):
    return {key: f"{each} V" for key, each in layer.items()}


def sides(layer):
    if "tolerance" in layer:
        return {"low": 10 - layer["tolerance"], "high": 10 + layer["tolerance"]}
    return layer


@quick
@given(LAYER.filter(bool), LAYER, LAYER)
def test_a_side_is_the_stricter_of_case_and_change_or_else_the_limits_own(make, base, case, change):
    limits = make(written(base) | when(**written(case)), written(change))
    for conditions, layers in ((FLOAT, [case, change]), ({}, [change])):
        expected = [
            stricter(
                (sides(each)[side] for each in layers if side in sides(each)),
                default=sides(base).get(side),
            )
            for side, stricter in (("low", max), ("high", min))
        ]
        assert list(band(limits, conditions)) == expected


@quick
@given(LAYER.filter(bool), LAYER, LAYER, LAYER)
def test_a_unit_files_case_has_the_last_word_and_no_side_is_ever_lost(
    make, base, case, change, own
):
    limits = make(written(base) | when(**written(case)), written(change) | when(**written(own)))
    found = dict(zip(("low", "high"), band(limits, FLOAT), strict=True))
    assert sides(own).items() <= found.items()
    assert {side for side in found if found[side] is not None} == {
        side for each in (base, case, change, own) for side in sides(each)
    }


@quick
@given(
    LAYER.filter(bool),
    st.floats(0, 20),
    st.sampled_from([0, 0.1, 2]),
    st.sampled_from(["simple", "guard_band"]),
)
def test_a_stored_measurement_is_judged_again_alike(make, base, value, standard, rule):
    found = make(written(base)).judge("v", normal(value, standard, "dmm"), rule=rule)
    stored = type(found).model_validate_json(found.model_dump_json())
    assert judge_again(stored, rule) == found.verdict
    assert (found.verdict == "fail") != (
        sides(base).get("low", -math.inf) <= value <= sides(base).get("high", math.inf)
    )


@pytest.mark.parametrize(
    ("wanted", "conditions", "outcome"),
    [
        *(
            ("float", {"mode": each}, "case")
            for each in ("Float", " float ", "FLOAT", np.str_("float"))
        ),
        ("float", {"Mode": "float"}, "case"),
        ("full load", {"mode": "Full_load"}, "case"),
        *(
            ("3.6 V", {"mode": each}, "case")
            for each in (3.6, "3600 mV", "3,6V", np.float32(3.6), normal(3.6, 1, "x"))
        ),
        ("0.5C", {"mode": "0.50 c"}, "case"),
        (True, {"mode": "True"}, "case"),
        ("ratings.volts", {"mode": 12}, "case"),
        *(("float", {"mode": each}, "error") for each in ("flaot", "flot", "floot")),
        ("float", {"mdoe": "float"}, "error"),
        ("float", {"modes": "float"}, "error"),
        ("50 Hz", {"mode": "50 V"}, "error"),
        ("50 Hz", {"mode": 49.98}, "error"),
        ("500 mA", {"mode": 500}, "error"),
        ("50 %", {"mode": 50}, "error"),
        ("25 °C", {"mode": "25 C"}, "error"),
        ("float", {}, "limit"),
        ("float", {"mode": "boost"}, "limit"),
        ("charge", {"mode": "discharge"}, "limit"),
        ("cell_1m", {"mode": "cell_10m"}, "limit"),
        ("phase_a", {"mode": "phase_b"}, "limit"),
        ("slow", {"mode": "low"}, "limit"),
        ("1 mΩ", {"mode": "1 MΩ"}, "limit"),
        ("50 Hz", {"mode": "49.8 Hz"}, "limit"),
        ("10 °C", {"mode": "-10 °C"}, "limit"),
        ("at 10", {"mode": "at -10"}, "limit"),
        (100000001, {"mode": 100000002}, "limit"),
    ],
)
def test_a_condition_that_nearly_fits_a_case_fits_it_or_is_an_error(
    make, wanted, conditions, outcome
):
    limits = make(RANGE | when({"mode": wanted}, high="13 V"))
    if outcome == "error":
        with pytest.raises(RigError, match="is nearly the case mode"):
            band(limits, conditions)
    else:
        assert band(limits, conditions)[1] == {"case": 13, "limit": 16}[outcome]


def test_a_case_of_its_own_says_that_a_near_condition_is_meant(make):
    limits = make(RANGE | {"when": when(high="13 V")["when"] + when({"mode": "floats"})["when"]})
    assert band(limits, {"mode": "floats"}) == (10, 16)


def test_a_case_with_a_lone_tolerance_far_from_its_limit_is_doubted(make):
    limits = make(RANGE | when({"output": "off"}, tolerance="0.1 V"))
    assert band(limits, {"output": "off"}) == (-0.1, 0.1)
    assert "could lie around 0 or within 10 V to 16 V" in limits.warnings()[0]


def test_requirements_add_up(make):
    limits = make(
        RANGE | {"requirement": "R-1", "profiles": "EOL"} | when(requirement=["R-2", 3]),
        {"requirement": "R-4"},
    )
    assert limits.judge("v", 12.0).requirements == ["R-1", "R-4"]
    assert [(each.label, each.requirements, each.used) for each in limits.planned("eol")] == [
        ("v", ("R-1", "R-4"), True),
        ("v [mode=float]", ("R-2", "3"), False),
    ]
    found = limits.judge("v", 12.0, FLOAT)
    assert (found.requirements, found.limit_changed, limits.planned("regression")) == (
        ["R-1", "R-2", "3", "R-4"],
        False,
        [],
    )


@pytest.mark.parametrize(
    ("lists", "value", "verdicts"),
    [
        (None, [9.0, 17.0], {None: "pass"}),
        (None, Items([12.0, 9.0, 17.0]), {1: "pass", 2: "fail", 3: "fail"}),
        (None, Items([12.0, 9.0, 17.0])[1:] + 1, {2: "pass", 3: "fail"}),
        (None, Items([[12, 12], [12, 9]], first=0), {0: "pass", 1: "pass", 2: "pass", 3: "fail"}),
        (None, [Items([12.0, 9.0])], {1: "pass", 2: "fail"}),
        (None, Items([12.0, math.nan]), {1: "pass", 2: "error"}),
        (None, Items([]), {None: "error"}),
        ("mean", Items([9.0, 17.0]), {None: "pass"}),
        ("each", (9.0, normal(12.0, 0.1, "dmm")), {1: "fail", 2: "pass"}),
        ("each", 12.0, {None: "pass"}),
    ],
)
def test_lists(make, lists, value, verdicts):
    found = make(RANGE | ({"lists": lists} if lists else {})).judge_each("v", value)
    assert {each.conditions.get("item"): each.verdict for each in found} == verdicts


def test_a_mean_that_hides_values_out_of_limits_says_so(make):
    notes = [make(RANGE).judge("v", each).note for each in ([9.0, 12.0, 17.0], [10.0, 16.0])]
    assert notes == ["Judged on the mean. Out of limits: 2 of 3 values.", ""]


def test_a_mean_of_readings_keeps_the_instruments_uncertainty(make):
    reading = normal(15.9, 0.1, "dmm")
    found = make(RANGE).judge("v", [reading, reading], rule="guard_band")
    assert (found.verdict, found.uncertainty, found.count) == ("inconclusive", 0.2, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "value",
    [
        np.array([12 + 3j]), [12.0, 12 + 0j], np.complex64(12), ["12", "12"], [12.0, None], [[12.0], [12.0, 12.0]],
        b"12", {12.0}, {"a": 12.0}, iter([12.0]), timedelta(seconds=12), np.timedelta64(12, "ns"), np.array([12], "m8[s]"),
        np.ma.array([12.0, 12.0], mask=[0, 1]), 10**400, Decimal("NaN"), Decimal("sNaN"), normal(12.0, math.nan, "x"), [10**400],
    ],
    ids=lambda value: type(value).__name__,
)  # fmt: skip
def test_an_odd_value_is_an_error(make, value):
    assert make(RANGE).judge("v", value).verdict == "error"
