"""Each driver against literal commands and replies, with no virtual instrument involved."""

import math
from contextlib import contextmanager

import pytest

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.catalogue import create
from cellrig.errors import RigError
from cellrig.simulator.wire import Server
from cellrig.simulator.world import World

OK = '+0,"No error"'
ZERO = '0,"No error"'


def thrice(text):
    return ";".join([text] * 3)


@contextmanager
def dialogue(role, model, identity, script, hello="*CLS;*IDN?", **described):
    """A driver whose far end expects exactly `script`: lines of `command -> reply`."""
    lines = f"{hello} -> {identity}\n*IDN? -> {identity}\n{script.strip()}".splitlines()
    pairs = [[part.strip() for part in line.partition("->")[::2]] for line in lines]
    heard = []

    def answer(connection):
        pending = b""
        while data := connection.receive():
            *commands, pending = (pending + data).split(b"\n")
            for command in commands:
                heard.append(command.decode().removesuffix("\r"))
                if heard != [expected for expected, _ in pairs[: len(heard)]]:
                    return
                if reply := pairs[len(heard) - 1][1]:
                    connection.send(reply.encode() + b"\n")

    server = Server(answer)
    address = f"TCPIP0::127.0.0.1::{server.port}::SOCKET"
    spec = InstrumentSpec(model=model, address=address, timeout=20, **described)
    driver = create(role, spec, Context(World(0)))
    try:
        driver.open()
        assert (driver.identity, driver.simulated) == (identity, False)
        yield driver
    finally:
        driver.close()
        server.close()
        assert heard == [command for command, _ in pairs]


def test_siglent_sdl1020x():
    script = """
        MEAS:VOLT? -> 7.924678
        :INP 0;*OPC? -> 1
        :INP? -> 0
        :CURR:PROT:LEV 4.2;*OPC? -> 1
        :CURR:PROT:LEV? -> 4.200000
        :POW:PROT:LEV 200;*OPC? -> 1
        :POW:PROT:LEV? -> 200.000000
        :CURR:PROT:STAT ON;*OPC? -> 1
        :CURR:PROT:STAT? -> 1
        :POW:PROT:STAT ON;*OPC? -> 1
        :POW:PROT:STAT? -> 1
        :FUNC CURR;*OPC? -> 1
        :FUNC? -> CURRENT
        :SHOR OFF;*OPC? -> 1
        :SHOR? -> 0
        :VOLT:LATC OFF;*OPC? -> 1
        :VOLT:LATC? -> 0
        :CURR:IRANG 5;*OPC? -> 1
        :CURR:IRANG? -> 5
        :CURR:VRANG 36;*OPC? -> 1
        :CURR:VRANG? -> 36
        :VOLT:LEV:ON 6;*OPC? -> 1
        :VOLT:LEV:ON? -> 6.000000
        :SOUR:CURR:LEV:IMM 2.5;*OPC? -> 1
        :SOUR:CURR:LEV:IMM? -> 2.500000
        :INP 1;*OPC? -> 1
        :INP? -> 1
        :INP? -> 1
        MEAS:CURR? -> 2.499902
        MEAS:CURR? -> 2.499871
        MEAS:CURR? -> 2.499850
        :INP 0;*OPC? -> 1
        :INP? -> 0
    """
    identity = "Siglent Technologies,SDL1020X,0123456789,1.01.01.15"
    envelope = {"voltage": "20 V", "current": "4 A"}
    with (
        dialogue("load", "siglent-sdl1020x", identity, script, "*IDN?", envelope=envelope) as load,
        load.sinking(2.5, min_voltage=6),
    ):
        assert load.current().nominal_value == 2.499871


def test_rigol_dl3021():
    script = f"""
        :MEAS:VOLT? -> 12.000000
        :SOUR:INP:STAT 0;:SYST:ERR?;:SOUR:INP:STAT? -> {ZERO};0
        :SOUR:CURR:VLIM 150;:SYST:ERR?;:SOUR:CURR:VLIM? -> {ZERO};150.000
        :SOUR:CURR:ILIM 40;:SYST:ERR?;:SOUR:CURR:ILIM? -> {ZERO};40.000
        :SOUR:FUNC:MODE FIX;:SYST:ERR? -> {ZERO}
        :SOUR:FUNC CURR;:SYST:ERR?;:SOUR:FUNC? -> {ZERO};CC
        :SOUR:CURR:RANG 40;:SYST:ERR?;:SOUR:CURR:RANG? -> {ZERO};40.000
        :SOUR:CURR:VON 0;:SYST:ERR?;:SOUR:CURR:VON? -> {ZERO};0.000
        :SOUR:CURR:LEV:IMM 9;:SYST:ERR?;:SOUR:CURR:LEV:IMM? -> {ZERO};9.000
        :SOUR:INP:STAT 1;:SYST:ERR?;:SOUR:INP:STAT? -> {ZERO};1
        :SOUR:INP:STAT?;:STAT:QUES:COND? -> 0;8200
    """
    identity = "RIGOL TECHNOLOGIES,DL3021,LS000001,00.01.00.04.05"
    with (
        dialogue("load", "rigol-dl3021", identity, script) as load,
        pytest.raises(RigError, match="tripped: over-power and shutdown"),
    ):
        load.sink(9)


