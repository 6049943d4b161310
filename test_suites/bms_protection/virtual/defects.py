"""Faults that can be planted in the virtual BMS."""

from cellrig.simulator.unit import Defect

DEFECTS = (
    # The board
    Defect("cell_gain", "Cell 2 reads 0.5 % high", "sensing.cell", True, 0.005, "1"),
    Defect("swapped_cells", "Cells 1 and 2 reach each other's channel", "sensing.cell", True),
    Defect("current_gain", "Current reads 4 % high", "sensing.current", True, 0.04, "1"),
    Defect("wrong_pull_up", "Thermistor 1's pull-up is 15 % high", "sensing.temp", True, 0.15, "1"),
    Defect("swapped_thermistors", "The first and last are swapped", "sensing.thermistor", True),
    Defect("charge_switch_shorted", "The charge switch cannot open", "protection.trips", True),
    Defect("discharge_switch_shorted", "The other switch cannot open", "protection.trips", True),
    Defect("discharge_switch_dead", "The discharge switch cannot close", "switch.conducts", True),
    Defect("bleeder_open", "Cell 3 has no bleed resistor", "balancing.current", True),
    Defect("bleeder_bridged", "Cell 1's bleeder also drives cell 2's", "balancing.spares", True),
    Defect("bleeder_weak", "Bleeding is 35 % weak", "balancing.current", True, 0.35, "1"),
    Defect("leaky", "It draws three times its current at rest", "rest.current", True, 2.0, "1"),
    # The firmware
    Defect("overvoltage_high", "Trips 40 mV high", "overvoltage.trip", size=0.04, unit="V"),
    Defect("undervoltage_low", "Trips 40 mV low", "undervoltage.trip", size=0.04, unit="V"),
    Defect("overcurrent_high", "Trips 15 % high", "discharge_overcurrent.trip", False, 0.15, "1"),
    Defect("first_cell_skipped", "The protections leave out cell 1", "overvoltage"),
    Defect("first_sensor_skipped", "The protections leave out thermistor 1", "charge_over"),
    Defect("no_hysteresis", "A protection releases at its trip level", "overvoltage.release"),
    Defect("hasty", "Delays are 60 % short", "overvoltage.delay", size=0.6, unit="1"),
    Defect("timer_not_reset", "Brief excursions add up to a trip", "protection.holds"),
    Defect("charges_when_cold", "There is no cold limit on charging", "charge_undertemperature"),
    Defect("overcurrent_latches", "It never returns after an over-current", "switch.conducts"),
    Defect("opens_both", "An over-voltage stops the discharge too", "switch.conducts"),
    Defect("one_fault_flag", "One protection's release ends the others too", "protection.trips"),
    Defect("no_open_wire_check", "It does not look for an open lead", "open_wire.blocks"),
    Defect("no_thermistor_check", "It believes a broken thermistor", "thermistor_fault.blocks"),
    Defect("balances_always", "It balances in a discharge too", "balancing.when"),
    Defect("balances_early", "Balancing starts 20 mV low", "balancing.start", False, 0.02, "V"),
    Defect("no_difference_check", "It bleeds cells that are equal", "balancing.difference"),
    Defect("charge_undercounted", "6 % of a charge is not counted", "counting", False, 0.06, "1"),
    Defect("tick_wraps", "The protections stop after 71.6 minutes", "rule.it_stops"),
)
