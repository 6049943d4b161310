"""Cyclers' exports in their makers' layouts, with made-up numbers; and logs that cannot be so."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from cellrig.errors import InputError
from cellrig.tables import Reader, read_log, read_sweeps

TIME = np.arange(300) * 30.0
CURRENT = np.select([TIME < 300, TIME < 4500, TIME < 4800], [0, 2, 0], -1.5)
CHARGE = np.cumsum(CURRENT) / 120
VOLTAGE = (3.4 + 0.3 * CHARGE + 0.05 * CURRENT).round(4)
START = datetime(2025, 3, 29, 23, 0)


def rows(row, time=TIME):
    return "".join(row(*each) + "\n" for each in zip(time, VOLTAGE, CURRENT, CHARGE, strict=True))


def at(t, form="%m/%d/%Y %I:%M:%S %p"):
    return f"{START + timedelta(seconds=t):{form}}"


def span(t):
    return f"{t // 3600:.0f}:{t // 60 % 60:02.0f}:{t % 60:04.1f}"


def mode(i, words="REST CHRG DCHG"):
    return words.split()[int(np.sign(i))]


VISUALCN = (
    "Test Name,Module 7\nTest Date,3/29/2025 11:00:00 PM\n,\nAddress,Port: 1, Circuit: 2\n"
    "Notes,  5.25b, MDB 10.11\nEditable Notes,\n\n"
)
BITRODE = '"Total Time, (h:m:s)","Step time, (h:m:s)","Current, A","Voltage, V",Mode,\n\n'
MACCOR = "Name:,x\nSCap,0\n,\nRec,TestTime,Cap. [Ah],Current [A],Voltage [V],Md,DPT Time\n"
EXPORTS = {
    "VisuaLCN": VISUALCN
    + "Total Time,Loop Counter #1,Current,Voltage,Amp-Hours,Cell Voltage A1,Mode,Real Time,Flag,\n"
    + rows(lambda t, v, i, q: f"{t},1,{i},{v},{q:.2f},3.3,{mode(i)},{at(t)}, ,")
    + "Total Number of Data Lines in the Database: 0000000300\n",
    "VisuaLCN, instantaneous": "Total Time,Instantaneous Amps,Instantaneous Volts,Mode\n"
    + rows(lambda t, v, i, q: f"{t},{i},{v},{mode(i)}"),
    "Bitrode, times as formulas": VISUALCN
    + BITRODE
    + rows(lambda t, v, i, q: f'="{span(t)}",="{span(t % 600)}",{i},{v},{mode(i)},'),
    "Bitrode, those saved again": BITRODE
    + rows(lambda t, v, i, q: f'"=""{span(t)}""","=""0:00:00.0""",{i},{v},{mode(i)},'),
    "Bitrode, times marked as text": BITRODE
    + rows(lambda t, v, i, q: f"'{span(t)},'{span(t % 600)},{i},{v},{mode(i)},"),
    "Digatron": "Measurement ID,5\nNominal Voltage, 3.6\n\n\0\n"
    + "Time Stamp,Status,Prog Time,Step Time,Voltage,Current,Capacity,\n,,,,[V],[A],[Ah],\n"
    + rows(
        lambda t, v, i, q: (
            f"{at(t)},{mode(i, 'PAU CHA DCH')},{span(t)},{span(t % 600)},{v},{i},{q},"
        )
    ),
    "Digatron, through a spreadsheet": "Time Stamp,Prog Time,Voltage,Current\n,,[V],[A]\n"
    + rows(lambda t, v, i, q: f"{at(t, '%m/%d/%Y %H:%M')},{span(t)[2:]},{v},{i}"),
    "Digatron, German": "Schritt;Zustand;Schrittzeit;Progr. Zeit;Spannung;Strom\n;;;;[V];[A]\n"
    + rows(
        lambda t, v, i, q: f"1;{mode(i, 'PAU LAD ELA')};{span(t % 600)};{span(t)};{v};{i}"
    ).replace(".", ","),
    "Digatron, units after #": "Step Duration#s,Program Duration#s,Voltage#V,Current#A\n"
    + rows(lambda t, v, i, q: f"{t % 600},{t},{v},{i}"),
    "Maccor, minutes and a clock without seconds": MACCOR
    + rows(
        lambda t, v, i, q: (
            f"1,{t / 60},{q},{abs(i)},{v},{mode(i, 'R C D')},{at(t, '%d/%m/%Y %H:%M')}"
        )
    ),
    "Maccor, days for a spreadsheet": "Test Time,Current,Voltage\n"
    + rows(lambda t, v, i, q: f":0:0{span(t)[:-2]},{i},{v}"),
    "units run into the headings": "TimeMs,PackVoltagemV,CurrentmA\n"
    + rows(lambda t, v, i, q: f"{t * 1e3},{v * 1e3},{i * 1e3}"),
}


def assert_is_the_log(source, time=TIME):
    assert np.array(read_log(source)) == approx(np.array([time, VOLTAGE, CURRENT]), abs=1e-6)


