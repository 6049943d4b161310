import csv
from pathlib import Path

import openpyxl
import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cellrig import files
from cellrig.app import cli
from cellrig.errors import InputError
from cellrig.fixtures import suites
from cellrig.limits import Limits, export
from cellrig.reports import spreadsheet

CLEAN = """Name,Conditions,Min,Max,Unit,Requirement
cell,,2.5,3.65,V,"R-1, R-2"
cell,mode=float,,3.4,V,R-3
leak,,,0.5,µA,
"""
MEANING = [
    ("cell", 2.5, 3.65, ["R-1", "R-2"]),
    ("cell", 2.5, 3.4, ["R-1", "R-2", "R-3"]),
    ("leak", None, 5e-7, []),
]


def meaning(limits):
    found = [
        limits.judge("cell", 3.0),
        limits.judge("cell", 3.0, {"mode": "float"}),
        limits.judge("leak", 0.0),
    ]
    return [(each.name, each.low, each.high, each.requirements) for each in found]


@pytest.fixture
def sheet(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "limits.csv").write_bytes(text.encode(encoding))
        return Limits(tmp_path / "limits.csv")

    return read


def workbook(path, rows, formats=(), merge=()):
    book = openpyxl.Workbook()
    book.active.title = "Cover"
    book.active["A1"] = "Released limits"
    tab = book.create_sheet("Rev B")
    for row in rows:
        tab.append(row)
    for cell, style in dict(formats).items():
        tab[cell].number_format = style
    for area in merge:
        tab.merge_cells(area)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", "\t").replace("R-1\t", "R-1,"), "utf-16"),
        (
            "sep=;\nPack limits;;\n\nNAME;When;Lower limit;Upper limit;Units;Req. ID\nCells;;;;;\ncell;;2,500;3,650;V;R-1,R-2\n;Mode: Float;-;3,4;V;R-3\n;;;;;\nleak;;n/a;0,5;uA;\nEnd of table\n",
            "utf-8",
        ),
        (
            'No.,Test,Conditions,LSL (mV),Typ (mV),USL (mV),Requirements,Notes\n1,cell,,2500,3300,3 650,"R-1\nR-2",x\n2,cell,mode=float,,,≤ 3400,R-3,\n3,leak,,,,0.5 µA,,',
            "utf-8",
        ),
        (
            "name,conditions,nominal,tol,low,high,requirement\ncell,,3.075 V,±575 mV,2.5 V,3.65 V,R-1;R-2\ncell,mode=float,,,,3.4 V,R-3\nname,conditions,nominal,tol,low,high,requirement\nleak,,,,,500 nA,",
            "utf-8",
        ),
    ],
)
def test_a_sheet_means_the_same_however_it_was_saved(sheet, text, encoding):
    limits = sheet(text, encoding)
    assert (meaning(limits), limits.warnings()) == (MEANING, [])


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    rows = [
        ["Limits"],
        [
            "Name",
            "Conditions",
            "Min",
            "Max",
            "Unit",
            "Requirement",
            "Nominal",
            "Tolerance",
            "Expected",
        ],
        ["cell", None, 2.5, 3.65, "V", "R-1\nR-2"],
        [None, "mode=float", None, 3.4, None, "R-3"],
        ["leak", None, None, 0.5],
        ["shunt", None, None, None, "mΩ", 17, 1.125, 0.02],
        ["lamp", None, None, None, None, None, None, None, True],
    ]
    limits = Limits(
        workbook(tmp_path / "limits.xlsx", rows, {"D5": '0.0 "µA"', "H6": "0%"}, ["A3:A4", "E3:E4"])
    )
    assert meaning(limits) == MEANING
    shunt = limits.judge("shunt", 0.0)
    assert (shunt.low, shunt.high, shunt.requirements) == (0.0011025, 0.0011475, ["17"])
    assert limits.judge("lamp", True).verdict == "pass"


