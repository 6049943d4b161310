"""NI devices other than the 6363, and a lab's own class in the role."""

import re
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.own_daq import create
from cellrig.drivers.instruments.wiring import Input, Line, Output
from cellrig.errors import InputError, NotPossible, RigError
from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments.models import pin, serve
from cellrig.simulator.world import World

CDAQ = "ni-cdaq9189"
PLAIN = ("ai0", "ai1", "ai2", "ao0", "ao1", "port0/line0", "port1/line1")
CHASSIS = (
    "cDAQ1Mod1/ai0",
    "Mod1/ai1",
    "mod2/ai0",
    "mod3/ao0",
    "mod3/ao1",
    "mod4/port0/line0",
    "mod5/port0/line1",
)
MODELS = ["ni-6363", "ni-6366", "ni-6211", "ni-6001", CDAQ]


@pytest.fixture
def wired():
    """A DAQ whose three inputs all see its output `drive`."""
    with ExitStack() as cleanup:

        def make(twin, first=None, **described):
            a, b, c, drive, spare, guard, lamp = CHASSIS if twin == CDAQ else PLAIN
            inputs = {
                "a": Input(**{"channel": a} | (first or {})),
                "b": Input(channel=b),
                "c": Input(channel=c),
            }
            outputs = {"drive": Output(channel=drive), "spare": Output(channel=spare)}
            lines = {"guard": Line(line=guard), "lamp": Line(line=lamp, direction="out")}
            world = World(1)
            parts, context = Equipment.idle(world), Context(world)
            for each in inputs.values():
                parts.analogue_in[pin(each.channel)] = parts.analogue_out[pin(drive)]
            parts.digital_in[pin(guard)] = lambda: True
            cleanup.callback((server := serve(twin, world, parts)).close)
            spec = InstrumentSpec(**{"model": twin, "timeout": 30} | server.keys | described)

            def driver():
                cleanup.callback(
                    (made := create("daq", spec, context, inputs, outputs, lines)).close
                )
                made.open()
                return made

            def live():
                outputs = parts.analogue_out.values()
                return any(o.level or o.table is not None for o in outputs) or any(
                    parts.digital_out.values()
                )

            return SimpleNamespace(
                daq=driver(),
                again=driver,
                twin=server,
                parts=parts,
                live=live,
                said=context.warnings,
            )

        yield make


@pytest.mark.parametrize("model", MODELS)
def test_one_signal_on_three_inputs_has_one_amplitude_and_no_phase(wired, model):
    daq = wired(model).daq
    with daq.playing("drive", {200: 2.0}):
        capture = daq.capture(["a", "c", "b"], 0.5, 6000)
    assert len(capture["a"]) >= 3000
    assert capture.amplitude("a", 200, drift=True).nominal_value == pytest.approx(2, rel=0.015)
    for other in ("b", "c"):  # a skew of 11 µs that went unheeded would give 0.014
        real, imaginary = capture.impedance(other, "a", 200)
        assert (
            abs(real.nominal_value - 1) < 2 * real.std_dev + 1e-4
            and abs(imaginary.nominal_value) < 2e-3
        )


@pytest.mark.parametrize("model", MODELS)
def test_all_goes_off_even_for_a_driver_that_comes_after_a_dead_one(wired, model):
    bench = wired(model)
    daq = bench.daq
    assert daq.read_line("guard")
    daq.hold("spare", 3)
    daq.write_line("lamp", True)  # on a chassis, with tasks already running
    daq.generate("drive", [1, 2], 1000)
    daq.check()
    assert (
        daq.read_line("guard")
        and bench.parts.analogue_out[pin(daq.outputs["spare"].channel)].level > 2.9
    )
    bench.again().off()
    assert not bench.live()


@pytest.mark.parametrize(
    ("model", "doubts"),
    [
        ("ni-6366", ""),
        ("ni-6211", "no watchdog"),
        ("ni-6001", "outputs back|no watchdog"),
        (CDAQ, "9263 cannot read"),
    ],
)
def test_what_a_device_cannot_confirm_is_said(wired, model, doubts):
    said = wired(model).said
    assert [re.search(doubts, each)[0] for each in said] == list(filter(None, doubts.split("|")))


@pytest.mark.parametrize(
    ("model", "use"),
    [
        ("ni-6001", lambda daq: daq.capture(["a", "b"], 0.1, 10_001)),
        ("ni-6001", lambda daq: daq.generate("drive", [0, 1], 6000)),
        ("ni-6001", lambda daq: daq.playing("drive", {1000: 1}).__enter__()),
        ("ni-6211", lambda daq: daq.stimulate("drive", [0, 1, 0], 200_000, ["a", "b"])),
        (CDAQ, lambda daq: daq.capture(["a", "c"], 0.1, 100_001)),
    ],
)
def test_what_it_is_too_slow_for_is_not_possible(wired, model, use):
    bench = wired(model)
    with pytest.raises(NotPossible, match="too slow"):
        use(bench.daq)
    assert not bench.live()


def test_simultaneous_inputs_each_get_the_full_rate(wired):
    capture = wired("ni-6366").daq.capture(["a", "b", "c"], 0.001, 2e6)
    assert (capture.rate, capture.skew) == (2e6, 0) and (
        capture.time("a") == capture.time("c")
    ).all()


