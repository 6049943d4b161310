"""Made-up spectra, captures and pack logs, in the layouts that instruments write."""

import numpy as np
import pytest
from pytest import approx

from cellrig.errors import InputError
from cellrig.tables import Reader, read_ocv, read_pack, read_sweeps, read_waveforms

F = np.geomspace(1e4, 0.1, 21)
Z = 0.02 + 2j * np.pi * F * 1e-7 + 0.01 / (1 + 2j * np.pi * F * 0.05)
T = np.arange(60) * 1e-3 - 0.01
V = np.sin(2 * np.pi * 50 * T).round(4)


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


PARTS, POLAR = (F, Z.real, Z.imag), (F, abs(Z), np.angle(Z, deg=True))
SPECTRA = {
    "CH Instruments": "A.C. Impedance\nInit E (V) = 3.7\n\nFreq/Hz, Z'/ohm, Z\"/ohm\n\n"
    + rows("{}, {}, {}", *PARTS),
    "Gamry, between other tables": "OCVCURVE\tTABLE\n\tPt\tT\tVf\tVm\n\t#\ts\tV\tV\n"
    + "\t0\t1\t3.7\t3.7\n" * 5
    + "ZCURVE\tTABLE\n\tPt\tFreq\tZreal\tZimag\n\t#\tHz\tohm\tohm\n"
    + rows("\t0\t{}\t{}\t{}", *PARTS)
    + "FRACURVE\tTABLE\n\tPt\tT\tV\tI\n\t#\ts\tV\tA\n"
    + "\t0\t1\t3.7\t0.1\n" * 5,
    "Ivium": "Method=Impedance\nprimary_data\n3\n21\n"
    + rows("{1} {2} {0}", *PARTS)
    + "ocpdata\n3\n2\n1 3.7 5\n2 3.7 5\n",
    "PalmSens, unlabelled minus": "freq / Hz,neg. Phase / °,Z / Ohm,Z' / Ohm,Z'' / Ohm\n"
    + rows("{},{},{},{},{}", F, -POLAR[2], abs(Z), Z.real, -Z.imag),
    "Zahner": "Number  Frequency/Hz  Impedance/Ohm  Phase/deg  Significance\n"
    + rows("1  {}  {}  {}  1.0", *POLAR),
    "Autolab NOVA": "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°)\n"
    + rows("1;{};{};{};1;1", F, Z.real, -Z.imag).replace(".", ","),
    "Digatron": "ActFreq,Zreal1,Zimg1\n[Hz],[mOhm],[mOhm]\n0,0,0\n"
    + rows("{},{},{}", F, Z.real * 1e3, Z.imag * 1e3),
    "kilohertz and radians": "f_kHz,|Z|_mohm,phase_rad\n"
    + rows("{},{},{}", F / 1e3, abs(Z) * 1e3, np.angle(Z)),
    "escaped for a spreadsheet": "Frequency (Hz),Re(Z) (Ω),'-Im(Z) (Ω)\n"
    + rows("{},{},{}", F, Z.real, -Z.imag),
}
CAPTURES = {
    "LeCroy": "LECROYHDO,1,Waveform\nSegments,1,SegmentSize,60\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,01-Jan-2024 00:00:00,0\nTime,Ampl\n"
    + rows("{},{}", T, V),
    "Siglent": "Record Length,Analog:60\nSample Rate,1000.0\nHorizontal Scale, 0.005\nSecond,Volt\n"
    + rows("{},{}", T, V),
    "Siglent, named": "Sample Interval,CH1:1e-3\nSource,CH1\nSecond,Value\n" + rows("{},{}", T, V),
    "PicoScope": "Time;Channel A\n(ms);(mV)\n\n"
    + rows("{};{}", T * 1e3, V * 1e3).replace(".", ","),
    "Rigol": "X,CH1,Start,Increment,\nSequence,Volt,-1e-2,1e-3\n" + rows("{},{},", range(60), V),
    "Rigol, a late first sample": "X,CH1,Start,Increment,\nSequence,Volt,-1.5e-2,1e-3\n"
    + rows("{},{},", range(5, 65), V),
    "Rigol, no time": "CH1(V),t0 = -1e-2s, tInc = 1e-3,\n" + rows("{},,", V),
    "Tektronix TDS": rows(
        "{},,{},{},", ["Record Length,60", "Sample Interval,1e-3", "Source,CH1", *[","] * 57], T, V
    ),
    "LabVIEW": "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\n"
    "***End_of_Header***\t\n\nChannels\t1\t\nSamples\t60\t\n"
    "X0\t-0,01\t\nDelta_X\t0,001\t\n***End_of_Header***\t\t\n"
    "X_Value\tVoltage_0\tComment\n" + rows("\t{}", V).replace(".", ","),
    "bare": rows("{} {}", T, V),
}


@pytest.mark.parametrize("layout", SPECTRA)
def test_spectra(saved, layout):
    (sweep,) = read_sweeps(saved(SPECTRA[layout]))
    assert (sweep.frequency, sweep.impedance) == (approx(F), approx(Z))


