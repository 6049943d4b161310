"""The board: a voltage channel for each bank, a current channel, a thermistor and the alarm."""

from typing import Any

from cellrig.simulator.board import Adc, Board
from cellrig.simulator.stand import Stand

from .design import Design
from .pack import Pack


def build_board(stand: Stand, pack: Pack, design: Design) -> Board:
    defects, parts = stand.build.defects, stand.build.tolerances()
    tempco, supply = parts.uniform(-10e-6, 10e-6), stand.build.supply or 12.0
    last, middle, bits = pack.banks[-1], len(pack.banks) // 2, design.bits
    swapped = {middle - 1: middle, middle: middle - 1} if "swapped_banks" in defects else {}

    def reference() -> float:
        return stand.drift(tempco, 20e-6, supply)

    def bank_channel(bank: int) -> Adc:
        gain, offset = 1 + parts.uniform(-7e-4, 7e-4), parts.uniform(-1e-3, 1e-3)
        gain += defects.get("voltage_gain", 0.0) * (bank == 1)
        wired = swapped.get(bank, bank)

        def net(times: Any) -> Any:
            if "blind_bank" in defects and bank == last:
                return design.ratings.test_voltage  # an open lead, and a capacitor left charged
            return pack.sensed(wired, times) * gain * reference() + offset

        noise = 0.4e-3 * design.volts + defects.get("noisy_sensing", 0.0)
        return Adc(net, 0.0, design.voltage_range, bits, noise)

    adc = {f"bank{bank + 1}": bank_channel(bank) for bank in pack.banks}
    shunt = 1 + parts.uniform(-4e-3, 4e-3) + defects.get("current_gain", 0.0)
    zero, thermistor = parts.uniform(-4e-3, 4e-3) * design.amps, parts.uniform(-0.7, 0.7)
    adc["current"] = Adc(
        lambda times: pack.sensed_current(times) * shunt * reference() + zero,
        *(-design.current_range, design.current_range, bits, 2e-3 * design.amps),
    )
    chamber = stand.equipment.chamber
    adc["temperature"] = Adc(lambda t: chamber.temperature + thermistor, -50, 150, bits, 0.03)

    board = Board(stand.world, stand.build.serial, adc, outputs=["alarm"], eeprom_bytes=256)
    board.eeprom_holds = "parameters_lost" not in defects
    swing = 0.0 if "dead_alarm_output" in defects else 1.0  # the input's gain is its high level
    stand.feed("pack_alarm", lambda times: swing * bool(board.outputs["alarm"]))
    return board
