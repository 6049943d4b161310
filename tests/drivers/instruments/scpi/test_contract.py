"""What holds for every model, against its virtual twin."""

import copy
import math

import pytest

from cellrig.drivers.context import Transcript
from cellrig.drivers.instruments.stock import models, stock_profile
from cellrig.errors import RigError
from cellrig.simulator.instruments.models import MODELS

START = {
    "load": lambda load: load.sink(2.5, min_voltage=10),
    "supply": lambda supply: supply.source(5, 1),
    "emulator": lambda emulator: emulator.source(357, 10, 12, resistance=1),
    "cell_simulator": lambda cells: cells.source(2, 3.7, 1),
    "mains": lambda mains: mains.source(220, 60, 30),
    "switch": lambda switch: switch.close_relays(switch.spec.channels[::2]),
    "chamber": lambda chamber: chamber.set(45),
}
# Readings once started, and their true values, worked by hand from the circuits in conftest.py.
READ = {
    "load": (lambda load: (load.voltage(), load.current()), (16, 2.5)),
    "supply": (lambda supply: (supply.voltage(), supply.current()), (5, 0.5)),
    "emulator": (lambda emulator: (emulator.voltage(), emulator.current()), (350, 7)),
    "cell_simulator": (lambda cells: (cells.voltage(2), cells.current(2)), (3.7, 0.037)),
    "mains": (lambda mains: (mains.voltage(), mains.current()), (220, 8.2873)),
    "dmm": (lambda dmm: (dmm.dc_voltage(), dmm.dc_voltage(100), dmm.ac_voltage()), (3.7, 3.7, 0.5)),
    "power_analyser": (lambda meter: meter.read(), (3000, 3157.9, 0.95, 127, 8.2884)),
    "reference_meter": (lambda meter: meter.read(), (0.018, 3.7)),
    "chamber": (lambda chamber: (chamber.temperature(),), (23,)),
}
SOURCES = ("load", "supply", "emulator", "cell_simulator", "mains")


def each_model(*roles, scpi=False):
    chosen = [model for model in models() if not roles or stock_profile(model).role in roles]
    chosen = [model for model in chosen if not scpi or stock_profile(model).link.protocol == "scpi"]
    return pytest.mark.parametrize("model", chosen)


def live(bench):
    """Whatever is not in its safe state."""
    parts = bench.equipment
    sources = [*parts.supply.values(), *parts.cell_simulator.values()]
    on = [each for each in (parts.load, parts.emulator, parts.mains, *sources) if each.on]
    return copy.deepcopy([*on, *(parts.relays - {320}), *({parts.chamber.set_point} - {23})])


def started(bench, model, **described):
    driver = bench.open(model, **described)
    if driver.kind == "power_analyser":
        bench.equipment.mains.on, bench.equipment.mains.voltage = True, 127
    driver.arm()
    START.get(driver.kind, bool)(driver)
    return driver


def test_every_profile_has_a_virtual_twin():
    assert models() == sorted(MODELS)


@each_model(scpi=True)
def test_opens_and_arms_without_energising_and_logs_it(bench, model, tmp_path):
    bench.context.transcript = Transcript(tmp_path / "wire.log")
    driver = bench.open(model)
    driver.check()
    driver.arm()
    bench.context.transcript.close()
    assert driver.simulated and not driver.energised and not live(bench)
    assert driver.identity == bench.server(model).instrument.identity.strip()
    assert not bench.server(model).instrument.errors
    sent, received = (tmp_path / "wire.log").read_text().splitlines()[:2]
    assert f" {driver.role} > " in sent and "*IDN?" in sent and driver.identity in received


@each_model(scpi=True)
def test_another_model_at_the_address_is_refused(bench, model):
    other = "keysight-34461a" if model != "keysight-34461a" else "keithley-dmm6500"
    with pytest.raises(RigError, match=r"answers .*VIRTUAL.*which is not a"):
        bench.open(model, address=bench.address(other))


@each_model(*READ)
def test_readings_are_true_within_their_uncertainty_and_repeat_with_the_seed(benches, model):
    read, truths = READ[stock_profile(model).role]
    runs = [read(started(benches(seed=seed), model)) for seed in (1, 1, 2, 3, 4)]
    for readings in runs:
        for reading, truth in zip(readings, truths, strict=True):
            assert abs(reading.nominal_value - truth) <= 2 * reading.std_dev < 0.2 * truth
    values = [[reading.nominal_value for reading in readings] for readings in runs]
    assert values[0] == values[1] and any(each != values[0] for each in values[2:])


@each_model(*START)
def test_switches_on_and_off_and_on_again(bench, model):
    driver = started(bench, model)
    first = live(bench)
    driver.check()
    assert first and driver.energised
    driver.off()
    driver.check()
    assert not live(bench) and not driver.energised
    START[driver.kind](driver)
    assert live(bench) == first