def test_rigol_dp832():
    script = f"""
        :OUTP CH2,OFF
        :SYST:ERR? -> {ZERO}
        :OUTP? CH2 -> OFF
        :OUTP:OVP:VAL CH2,31.5
        :SYST:ERR? -> {ZERO}
        :OUTP:OVP:VAL? CH2 -> 31.500
        :OUTP:OCP:VAL CH2,3.15
        :SYST:ERR? -> {ZERO}
        :OUTP:OCP:VAL? CH2 -> 3.150
        :OUTP:OVP CH2,ON
        :SYST:ERR? -> {ZERO}
        :OUTP:OVP? CH2 -> ON
        :OUTP:OCP CH2,ON
        :SYST:ERR? -> {ZERO}
        :OUTP:OCP? CH2 -> ON
        :OUTP:OVP:CLEAR CH2
        :SYST:ERR? -> {ZERO}
        :OUTP:OCP:CLEAR CH2
        :SYST:ERR? -> {ZERO}
        :SOUR2:CURR 1.25
        :SYST:ERR? -> {ZERO}
        :SOUR2:CURR? -> 1.250
        :SOUR2:VOLT 16.8
        :SYST:ERR? -> {ZERO}
        :SOUR2:VOLT? -> 16.800
        :OUTP CH2,ON
        :SYST:ERR? -> {ZERO}
        :OUTP? CH2 -> ON
        :OUTP? CH2 -> ON
        :OUTP:OVP:QUES? CH2 -> NO
        :OUTP:OCP:QUES? CH2 -> NO
        :MEAS? CH2 -> 15.2000
        :MEAS? CH2 -> 15.2001
        :MEAS? CH2 -> 15.1999
        :OUTP:CVCC? CH2 -> CC
        :OUTP:CVCC? CH2 -> UR
    """
    identity = "RIGOL TECHNOLOGIES,DP832,DP8A000001,00.01.01"
    with dialogue("supply", "rigol-dp832", identity, script, "*CLS\n*IDN?", channel=2) as supply:
        supply.source(16.8, 1.25)
        assert supply.voltage().nominal_value == 15.2
        assert supply.regulating() == "CC"
        with pytest.raises(RigError, match="channel 2 regulates neither"):
            supply.regulating()


def test_keysight_e36312a():
    script = f"""
        :OUTP 0, (@1);:SYST:ERR?;:OUTP? (@1) -> {OK};0
        :VOLT:PROT 6.3, (@1);:SYST:ERR?;:VOLT:PROT? (@1) -> {OK};+6.30000000E+00
        :CURR:PROT:STAT 0, (@1);:SYST:ERR?;:CURR:PROT:STAT? (@1) -> {OK};0
        :OUTP:PROT:CLE (@1);:SYST:ERR? -> {OK}
        :CURR 1, (@1);:SYST:ERR?;:CURR? (@1) -> {OK};+1.00000000E+00
        :VOLT 5, (@1);:SYST:ERR?;:VOLT? (@1) -> {OK};+5.00000000E+00
        :OUTP 1, (@1);:SYST:ERR?;:OUTP? (@1) -> {OK};1
        :OUTP? (@1);:VOLT:PROT:TRIP? (@1);:CURR:PROT:TRIP? (@1) -> 1;0;0
        :MEAS:CURR? (@1);:MEAS:CURR? (@1);:MEAS:CURR? (@1) -> {thrice("+4.27150000E-01")}
        :STAT:QUES:INST:ISUM1:COND? -> +2
    """
    identity = "Keysight Technologies,E36312A,MY59002391,2.1.0-1.0.4-1.12"
    with dialogue("unit_supply", "keysight-e36312a", identity, script, channel=1) as supply:
        supply.source(5, 1)
        assert (supply.current().nominal_value, supply.regulating()) == (0.42715, "CV")


