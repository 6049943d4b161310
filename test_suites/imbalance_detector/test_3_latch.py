"""The alarm stays until it is cleared, and never comes by itself."""

import pytest

from cellrig.fixtures.exploration import junk

pytestmark = [pytest.mark.feature("alarm"), pytest.mark.profiles("regression", "certification")]


def test_latch(rig, detector, pack, discharging, alarm, response, measure, ratings):
    """The alarm outlasts the fault, the discharge and all that follows, until it is cleared."""

    def holds(through, intervals=5):
        measure("latch.holds", alarm.over(intervals) == "alarm", through=through)

    pack.fault(1, ratings.fault_resistance)
    holds("a long discharge", 300)  # more samples than a byte can count
    pack.fault(2, ratings.fault_resistance)
    holds("a second fault")
    for name in detector.writable:
        detector.write(name, getattr(ratings, name))
    holds("writes of its parameters")
    if detector.has("clear") and junk.send_damaged_command(rig, "clear", detector.text_links):
        holds("damaged commands to clear it")
    pack.discharge(-min(discharging, pack.most_charge))
    holds("a charge" if pack.current else "a stop")
    pack.stop()
    holds("a rest", 300)
    pack.simulate(ratings.lowest_voltage)
    pack.discharge(discharging)
    holds("low voltage")
    if detector.has("banks"):  # its readings go on meanwhile
        sensed = zip(detector.bank_voltages(ratings.banks), pack.voltages(), strict=True)
        errors = [read.mean - true for read, true in sensed]
        measure("sensing.voltage", max(errors, key=abs), during="an alarm")

    # The pack is not as it was at the alarm, which must not count as a new fault.
    lower = max(ratings.highest_voltage - ratings.fault_resistance * discharging, 0)
    pack.simulate([ratings.highest_voltage] * (ratings.banks - 1) + [lower])
    pack.discharge(discharging)
    alarm.clear()
    measure("latch.clears", alarm.over(6) == "no alarm", during="a discharge")

    pack.simulate(ratings.test_voltage)
    pack.discharge(discharging)
    pack.fault(1, ratings.fault_resistance)
    pack.stop()
    holds("a stop, the second time")
    alarm.clear()
    measure("latch.clears", alarm.over(6) == "no alarm", during="a rest")


def test_power_up(pack, discharging, alarm, power_cycle, response, measure, ratings):
    """Powered up under load, on banks that differ, it stays quiet and then sees a fault."""
    pack.simulate([ratings.highest_voltage] + [ratings.test_voltage] * (ratings.banks - 1))
    pack.discharge(discharging)
    if ratings.alarm_output and not ratings.boot_time:
        measure("power_up.quiet", not pack.watch(power_cycle).any(), when="as it boots")
    else:
        power_cycle()
    measure("power_up.quiet", alarm.over(6) == "no alarm", when="afterwards")
    measure("power_up.trips", response(pack.fault(1, ratings.fault_resistance)))


@pytest.mark.virtual_only
@pytest.mark.needs("unit.alarm", "unit.clear")
def test_many_alarms(rig, detector, pack, discharging, measure, ratings):
    """After more alarms than a byte can count, it still raises and clears each one."""
    drop = ratings.fault_resistance * discharging

    def move(bank, volts):
        pack.move(bank, volts, step=2 * drop)
        rig.clock.sleep(2.5 * ratings.interval)

    def raises_and_clears(bank):
        before = detector.alarm()
        move(bank, ratings.test_voltage - drop)
        during = detector.alarm()
        move(bank, ratings.test_voltage)
        detector.clear_alarm()
        rig.clock.sleep(2 * ratings.interval)
        return bool(during) and not before

    rig.clock.sleep(2 * ratings.interval)
    measure("latch.every_time", all(raises_and_clears(pack.bank(n)) for n in range(260)))
    measure("parameters.restored", detector.parameters() == ratings.parameters)
