"""Shared connections, correlated readings, and what only one role does."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from cellrig.errors import RigError


def test_two_roles_share_one_connection_from_two_threads(bench):
    first, second = (bench.open("rigol-dp832", channel=channel) for channel in (1, 2))

    def work(supply, volts):
        supply.source(volts, 3)
        return {round(supply.voltage().nominal_value) for _ in range(200)}

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(work, (first, second), (5, 12))) == [{5}, {12}]
    assert len(bench.server("rigol-dp832").connections) == 1
    first.off()
    first.close()
    second.check()
    assert bench.equipment.supply[2].on
    with pytest.raises(RigError, match="not open"):
        first.voltage()


def test_a_meter_that_another_slot_has_used_meanwhile_still_reads_right(bench):
    dmm = bench.open("keysight-34461a")
    dmm.dc_voltage(10)
    dmm.close()
    bench.front_panel("keysight-34461a", "CONF:VOLT:AC;:NONSENSE")
    before = bench.world.time
    dmm.open()
    assert bench.world.time - before == pytest.approx(0.005)  # one message
    assert dmm.dc_voltage(10).nominal_value == pytest.approx(3.7, abs=2e-4)


def test_errors_cancel_on_one_range_only(bench):
    dmm = bench.open("keysight-34461a")
    first, second, other_range = dmm.dc_voltage(10), dmm.dc_voltage(10), dmm.dc_voltage(100)
    noise = 3e-6 * math.sqrt(2)
    assert first.std_dev > 7e-5
    assert (first - second).std_dev == pytest.approx(noise, rel=0.01)
    assert (first / second).std_dev == pytest.approx(noise / 3.7, rel=0.01)
    apart = math.hypot(first.std_dev, other_range.std_dev)
    assert (first - other_range).std_dev == pytest.approx(apart)
    tags = {variable.tag for variable in first.error_components()}
    assert tags == {f"dmm dc voltage {term}" for term in ("gain", "offset", "noise")}


def test_the_battery_loops_calls_are_one_message_each(bench):
    emulator = bench.open("ea-psb9750-60")
    with pytest.raises(RigError, match="is off"):
        emulator.set_voltage(300)
    emulator.source(300, 10, 10)
    before = bench.world.time
    emulator.set_voltage(350)
    assert emulator.measure() == (pytest.approx(350, abs=0.75), pytest.approx(7, abs=0.12))
    assert bench.world.time - before == pytest.approx(0.021)


@pytest.mark.parametrize("model", ["ea-psb9750-60", "keysight-rp7952a"])
def test_an_emulators_resistance_comes_and_goes_while_it_is_on(bench, model):
    emulator, terminals = bench.open(model), bench.equipment.emulator
    for ohms in (0, 0.84, 0):
        emulator.source(300, 10, 12, resistance=ohms)
        assert (terminals.on, terminals.resistance, terminals.sink_limit) == (True, ohms, 12)


@pytest.mark.parametrize("model", ["rigol-dp832", "keysight-e36312a"])
def test_a_supply_has_settled_on_return_and_says_what_it_regulates(bench, model):
    supply = bench.open(model)
    supply.source(5, 1)
    assert (bench.equipment.supply[1].read(), supply.regulating()) == ((5, 0.5), "CV")
    supply.source(5, 0.2)
    assert (bench.equipment.supply[1].read(), supply.regulating()) == ((2, 0.2), "CC")


def test_a_load_is_not_put_across_a_pack_beyond_its_rating(bench):
    load = bench.open("siglent-sdl1020x")
    with pytest.raises(RigError, match=r"power of 3\d\d.* W refused; allowed: 0 W to 200 W"):
        load.sink(20)
    bench.equipment.load.sense = lambda: (160.0, 0.0)
    with pytest.raises(RigError, match=r"voltage of 1\d\d.* V refused"):
        load.sink(0.1)


def test_a_load_leaves_whatever_mode_it_was_left_in_and_goes_off_after_an_error(bench):
    for line in (":FUNC:TRAN CURR", ":CURR:TRAN:ALEV 4", ":SHOR ON"):
        bench.front_panel("siglent-sdl1020x", line + ";*OPC?")
    load, terminals = bench.open("siglent-sdl1020x"), bench.equipment.load
    with pytest.raises(ZeroDivisionError), load.sinking(1.5, min_voltage=12):
        assert (terminals.on, terminals.level, terminals.min_voltage) == (True, 1.5, 12)
        raise ZeroDivisionError
    assert not terminals.on


def test_channels_outside_the_rig_file_are_left_alone(bench):
    switch, cells = bench.open("keysight-34970a"), bench.open("ngi-n83624")
    with pytest.raises(RigError, match="relays 104 are not in the rig file"):
        switch.close_relays([101, 104])
    with pytest.raises(RigError, match="channel 4 is not among"):
        cells.source(4, 3.7, 1)
    switch.off()
    assert bench.equipment.relays == {320}


def test_a_switch_learns_its_relays_and_notices_one_that_moves(bench):
    bench.equipment.relays.add(102)
    switch = bench.open("keysight-34970a")
    assert (switch.closed, switch.energised) == ({102}, True)
    bench.front_panel("keysight-34970a", "ROUT:CLOS (@110)")
    with pytest.raises(RigError, match="relays 110 are not as they were set"):
        switch.check()
    assert switch.closed == {102, 110}


def test_a_chamber_keeps_to_its_envelope_and_its_set_point(bench):
    chamber = bench.open("watlow-f4t", envelope={"max_temperature": "60 °C"})
    with pytest.raises(RigError, match="temperature of 61 °C refused; allowed: -40 °C to 60 °C"):
        chamber.set(61)
    chamber.set(60)
    bench.world.sleep(3600)
    chamber.check()
    bench.equipment.chamber.go_to(70)
    with pytest.raises(RigError, match="reads back"):
        chamber.check()
    bench.world.sleep(3600)
    with pytest.raises(RigError, match="outside the envelope"):
        chamber.check()


def test_no_current_gives_no_power_factor(bench):
    assert math.isnan(bench.open("yokogawa-wt333e").read().factor.nominal_value)