def test_ea_psb():
    lock = f":SYST:LOCK ON;:STAT:QUES:COND?;:SYST:ERR?;:SYST:LOCK:OWN? -> 1024;{ZERO};REMOTE"
    script = f"""
        {lock}
        :OUTP OFF;:STAT:QUES:COND?;:SYST:ERR?;:OUTP? -> 1024;{ZERO};OFF
        {lock}
        :VOLT:PROT 420;:STAT:QUES:COND?;:SYST:ERR?;:VOLT:PROT? -> 1024;{ZERO};420.0V
        :CURR:PROT 21;:STAT:QUES:COND?;:SYST:ERR?;:CURR:PROT? -> 1024;{ZERO};21.00A
        :SINK:CURR:PROT 21;:STAT:QUES:COND?;:SYST:ERR?;:SINK:CURR:PROT? -> 1024;{ZERO};21.00A
        :POW:PROT 15750;:STAT:QUES:COND?;:SYST:ERR?;:POW:PROT? -> 1024;{ZERO};15750W
        :SINK:POW:PROT 15750;:STAT:QUES:COND?;:SYST:ERR?;:SINK:POW:PROT? -> 1024;{ZERO};15750W
        :SYST:COMM:MON:TIM 60;:STAT:QUES:COND?;:SYST:ERR?;:SYST:COMM:MON:TIM? -> 1024;{ZERO};60
        :POW:STAG:AFT:REM OFF;:STAT:QUES:COND?;:SYST:ERR?;:POW:STAG:AFT:REM? -> 1024;{ZERO};OFF
        :SYST:COMM:MON:ACT ON;:STAT:QUES:COND?;:SYST:ERR?;:SYST:COMM:MON:ACT? -> 1024;{ZERO};ON
        :SYST:CONF:MODE UIR;:STAT:QUES:COND?;:SYST:ERR?;:SYST:CONF:MODE? -> 1024;{ZERO};UIR
        :RES 0.84;:STAT:QUES:COND?;:SYST:ERR?;:RES? -> 1024;{ZERO};0.84OHM
        :SINK:RES 0.84;:STAT:QUES:COND?;:SYST:ERR?;:SINK:RES? -> 1024;{ZERO};0.84OHM
        :POW 15000;:STAT:QUES:COND?;:SYST:ERR?;:POW? -> 1024;{ZERO};15000W
        :SINK:POW 15000;:STAT:QUES:COND?;:SYST:ERR?;:SINK:POW? -> 1024;{ZERO};15000W
        :CURR 1;:STAT:QUES:COND?;:SYST:ERR?;:CURR? -> 1024;{ZERO};1.00A
        :SINK:CURR 12;:STAT:QUES:COND?;:SYST:ERR?;:SINK:CURR? -> 1024;{ZERO};12.00A
        :VOLT 340;:STAT:QUES:COND?;:SYST:ERR?;:VOLT? -> 1024;{ZERO};340.0V
        :OUTP ON;:STAT:QUES:COND?;:SYST:ERR?;:OUTP? -> 1024;{ZERO};ON
        :OUTP?;:STAT:QUES:COND? -> ON;0
        :MEAS:ARR? -> 346.7V, -8.0A, -2774W
        :VOLT 340.12;:STAT:QUES:COND?;:SYST:ERR?;:VOLT? -> 1024;{ZERO};340.1V
        :VOLT 341;:STAT:QUES:COND?;:SYST:ERR?;:VOLT? -> 3072;-221,"Settings conflict";340.1V
    """
    identity = "EA Elektro-Automatik GmbH & Co. KG, PSB 9750-60, 1234560001, V2.28, Bench 1"
    envelope = {"voltage": "400 V", "current": "20 A"}
    with dialogue("emulator", "ea-psb9750-60", identity, script, envelope=envelope) as emulator:
        emulator.source(340, current=1, sink_current=12, resistance=0.84)
        assert emulator.measure() == (346.7, -8.0)
        emulator.set_voltage(340.125)
        with pytest.raises(RigError, match=r"emulator: refused ':VOLT 341.*Settings conflict"):
            emulator.set_voltage(341)


