def test_constant_current(unit, rig, supply, load, unit_supply, dmm, relays, measure):
    supply.source(3.7, 2.0)
    load.sink(1.5)
    rig.clock.sleep(0.5)
    measure("current", load.current() - supply.current(), where="battery")
    measure("current", unit_supply.current(), where="input")
    measure("current", unit.read("current"), where="console")
    with relays.closed("see_lamp"):
        measure("lamp", dmm.dc_voltage() > 2)


def test_constant_voltage(unit, rig, load, dmm, measure):
    load.sink(0.05)
    rig.clock.sleep(0.5)
    measure("voltage", dmm.dc_voltage())