def test_a_module_cannot_hold_one_output_while_it_plays_another(wired):
    daq = wired(CDAQ).daq
    with daq.playing("drive", {50: 1}), pytest.raises(NotPossible, match="one module"):
        daq.hold("spare", 1)


@pytest.mark.parametrize(
    ("model", "first", "message"),
    [
        (
            "ni-6366",
            {"terminals": "single-ended"},
            "terminals: the PXIe-6366 takes ai0 as differential, not single",
        ),
        (
            "ni-6363",
            {"channel": "ai8", "terminals": "differential"},
            "terminals: .* not differential",
        ),
        (
            "ni-6211",
            {"channel": "ai16"},
            "channel: the USB-6211 has no ai16. Its inputs: ai0 to ai15",
        ),
        ("ni-6211", {"range": "20 V"}, "range: .* 0.2, 1, 5, 10 V"),
        ("ni-6211", {"channel": "mod1/ai0"}, "channel: .* no modules"),
        (CDAQ, {"channel": "ai0"}, r"channel: .* mod1/ \(NI 9205\)"),
        (CDAQ, {"channel": "mod3/ai0"}, "channel: the NI 9263 has no ai0. Its inputs: none"),
    ],
)
def test_wiring_that_the_device_lacks_is_named_on_opening(wired, model, first, message):
    with pytest.raises(RigError, match=f"^daq: inputs.a.{message}"):
        wired(model, first)


def test_a_name_that_no_ni_device_has_is_refused_on_load(wired):
    with pytest.raises(ValueError, match=r"\[inputs.a\] is on 'AIN0'.* as ai0"):
        wired("ni-6363", {"channel": "AIN0"})


def test_a_range_that_it_lacks_becomes_the_next_one_up(wired):
    assert wired("ni-6211", {"range": "2 V"}).daq.capture("a", 0.01, 1000).channels["a"].span == 5


def test_a_converter_that_ends_at_its_range_is_seen_to_clip(wired):
    bench = wired("ni-6001")
    bench.parts.analogue_in[0] = lambda times: 10.5
    with pytest.raises(RigError, match="beyond its range"):
        bench.daq.capture("a", 0.01, 1000)


def test_the_model_is_confirmed_unless_it_is_any(wired):
    assert "USB-6211" in wired("ni-6211", model="ni-daq").daq.identity
    with pytest.raises(RigError, match="is a USB-6211, not an NI 6363"):
        wired("ni-6211", model="ni-6363")


def test_an_unknown_device_is_given_a_poor_accuracy_until_one_is_stated(wired, monkeypatch):
    monkeypatch.setattr("cellrig.drivers.instruments.abilities._FAMILIES", {})
    unknown, stated = (
        wired("ni-6211"),
        wired("ni-6211", options={"accuracy": {"of_range": "0.01 %"}}),
    )
    assert "accuracy of the USB-6211 is not known" in unknown.said[0] and len(stated.said) == 1
    spreads = [each.daq.capture("a", 1, 10_000).mean("a").std_dev for each in (unknown, stated)]
    assert spreads == pytest.approx(np.array([0.02, 0.001]) / 3**0.5, rel=0.02)


def test_a_device_that_ni_max_simulates_can_be_made_safe(wired):
    bench = wired("ni-6363")
    bench.twin.device.plays_a_sine = True
    bench.daq.off()
    assert "NI MAX simulates it" in bench.said[0]


@pytest.fixture
def own(tmp_path):
    """The manual's class, over a stand-in for its maker's library."""
    page = (Path(__file__).parents[4] / "docs/how-to/own-daq.md").read_text(encoding="utf-8")
    (tmp_path / "acme_daq.py").write_text("""if True:
    class Box:
        def __init__(self, address): self.volts = 0.0
        def close(self): pass
        def ping(self): pass
        def scan(self, channels, rate, count): return [[self.volts] * count for _ in channels]
        def set_volts(self, channel, volts): self.volts = volts
        def level(self, line): return 1
    """)

    def make(text=lambda text: text):
        code = next(b for b in re.findall("```python\n(.*?)```", page, re.DOTALL) if "class " in b)
        (tmp_path / "lab.py").write_text(text(code))
        spec = InstrumentSpec(model="acme", address="x", driver=f"{tmp_path / 'lab.py'}:AcmeDaq")
        inputs = {"amps": Input(channel="AIN0", gain=0.5, unit="A")}
        outputs = {"drive": Output(channel="ao0", gain=2, unit="A", limit="8 A")}
        return create(
            "daq", spec, Context(World(1)), inputs, outputs, {"guard": Line(line="port0/line0")}
        )

    return make


def test_a_labs_own_daq_measures_and_is_held_to_its_limits(own):
    daq = own()
    daq.open()
    daq.hold("drive", 3)
    amps = daq.capture("amps", 0.1, 1000).mean("amps")
    assert amps.nominal_value == 3 and 0 < amps.std_dev < 0.05 and daq.read_line("guard")
    for value in (8.1, -9, float("nan")):
        with pytest.raises(RigError, match="drive of .* refused"):
            daq.hold(name="drive", value=value)
    with pytest.raises(NotPossible, match=r"AcmeDaq has no playing\(\)"):
        daq.playing("drive", {50: 1})


@pytest.mark.parametrize("method", ["off", "read_line"])
def test_a_labs_own_daq_must_have_what_its_wiring_needs(own, method):
    with pytest.raises(InputError, match=f"AcmeDaq must define {method}"):
        own(lambda text: text.replace(f"def {method}(", "def other("))
