"""The board: four voltage channels, a current channel, a thermistor and the alarm output."""

from typing import Any

from cellrig.simulator.board import Adc, Board
from cellrig.simulator.stand import Stand

from .pack import BANKS, Pack

BITS = 14
SUPPLY = 12.0


def build_board(stand: Stand, pack: Pack) -> Board:
    defects, parts = stand.build.defects, stand.build.tolerances()
    tempco = parts.uniform(-10e-6, 10e-6)

    def reference() -> float:
        return stand.drift(tempco, 20e-6, SUPPLY)

    def bank_channel(bank: int) -> Adc:
        gain, offset = 1 + parts.uniform(-7e-4, 7e-4), parts.uniform(-1e-3, 1e-3)
        gain += defects.get("voltage_gain", 0.0) * (bank == 1)
        wired = 3 - bank if "swapped_banks" in defects and bank in (1, 2) else bank

        def net(times: Any) -> Any:
            if "blind_bank" in defects and bank == 3:
                return 3.9  # an open lead, with the filter's capacitor left charged
            return pack.sensed(wired, times) * gain * reference() + offset

        return Adc(net, 0.0, 5.0, BITS, noise=0.4e-3 + defects.get("noisy_sensing", 0.0))

    adc = {f"bank{bank + 1}": bank_channel(bank) for bank in BANKS}
    shunt = 1 + parts.uniform(-4e-3, 4e-3) + defects.get("current_gain", 0.0)
    zero, thermistor = parts.uniform(-4e-3, 4e-3), parts.uniform(-0.7, 0.7)
    adc["current"] = Adc(lambda t: pack.current * shunt * reference() + zero, -16, 16, BITS, 2e-3)
    chamber = stand.equipment.chamber
    adc["temperature"] = Adc(lambda t: chamber.temperature + thermistor, -50, 150, BITS, 0.03)

    board = Board(stand.world, stand.build.serial, adc, outputs=["alarm"], eeprom_bytes=256)
    board.eeprom_holds = "parameters_lost" not in defects
    swing = 0.0 if "dead_alarm_output" in defects else 1.0  # the input's gain is its high level
    stand.feed("pack_alarm", lambda times: swing * bool(board.outputs["alarm"]))
    return board
