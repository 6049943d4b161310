"""The virtual SCPI instruments as other software sees them: no driver of ours is involved."""

from contextlib import ExitStack

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellrig.errors import InputError
from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments.models import MODELS, serve
from cellrig.simulator.world import World


def instrument(model, seed=1):
    world = World(seed)
    return MODELS[model](world, Equipment.idle(world))


def converse(model, script):
    """Check lines of `command -> reply`, and give the instrument."""
    virtual = instrument(model)
    for line in script.strip().splitlines():
        command, _, reply = line.partition("->")
        assert virtual.answer(command).strip() == reply.strip(), command
    return virtual


def test_keywords_are_short_or_long_and_lines_keep_their_path():
    script = """
        source:voltage:level:immediate 12.5
        Volt? -> +1.250000E+01
        VOLTA?
        SYST:ERR? -> -113,"Undefined header"
        CURR:LIM:POS 5;NEG -7;*OPC?;NEG? -> 1;-7.000000E+00
        CURR:LIM 6;VOLT 1
        SYST:ERR?;:CURR:LIM?;:VOLT? -> -113,"Undefined header";+6.000000E+00;+1.250000E+01
        VOLT MAX;:VOLT?;:VOLT? MIN -> +5.100000E+02;+0.000000E+00
        VOLT .5e+1;:VOLT? -> +5.000000E+00
    """
    converse("keysight-rp7952a", script)


@pytest.mark.parametrize(
    ("line", "code", "event"),
    [
        ("VOLT=5", -102, 32),
        ("VOLT five", -104, 32),
        ("VOLT nan", -104, 32),
        ("VOLT 1,2", -108, 32),
        ("VOLT", -109, 32),
        ("MEAS:VOLT", -113, 32),
        ("VOLT 511", -222, 16),
        ("OUTP MAYBE", -224, 16),
    ],
)
def test_a_bad_command_is_queued_and_changes_nothing(line, code, event):
    virtual = instrument("keysight-rp7952a")
    assert virtual.answer(line) == ""
    assert virtual.answer("SYST:ERR?").startswith(f"{code},")
    assert virtual.answer("*ESR?;:SYST:ERR?;:VOLT?") == f'{event};+0,"No error";+5.000000E-01\n'


def test_a_full_queue_ends_in_an_overflow_and_survives_a_reset_but_not_a_clear():
    switch = instrument("keysight-34970a")
    for line in ["BAD"] * 12 + ["*RST"]:
        switch.answer(line)
    codes = [int(switch.answer("SYST:ERR?").split(",")[0]) for _ in range(11)]
    assert codes == [-113] * 9 + [-350, 0]
    switch.answer("BAD")
    assert switch.answer("*CLS;SYST:ERR?") == '+0,"No error"\n'


def test_siglents_quirks():
    script = """
        :CURR 9;*OPC? -> 1
        :RES 0.02;*OPC? -> 1
        :CURR?;:RES? -> 5.00000010000.000000
        SYST:ERR? -> +0, No error
        :INP ON;*OPC? -> 1
        :FUNC:TRAN CURR;*OPC? -> 1
        :INP?;:FUNC? -> 0CURRENT
        :CURR 1
        :CURR 2
        :CURR? -> 1.000000
    """
    assert converse("siglent-sdl1020x", script).answer("SYST:ERR?") == "-113, Undefined header\n\n"


def test_ea_needs_remote_control_and_short_lines():
    script = """
        VOLT 43.5
        SYST:ERR?;:SYST:LOCK:OWN? -> -221,"Settings conflict";NONE
        SYST:LOCK ON;:VOLT 43.5;:VOLT? -> 43.5V
        RES 1;:NONSENSE
        SYST:ERR?;:SYST:ERR? -> -221,"Settings conflict";-100,"Command error"
        VOLT?;VOLT?;VOLT?;VOLT?;VOLT?;VOLT?
        *IDN?;*IDN?;*IDN?;*IDN?
        SYST:ERR?;:SYST:ERR? -> -100,"Command error";-225,"Out of memory"
        OUTP ON;:SYST:LOCK OFF;:OUTP? -> ON
        *RST;:OUTP?;:SYST:LOCK:OWN? -> OFF;REMOTE
    """
    converse("ea-psb9750-60", script)


def test_a_tripped_rp7900_reads_on_and_comes_back_when_cleared():
    supply = converse("keysight-rp7952a", "VOLT 100;:OUTP ON;:VOLT:PROT 90")
    assert supply.answer("OUTP?;:STAT:QUES:COND?") == "1;+1\n"
    assert not supply.equipment.emulator.on
    supply.answer("VOLT:PROT 110;:OUTP:PROT:CLE")
    assert supply.equipment.emulator.on


def test_a_supply_acts_on_its_selected_channel_after_settling():
    supply = converse("rigol-dp832", ":INST:NSEL 2\n:VOLT 12.004\n:OUTP ON\n:APPL CH3,5,1")
    assert not supply.equipment.supply[2].on
    supply.world.sleep(0.05)
    assert supply.equipment.supply[2].read() == (12, 0)
    assert supply.answer(":SOUR3:VOLT?") == "5.000\n"
    assert supply.answer(":SOUR4:VOLT?") == supply.answer(":VOLT?;:CURR?") == ""


def test_relays_take_time_and_channel_lists():
    script = """
        ROUT:CLOS (@202:204,209,310)
        ROUT:CLOS:EXCL (@205)
        ROUT:OPEN? (@204:205,310) -> 1,0,0
        ROUT:CLOS (@101,121);:SYST:ERR? -> -222,"Data out of range"
    """
    switch = converse("keysight-34970a", script)
    assert switch.equipment.relays == {205, 310}
    assert switch.world.time == pytest.approx(4 * 0.005 + 3 * 0.02)


