"""Real workers on a bench that outlives them, so that its true state can be seen."""

from contextlib import closing, suppress

import psutil
import pytest

from cellrig import store
from cellrig.reports.database import queries
from cellrig.simulator.bench import Bench

SUITE = """
def test_gain(supply, dmm, operator, measure):
    supply.exchange([(f":OUTP? CH{supply.spec.channel}", "OFF")])
    supply.source(5, 0.1)
    before = dmm.dc_voltage()
    if supply.spec.channel == 1:
        operator.confirm("Is the lid shut?")
    measure("gain", dmm.dc_voltage() - before)
"""
RIG = """
shared = {shared}
[safe_state]
frozen_after = "60 s"
[instruments.dmm]
model = "keysight-34461a"
address = "{dmm}"
[instruments.supply]
model = "rigol-dp832"
address = "{supply}"
channel = {channel}
envelope = {{ voltage = "6 V", current = "1 A" }}
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.long
def test_four_slots_share_a_meter_while_one_waits_and_then_the_station_dies(
    station, lab, tmp_path, monkeypatch
):
    monkeypatch.setenv("CELLRIG_LOCKS", str(tmp_path / "locks"))
    (lab / "test_lab.py").write_text(SUITE)
    with closing(Bench(1, [], True)) as bench, closing(Bench(2, [], True)) as other:
        meter = bench.serve("keysight-34461a")["address"]
        bench.equipment.relays.add(101)
        bench.equipment.dmm[101] = lambda _: 0.5
        arguments = []
        for slot, (owner, channel) in enumerate([(bench, 1), (bench, 2), (bench, 3), (other, 2)]):
            supply = owner.serve("rigol-dp832")["address"]
            shared = ["dmm", "supply"] if owner is bench else ["dmm"]
            rig = RIG.format(dmm=meter, supply=supply, channel=channel, shared=shared)
            (tmp_path / f"slot{slot}.toml").write_text(rig)
            arguments += ["--rig", f"slot{slot}.toml"]
        api = station("lab", *arguments)

        # Someone switches on two channels by hand while their slots stand by.
        api.until(lambda: all(each["warm"] for each in api.get("/api/station").json()["slots"]))
        for owner in (bench, other):
            owner.servers["rigol-dp832"].instrument.state[2]["on"] = True

        waiting = api.start("UNIT-1", slot=1)
        asked = api.wait(waiting, "prompt")
        assert asked["prompt"] and asked["prompt"]["text"] == "Is the lid shut?", asked["reason"]
        others = [api.start(f"UNIT-{slot}", slot=slot) for slot in (2, 3, 4)]
        ended = [api.wait(run) for run in others]
        assert [(run["verdict"], run["reason"]) for run in ended] == [("pass", "")] * 3
        assert api.get("/api/station").json()["simulated"]  # by what the instruments answered
        # Their safe states have left the first slot's channel of the same supply alone.
        assert [bench.equipment.supply[channel].on for channel in (1, 2, 3)] == [True, False, False]

        workers = psutil.Process(api.process.pid).children()
        api.process.kill()
        results = tmp_path / "results"
        api.until(lambda: queries.history("UNIT-1", results))
        assert not bench.equipment.supply[1].on
        run = store.load(next(results.rglob(waiting)))
        assert (run.verdict, run.reason) == ("aborted", "The station has gone.")
        api.until(lambda: not any(map(is_alive, workers)))


@pytest.mark.long
def test_limits_edited_while_a_slot_stands_by_are_the_ones_applied(station, lab, tmp_path):
    (tmp_path / "empty.toml").write_text('name = "empty"\n')
    api = station("lab", "--rig", "empty.toml")
    api.until(lambda: api.get("/api/station").json()["slots"][0]["warm"])
    (lab / "limits.toml").write_text('[gain]\nlow = "1 V"\n')
    assert api.test("UNIT-1")["verdict"] == "fail"
