"""What the unit measures, against the rig's own instruments."""

import numpy as np
import pytest

beyond_eol = pytest.mark.profiles("regression", "certification")
needs_current = pytest.mark.needs("pack_drive and pack_current or load")
needs_temperature = pytest.mark.needs("pack_temperature or chamber")
SETTLE = 1500.0  # seconds in which the virtual chamber comes to rest


@pytest.fixture
def check_voltages(detector, pack, measure):
    def check(levels, noise=False):
        pack.simulate(levels)
        sensed = detector.bank_voltages(len(pack.banks))
        for bank, level, read, true in zip(
            pack.banks, levels, sensed, pack.voltages(), strict=True
        ):
            measure("sensing.voltage", read.mean - true, bank=bank, level=f"{round(level, 2)} V")
            if noise:
                measure("sensing.noise", read.spread, bank=bank, level=f"{round(level, 2)} V")

    return check


@pytest.fixture
def check_temperature(detector, pack, measure):
    def check(**conditions):
        sensed, true = detector.temperatures(), pack.temperature()
        for number, read in enumerate(sensed, 1):
            sensor = {"sensor": number} if len(sensed) > 1 else {}
            measure("sensing.temperature", read - true, **sensor, **conditions)

    return check


@pytest.mark.feature("parameters")
def test_factory_parameters(detector, measure, ratings):
    """The unit holds the parameters that its unit file states."""
    stored = {name: x for name, x in vars(detector.parameters()).items() if detector.has(name)}
    measure.note(stored)
    for name, value in stored.items():
        measure("parameters.factory", value == getattr(ratings, name), parameter=name)


@pytest.mark.feature("reports_banks")
def test_bank_voltages(check_voltages, ratings):
    """Each channel reads its own bank, quietly, across the range."""
    rising = np.linspace(ratings.lowest_voltage, ratings.highest_voltage, ratings.banks)
    falling = np.where(np.isclose(rising, rising[::-1]), ratings.highest_voltage, rising[::-1])
    for levels in (rising, falling):
        check_voltages(levels.tolist(), noise=True)


@needs_current
@pytest.mark.feature("reports_current")
def test_current(detector, pack, measure, ratings):
    """It reads the discharge current."""
    pack.simulate(ratings.test_voltage)
    pack.discharge(min(max(0.9 * ratings.one_c, 2 * ratings.min_current), pack.most_discharge))
    true = pack.amperes()
    measure("sensing.current", detector.current() / true - 1)


@needs_temperature
@pytest.mark.feature("reports_temperature")
def test_temperature(check_temperature):
    """It reads the pack's temperature."""
    check_temperature()


@beyond_eol
@needs_current
@pytest.mark.feature("reports_current")
def test_current_near_the_gate(detector, pack, measure, ratings):
    """It reads the current well where that decides whether it looks for faults at all."""
    pack.simulate(ratings.test_voltage)
    for share in (1, -1, 0) if pack.most_charge else (1, 0):
        pack.discharge(share * ratings.min_current)
        true = pack.amperes()
        error = (detector.current() - true) / ratings.min_current
        measure("sensing.low_current", error, current=f"{pack.current:.3g} A")


@beyond_eol
@pytest.mark.feature("reports_banks")
def test_voltage_sweep(check_voltages, ratings):
    """Every bank reads well at each end of the range, and between them."""
    for level in np.linspace(ratings.lowest_voltage, ratings.highest_voltage, 5).tolist():
        check_voltages(ratings.banks * [level])


@beyond_eol
@needs_current
@pytest.mark.feature("reports_current")
def test_current_sweep(detector, pack, measure, ratings):
    """It reads the current over its range, in each direction in which the bench can drive it."""
    pack.simulate(ratings.test_voltage)
    for sign, most in ((1, pack.most_discharge), (-1, pack.most_charge)):
        highest = min(ratings.highest_current, most)
        measure.note({"Largest discharge (A)" if sign > 0 else "Largest charge (A)": highest})
        lowest = min(2 * ratings.min_current, highest)
        for current in np.unique(np.linspace(lowest, highest, 4)).tolist() if highest else ():
            pack.discharge(sign * current)
            true = pack.amperes()
            error = detector.current() / true - 1
            measure("sensing.current", error, current=f"{pack.current:.3g} A")


@beyond_eol
@needs_temperature
@pytest.mark.virtual_only  # on a real bench the corners do this, and take hours
@pytest.mark.feature("reports_temperature")
def test_temperature_sweep(rig, cellrig_unit_file, check_temperature, ratings):
    """It reads the temperature at its corners and just below freezing, if there is a chamber."""

    def settle():
        if ratings.boot_time or not rig.has("unit_supply"):
            rig.clock.sleep(SETTLE)
        else:
            with rig.unit_off():
                rig.clock.sleep(SETTLE)

    corners = cellrig_unit_file.corners.temperatures if rig.has("chamber") else []
    frost = [-2.0] if corners and min(corners) < -2 < max(corners) else []
    for celsius in sorted({*corners, *frost}):
        rig.chamber.set(celsius)
        settle()
        check_temperature(chamber=f"{celsius:g} °C")
    if corners:
        rig.chamber.off()
        settle()
    check_temperature()