def test_a_formula_without_its_result_drops_no_bound(tmp_path):
    path = workbook(
        tmp_path / "limits.xlsx", [["Name", "Min", "Max", "Unit"], ["v", 1, "=B2*2", "V"]]
    )
    with pytest.raises(
        InputError, match=r"tab 'Rev B', row 2, column C \(Max\): this formula has no result"
    ):
        Limits(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Name,Min,Max,Unit\na,1,2 A,V\nb,x,2,V\nc,3,2,V",
            r"(?s)row 2, column C \(Max\).*wrong unit.*row 3, column B.*row 4: low is above",
        ),
        ("Name,Max,Unit\na,1,m?", r"row 2, column C \(Unit\): 'm\?' is not a unit"),
        ('Name,Max,Unit\na,"1,250",A', "ambiguous; write 1.250 or 1250"),
        ("Name;Min;Max;Unit\na;0,5;1.250;A", "ambiguous among decimal commas"),
        ("Name,Min,Max\na,1,2,5", "row 2: more cells than headings"),
        ("Name,Min,Maximun\na,1,2", r"row 1, column C \(Maximun\): is this part of a limit"),
        ("Name,Min,Max,Upper\na,1,2,3", "both give 'high'"),
        ("Name,Max (V),Unit\na,1,mV", "the heading says V, and the row says mV"),
        ("Name,Max\na,1\na,2", "row 3.*row 2 gives 'a' too"),
        ("Name,Max\n,1", "row 2, column A .*no name"),
        ("Name,Max\na,1\nb.c,", "row 3: give one of"),
        ("Name,Max,Conditions\na,1,when warm", "write conditions as"),
        ("Name,Low,Comparison\na,1,LT", "only GELE"),
        ("Name,Max,Profiles\na,1,nightly", r"row 2, column C \(Profiles\)"),
        ('Name,Max,Title\na,1,"Ripple\nb,2,Noise', "row 2: a quote is never closed"),
        ("Name,Max\n", "no limit under the headings"),
        ("", "no row of headings"),
        ("PK\3\4 cut short", "damaged workbook"),
        ("#" * 5_000_000, "4 MB"),
    ],
    ids=lambda each: each[:30],
)
def test_a_fault_is_named_by_row_and_column(sheet, text, message):
    with pytest.raises(InputError, match=message):
        sheet(text)


def test_a_name_on_a_row_of_its_own_heads_the_cases_below(sheet):
    limits = sheet("Name,Conditions,Max\na,,1\nb,,\n,n=1,2")
    assert [limits.judge(name, 0, {"n": 1}).high for name in "ab"] == [1, 2]


@pytest.mark.parametrize("cell", ["-2.5", "−2.5", "(2.5)", "2.5-", "－２．５", "'-2.5", '"-2,5"'])
def test_numbers_as_people_type_them(sheet, cell):
    assert sheet(f"Name,Min,Unit\na,{cell},V").judge("a", 0).low == -2.5


def test_a_column_that_is_not_read_is_named(sheet):
    assert sheet("Name,Max,Owner\na,1,Test").warnings() == [
        "limits.csv: not read: column C (Owner)."
    ]


TEST = "def test_a(measure): measure('cell', 3.5, mode='float'); measure('leak', 0.0)"


@pytest.mark.parametrize(
    ("name", "toml", "unit", "label"),
    [
        ("limits.csv", None, None, "limits"),
        ("spec.csv", 'sheet = "spec.csv"', None, "limits sheet"),
        ("spec.csv", None, 'name = "X"\nlimits.sheet = "spec.csv"', "unit's limits sheet"),
        (
            "spec.csv",
            '[cell]\nhigh = "9 V"\n[leak]\nhigh = "1 A"',
            'name = "X"\nlimits.sheet = "spec.csv"',
            "unit's limits sheet",
        ),
    ],
)
def test_a_run_judges_by_a_sheet_and_records_its_hash(lab, run, name, toml, unit, label):
    folder = lab(TEST, unit)
    (folder / "limits.toml").write_text(toml) if toml else (folder / "limits.toml").unlink()
    (folder / name).write_text(CLEAN, encoding="utf-8")
    record = run(folder)
    assert (record.verdict, record.tests[0].measurements[0].high) == ("fail", 3.4)
    assert record.versions[f"lab {label}"] == files.sha256(folder / name)


