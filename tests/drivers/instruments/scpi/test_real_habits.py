"""What the manuals say that these models do, and what earlier users leave behind on them."""

import socketserver
import struct
import threading

import pytest
import pyvisa

from cellrig.drivers.context import Transcript
from cellrig.errors import RigError

CHAMBER, PSB = "watlow-f4t", "ea-psb9750-60"


def test_a_chamber_that_was_left_ramping_takes_its_set_point(bench):
    bench.front_panel(CHAMBER, ":SOURCE:CLOOP1:SPOINT 113")
    bench.world.sleep(60)
    assert bench.equipment.chamber.set_point == pytest.approx(24, abs=0.1)
    chamber = bench.open(CHAMBER)
    chamber.set(-10)
    bench.world.sleep(600)
    chamber.check()
    assert bench.equipment.chamber.set_point == -10
    bench.server(CHAMBER).power_cycle()  # which brings its stored ramp back
    chamber.off()
    assert bench.equipment.chamber.set_point == 23


def test_a_chamber_with_no_unit_query_is_worked_in_fahrenheit_and_the_run_says_so(bench):
    bench.server(CHAMBER).instrument.old_firmware = True
    chamber = bench.open(CHAMBER)
    chamber.set(45)
    assert bench.equipment.chamber.set_point == 45
    assert chamber.temperature().nominal_value == pytest.approx(23, abs=0.5)
    assert "its unit is taken to be F" in bench.context.warnings[0]


def test_a_slow_answer_about_the_unit_is_not_taken_for_none(bench):
    bench.front_panel(CHAMBER, ":UNIT:TEMPERATURE C")
    chamber, waits = bench.open(CHAMBER), [0.4, 0.4]

    def dawdle(_, reply):
        threading.Event().wait(waits.pop() if reply == b"C\n" and waits else 0)
        return reply

    bench.server(CHAMBER).tamper = dawdle
    chamber.set(45)
    assert bench.equipment.chamber.set_point == 45 and not bench.context.warnings


def test_the_ea_takes_every_set_point_of_a_charge_at_its_own_pace(bench, tmp_path):
    bench.context.transcript = Transcript(tmp_path / "wire.log")
    emulator = bench.open(PSB)
    emulator.source(340, 10, 10, resistance=0.843)
    for step in range(100):
        emulator.set_voltage(volts := 340 + 0.037 * step)
        bench.world.sleep(0.01)
        assert bench.equipment.emulator.voltage == pytest.approx(volts, abs=0.0551)
    bench.context.transcript.close()
    sent = [line for line in (tmp_path / "wire.log").read_text().splitlines() if " > " in line]
    times = [float(line.split()[0]) for line in sent]
    assert min(b - a for a, b in zip(times, times[1:])) > 0.0099  # noqa: B905, RUF007


def test_the_cause_of_an_ea_trip_outlives_the_error_query(bench):
    emulator = bench.open(PSB)
    emulator.source(340, 10, 10)
    bench.server(PSB).instrument.trip(1, "OT")
    with pytest.raises(RigError, match="tripped: over-temperature"):
        emulator.set_voltage(341)
    assert not bench.server(PSB).instrument.trips
    with pytest.raises(RigError, match="tripped: over-temperature"):
        emulator.check()


@pytest.mark.parametrize("model", [PSB, "keysight-rp7952a"])
@pytest.mark.parametrize("left_on", [False, True])
def test_the_watchdog_and_remote_control_end_with_the_run_unless_the_output_is_on(
    bench, model, left_on
):
    emulator = bench.open(model)
    emulator.source(100, 5, 5)
    if not left_on:
        emulator.off()
    emulator.close()
    state = bench.server(model).instrument.state[1]
    assert (state["watchdog"], state.get("remote", left_on), state["on"]) == (left_on,) * 3


def test_a_dp832_with_steps_of_10_mv_arms_and_sets(bench):
    supply = bench.open("rigol-dp832", envelope={"voltage": "17.5 V"})
    supply.source(12.345, 2)
    supply.check()
    assert bench.equipment.supply[1].voltage in (12.34, 12.35)


