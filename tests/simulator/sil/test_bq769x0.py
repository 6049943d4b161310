"""The monitor chip, against the figures and worked examples of TI's data sheet."""

import pytest

from cellrig.simulator.sil.bq769x0 import Bq769x0, inputs_for
from cellrig.simulator.world import World


def crc(*data):
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value << 1 ^ 0x07 * (value >> 7)) & 0xFF
    return value


class Pack:
    def __init__(self, inputs=5, crc=False):
        self.world, self.volts, self.millivolts = World(1), [3.7] * inputs, 0.0
        self.chip = Bq769x0(self.world, "SN-1", self, lambda: None, inputs, 0x08, crc)
        self.wait = self.world.sleep
        self.chip.boot()
        self.wait(0.01)

    def cells(self):
        return self.volts

    def shunt(self):
        return self.millivolts / 1e3

    def thermistor(self, number):
        return (10e3, 27.28e3, 3.02e3)[number]

    def die_temperature(self):
        return 35.0

    def load_present(self):
        return True

    def flow(self, millivolts):
        self.millivolts = millivolts
        self.chip.changed()

    def write(self, *data):
        assert self.chip.transfer(bytes(data), 0) == b""

    def read(self, register, count=1, signed=False):
        return int.from_bytes(self.chip.transfer(bytes([register]), count), "big", signed=signed)

    def level(self, code):
        gain = 365 + ((self.read(0x50) & 0x0C) << 1 | self.read(0x59) >> 5)
        return code * gain / 1e6 + self.read(0x51, signed=True) / 1e3


def test_voltages_come_right_only_with_its_own_gain_and_offset():
    pack = Pack(15)
    pack.volts = [3.0 + 0.08 * n for n in range(15)]
    pack.wait(0.75)
    assert pack.read(0x0C, 2) == 0
    pack.wait(0.05)
    codes = [pack.read(0x0C + 2 * n, 2) for n in range(15)]
    assert list(map(pack.level, codes)) == pytest.approx(pack.volts, abs=0.003)
    assert abs(codes[0] * 382e-6 - 3.0) > 0.01
    total = pack.level(4 * pack.read(0x2A, 2)) + 14 * pack.level(0)
    assert total == pytest.approx(sum(pack.volts), abs=0.02)


def test_temperatures_are_the_dies_until_the_thermistors_are_chosen():
    pack = Pack(15)
    pack.wait(0.8)
    pack.write(0x04, 0x18)
    pack.wait(1.9)
    assert 25 - (pack.read(0x2C, 2) * 382e-6 - 1.2) / 0.0042 == pytest.approx(35, abs=0.1)
    pack.wait(0.1)
    volts = [pack.read(each, 2) * 382e-6 for each in (0x2C, 0x2E, 0x30)]
    assert [1e4 * v / (3.3 - v) for v in volts] == pytest.approx([10e3, 27.28e3, 3.02e3], 1e-3)


def test_the_coulomb_counter_gives_the_mean_of_each_period():
    pack = Pack()
    pack.flow(84.4)
    pack.write(0x05, 0x40)
    pack.wait(0.249)
    assert not pack.chip.alert
    pack.wait(0.001 + 1e-9)
    assert pack.chip.alert and pack.read(0) == 0x80
    assert pack.read(0x32, 2) == pytest.approx(0x2710, abs=1)
    pack.write(0, 0x80)
    assert not pack.chip.alert
    pack.flow(-4.22)
    pack.wait(0.125)
    pack.flow(0)
    pack.wait(0.125)
    assert pack.read(0x32, 2, signed=True) == pytest.approx(-250, abs=1)

    for register, value in ((0x05, 0), (0, 0x80), (0x05, 0x20)):  # one shot
        pack.write(register, value)
    pack.wait(0.3)
    assert (pack.read(0), pack.read(0x05)) == (0x80, 0)
    pack.write(0, 0x80)
    pack.wait(1)
    assert not pack.chip.alert


