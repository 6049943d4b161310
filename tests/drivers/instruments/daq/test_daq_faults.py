"""A fault gives a rig error and no number, and the DAQ can always be made safe."""

import math
import subprocess
import sys
import threading

import grpc
import nidaqmx
import numpy as np
import pytest

from cellrig.errors import RigError
from cellrig.simulator.instruments.daq_device import DaqError

HOLDER = """
import sys, time
from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.daq import Daq
from cellrig.drivers.instruments.wiring import Input, Line, Output

spec = InstrumentSpec(model="ni-6363", address="Dev1", server=sys.argv[1], timeout=30)
outputs = {"a": Output(channel="ao0"), "b": Output(channel="ao1")}
lines = {"valve": Line(line="port0/line9", direction="out")}
daq = Daq("daq", spec, Context(), {"v": Input(channel="ai0")}, outputs, lines)
daq.open()
daq.generate("a", [1, 2], 1000)
daq.hold("b", 3)
daq.write_line("valve", True)
with daq.recording("v", 1000, 10):
    print("ready", flush=True)
    time.sleep(1000)
"""


def outputs(bench):
    levels = [float(bench.equipment.analogue_out[n](bench.world.time)) for n in (0, 1)]
    return [round(level) for level in levels], bench.equipment.digital_out[9]


def failing(call, error=None, change=None):
    def tamper(name, response):
        if name == call and error:
            raise error
        if name == call:
            change(response)

    return tamper


def drop_last_sample(response):
    del response.read_array[-1]


@pytest.mark.parametrize(
    "fault",
    [
        {"error": DaqError(-200279, "The application cannot keep up with the acquisition.")},
        {"error": DaqError(-200284, "Some samples have not yet been acquired.")},
        {"change": lambda response: setattr(response, "samps_per_chan_read", 99)},
        {"change": drop_last_sample},
        {"change": lambda response: response.read_array.__setitem__(3, math.nan)},
    ],
    ids=["overflow", "timeout", "short", "cut", "not a number"],
)
def test_a_bad_read_voids_the_capture(bench, daq, fault):
    bench.server.tamper = failing("ReadAnalogF64", **fault)
    with (
        pytest.raises(RigError, match=r"^daq: .*void"),
        daq.recording("volts", 0.1, 1000) as capture,
    ):
        pass
    with pytest.raises(RigError):
        capture.mean("volts")

    bench.server.tamper = None
    assert len(daq.capture("volts", 0.1, 1000)["volts"]) == 100


@pytest.mark.parametrize("volts", [2.2, -2.2])
def test_one_clipped_sample_voids_the_capture(bench, daq, volts):
    bench.equipment.analogue_in[1] = lambda times: np.where(np.abs(times - 0.05) < 5e-4, volts, 0)
    with pytest.raises(RigError, match="amps went beyond its range of 2 V"):
        daq.capture("amps", 0.1, 1000)
    assert not bench.world.damage


def test_a_pack_on_a_bare_input_damages_the_bench(bench, daq):
    bench.equipment.analogue_in[0] = lambda times: 16.8
    with pytest.raises(RigError):
        daq.capture("volts", 0.01, 1000)
    assert "ai0 saw 16.8 V" in bench.world.damage[0]


def test_a_failed_set_up_leaks_no_task(bench, daq):
    with pytest.raises(RigError, match="too slow"):
        daq.capture(["volts", "amps"], 0.001, 600_000)
    with pytest.raises(KeyboardInterrupt), daq.recording("volts", 10, 1000):
        raise KeyboardInterrupt
    assert not bench.server.device.tasks
    assert len(daq.capture(["volts", "amps"], 0.001, 500_000)["amps"]) == 500


