"""The equipment that a run used, for its record."""

from collections.abc import Iterable, Mapping

from cellrig.drivers.instruments.base import Instrument
from cellrig.record import Equipment
from cellrig.rigs.spec import RigSpec


def listed(
    spec: RigSpec, drivers: Mapping[str, Instrument], standards: Iterable[str], simulated: bool
) -> list[Equipment]:
    found = [
        (role, each.model, each.address, drivers.get(role), each.calibration)
        for role, each in spec.instruments.items()
    ]
    found += [
        (f"standard {name}", "Four-wire standard", "", None, spec.standards[name].calibration)
        for name in standards
    ]
    # What stands before an input adds its own terms to a budget, whatever the DAQ's calibration.
    found += [
        (f"input {name}", "Shunt, divider or probe", each.channel, None, each.calibration)
        for name, each in spec.inputs.items()
        if each.tolerance or each.offset or each.delay or each.calibration
    ]
    return [
        Equipment(
            role=role,
            model=model,
            address=address,
            identity=str(driver.identity) if driver else "",
            simulated=driver.simulated if driver else simulated,
            certificate=calibration.certificate if calibration else None,
            calibration_due=calibration.due if calibration else None,
        )
        for role, model, address, driver, calibration in found
    ]