def test_an_inductive_spectrum_is_not_mirrored(saved):
    coil = 0.02 + 1e-6 * np.sqrt(F) + 2j * np.pi * F * 1e-6
    (sweep,) = read_sweeps(saved("f,Zre,Zim\n" + rows("{},{},{}", F, coil.real, coil.imag)))
    assert sweep.impedance == approx(coil)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("{},{},{}", *POLAR), "may hold modulus and phase"),
        (rows("{},{},{}", T + 1, V, V), "no frequency column"),
        ("F,ZRE (MOHM),ZIM (MOHM)\n" + rows("{},{},{}", *PARTS), "milli or mega.*real=2:mohm"),
        ("F,RE(Z) (MOHM),IM(Z) (MOHM)\n" + rows("{},{},{}", *PARTS), "unit 'MOHM'"),
        ("f,Zmod,phase\n" + rows("{},{},{}", F, abs(Z), np.angle(Z)), "degrees or radians"),
    ],
    ids=range(5),
)
def test_a_doubtful_spectrum_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_sweeps(saved(text))


@pytest.mark.parametrize("layout", CAPTURES)
def test_captures(saved, layout):
    time, channels = read_waveforms(saved(CAPTURES[layout]))
    assert (time, *channels.values()) == (approx(T), approx(V))


def test_a_setting_for_each_channel_is_no_heading(saved):
    above = (
        "X_Dimension\tTime\tTime\tTime\nDelta_X\t0.001\t0.001\t0.001\nX_Value\tp\tq\tw\tComment\n"
    )
    _, channels = read_waveforms(saved(above + rows("\t{0}\t{0}\t{0}", V)))
    assert channels == {name: approx(V) for name in "pqw"}


@pytest.mark.parametrize(
    "line", ["Vertical Units,V,mA", "Vertical Units,CH1:V,CH2:mA", "Y_Unit_Label,Volts,mA,"]
)
def test_each_channel_has_its_own_vertical_unit(saved, line):
    reader = Reader(saved(f"{line}\nModel,X\nTIME,CH1,CH2\n" + rows("{},{},{}", T, V, V * 1e3)))
    assert read_waveforms(reader)[1] == {"CH1": approx(V), "CH2": approx(V)}
    assert [column.unit for column in reader.chosen.values()] == [None, "V", "A"]


def test_a_later_table_with_no_headings_is_warned_of(saved):
    read_sweeps(reader := Reader(saved(SPECTRA["Ivium"])))
    assert "Only the first table" in reader.warnings[-1]


def test_cells_go_by_number_and_odd_ones_are_warned_of(saved):
    text = "t,BMS_Cell_1,BMS_Cell_10,BMS_Cell_2,BMS_Cell_3\n0,3.1,0,3.2,\n1,3.1,0,3.2,\n"
    _, cells, _ = read_pack(reader := Reader(saved(text)))
    assert list(cells) == ["BMS_Cell_1", "BMS_Cell_2", "BMS_Cell_10"]
    assert "numbers: BMS_Cell_3" in reader.warnings[0]
    assert "0 V: BMS_Cell_10" in reader.warnings[1]


def test_bare_samples_need_a_rate(saved):
    with pytest.raises(InputError, match="--rate"):
        read_waveforms(path := saved(rows("{}", V)))
    assert read_waveforms(path, rate=1000)[0] == approx(T - T[0])


@pytest.mark.parametrize(
    "cell",
    ["Cell {} (V)", "V{}", "cell_{}_voltage", "Bank {}", "CellVoltage_0{}", "U{}/V", "cell{}_v"],
)
def test_cell_columns_are_told_from_others(saved, cell):
    names = [cell.format(n) for n in (1, 2)]
    heading = ",".join(["Time", "Pack voltage", *names, "Cell 1 temp", "Cell 1 (°C)"])
    _, cells, current = read_pack(
        Reader(saved(heading + "\n0,7.5,3.7,3.8,25,25\n1,7.5,3.7,3.8,25,25\n"))
    )
    assert ({name: volts[0] for name, volts in cells.items()}, current) == (
        {names[0]: 3.7, names[1]: 3.8},
        None,
    )


@pytest.mark.parametrize(
    "text",
    [
        "SOC (%),OCV (mV)\n100,4200\n50,3700\n0,3000\n",
        "Voltage;State of charge\n3,0;0%\n3,7;50%\n4,2;100%\n",
        "0 3.0\n0.5 3.7\n1 4.2\n",
    ],
)
def test_ocv_tables(saved, text):
    assert np.array(read_ocv(saved(text))) == approx(np.array([(0, 3.0), (0.5, 3.7), (1, 4.2)]))


def test_an_ocv_that_falls_is_refused(saved):
    with pytest.raises(InputError, match="must rise"):
        read_ocv(saved("soc,ocv\n0,4.2\n1,3.0\n"))