@pytest.mark.parametrize(
    ("protect", "level", "delay", "flag"),
    [((0x07, 0x35), 22, 0.08, 1), ((0x87, 0x70), 17, 1.28, 1), ((0x9A, 0x7F), 89, 400e-6, 2)],
)
def test_a_discharge_current_trips_past_its_level_and_delay(protect, level, delay, flag):
    pack = Pack()
    pack.write(0x05, 0x03, *protect)
    for millivolts, seconds in (
        (200, 2),
        (0.1 - level, 2),
        *[(-level - 0.1, 0.9 * delay), (0, 0.01)] * 2,
    ):
        pack.flow(millivolts)
        pack.wait(seconds)
    assert pack.chip.discharge_on
    pack.flow(-level - 0.1)
    pack.wait(1.01 * delay)
    assert (pack.read(0), pack.chip.charge_on, pack.chip.discharge_on) == (flag, True, False)

    pack.flow(0)
    pack.write(0x05, 0x03)
    assert not pack.chip.discharge_on
    pack.write(0, flag)
    assert not pack.chip.discharge_on
    pack.write(0x05, 0x03)
    assert pack.chip.discharge_on


@pytest.mark.parametrize(
    ("code", "sign", "delay", "flag", "fets"), [(0x2AC8, 1, 4, 4, 2), (0x1970, -1, 8, 8, 1)]
)
def test_a_cell_trips_past_the_default_level_and_a_shorted_input_does_not(
    code, sign, delay, flag, fets
):
    pack = Pack()
    pack.write(0x08, 0xA0)
    pack.write(0x05, 0x03)
    pack.volts[3], pack.volts[4] = 0.0, pack.level(code) - sign * 0.003
    pack.wait(20)
    pack.volts[4] += sign * 0.006
    pack.wait(delay - 0.01)
    assert pack.read(0) == 0
    pack.wait(0.27)
    assert (pack.read(0), pack.read(0x05)) == (flag, fets)


def test_the_crc_covers_the_address_and_then_each_byte():
    chip = Pack(crc=True).chip
    assert crc(*b"123456789") == 0xF4
    assert chip.transfer(bytes([9, 0xB0, crc(0x10, 9, 0xB0), 0x90, crc(0x90)]), 0) == b""
    assert chip.transfer(bytes([9, 0x11, crc(9, 0x11)]), 0) is None
    chip.transfer(bytes([9, 0x22]), 0)
    assert list(chip.transfer(bytes([9]), 4)) == [0xB0, crc(0x11, 0xB0), 0x90, crc(0x90)]


def test_balancing_faults_and_ship_mode():
    pack = Pack(10)
    chip = pack.chip
    pack.write(0x01, 0xF1, 0x02, 0x1F, 0x10, 0x02)
    assert (chip.balancing, pack.read(0x04)) == ([0, 4, 6], 0x90)  # a load is present
    chip.upset()
    assert (chip.balancing, chip.discharge_on, pack.read(0)) == ([], False, 0x20)
    pack.write(0, 0x20)
    pack.write(0x05, 0x03)
    chip.override()
    assert (pack.read(0), pack.read(0x05)) == (0x10, 0)

    for value in (2, 1, 2, 0, 1):
        pack.write(0x04, value)
    assert chip.awake
    pack.write(0x04, 2)
    assert chip.transfer(b"\0", 1) is None and not chip.alert
    chip.boot()
    assert chip.transfer(b"\0", 1) is None
    pack.wait(0.002)
    assert pack.read(0x09, 2) == 0xAC97


def test_cells_take_the_inputs_of_the_data_sheets_tables():
    assert inputs_for(4) == [0, 1, 2, 4]
    assert inputs_for(7) == [0, 1, 2, 4, 5, 6, 9]
    assert inputs_for(13) == [0, 1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 14]
    with pytest.raises(ValueError, match="3 to 15"):
        inputs_for(16)
