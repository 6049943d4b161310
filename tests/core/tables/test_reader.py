"""One small log, spelt as different programs and people spell it, must always read the same."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cellrig.errors import InputError
from cellrig.tables import Reader, read_log, read_pack, read_study, read_sweeps, read_waveforms

TIME = np.arange(40) * 90.0
CURRENT = np.where(TIME < 900, 0, np.where(TIME < 2700, 1.25, -0.5))
VOLTAGE = (3.6 + 0.05 * CURRENT + TIME * 1e-5).round(4)
MIDNIGHT = datetime(2024, 3, 1, 23, 30)  # the log runs past it, into a date that reads two ways


def rows(row):
    return "".join(row(t, v, i) + "\n" for t, v, i in zip(TIME, VOLTAGE, CURRENT, strict=True))


def at(t, form):
    return f"{MIDNIGHT + timedelta(seconds=t):{form}}"


def span(t):
    return f"{t // 3600:.0f}:{t // 60 % 60:02.0f}:{t % 60:06.3f}"


def step(i):
    return {0: "Rest", 1.25: "CC_Chg", -0.5: "CC_DChg"}[i]


HEAD = "Time (s),Voltage (V),Current (A)\n"
BODY = rows(lambda t, v, i: f"{t},{v:.4f},{i:.4f}")
CLEAN = HEAD + BODY
SPELLINGS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "capitals": "TIME (S),VOLTAGE (MV),CURRENT (MA)\n"
    + rows(lambda t, v, i: f"{t},{v * 1e3:.1f},{i * 1e3}"),
    "German Excel": "sep=;\nZeit [s];Spannung [V];Strom [A]\n"
    + rows(lambda t, v, i: f"{t:,.1f};{v};{i}".translate(str.maketrans(".,", ",."))),
    "quoted decimal commas": HEAD
    + rows(lambda *x: ",".join(f'"{e}"' for e in x).replace(".", ",")),
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "wrapped headings": '"Time\n(s)","Voltage\n(V)","Current\n(A)"\n' + BODY,
    "title, blank rows and notes": f"Cell 7,,\nDate,2024-03-01,\n{HEAD},,\n{BODY}\nBy Kim\n",
    "unit row": "Time,U,I\n[min],[mV],[mA]\n"
    + rows(lambda t, v, i: f"{t / 60},{v * 1e3},{i * 1e3}"),
    "units in cells": "time,voltage,current\n"
    + rows(lambda t, v, i: f"{t} s,{v} V,{i * 1e3} mA".replace("-", "−")),
    "spaces": "# t [s]  U [V]  I [A]\n" + rows(lambda t, v, i: f"{t:8.1f} {v:8.4f} {i:6.2f}"),
    "repeated headings": HEAD + BODY.replace("\n900.0,", f"\n{HEAD}900.0,"),
    "newest first": HEAD + "".join(reversed(BODY.splitlines(True))),
    "discharge positive": HEAD + rows(lambda t, v, i: f"{t},{v},{-i}"),
    "spreadsheet days": "Date,V,A\n" + rows(lambda t, v, i: f"{45000.5 + t / 86400},{v},{i}"),
    "bracketed negatives": CLEAN.replace("-0.5000", "(0.5000)"),
    "Unix time": "timestamp,V,A\n" + rows(lambda t, v, i: f"{t + 1.7e9},{v},{i}"),
    "ISO dates": "when,vbat_v,ibat_a\n"
    + rows(lambda t, v, i: f"{at(t, '%Y-%m-%dT%H:%M:%SZ')},{v},{i}"),
    "US dates": "Date Time,Voltage,Current\n"
    + rows(lambda t, v, i: f"{at(t, '%m/%d/%Y %I:%M:%S %p')},{v},{i}"),
    "UK dates": "Date,Voltage,Current\n"
    + rows(lambda t, v, i: f"{at(t, '%d/%m/%y %H:%M:%S')},{v},{i}"),
    "named months": "Date,Voltage,Current\n"
    + rows(lambda t, v, i: f"{at(t, '%d-%b-%Y %H:%M:%S')},{v},{i}"),
    "date and time apart": "Datum;Uhrzeit;U/V;I/A\n"
    + rows(lambda t, v, i: at(t, "%d.%m.%Y;%H:%M:%S;") + f"{v};{i}".replace(".", ",")),
    "BioLogic": "EC-Lab ASCII FILE\nNs\t0\t1\nmode\ttime/s\tcontrol/V\tEwe/V\t<I>/mA\tI Range\t\n"
    + rows(lambda t, v, i: f"1\t{t:E}\t4.2\t{v:E}\t{i * 1e3:E}\t9".replace(".", ",")),
    "Basytec": "~Resultfile\n~\n~Time[h] DataSet Command U[V] I[A] T1[°C]\n"
    + rows(lambda t, v, i: f"{t / 3600} 1 Charge {v} {i} 25"),
    "Digatron": "Battery Name,7\n\nStep,Status,Step Time,Prog Time,Voltage,Current\n,,,,[V],[A]\n"
    + rows(lambda t, v, i: f"1,CHA,{span(t % 900)},{span(t)},{v},{i}"),
    "Maccor, unsigned": "Rec#\tTestTime\tAmps\tVolts\tState\n"
    + rows(lambda t, v, i: f"1\t  0d {span(t)}\t{abs(i)}\t{v}\t{'D' if i < 0 else 'C'}"),
    "PEC, a test's number": "Test,Total Time (Seconds),Voltage (V),Current (A)\n"
    + rows(lambda t, v, i: f"12,{t},{v},{i}"),
    "units as headings": "millis,mVolts,mAmps\n"
    + rows(lambda t, v, i: f"{t * 1e3},{v * 1e3},{i * 1e3}"),
    "Unix milliseconds": "timestamp,V,A\n"
    + rows(lambda t, v, i: f"{(t + 1.7e9) * 1e3:.0f},{v},{i}"),
    "minutes, by the other clock": "TestTime,Volts,Amps,DPt Time\n"
    + rows(lambda t, v, i: f"{t / 60},{v},{i},{at(t, '%m/%d/%Y %I:%M:%S %p')}"),
    "seconds, by the other clock": "TestTime,Volts,Amps,DPt Time\n"
    + rows(lambda t, v, i: f"{t},{v},{i},{at(t, '%m/%d/%Y %I:%M:%S %p')}"),
    "Neware, step time and date": "Step Type,Time,Voltage(V),Current(µA),Date\n"
    + rows(
        lambda t, v, i: f"{step(i)},{span(t % 1800)},{v},{i * 1e6},{at(t, '%Y-%m-%d %H:%M:%S')}"
    ),
    "Neware, nested": "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),,,\n,Step ID,Step Type,Time,Cap,Energy\n"
    + ",,Record ID,Time(h:min:s.ms),Vol(mV),Cur(mA)\n1,5.0,4.0,,,\n,1,Rest,0:15:00.000,0,0\n"
    + rows(
        lambda t, v, i: (
            ",2,CC_Chg,0:30:00.000,625,2300\n" * (t == 900).item()
            + f",,1,{span(t)},{v * 1e3},{i * 1e3}"
        )
    ),
}


def assert_is_the_log(source):
    assert np.array(read_log(source)) == approx(np.array([TIME, VOLTAGE, CURRENT]), abs=1e-6)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_the_same(saved, spelling):
    assert_is_the_log(saved(SPELLINGS[spelling]))


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_reads_the_same(saved, encoding, end):
    assert_is_the_log(saved(SPELLINGS["Neware, step time and date"].replace("\n", end), encoding))


@pytest.mark.parametrize(
    ("heading", "encoding"), [("时间(s),电压(V),电流(A)\n", "gbk"), ("시간,전압,전류\n", "cp949")]
)
def test_east_asian_code_pages(saved, heading, encoding):
    assert_is_the_log(saved(heading + BODY, encoding))


def test_a_workbook_with_dates_and_a_cover_sheet(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Test", 7])
    for name in ("Channel 1", "Channel 2"):
        sheet = book.create_sheet(name)
        sheet.append(["Date_Time", "Voltage(V)", "Current(A)"])
        for t, v, i in zip(TIME, VOLTAGE, CURRENT, strict=True):
            sheet.append([MIDNIGHT + timedelta(seconds=t), v + (name == "Channel 2"), i])
    book.save(tmp_path / "log.xlsx")
    assert_is_the_log(reader := Reader(tmp_path / "log.xlsx"))
    assert "'Channel 2', use --sheet" in reader.warnings[0]
    assert read_log(Reader(reader.path, sheet="channel 2"))[1] == approx(VOLTAGE + 1)


def test_tdms_whole_and_cut(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    path = tmp_path / "log.tdms"
    with TdmsWriter(path) as writer:
        for half in (slice(20), slice(20, 40)):
            channels = (("Dev1/ai0", "mV", VOLTAGE * 1e3), ("Dev1/ai1", "Amps", CURRENT))
            writer.write_segment(
                [
                    ChannelObject(
                        "Log", name, data[half], {"unit_string": unit, "wf_increment": 90.0}
                    )
                    for name, unit, data in channels
                ]
            )
    assert_is_the_log(path)
    path.write_bytes(path.read_bytes()[:-20])
    assert read_log(reader := Reader(path))[2] == approx(CURRENT[:37])
    assert "ends early" in reader.warnings[0]


@pytest.mark.parametrize("lost", range(2, 20))
def test_a_file_that_ends_early_is_read_as_far_as_it_is_whole(saved, lost):
    reader = Reader(saved(CLEAN[:-lost] + "\0" * 50 * (lost % 2)))
    assert read_log(reader)[2] == approx(CURRENT[:-1])
    assert reader.warnings == ["The file ends early: line 41 is cut short and left out."]


def test_dropped_rows_are_named(saved):
    lines = CLEAN.splitlines(True)
    lines[2], lines[20], lines[30] = "90,ERR,0\n", "1710,9.9E37,1\n", "2610,3,6,1,25\n"
    lines[25], lines[35] = "0,3.6841,1.25\n", "99999,3.6056,-0.5\n"
    reader = Reader(saved("".join(lines)))
    assert read_log(reader)[0] == approx(np.delete(TIME, [1, 19, 24, 29, 34]))
    assert {reason: (each.count, each.lines) for reason, each in reader.dropped.items()} == {
        "a value is missing or not a number": (2, [3, 21]),
        "too many cells": (1, [31]),
        "its time is out of order": (2, []),
    }


def test_a_long_file_with_one_bad_line(saved):
    time = np.arange(40_000)
    lines = [f"{t},{3.6 + t // 9000 % 2 / 10},{t // 9000 % 2}\n" for t in time]
    lines[33_333] = "Paused\n"
    reader = Reader(saved(HEAD + "".join(lines)))
    assert np.array_equal(read_log(reader)[0], np.delete(time, 33_333))
    assert reader.dropped["a note or heading"].lines == [33_335]


def test_time_that_starts_again_is_joined_with_a_warning(saved):
    reader = Reader(saved(HEAD + rows(lambda t, v, i: f"{t % 900},{v},{i}")))
    assert read_log(reader)[0] == approx(TIME - TIME // 900 * 90)
    assert "starts again 3" in reader.warnings[0]


@pytest.mark.parametrize(
    ("text", "asks", "answer"),
    [
        (
            "p,q,r\n" + BODY,
            "1 'p', 2 'q', 3 'r'",
            {"columns": {"time": "P", "voltage": "q", "current": "3"}},
        ),
        (
            "time,Cell (V),Supply (V),I\n" + rows(lambda t, v, i: f"{t},{v},5,{i}"),
            "could be 'Cell .V.' or 'Supply .V.'",
            {"columns": {"voltage": "cell"}},
        ),
        (HEAD.replace("(A)", "(mA/cm²)") + BODY, "unit 'mA/cm2'", {"columns": {"current": ":A"}}),
        (
            "time,voltage,current\n" + rows(lambda t, v, i: f"{t},{v * 1e3},{i}"),
            "too high for volts",
            {"columns": {"voltage": ":mV"}},
        ),
        (
            "t/s\tU/mV\tI/A\n"
            + rows(lambda t, v, i: f"{t:,.0f}\t{v * 1e4:.0f}e-1\t{i * 100:.0f}e-2"),
            "decimal or a thousands comma",
            {"decimal": "."},
        ),
        (
            "time,U,I\n" + rows(lambda t, v, i: f"{t // 60:.0f}:{t % 60:02.0f},{v},{i}"),
            "h:mm or mm:ss",
            {"columns": {"time": ":s"}},
        ),
    ],
    ids=["headings", "two voltages", "strange unit", "millivolts", "comma", "two-part time"],
)
def test_what_it_cannot_tell_it_asks(saved, text, asks, answer):
    with pytest.raises(InputError, match=asks):
        read_log(saved(text))
    assert_is_the_log(Reader(saved(text), **answer))


def test_states_settle_the_sign_of_a_thinned_log(saved):
    ends = "{},4.1,1,C\n{},3.0,-1,D\n{},3.3,0,R\n{},3.2,0,R\n{},3.1,2,C\n{},4.2,-2,D\n"
    reader = Reader(saved("time,U,I,State\n" + ends.format(*range(6))))
    assert read_log(reader)[2] == approx([1, -1, 0, 0, 2, -2])
    assert "'State' says" in reader.notes[-1]


def test_a_step_against_the_drift_settles_no_sign(saved):
    lines = (
        f"{t},{(v := 4 + (t > 20) * (0.05 - t / 1e3))},{v},{-9 * (t > 20)}\n" for t in range(300)
    )
    path = saved("time,V1,V2,Iinst\n" + "".join(lines))
    with pytest.raises(InputError, match="--sign keep"):
        read_log(Reader(path, {"voltage": "V1"}))
    assert read_pack(reader := Reader(path))[2] is None
    assert "--sign keep" in reader.warnings[0]
    assert read_pack(Reader(path, flip=False))[2][-1] == -9


def test_dates_that_read_two_ways(saved):
    path = saved("Date,U,I\n01/02/2024 10:00,3.6,0\n03/02/2024 10:00,3.7,1\n")
    with pytest.raises(InputError, match="--dates"):
        read_log(path)
    assert read_log(Reader(path, dates="dmy"))[0] == approx([0, 2 * 86400])
    assert read_log(Reader(path, dates="mdy"))[0] == approx([0, 60 * 86400])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (bytes(5000), "binary"),
        (b"PK\3\4 and no more", "damaged workbook"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (b"TDSm" + bytes(range(200)), "TDMS|no table"),
        (HEAD.encode(), "no table"),
        (b"1," * 400_000, "a line is over"),
    ],
    ids=range(9),
)
def test_what_is_no_table_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_log(saved(content))


def test_a_file_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr("cellrig.tables.reader.MAX_BYTES", len(CLEAN) - 1)
    with pytest.raises(InputError, match="GB limit"):
        read_log(saved(CLEAN))


PIECES = [
    *',;\t "\n\n\n:.-e',
    "1",
    "0",
    "2.5",
    "1e999",
    "12:30:01",
    "1/2/2020",
    "V",
    "Z'",
    "\0",
    "nan",
]
HEADINGS = [HEAD, "f,Z',Z''\n", "part,operator,value\n", "time,V1,V2,I\n", ""]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(HEADINGS), st.lists(st.tuples(st.integers(0, 120), st.sampled_from(PIECES))))
def test_a_mangled_file_is_read_or_refused(tmp_path_factory, heading, insertions):
    text = heading + BODY[-150:]
    for where, piece in insertions:
        text = text[:where] + piece + text[where:]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(text)
    for read in (read_log, read_pack, read_study, read_sweeps, read_waveforms):
        try:
            read(reader := Reader(path))
        except InputError as error:
            assert str(error).startswith(str(path))
        else:
            assert reader.rows >= 1


def test_trials_whose_unit_is_in_full_width_brackets(tmp_path):
    rows = "Part,Operator,Trial 1 （mOhm）,Trial 2 （mOhm）\n1,A,10.0,10.5\n2,A,20.0,20.5\n"
    (path := tmp_path / "study.csv").write_text(rows, "utf-8")
    assert sorted(value for *_, value in read_study(path)) == pytest.approx(
        [0.01, 0.0105, 0.02, 0.0205]
    )