def test_keysight_rp7952a():
    script = f"""
        :OUTP 0;:SYST:ERR?;:OUTP? -> {OK};0
        :VOLT:PROT 525;:SYST:ERR?;:VOLT:PROT? -> {OK};+5.250000E+02
        :OUTP:PROT:WDOG:DEL 10;:SYST:ERR?;:OUTP:PROT:WDOG:DEL? -> {OK};+1.000000E+01
        :OUTP:PROT:WDOG ON;:SYST:ERR?;:OUTP:PROT:WDOG? -> {OK};1
        :OUTP OFF;:OUTP:PROT:CLE;:SYST:ERR? -> {OK}
        :FUNC VOLT;:SYST:ERR?;:FUNC? -> {OK};VOLT
        :VOLT:RES:STAT OFF;:SYST:ERR?;:VOLT:RES:STAT? -> {OK};0
        :CURR:LIM 2;:SYST:ERR?;:CURR:LIM? -> {OK};+2.000000E+00
        :CURR:LIM:NEG -12;:SYST:ERR?;:CURR:LIM:NEG? -> {OK};-1.200000E+01
        :VOLT 340;:SYST:ERR?;:VOLT? -> {OK};+3.400000E+02
        :OUTP 1;:SYST:ERR?;:OUTP? -> {OK};1
        :OUTP?;:STAT:QUES:COND? -> 1;+0
        :MEAS:VOLT?;:MEAS:CURR? -> +3.400100E+02;-8.000000E+00
        :OUTP?;:STAT:QUES:COND?;:CURR:LIM?;:CURR:LIM:NEG?;:VOLT? -> 1;+2048;2.0E+00;-1.2E+01;3.4E+02
    """
    identity, options = "Keysight Technologies,RP7952A,MY1,B.03.02", {"watchdog": "10 s"}
    with dialogue("emulator", "keysight-rp7952a", identity, script, options=options) as emulator:
        emulator.source(340, current=2, sink_current=12)
        assert emulator.measure() == (340.01, -8.0)
        with pytest.raises(RigError, match="tripped: watchdog"):
            emulator.check()


def test_ngi_n83624_counts_in_milliamps_and_milliohms():
    script = """
        :OUTP7:ONOFF 0;:OUTP7:ONOFF? -> 0
        :PRO7:VOLT 6.3;:PRO7:VOLT? -> 6.3
        :PRO7:CURR 5250;:PRO7:CURR? -> 5250
        :OUTP7:MODE 1;:OUTP7:MODE? -> 1
        :MEAS7:CAPR 0;:MEAS7:CAPR? -> 0
        :CHAR7:OUTCURR 500;:CHAR7:OUTCURR? -> 500
        :CHAR7:R 18;:CHAR7:R? -> 18
        :CHAR7:VOLT 3.7;:CHAR7:VOLT? -> 3.7
        :OUTP7:ONOFF 1;:OUTP7:ONOFF? -> 1
        :OUTP7:ONOFF?;:OUTP7:STAT? -> 1;1
        :MEAS7:CURR?;:MEAS7:CURR?;:MEAS7:CURR? -> 125.00;125.00;125.00
    """
    identity = "NGI,N83624,0,V1.00"
    with dialogue("cell_simulator", "ngi-n83624", identity, script, "*IDN?", channels=[7]) as cells:
        cells.source(7, 3.7, current=0.5, resistance=0.018)
        assert cells.current(7).nominal_value == 0.125


def test_keysight_34461a():
    script = f"""
        :CONF:VOLT:DC 10;:SYST:ERR?;:FUNC? -> {OK};"VOLT"
        :READ?;:FETC? -> +3.70000000E+00;+3.70000000E+00
        :CONF:VOLT:DC AUTO;:SYST:ERR?;:FUNC? -> {OK};"VOLT"
        :READ?;:FETC? -> -4.00000000E+02;-4.00000000E+02
        :CONF:VOLT:AC 1;:SYST:ERR?;:FUNC? -> {OK};"VOLT:AC"
        :READ?;:FETC? -> +5.00000000E-01;+5.00000000E-01
    """
    with dialogue("dmm", "keysight-34461a", "Agilent Technologies,34461A,MY1,A.1", script) as dmm:
        readings = dmm.dc_voltage(4.2), dmm.dc_voltage(), dmm.ac_voltage(1)
    assert [each.nominal_value for each in readings] == [3.7, -400, 0.5]
    # The data sheet's limits, worked by hand: of the reading, and of the range.
    limits = [(129.5e-6, 50e-6), (18e-3, 10e-3), (300e-6, 300e-6)]
    expected = [math.hypot(*each) / math.sqrt(3) for each in limits]
    assert [each.std_dev for each in readings] == pytest.approx(expected, rel=0.002)


