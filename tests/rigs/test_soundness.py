"""A measurement counts only if the bench was sound when it was taken."""

import pytest

BENCH = 'request.config.pluginmanager.get_plugin("cellrig-session").bench.virtual'
RESET = BENCH + '.servers["rigol-dp832"].instrument.reset()'
METER = 'extends = "resistance_meter"'


@pytest.mark.parametrize("volts", [2.0, 9.0])
@pytest.mark.parametrize(
    "body",
    [
        "supply.source(5, 1); {reset}; {measure}; supply.off()",
        "supply.source(5, 1); {reset}; supply.off(); {measure}",
        "supply.source(5, 1); {reset}; quietly(supply.source, 6, 1); quietly(supply.off); {measure}",
    ],
)
@pytest.mark.parametrize("where", ["set-up", "test", "teardown"])
def test_a_reset_is_neither_a_pass_nor_a_fail(lab, run, where, body, volts):
    body = body.format(reset=RESET, measure=f"measure('volts', {volts})")
    parts = [body if each == where else "pass" for each in ("set-up", "teardown", "test")]
    tests = """
        def quietly(action, *arguments):
            try: action(*arguments)
            except Exception: pass
        @pytest.fixture
        def around(supply, measure, request):
            {}
            yield
            {}
        def test_a(around, supply, measure, request):
            measure("flag", True)
            {}
        def test_b(measure): measure("flag", True)
    """
    record = run(lab(tests.format(*parts)))
    assert (record.verdict, record.tests[1].verdict) == ("error", "not_run")
    assert "supply" in record.reason


def test_a_source_left_on_in_teardown_is_checked_too(lab, run):
    tests = f"""
        @pytest.fixture
        def after(supply, measure, request):
            yield
            supply.source(5, 1); {RESET}; measure("volts", 2.0)
        def test_a(after, measure): measure("flag", True)
    """
    assert run(lab(tests)).verdict == "error"


@pytest.mark.parametrize(
    ("block", "verdict"),
    [
        ("rig.clock.sleep(0.6); meter.resistance()", "error"),
        ("rig.clock.sleep(0.6); supply.source(5, 1)", "error"),
        ("[dmm.dc_voltage() for _ in range(9)]; relays.open('cell_5m')", "error"),
        ("meter.resistance()", "pass"),
        ("supply.source(5, 1); rig.clock.sleep(0.6); supply.off()", "pass"),
        ("rig.clock.sleep(0.6)", "pass"),
    ],
)
def test_a_stimulus_must_fall_inside_its_recording(lab, run, block, verdict):
    tests = f"""
        def test_a(meter, cells, supply, dmm, relays, daq, rig, measure):
            cells.select("cell_5m")
            with daq.recording("meter_current", 0.5, 1000):
                {block}
            measure("flag", True)
    """
    record = run(lab(tests, METER))
    assert record.verdict == verdict
    assert verdict == "pass" or "the capture is void" in record.reason


@pytest.mark.parametrize(
    ("starting", "verdict"),
    [
        ("Thread(target=lambda: 1 / 0).start()", "error"),
        ("Thread(target=lambda: (time.sleep(0.2), measure('volts', 9.0))).start()", "fail"),
        ("pool = ThreadPoolExecutor(); pool.submit(dmm.dc_voltage, 5000); pool.shutdown()", "error"),
        ("pool = ThreadPoolExecutor(); pool.submit(lambda: 1 / 0).exception()", "pass"),
        ("Thread(target=lambda: (later.wait(), measure('volts', 2.0)), name='late', daemon=True).start()", "error"),
    ],
)  # fmt: skip
def test_another_thread_counts_or_is_an_error(lab, run, starting, verdict):
    tests = f"""
        import threading, time
        from concurrent.futures import ThreadPoolExecutor
        from threading import Thread
        later = threading.Event()
        def test_a(dmm, measure):
            measure("flag", True)
            {starting}
        def test_b(measure):
            late = [each for each in threading.enumerate() if each.name == "late"]
            later.set()
            [each.join() for each in late]
            measure("flag", True)
    """
    assert run(lab(tests)).verdict == verdict
