"""Small C programs on a board of their own."""

import socket
import struct
from contextlib import ExitStack

import psutil
import pytest

from cellrig.errors import InputError
from cellrig.fixtures import suites
from cellrig.fixtures.builds import builds
from cellrig.fixtures.options import RunOptions
from cellrig.simulator import sil
from cellrig.simulator.bench import Bench
from cellrig.simulator.board import Adc, Board
from cellrig.simulator.sil.i2c import I2cBoard
from cellrig.simulator.wire import HOST, Server
from cellrig.simulator.world import World


@pytest.fixture
def cleanup():
    before = set(psutil.Process().children())
    with ExitStack() as stack:
        yield stack
    assert set(psutil.Process().children()) <= before


@pytest.fixture
def board():
    channels = {"level": Adc(lambda t: 1.0, 0, 4, 12), "ramp": Adc(lambda t: t, 0, 4.096, 12)}
    return Board(
        World(1), "SN-7", channels, ["pin", "dac"], {"low": bool, "high": lambda: True}, 64
    )


@pytest.fixture
def boot(board, compiled, cleanup):
    def run(body):
        firmware = sil.firmware(board, compiled(body), cleanup)
        board.power_on(firmware())
        return firmware

    return run


def test_every_part_of_the_board_in_simulated_time(board, boot):
    boot("""
        uint32_t found[10], channels[] = {1, 0};
        printf("this must not reach the pipe\\n"); fflush(stdout);
        b->delay_us(1000000);
        found[0] = b->adc_read(0);
        b->adc_capture(channels, 2, 100.0, 3, found + 1);
        found[7] = b->micros();
        found[8] = 2 * b->input_read(1) + b->input_read(0);
        found[9] = b->version;
        b->eeprom_write(0, found, sizeof found);
        b->eeprom_write(40, b->serial, 5);
        b->output_write(1, -2048);
        for (;;) b->idle_us(-1);
    """)
    board.world.sleep(1.029)
    assert board.outputs["dac"] == 0
    board.world.sleep(0.002)

    assert board.outputs == {"pin": 0, "dac": -2048}
    expected = (1024, 1000, 1010, 1020, 1024, 1024, 1024, 1_030_000, 2, 1, b"SN-7\0")
    assert struct.unpack_from("=10I5s", board.eeprom) == expected
    assert not board.faults


def test_power_off_clears_ram_and_keeps_the_eeprom(board, boot):
    firmware = boot("""
        static unsigned char in_ram; unsigned char stored;
        b->eeprom_read(0, &stored, 1);
        stored += 2;
        b->eeprom_write(0, &stored, 1);
        b->output_write(0, ++in_ram); b->output_write(1, stored);
        for (;;) b->delay_us(1000);
    """)
    board.world.sleep(0.01)
    board.power_off()
    board.power_on(firmware())
    board.world.sleep(0.01)
    assert board.outputs == {"pin": 1, "dac": 3}


def test_a_byte_ends_an_idle_but_not_a_delay(board, boot, cleanup):
    boot("""
        for (char bytes[8];;) {
            b->idle_us(3000000);
            uint32_t count = b->uart_read(bytes, sizeof bytes);
            for (uint32_t n = 0; n < count; n++) b->uart_write(bytes + n, 1);
            if (count) b->delay_us(1000000);
        }
    """)
    server = Server(board.uart.serve)
    cleanup.callback(server.close)
    board.world.sleep(0.5)
    with socket.create_connection((HOST, server.port), timeout=30) as host:
        for message, answered in ((b"\0\xff\n", 0.5), (b"two", 1.5)):
            host.sendall(message)
            assert host.recv(16) == message
            assert board.world.now() == pytest.approx(answered, abs=0.002)
    board.world.sleep(10)  # past the ends of the waits that were cut short
    assert not board.faults


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("*(volatile int *)0 = 1;", "crashed (Segmentation fault"),
        ("assert(b->version == 99);", "version == 99"),
        ("exit(7);", "exited with code 7"),
        ("", "returned from firmware_main"),
        ("for (;;);", "endless loop"),
        ("while (b->micros() < 2000000);", "endless loop"),
        ("sleep(1000);", "waits without delay_us"),
        ("for (;;) b->adc_read(0);", "calls without waiting"),
        ("for (;;) b->delay_us(0);", "calls without waiting"),
        ("b->adc_read(2);", "ADC channel 2, and this board has 2"),
        ('b->eeprom_write(63, "ab", 2);', "2 bytes at 63 in an EEPROM of 64"),
        ("b->eeprom_read(0, 0, 1);", "null pointer"),
        ("uint32_t c = 0; b->adc_capture(&c, 1, 0.0, 1, &c);", "capture at 0.0 Hz"),
    ],
)
def test_firmware_that_stops_is_explained_and_time_goes_on(board, boot, body, words):
    boot(f"b->delay_us(250000); {body}")
    board.world.sleep(1)
    (fault,) = board.faults
    assert words in fault
    assert fault.startswith("The firmware libfw.so ") and " 0.25" in fault
    assert board.world.time == 1