def test_keithley_dmm6500():
    ok = '0,"No error;0;0 0"'
    script = f"""
        *CLS;:SYST:ERR?;*LANG? -> {ok};SCPI
        :SENS:VOLT:DC:REL:STAT OFF;:SYST:ERR?;:SENS:VOLT:DC:REL:STAT? -> {ok};0
        :SENS:VOLT:AC:REL:STAT OFF;:SYST:ERR?;:SENS:VOLT:AC:REL:STAT? -> {ok};0
        :CALC:VOLT:DC:MATH:STAT OFF;:CALC:VOLT:AC:MATH:STAT OFF;:SYST:ERR? -> {ok}
        :SENS:FUNC "VOLT:DC";:SYST:ERR?;:SENS:FUNC? -> {ok};VOLT:DC
        :SENS:VOLT:DC:RANG 10;:SENS:VOLT:DC:NPLC 5;:SYST:ERR? -> {ok}
        :READ?;:FETC? -> 3.700012E+00;3.700012E+00
    """
    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,04089762,1.6.3d"
    with dialogue("dmm", "keithley-dmm6500", identity, script) as dmm:
        assert dmm.dc_voltage(10).nominal_value == 3.700012


def test_keysight_34970a():
    script = f"""
        :ROUT:CLOS? (@101:103,310) -> 0,0,0,1
        :ROUT:CLOS (@101,103);:SYST:ERR?;:ROUT:DONE? -> {OK};1
        :ROUT:CLOS? (@101,103) -> 1,1
        :ROUT:OPEN (@101:103);:SYST:ERR?;:ROUT:DONE? -> {OK};1
        :ROUT:CLOS? (@101:103) -> 0,0,0
        :ROUT:OPEN (@310);:SYST:ERR?;:ROUT:DONE? -> {OK};1
        :ROUT:CLOS? (@310) -> 1
    """
    identity, channels = "HEWLETT-PACKARD,34970A,0,13-2-2", [101, 102, 103, 310]
    with dialogue("switch", "keysight-34970a", identity, script, channels=channels) as switch:
        switch.close_relays([103, 101])
        assert switch.closed == {101, 103, 310}
        switch.off(keep=[310])
        with pytest.raises(RigError, match="relays 310 did not open"):
            switch.open_relays([310])
        assert (switch.closed, switch.energised) == ({310}, True)


def test_chroma_61845_counts_from_line_to_neutral():
    level = ":SOURCE:VOLT:LEV:IMM:AMPL:AC"
    script = f"""
        :OUTPUT:STATE OFF;:SYST:ERR?;:OUTPUT:STATE? -> No Error;OFF
        :SOURCE:VOLT:LIMIT:AC 299.64;:SYST:ERR?;:SOURCE:VOLT:LIMIT:AC? -> No Error;299.6
        :INST:PHASE THREE;:SYST:ERR?;:INST:PHASE? -> No Error;THREE
        :INST:EDIT ALL;:INST:COUP ALL;:SYST:ERR? -> No Error
        :SOUR:PHASE:P12 120;:SOUR:PHASE:P13 240;:SYST:ERR? -> No Error
        :OUTPUT:COUPLING AC;:SYST:ERR?;:OUTPUT:COUPLING? -> No Error;AC
        :OUTPUT:MODE FIXED;:OUTPUT:RELAY ON;:SYST:ERR? -> No Error
        :SOURCE:CURR:LIM 30;:SYST:ERR?;:SOURCE:CURR:LIM? -> No Error;30.0
        :SOURCE:FREQ 60;:SYST:ERR?;:SOURCE:FREQ? -> No Error;60.00
        {level} 127.02;:SYST:ERR?;{level}? -> No Error;127.0
        :OUTPUT:STATE ON;:SYST:ERR?;:OUTPUT:STATE? -> No Error;ON
        :OUTPUT:STATE? -> ON
    """
    with dialogue("mains", "chroma-61845", "Chroma ATE 61845,123456,1.00,1.01", script) as mains:
        mains.source(220, 60, 30)