def test_the_hioki_pads_with_blanks_and_will_not_trigger_while_running_free():
    meter = instrument("hioki-bt3562")
    meter.equipment.relays.add(101)
    meter.equipment.impedances[101] = lambda frequency: (0.25 + 0.1j, -7.5)
    assert (meter.answer(":READ?"), meter.answer("*ESR?")) == ("", "16\r\n")
    ohms, volts = meter.answer(":INIT:CONT OFF;:READ?").split(",")
    assert ohms.startswith("  2") and float(ohms) == pytest.approx(0.25, rel=0.006)
    assert volts.startswith("- 7.") and volts.endswith("E+0\r\n")


def test_multimeters_differ_within_their_specification_and_reject_mains_hum():
    errors = []
    for seed in range(30):
        dmm = instrument("keysight-34461a", seed)
        dmm.equipment.relays.add(101)
        dmm.equipment.dmm[101] = lambda t: 3.7 + np.sin(2 * np.pi * 60 * t)
        errors.append(float(dmm.answer("MEAS:VOLT:DC? 10")) - 3.7)
    assert np.std(errors) > 10e-6 and np.abs(errors).max() < 179.5e-6
    assert dmm.world.time == pytest.approx(0.005 + 20 / 60)


def test_two_signals_on_a_multimeter_at_once_are_damage():
    dmm = instrument("keysight-34461a")
    dmm.equipment.relays |= {101, 102}
    dmm.equipment.dmm |= {101: lambda t: 2.0, 102: lambda t: 4.0}
    dmm.answer("READ?")
    assert "[101, 102]" in dmm.world.damage[0]


WORDS = "VOLT CURR OUTP MEAS SOUR2 ROUT:CLOS CONF:DC READ APPL NUM:ITEM1 NUM:VAL INST:NSEL FUNC RES"
MARKS = [
    *WORDS.split(),
    *" :;,?\"'(\xff",
    "*RST",
    "(@1)",
    "(@9:1)",
    "CH1",
    "ON",
    "1e999",
    "-5",
    "2",
]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.sampled_from(MARKS), max_size=7).map("".join), max_size=6))
def test_no_line_stops_an_instrument_answering(lines):
    for model in [name for name, twin in MODELS.items() if not twin.serial]:
        virtual = instrument(model)
        for line in lines:
            virtual.answer(line).encode("ascii")
        assert "VIRTUAL" in virtual.answer("*IDN?")


@pytest.mark.parametrize(
    ("model", "query", "answer"),
    [
        ("korad-ka3005p", b"VSET1?", b"00.00"),
        ("numato-relay", b"\rrelay read 0\r", b"relay read 0\n\roff\n\r>"),
        ("riden-rd6006", bytes.fromhex("010300000001840a"), bytes.fromhex("010302ea9e")),
    ],
)
@settings(max_examples=30, derandomize=True, deadline=None)
@given(noise=st.binary(max_size=100))
def test_no_noise_stops_a_serial_instrument_answering(model, query, answer, noise):
    virtual = instrument(model)
    virtual.hear(noise)
    assert answer in virtual.hear(query)


def test_an_unknown_model_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'rigol-dp832'"):
        serve("rigol-dp823", World(1), None)


@pytest.fixture
def pymeasure():
    """Connects one of PyMeasure's own drivers to a virtual instrument."""
    with ExitStack() as cleanup:

        def connect(driver, model):
            world = World(1)
            server = serve(model, world, equipment := Equipment.idle(world))
            cleanup.callback(server.close)
            address = f"TCPIP0::127.0.0.1::{server.port}::SOCKET"
            client = driver(address, visa_library="@py", read_termination="\n", timeout=20_000)
            cleanup.callback(client.adapter.close)
            return client, world, equipment

        yield connect


def test_pymeasure_drives_the_e36312a(pymeasure):
    from pymeasure.instruments.keysight import KeysightE36312A

    supply, world, equipment = pymeasure(KeysightE36312A, "keysight-e36312a")
    supply.reset()
    supply.ch_2.voltage_setpoint, supply.ch_2.current_limit = 12, 0.25
    supply.ch_2.output_enabled = True
    assert (supply.ch_2.voltage_setpoint, supply.ch_2.output_enabled) == (12, True)
    world.sleep(0.1)
    assert supply.ch_2.voltage == pytest.approx(12, abs=0.01)
    assert (equipment.supply[2].current_limit, supply.ch_1.output_enabled) == (0.25, False)
    assert supply.check_errors() == []


def test_pymeasure_drives_the_dmm6500(pymeasure):
    from pymeasure.instruments.keithley import KeithleyDMM6500

    dmm, _, equipment = pymeasure(KeithleyDMM6500, "keithley-dmm6500")
    equipment.relays.add(101)
    equipment.dmm[101] = lambda t: 3.7 + 0.5 * np.sqrt(2) * np.sin(2 * np.pi * 300 * t)
    dmm.measure_voltage(max_voltage=10)
    dmm.voltage_nplc = 2
    assert (dmm.mode, dmm.voltage_range, dmm.voltage_nplc) == ("voltage", 10, 2)
    assert dmm.voltage == pytest.approx(3.7, abs=2e-4)
    dmm.measure_voltage(max_voltage=1, ac=True)
    assert dmm.voltage == pytest.approx(0.5, abs=6e-4)
    assert dmm.check_errors() == []