def test_a_whole_number_is_a_reading_of_the_cell_simulator(bench):
    assert bench.front_panel("ngi-n83624", "MEAS1:VOLT?") == "0"
    assert bench.open("ngi-n83624").voltage(1).nominal_value == 0


@pytest.mark.parametrize(
    "left", [":VOLT:REL 0.1;:VOLT:REL:STAT ON", ":CALC:VOLT:MATH:MMF 2;STAT ON"]
)
def test_an_offset_left_on_a_multimeter_does_not_shift_a_reading(bench, left):
    assert abs(float(bench.front_panel("keithley-dmm6500", left + ";:READ?")) - 3.7) > 0.09
    assert bench.open("keithley-dmm6500").dc_voltage().nominal_value == pytest.approx(3.7, abs=2e-4)


@pytest.mark.parametrize(
    "key", [":HOLD ON", ":MEAS:MHOL ON", ":MEAS:AVER ON", ":SCAL:CT 20;:SCAL ON", ":MODE DC"]
)
@pytest.mark.parametrize("when", ["before", "during"])
def test_a_key_pressed_on_the_power_analyser_does_not_alter_a_reading(bench, key, when):
    analyser, mains = bench.open("yokogawa-wt333e"), bench.equipment.mains
    mains.on, mains.voltage = True, 140
    if when == "during":
        analyser.read()
    bench.front_panel("yokogawa-wt333e", key)
    assert not bench.server("yokogawa-wt333e").instrument.errors
    mains.voltage = 127
    power = analyser.read()
    assert (power.voltage.nominal_value, power.real.nominal_value) == pytest.approx(
        (127, 3000), 0.003
    )


def test_dc_left_on_the_ac_source_does_not_reach_the_unit(bench):
    bench.front_panel("chroma-61845", ":VOLT:DC 100")
    bench.open("chroma-61845").source(220, 60, 30)
    assert bench.equipment.mains.voltage == pytest.approx(127, abs=0.1)


def test_over_vxi11_it_is_cleared_first_and_returned_to_local_last(bench):
    twin, calls = bench.server("keysight-34461a").instrument, []
    names = {10: "link", 11: "write", 12: "read", 15: "clear", 17: "local", 23: "unlink"}

    class Gateway(socketserver.StreamRequestHandler):
        def handle(self):  # ONC RPC, with the procedures of the VXI-11 specification
            owed = b""
            while mark := self.rfile.read(4):
                call = self.rfile.read(int.from_bytes(mark) & 0x7FFFFFFF)
                calls.append(name := names[int.from_bytes(call[20:24])])
                result = struct.pack(">3I", 1, 0, 4096) if name == "link" else b""
                if name == "write":
                    size = int.from_bytes(call[56:60])
                    owed, result = twin.answer(call[60 : 60 + size].decode()).encode(), call[56:60]
                elif name == "read":
                    result = struct.pack(">2I", 4, len(owed)) + owed + bytes(-len(owed) % 4)
                reply = call[:4] + struct.pack(">6I", 1, 0, 0, 0, 0, 0) + result
                self.wfile.write(struct.pack(">I", 2**31 + len(reply)) + reply)

    with socketserver.TCPServer(("127.0.0.1", 0), Gateway) as server:
        (thread := threading.Thread(target=server.handle_request, daemon=True)).start()
        address = f"TCPIP0::127.0.0.1,{server.server_address[1]}::inst0::INSTR"
        dmm = bench.open("keysight-34461a", address=address)
        assert dmm.dc_voltage().nominal_value == pytest.approx(3.7, abs=2e-4)
        dmm.close()
        thread.join(30)
    assert (calls[:3], calls[-2:]) == (["link", "clear", "write"], ["local", "unlink"])


def test_an_address_from_ni_max_opens_through_the_vendors_library_unasked(bench, monkeypatch):
    real, socket = pyvisa.ResourceManager, bench.address("keysight-34461a")

    class Vendor:
        def open_resource(self, alias, **options):
            return real("@py").open_resource({"BenchDmm": socket}[alias], **options)

    monkeypatch.setattr(pyvisa, "ResourceManager", lambda n: Vendor() if n == "@ivi" else real(n))
    assert "34461A" in bench.open("keysight-34461a", address="BenchDmm").identity
