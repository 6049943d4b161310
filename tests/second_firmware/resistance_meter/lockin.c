#include "lockin.h"

#include <math.h>

#include "hal.h"

#define OUTPUT_INJECTION 0
#define TONE_HZ 270
#define SETTLING_US 50000u
#define CYCLES 27 /* 100 ms, which nulls every harmonic of the mains */
#define PER_CYCLE 32
#define SAMPLES (CYCLES * PER_CYCLE)

#define ZERO_CODE 2048
#define TOP_CODE 4095u
#define VOLTS_PER_CODE (0.032f / ZERO_CODE)
#define AMPS_PER_CODE (4.0f / ZERO_CODE)
#define SINE_PEAK 16384

#define LEAST_AMPS 0.5f
#define MOST_CLIPPED (SAMPLES / 100)

typedef struct {
    float re, im; /* peak, in codes */
    uint16_t clipped;
} phasor;

static int16_t sine[PER_CYCLE];

void lockin_init(void)
{
    hal->output_write(OUTPUT_INJECTION, 0);
    for (int k = 0; k < PER_CYCLE; k++)
        sine[k] = (int16_t)lroundf(SINE_PEAK * sinf(6.2831853f * k / PER_CYCLE));
}

/* Folding the cycles onto one first leaves 64 multiplications in place of 1,728. */
static phasor correlate(const uint32_t *codes)
{
    int32_t folded[PER_CYCLE] = {0};
    int64_t re = 0, im = 0;
    uint16_t clipped = 0;

    for (int n = 0; n < SAMPLES; n++) {
        folded[n % PER_CYCLE] += (int32_t)codes[n] - ZERO_CODE;
        clipped += codes[n] == 0 || codes[n] >= TOP_CODE;
    }
    for (int k = 0; k < PER_CYCLE; k++) {
        re += (int64_t)folded[k] * sine[(k + PER_CYCLE / 4) % PER_CYCLE];
        im -= (int64_t)folded[k] * sine[k];
    }

    const float scale = 2.0f / SAMPLES / SINE_PEAK;
    return (phasor){re * scale, im * scale, clipped};
}

reading_status lockin_read(reading *out)
{
    static const uint32_t channels[] = {1, 0}; /* current, voltage */
    static uint32_t codes[2 * SAMPLES];

    hal->output_write(OUTPUT_INJECTION, TONE_HZ);
    hal->delay_us(SETTLING_US);
    hal->adc_capture(channels, 2, TONE_HZ * PER_CYCLE, SAMPLES, codes);
    hal->output_write(OUTPUT_INJECTION, 0);

    phasor i = correlate(codes);
    phasor v = correlate(codes + SAMPLES);
    float amps = hypotf(i.re, i.im) * AMPS_PER_CODE;

    if (amps < LEAST_AMPS)
        return READING_OPEN_LEAD;
    if (v.clipped > MOST_CLIPPED || i.clipped > MOST_CLIPPED)
        return READING_OVER_RANGE;

    float watts = (v.re * i.re + v.im * i.im) * VOLTS_PER_CODE * AMPS_PER_CODE;
    out->ohms = watts / (amps * amps);
    out->volts = hypotf(v.re, v.im) * VOLTS_PER_CODE;
    out->amps = amps;
    return READING_GOOD;
}
