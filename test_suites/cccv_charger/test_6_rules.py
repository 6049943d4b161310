"""The rules in rules.py, in random sequences, and after long use."""

import pytest

from cellrig.fixtures.exploration import action

from .rules import AT_REST, Rules

pytestmark = [pytest.mark.profiles("regression"), pytest.mark.feature("commands")]

STILL_WORKS = ("start", "overheat", "top_up", "fill")


class Measuring(Rules):
    """It measures a battery in each charge."""

    @action(when=AT_REST, to="idle")
    def measure_a_battery(self):
        """Charge the rated battery until the injection is over, and stop."""
        model = self.battery.model(0.2)
        fills = self.ratings.injection_time / self.bench.time_for(model, 1.2)
        model.soc = max(model.soc, min(0.5, 0.75 - fills))  # as full as leaves room for the sweep
        self.bench.judge_injection(self.bench.charge(model, self.ratings.injection_time)[1])
        self.bench.judge_estimates(model)
        self.stop()


@pytest.fixture
def model(bench):
    return Rules(bench)


def test_exploration(explore, model):
    """It keeps its rules through every command, battery, fault and bad message, in every state."""
    explore(model, steps=30, length=40, complete=True)


@pytest.mark.virtual_only
def test_long_uptime(explore, model, ratings):
    """A fault stays latched for weeks, and a charge goes on while the usual tick counters wrap."""
    ending = "overheat" if ratings.max_temperature else "stop"
    before, after = ["top_up", ending], ["top_up", "carry_on", "fill", "start", ending]
    explore.across_wraps(model, steps=0, tour=[*before, ratings.start_up_time + 4, *after])


@pytest.mark.virtual_only
@pytest.mark.feature("injection", "estimation")
@pytest.mark.needs("emulator", "daq")
def test_sweep_across_a_wrap(explore, bench):
    """It stays off for an hour after a charge, and then sweeps while its microseconds wrap."""
    tour, wrap = ["top_up", "fill", 45, "measure_a_battery"], "a 32-bit count of microseconds"
    explore.across_wraps(Measuring(bench), steps=0, tour=tour, only=[wrap])


def test_thousandth_start(explore, model):
    """It keeps its rules after a thousand starts."""
    explore.repeat(model, "start_and_stop", times=1030, then=STILL_WORKS, steps=0)


@pytest.mark.feature("temperature")
def test_many_faults(explore, model):
    """It keeps its rules after more faults than a small log can hold."""
    explore.repeat(model, "start_and_trip", times=66, then=STILL_WORKS, steps=0)