def test_another_programs_task_is_left_alone_and_named(bench, daq):
    with grpc.insecure_channel(bench.server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        with nidaqmx.Task(grpc_options=nidaqmx.GrpcSessionOptions(channel, "")) as task:
            task.ai_channels.add_ai_voltage_chan("Dev1/ai7")
            task.start()
            with pytest.raises(RigError, match=r"-50103.*other program"):
                daq.capture("volts", 0.01, 1000)
        assert len(daq.capture("volts", 0.01, 1000)["volts"]) == 10


def test_a_recording_that_runs_out_is_void(bench, daq):
    with pytest.raises(RigError, match="ran out"), daq.recording("volts", 1, 100, wait=False):
        bench.world.sleep(2)


@pytest.mark.parametrize("samples", [8.1, -8.1, math.nan, [0, math.inf], []])
def test_a_set_point_is_refused_before_it_is_sent(bench, daq, samples):
    with pytest.raises(RigError):
        daq.generate("drive", samples, 1000)
    assert not bench.server.device.tasks
    assert not daq.energised


def test_an_error_in_the_block_still_zeroes_the_output(bench, daq):
    with pytest.raises(ZeroDivisionError), daq.playing("drive", {50: 4}):
        bench.world.sleep(0.005)
        assert outputs(bench)[0] == [2, 0]
        raise ZeroDivisionError
    assert outputs(bench)[0] == [0, 0]


def test_off_after_the_holder_was_killed(bench):
    command = [sys.executable, "-c", HOLDER, bench.server.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as holder:
        try:
            assert holder.stdout.readline() == "ready\n"
        finally:
            holder.kill()
    daq = bench.driver()
    daq.open()
    (playing, held), valve = outputs(bench)
    assert playing >= 1 and held == 3 and valve

    daq.off()
    assert outputs(bench) == ([0, 0], False)
    daq.close()
    assert not bench.server.device.tasks


def test_off_goes_on_past_a_failure_and_reads_back(bench, daq):
    daq.hold("spare", 3)
    daq.write_line("valve", True)

    def stuck():
        bench.equipment.analogue_out[1].level = 3.0

    bench.world.watchers.append(stuck)
    with pytest.raises(RigError, match="ao1 is still at 3 V"):
        daq.off()
    assert daq.energised

    bench.world.watchers.clear()
    daq.write_line("valve", True)
    bench.server.tamper = failing("WriteAnalogScalarF64", DaqError(-88709, "Device removed."))
    with pytest.raises(RigError, match="-88709"):
        daq.off()
    assert not outputs(bench)[1]

    bench.server.tamper = None
    daq.off()
    assert not daq.energised


def test_check_finds_a_line_that_has_dropped(bench, daq):
    daq.write_line("valve", True)
    daq.check()
    bench.equipment.digital_out[9] = False
    with pytest.raises(RigError, match="line9 reads back low"):
        daq.check()


@pytest.mark.parametrize("real_time", [True])
def test_watchdog_takes_the_lines_low(bench):
    daq = bench.driver(options={"watchdog": "30 s"})
    daq.open()
    daq.write_line("valve", True)

    def pass_time(seconds):
        bench.world._epoch -= seconds
        bench.world.now()

    for _ in range(4):
        pass_time(10)
        daq.check()
    assert outputs(bench)[1]
    pass_time(31)
    assert not outputs(bench)[1]
    with pytest.raises(RigError, match="reads back low"):
        daq.check()

    daq.off()
    daq.write_line("valve", True)
    assert outputs(bench)[1]


def test_a_server_that_hangs_is_an_error(bench):
    daq, released = bench.driver(timeout=0.2), threading.Event()
    bench.server.tamper = failing("GetDeviceAttributeString", change=lambda _: released.wait(60))
    try:
        with pytest.raises(RigError, match="Deadline Exceeded"):
            daq.open()
    finally:
        released.set()


def test_remedies_are_in_words(bench, monkeypatch):
    with pytest.raises(RigError, match=r"-200220.*NI MAX"):
        bench.driver(address="Dev2").open()
    with pytest.raises(ValueError, match="not an NI device.*driver"):
        bench.driver(model="labjack-t7")
    with pytest.raises(ValueError, match="Did you mean 'watchdog'"):
        bench.driver(options={"watchdg": 1})

    def missing():
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr("nidaqmx._library_interpreter.LibraryInterpreter", missing)
    with pytest.raises(RigError, match="python -m nidaqmx installdriver"):
        bench.driver(server=None).open()