def test_it_is_never_unclear_which_file_holds_the_limits(tmp_path, sheet):
    sheet(CLEAN)
    (tmp_path / "limits.toml").write_text("a.high = 1")
    assert "limits.csv is not read" in Limits(tmp_path / "limits.toml").warnings()[0]
    workbook(tmp_path / "limits.xlsx", [])
    with pytest.raises(InputError, match="has both limits.csv and limits.xlsx"):
        Limits(tmp_path / "limits.csv")


def everything(limits):
    return [
        limit.under(each)
        for limit in limits
        for each in ({}, *(case.conditions for case in limit.cases))
    ]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "name",
    [
        "resistance_meter",
        "string_monitor",
        "impedance_scanner",
        "cccv_charger",
        "imbalance_detector",
    ],
)
def test_an_export_reads_back_as_the_same_limits(tmp_path, name, suffix):
    out = tmp_path / f"limits.{suffix}"
    assert cli.main(["limits", name, "--out", str(out)]) == 0
    (suite,) = suites.resolve([name])
    assert everything(Limits(out, ratings=suite.unit.ratings)) == everything(suite.limits)
    named = Limits(suite.limits.path, ratings=suite.unit.ratings, changes={"sheet": str(out)})
    assert everything(named) == everything(suite.limits)  # so none is marked as changed


def test_an_export_has_a_unit_files_changes(tmp_path):
    unit = Path(__file__).parents[1] / "promises" / "1.0" / "precise.toml"
    assert cli.main(["limits", "--unit", str(unit), "--out", str(out := tmp_path / "x.csv")]) == 0
    ratings = suites.resolve([], [unit])[0].unit.ratings
    assert (
        Limits(out, ratings=ratings).judge("accuracy.error", 0.0, {"standard": "cell_1m"}).high
        == 0.01
    )
    assert cli.main(["limits", "--unit", str(unit), "--out", str(out)]) == 2


def test_exported_text_is_never_a_formula(lab, tmp_path):
    (lab("def test_a(): pass") / "limits.toml").write_text('[a]\nhigh = 1\ntitle = "=1+1"')
    for name in ("x.csv", "x.xlsx"):
        assert cli.main(["limits", str(tmp_path / "lab"), "--out", str(tmp_path / name)]) == 0
        assert Limits(tmp_path / name).judge("a", 0).title == "=1+1"
    assert list(csv.reader((tmp_path / "x.csv").read_text("utf-8").splitlines()))[1][1] == "'=1+1"
    assert openpyxl.load_workbook(tmp_path / "x.xlsx").active["B2"].data_type == "s"


WORDS = (
    st.text("ab1 =;,:\"'\\-+\nµ", min_size=1, max_size=6)
    | st.sampled_from(["true", "n/a", "1.10"])
    | st.booleans()
)


@settings(
    derandomize=True,
    max_examples=100,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(WORDS, WORDS)
def test_any_expected_text_and_condition_survives_an_export(tmp_path, expected, condition):
    table = {
        "a": {
            "equals": "other",
            "when": [{"conditions": {"k": condition, "n": 2}, "equals": expected}],
        }
    }
    (tmp_path / "x.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
    spreadsheet.write(tmp_path / "x.csv", *export.table(Limits(tmp_path / "x.toml")))
    assert (
        Limits(tmp_path / "x.csv").judge("a", expected, {"k": condition, "n": 2}).verdict == "pass"
    )


@pytest.mark.parametrize("written", ["1,500.5", "1.500,5", "1,500.5 mA", "1,500,500.0 µA"])
def test_a_number_with_both_marks_is_beyond_doubt(sheet, written):
    limits = sheet(f'Name,Max,Unit\nleak,"{written}",mA\n')
    assert limits.judge("leak", 0.0).high == 1.5005