def plain(time=TIME, heading="Time (s),Voltage (V),Current (A)", stamp=str, volts=1, amps=1):
    return heading + "\n" + rows(lambda t, v, i, q: f"{stamp(t)},{v * volts},{i * amps}", time)


@pytest.mark.parametrize("export", EXPORTS)
def test_every_export_reads_the_same_with_no_warning(saved, export):
    assert_is_the_log(reader := Reader(saved(EXPORTS[export])))
    assert reader.warnings == []


def test_an_offset_at_rest_does_not_hide_that_the_current_has_no_sign(saved):
    text = "t,U,I,Mode\n" + rows(lambda t, v, i, q: f"{t},{v},{abs(i) or -0.01},{mode(i)}")
    assert read_log(saved(text))[2] == approx(CURRENT, abs=0.011)


def test_a_current_with_no_sign_and_no_states_goes_by_the_voltage(saved):
    reader = Reader(saved("t,U,I\n" + rows(lambda t, v, i, q: f"{t},{v},{abs(i)}")))
    assert_is_the_log(reader)
    assert "no sign" in reader.warnings[0]


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y,%H:%M:%S"])
@pytest.mark.parametrize("slower", [1, 20])
def test_a_change_of_the_clocks(saved, form, slower):
    heading, time = "Date,Time,U,I" if "," in form else "Timestamp,U,I", TIME * slower
    hour = 3600 * (TIME > 3000)
    back = Reader(saved(plain(time - hour, heading, lambda t: at(t + 7200, form))))
    assert_is_the_log(back, time)
    assert "change of the clocks" in back.warnings[0]
    read_log(forward := Reader(saved(plain(time + hour, heading, lambda t: at(t, form)))))
    assert "gap" in forward.warnings[0]
    assert "clocks went forward" in forward.warnings[0]


def test_a_gap_of_whole_days_shows_in_the_date_column(saved):
    time = TIME + 86400 * (TIME > 1000)
    reader = Reader(saved(plain(time, "Date,Time,U,I", lambda t: at(t, "%Y-%m-%d,%H:%M:%S"))))
    assert_is_the_log(reader, time)
    assert "gap" in reader.warnings[0]


def test_a_gap_at_rest_is_only_noted(saved):
    read_log(reader := Reader(saved(plain(TIME + 5000 * (TIME > 4600)))))
    assert (reader.warnings, "gap" in reader.notes[0]) == ([], True)


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (plain(TIME + 900 * (TIME > 2000)), {}, "gap of 15.5 min with no rows, from 1980 s"),
        (plain(volts=1000), {}, "no battery gives"),
        (plain(heading="t,U (mV),I"), {}, "no battery gives"),
        (plain(heading="t,Volts,mAmps", volts=1000), {}, "taken as mV"),
        (plain(heading="t,U,I", amps=1000), {}, "current=:mA"),
        (plain(volts=-1), {}, "is negative"),
        (plain(), {"flip": True}, "steps the voltage down"),
        (plain() + "0,0,0\n" * 5, {}, "5 row(s) of zeros"),
        (
            "TestTime,Amp-hr,Amps,Volts\n" + rows(lambda t, v, i, q: f"{t / 60},{q},{i},{v}"),
            {},
            "time=:min",
        ),
    ],
    ids=range(9),
)
def test_what_is_implausible_gets_one_warning(saved, text, options, warning):
    read_log(reader := Reader(saved(text), **options))
    assert [warning in each for each in reader.warnings] == [True]


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("Time,Time,U,I", "the time could be"),
        ("Time,Current,U,Current", "column 2 or 4, as the heading 'Current' is repeated"),
        ("Time,Step,U,Current limit (A)", "no current column"),
    ],
)
def test_no_column_is_guessed(saved, heading, cause):
    with pytest.raises(InputError, match=cause):
        read_log(saved(heading + "\n" + rows(lambda t, v, i, q: f"{t},{t / 60},{v},{i}")))


@pytest.mark.parametrize("units", [";[V];[EIS];[EIS];[EIS];[EIS];\n", ""])
@pytest.mark.parametrize("resting", [0, 250])
def test_digatrons_spectrum_is_in_milliohms_at_the_actual_frequency(saved, units, resting):
    frequency = np.geomspace(5000, 1, 12)
    impedance = 0.03 + 0.01 / (1 + 1j * frequency / 20)
    lines = [
        f"EIS;3.7;{f * 0.99};{z.real * 1e3};{z.imag * 1e3};{f};\n"
        for f, z in zip(frequency, impedance, strict=True)
    ]
    head = "Battery name;x\n\nStatus;Voltage;SetFreq;Zreal1;Zimg1;ActFreq;\n" + units
    (sweep,) = read_sweeps(saved(head + "PAU;3.7;;;;;\n" * resting + "".join(lines)))
    assert (sweep.frequency, sweep.impedance) == (approx(frequency), approx(impedance))
