#include "stage.h"

#include "hal.h"

#define OUTPUT_ENABLE 0
#define OUTPUT_DRIVE 1
#define CODES 65536
#define DRIVE_FULL_MA 40000
#define BURST 8

#define GAIN_ONE 65536
#define GAIN_LEAST (GAIN_ONE * 8 / 10)
#define GAIN_MOST (GAIN_ONE * 13 / 10)
#define LEARN_ABOVE_MA 2000

static int32_t gain; /* makes up for the converter's losses */
static int32_t asked_ma;

static int32_t scaled_mean(const uint32_t codes[BURST], int32_t full_scale)
{
    uint32_t sum = 0;

    for (int n = 0; n < BURST; n++)
        sum += codes[n];
    return (int32_t)((int64_t)sum * full_scale / (BURST * CODES));
}

sensed stage_sense(void)
{
    static const uint32_t channels[] = {0, 1, 2, 3};
    uint32_t codes[COUNT(channels)][BURST];

    hal->adc_capture(channels, COUNT(channels), 8000, BURST, codes[0]);
    return (sensed){
        .mv = scaled_mean(codes[0], 420000),
        .ma = scaled_mean(codes[1], 30000),
        .mains_mv = scaled_mean(codes[2], 250000),
        .temperature = scaled_mean(codes[3], 12500),
    };
}

void stage_on(void)
{
    gain = GAIN_ONE;
    asked_ma = 0;
    hal->output_write(OUTPUT_ENABLE, 1);
}

void stage_off(void)
{
    hal->output_write(OUTPUT_DRIVE, 0);
    hal->output_write(OUTPUT_ENABLE, 0);
}

void stage_drive(int32_t ma, const sensed *now)
{
    if (asked_ma > LEARN_ABOVE_MA) {
        gain += (asked_ma - now->ma) * (GAIN_ONE / 8) / asked_ma;
        gain = gain < GAIN_LEAST ? GAIN_LEAST : gain > GAIN_MOST ? GAIN_MOST : gain;
    }
    asked_ma = ma;

    /* The power balance: 1.5 E iq = V I. */
    int64_t code = (int64_t)now->mv * ma * gain * 2 / (3 * (int64_t)now->mains_mv * DRIVE_FULL_MA);
    hal->output_write(OUTPUT_DRIVE, code < CODES ? (int32_t)code : CODES - 1);
}
