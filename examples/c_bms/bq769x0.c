#include "bq769x0.h"

#include <stddef.h>

#define ADDRESS 0x08
#define OUTPUT_BOOT 0

enum { SYS_STAT, CELLBAL1, SYS_CTRL1 = 4, SYS_CTRL2, PROTECT1, PROTECT2, PROTECT3, OV_TRIP, UV_TRIP };
enum { CC_CFG = 0x0B, VC1, TS1 = 0x2C, CC = 0x32, ADCGAIN1 = 0x50, ADCOFFSET, ADCGAIN2 = 0x59 };
enum { TEMP_SEL = 0x08, ADC_EN = 0x10, CC_EN = 0x40 };

static const uint8_t INPUT[CELLS] = {0, 1, 2, 4}; /* the fourth input is shorted */

static const cellrig_board *board;
static int32_t gain_uv, offset_mv;

static uint8_t crc8(uint8_t crc, uint8_t byte)
{
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++)
        crc = (uint8_t)(crc & 0x80 ? crc << 1 ^ 0x07 : crc << 1);
    return crc;
}

static bool put(uint8_t address, uint8_t value)
{
    uint8_t bytes[] = {address, value, crc8(crc8(crc8(0, ADDRESS << 1), address), value)};
    return board->i2c_transfer(ADDRESS, bytes, sizeof bytes, NULL, 0) == 0;
}

/* Reads from `first` to `last` into their places in `map`. A CRC follows each byte. */
static bool get(uint8_t map[], uint8_t first, uint8_t last)
{
    uint8_t bytes[2 * (CC + 2)], crc = crc8(0, ADDRESS << 1 | 1);
    uint32_t count = last - first + 1u;
    if (board->i2c_transfer(ADDRESS, &first, 1, bytes, 2 * count))
        return false;
    for (uint32_t each = 0; each < count; each++, crc = 0) {
        if (crc8(crc, bytes[2 * each]) != bytes[2 * each + 1])
            return false;
        map[first + each] = bytes[2 * each];
    }
    return true;
}

static uint16_t word(const uint8_t *high) { return (uint16_t)(high[0] << 8 | high[1]); }
static uint8_t trip(int32_t mv) { return (uint8_t)((mv - offset_mv) * 1000 / gain_uv >> 4); }

bool bq_start(const cellrig_board *given, int32_t over_mv, int32_t under_mv)
{
    uint8_t map[ADCGAIN2 + 1];
    board = given;
    board->output_write(OUTPUT_BOOT, 1);
    board->delay_us(2000);
    board->output_write(OUTPUT_BOOT, 0);
    board->delay_us(10000);
    if (!get(map, ADCGAIN1, ADCGAIN2))
        return false;
    gain_uv = 365 + ((map[ADCGAIN1] & 0x0C) << 1 | map[ADCGAIN2] >> 5);
    offset_mv = (int8_t)map[ADCOFFSET];
    return put(CC_CFG, 0x19) && put(SYS_CTRL1, ADC_EN | TEMP_SEL)
        && put(PROTECT1, 0x17) /* a short circuit is 100 mV for 200 us */
        && put(PROTECT2, 0x18) /* an over-current is 31 mV for 20 ms */
        && put(PROTECT3, 0x50) /* under-voltage waits 4 s, and over-voltage 2 s */
        && put(OV_TRIP, trip(over_mv)) && put(UV_TRIP, trip(under_mv)) && bq_switch(0);
}

bool bq_read(bq_reading *reading)
{
    uint8_t map[CC + 2];
    if (!get(map, SYS_STAT, CC + 1))
        return false;
    reading->status = map[SYS_STAT];
    reading->switches = map[SYS_CTRL2] & (CHARGE | DISCHARGE);
    reading->bleeding = 0;
    for (int cell = 0; cell < CELLS; cell++) {
        reading->cell_mv[cell] = (word(map + VC1 + 2 * INPUT[cell]) * gain_uv + 500) / 1000 + offset_mv;
        reading->bleeding |= (uint8_t)((map[CELLBAL1] >> INPUT[cell] & 1) << cell);
    }
    reading->current_ma = (int16_t)word(map + CC) * 844 / 100;
    reading->thermistor_uv = word(map + TS1) * 382;
    return true;
}

bool bq_clear(uint8_t status) { return put(SYS_STAT, status); }
bool bq_switch(uint8_t switches) { return put(SYS_CTRL2, CC_EN | switches); }

bool bq_bleed(uint8_t cells)
{
    uint8_t inputs = 0;
    for (int cell = 0; cell < CELLS; cell++)
        inputs |= (uint8_t)((cells >> cell & 1) << INPUT[cell]);
    return put(CELLBAL1, inputs);
}