@each_model(*START)
def test_a_fresh_driver_changes_nothing_on_opening_and_can_switch_off(bench, model):
    started(bench, model).close()
    before = live(bench)
    guardian = bench.open(model)
    guardian.check()
    assert live(bench) == before
    guardian.off()
    assert not live(bench)


@each_model(*START)
def test_switches_off_without_having_been_opened(bench, model):
    started(bench, model).close()
    bench.create(model).off()
    assert not live(bench)


@each_model(*START, scpi=True)
@pytest.mark.parametrize("when", ["before", "during"])
def test_switches_off_through_a_dropped_connection(bench, model, when):
    driver, server = started(bench, model), bench.server(model)

    def hang_up(connection, reply):
        server.tamper = None
        connection.close()
        return reply

    if when == "during":
        server.tamper = hang_up
    else:
        server.connections[0].close()
    driver.off()
    assert not live(bench) and not driver.energised


@each_model(*START)
def test_nothing_is_energised_without_the_rigs_permission(bench, model):
    def forbid():
        raise RigError("the interlock is open")

    bench.context.permit = forbid
    with pytest.raises(RigError, match="interlock"):
        started(bench, model)
    bench.world.sleep(1)
    assert not live(bench)


@each_model(*SOURCES)
@pytest.mark.parametrize("envelope", [{"current": "0.9 A"}, {"voltage": "3 V"}, {"power": "3 W"}])
def test_the_envelope_refuses_a_set_point_before_it_is_sent(bench, model, envelope):
    driver = bench.open(model, envelope=envelope)
    if "power" in envelope and model == "ea-psb9750-60":  # it has a power limit of its own
        START["emulator"](driver)
        assert bench.equipment.emulator.current_limit * 357 == pytest.approx(3)
        return
    settings = copy.deepcopy(bench.server(model).instrument.state[1])
    with pytest.raises(RigError, match=f"^{driver.role}: .*{next(iter(envelope))} of .* refused"):
        START[driver.kind](driver)
    assert bench.server(model).instrument.state[1] == settings and not driver.energised


@each_model("supply", "emulator")
@pytest.mark.parametrize("volts", [751, -1, math.nan, math.inf])
def test_ratings_refuse_a_set_point(bench, model, volts):
    driver = bench.open(model)
    with pytest.raises(RigError, match=r"voltage of .* refused"):
        driver.source(volts, *([1] if driver.kind == "supply" else [1, 1]))


@each_model(*SOURCES, scpi=True)
def test_check_notices_an_output_that_was_switched_behind_its_back(bench, model):
    driver, channel = started(bench, model), 2 if model == "ngi-n83624" else 1
    output = stock_profile(model).output
    bench.front_panel(model, output.write.format(channel=channel, value="OFF"))
    with pytest.raises(RigError, match="is off, but was switched on"):
        driver.check()
    driver.off()
    bench.front_panel(
        model, output.write.format(channel=channel, value="ON") + ";*OPC?" * (model[0] == "s")
    )
    bench.world.sleep(0.01)
    with pytest.raises(RigError, match="is on, but was switched off"):
        driver.check()
    assert driver.energised


@each_model(*SOURCES, scpi=True)
def test_check_notices_a_changed_set_point(bench, model):
    driver, channel = started(bench, model), 2 if model == "ngi-n83624" else 1
    setting = stock_profile(model).settings["current"]
    bench.front_panel(
        model, setting.write.format(channel=channel, value=20 if model[0] == "c" else 2)
    )
    bench.world.sleep(0.01)
    with pytest.raises(RigError, match=r"current was set to .* but reads back as"):
        driver.check()


@each_model("load", "supply", "emulator", "cell_simulator")
def test_envelope_is_watched_and_beyond_it_the_instrument_trips_by_itself(bench, model):
    role, parts = stock_profile(model).role, bench.equipment
    terminals, volts, amps = {
        "load": (parts.load, 16, 2.5),
        "supply": (parts.supply[1], 5, 1),
        "emulator": (parts.emulator, 357, 12),
        "cell_simulator": (parts.cell_simulator[2], 3.7, 1),
    }[role]
    driver, healthy = (
        started(bench, model, envelope={"voltage": volts, "current": amps}),
        terminals.sense,
    )
    driver.check()
    terminals.sense = lambda: (1.03 * volts, 0.0)
    with pytest.raises(RigError, match="outside the envelope"):
        driver.check()
    assert terminals.on
    if model == "korad-ka3005p":  # it has no limits of its own, and the run says so
        assert "no protection limits" in bench.context.warnings[0]
        return
    terminals.sense = lambda: (1.1 * volts, 1.1 * amps)
    with pytest.raises(RigError, match="tripped"):
        driver.check()
    assert not terminals.on

    terminals.sense = healthy
    driver.off()
    assert not live(bench)
    START[role](driver)
    driver.check()
    assert terminals.on
