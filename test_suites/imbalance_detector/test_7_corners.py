"""The unit at its temperature and supply corners. Only the unit is in the chamber."""

import pytest


@pytest.mark.profiles("certification")
@pytest.mark.needs("pack_drive and pack_current or load")
def test_at_corner(detector, corner, request, pack, measure, ratings):
    """Sensing and the threshold hold at every corner."""
    if ratings.detects:
        current = request.getfixturevalue("discharging")
        measure("threshold", request.getfixturevalue("find_threshold")(2, current))

    pack.simulate(ratings.highest_voltage)
    pack.discharge(min(max(0.5 * ratings.one_c, 2 * ratings.min_current), pack.most_discharge))
    voltages, current, temperature = pack.reference()
    if detector.has("banks"):
        sensed = detector.bank_voltages(len(pack.banks))
        for bank, read, true in zip(pack.banks, sensed, voltages, strict=True):
            measure("sensing.voltage", read.mean - true, bank=bank)
    if detector.has("current"):
        measure("sensing.current", detector.current() / current - 1)
    if detector.has("temperature"):
        errors = [each - temperature for each in detector.temperatures()]
        measure("sensing.temperature", max(errors, key=abs))