def test_yokogawa_wt333e():
    items = ":NUMERIC:NORMAL:ITEM1 P,SIGMA;ITEM2 S,SIGMA;ITEM3 U,SIGMA;ITEM4 I,SIGMA"
    read = thrice(":NUMERIC:NORMAL:VALUE?")
    script = f"""
        :COMM:HEAD OFF;:STAT:ERR? -> {ZERO}
        :HOLD OFF;:STAT:ERR?;:HOLD? -> {ZERO};0
        :MEASURE:MHOLD OFF;:STAT:ERR?;:MEASURE:MHOLD? -> {ZERO};0
        :MEASURE:AVERAGING:STATE OFF;:STAT:ERR?;:MEASURE:AVERAGING:STATE? -> {ZERO};0
        :INPUT:SCALING:STATE OFF;:STAT:ERR?;:INPUT:SCALING:STATE? -> {ZERO};0
        :INPUT:MODE RMS;:STAT:ERR?;:INPUT:MODE? -> {ZERO};RMS
        :INPUT:WIRING P3W4;:RATE 100MS;:STAT:ERR? -> {ZERO}
        :INPUT:VOLTAGE:AUTO ON;:INPUT:CURRENT:AUTO ON;:STAT:ERR? -> {ZERO}
        :NUMERIC:FORMAT ASCII;:NUMERIC:NORMAL:NUMBER 4;:STAT:ERR? -> {ZERO}
        {items};:STAT:ERR? -> {ZERO}
        {read} -> {thrice("2.9700E+03,3.0000E+03,125.00E+00,8.0000E+00")}
        :HOLD?;:MEASURE:MHOLD?;:MEASURE:AVERAGING:STATE?;:INPUT:SCALING:STATE?;:INPUT:MODE? -> 0;0;0;0;RMS
        {read} -> {thrice("INF,INF,125.00E+00,INF")}
    """
    identity = "YOKOGAWA,WT333E,C2PH13047V,F1.03"
    with dialogue("power_analyser", "yokogawa-wt333e", identity, script) as analyser:
        power = analyser.read()
        assert [each.nominal_value for each in power] == [2970, 3000, 0.99, 125, 8]
        # 0.1 % of the reading, and 0.05 % of three times 150 V by 10 A.
        assert power.real.std_dev == pytest.approx(math.hypot(2.97, 2.25) / 3**0.5, rel=0.01)
        with pytest.raises(RigError, match="over range"):
            analyser.read()


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        ("288.02E-3,1.3921E+0", (0.28802, 1.3921)),
        ("0.5900E-3,-   7.51E+0", (0.00059, -7.51)),
        ("10.0000E+8,1.3921E+0", None),
        ("100.000E+8,1.3921E+0", None),
        ("288.02E-3,-10.0000E+8", None),
    ],
)
def test_hioki_bt3562(reply, expected):
    script = f"""
        :SYST:HEAD OFF;:FUNC RV;:AUT ON;:SAMP:RATE SLOW;*ESR? -> 0
        :TRIG:SOUR IMM;:INIT:CONT OFF;*ESR? -> 0
        :READ? -> {reply}
        :FETC? -> {reply}
    """
    with dialogue("reference_meter", "hioki-bt3562", "HIOKI,BT3562,0,V1.00", script) as meter:
        if expected:
            assert tuple(each.nominal_value for each in meter.read()) == expected
        else:
            with pytest.raises(RigError, match=r"over range or no reading.*E\+8"):
                meter.read()


def test_watlow_f4t_in_either_unit_and_slow_to_take_a_set_point():
    script = """
        :SOURCE:CLOOP1:RACTION OFF
        *IDN? -> IDENTITY
        *IDN? -> IDENTITY
        :UNIT:TEMPERATURE? -> F
        *IDN? -> IDENTITY
        :UNIT:TEMPERATURE? -> F
        :SOURCE:CLOOP1:SPOINT -4
        :SOURCE:CLOOP1:SPOINT? -> 73.4
        :SOURCE:CLOOP1:SPOINT? -> -4.0
        :SOURCE:CLOOP1:PVALUE? -> 50.0
        :SOURCE:CLOOP1:PVALUE? -> 50.1
        :SOURCE:CLOOP1:PVALUE? -> 50.0
        :UNIT:TEMPERATURE? -> F
        :SOURCE:CLOOP1:RACTION OFF
        *IDN? -> IDENTITY
        :UNIT:TEMPERATURE? -> C
        :SOURCE:CLOOP1:SPOINT 21
        :SOURCE:CLOOP1:SPOINT? -> 21.0
    """
    identity, options = '"Watlow Electric","F4T1L4AA1A1AAAA",12345,"04:07"', {"ambient": "21 °C"}
    script = script.replace("IDENTITY", identity)
    with dialogue("chamber", "watlow-f4t", identity, script, "*IDN?", options=options) as chamber:
        chamber.set(-20)
        assert chamber.context.clock.now() == 0.25
        assert chamber.temperature().nominal_value == pytest.approx(10)
        chamber.off()