def test_it_serves_every_stock_board(compiled, cleanup):
    library = compiled("""
        uint32_t channel = 0, codes[4];
        b->adc_capture(&channel, 1, 1000.0, 4, codes);
        b->output_write(0, b->adc_read(0) < 65536);
        for (;;) b->idle_us(1000000);
    """)
    for suite in suites.resolve([]):
        bench, kind = Bench(1, builds([suite], RunOptions(sil=library))), suite.name
        cleanup.callback(bench.close)
        supply = bench.stands[kind].unit_supply
        supply.on, supply.voltage = True, 24.0
        bench.equipment.relays.update((101, 111, 207, 214, 309))
        bench.world.changed()
        bench.world.sleep(0.1)
        assert not bench.firmware_faults()
        assert next(iter(bench.stands[kind].board.outputs.values())) == 1, kind


def test_a_library_that_cannot_run_is_bad_input(board, compiled, cleanup, tmp_path):
    (tmp_path / "firmware.hex").write_text(":00000001FF\n")
    for library, words in (
        (tmp_path / "none.so", "no such file"),
        (tmp_path / "firmware.hex", "cannot be loaded"),
        (compiled("", entry="main_loop"), "does not export firmware_main"),
    ):
        with pytest.raises(InputError, match=f"{library.name}: .*{words}"):
            sil.firmware(board, library, cleanup)


TICKING = """
    uint32_t ticks = 0, sum = 0;
    for (uint64_t due = 0;;) {
        uint64_t now = b->micros();
        char byte;
        if (b->uart_read(&byte, 1)) { b->output_write(1, ticks); b->eeprom_write(0, &sum, 4); }
        if (now < due) { b->idle_us(due - now); continue; }
        due += 100000, ticks++, sum += b->adc_read(0) + b->input_read(1);
        b->output_write(0, (uint32_t)now != now);
    }
"""


def test_ageing_runs_every_tick_while_the_world_stands_still(board, boot):
    boot(TICKING)
    board.world.sleep(0.25)
    assert board.firmware.age(4294.0) == pytest.approx(4294.0, abs=1e-5)
    assert board.outputs["pin"] == 0
    assert board.firmware.age(100.0) == pytest.approx(100.0, abs=1e-5)
    assert (board.outputs["pin"], board.world.time) == (1, 0.25)  # 2**32 µs is 4,294.97 s

    board.run(board.firmware.on_uart(b"?"))
    board.world.sleep(0.06)
    assert board.firmware.uptime == pytest.approx(4394.31, abs=1e-5)
    assert board.outputs["dac"] == 43943
    assert struct.unpack_from("=I", board.eeprom) == (43943 * 1025,)
    assert not board.faults


def test_firmware_that_captures_ages_too_and_may_crash_of_it(board, boot):
    boot("""
        for (uint32_t channel = 0, codes[10];;) {
            b->adc_capture(&channel, 1, 100.0, 10, codes);
            assert(codes[9] == 1024 && b->micros() < 1000000000);
        }
    """)
    board.world.sleep(0.25)
    assert board.firmware.age(900) == pytest.approx(900, abs=0.1)
    board.world.sleep(1)
    assert not board.faults
    board.firmware.age(900)
    assert "crashed (Aborted" in board.faults[0]


def test_i2c_takes_its_time_and_an_interrupt_ends_an_idle(compiled, cleanup):
    class Reverser:
        def transfer(self, written, count):
            return written[::-1][:count]

    board = I2cBoard(World(1), "SN-7", {}, ["version"], eeprom_bytes=32)
    board.devices[0x18] = Reverser()
    library = compiled("""
        int32_t found[5] = {0};
        found[0] = b->i2c_transfer(0x18, "abcd", 4, found + 1, 3);
        found[2] = b->micros();
        found[3] = b->i2c_transfer(0x19, 0, 0, 0, 0);
        b->output_write(0, b->version);
        b->idle_us(-1);
        found[4] = b->micros();
        b->eeprom_write(0, found, sizeof found);
        for (;;) b->idle_us(-1);
    """)
    board.power_on(sil.firmware(board, library, cleanup)())
    board.world.sleep(0.5)
    board.interrupt()
    board.world.sleep(0.1)
    assert struct.unpack_from("=i4s3i", board.eeprom) == (0, b"dcb\0", 9 * 90, -1, 500_000)
    assert board.outputs["version"] == 2


def test_a_reading_follows_an_output_that_was_written_just_before(compiled, cleanup):
    board = Board(World(1), "SN-7", {"echo": Adc(lambda t: board.outputs["dac"], 0, 4096)}, ["dac"])
    library = compiled("""
        for (uint32_t n = 1;; n++) {
            b->delay_us(1000);
            assert(b->adc_read(0) == (n - 1) / 3);
            b->output_write(0, n / 3);
            assert(b->adc_read(0) == n / 3);
        }
    """)
    board.power_on(sil.firmware(board, library, cleanup)())
    board.world.sleep(0.0305)
    assert (board.outputs["dac"], board.faults) == (10, [])
