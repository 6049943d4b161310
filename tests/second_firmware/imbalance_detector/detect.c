#include "detect.h"

#include <stdbool.h>
#include <stdlib.h>

#define STRIKES_TO_ALARM 3

static sample first; /* V1 */
static bool have_first;
static uint8_t strikes;

void detect_restart(void)
{
    have_first = false;
    strikes = 0;
}

static bool every_bank_above(const sample *s, int32_t millivolts)
{
    for (int b = 0; b < BANKS; b++)
        if (s->bank_uv[b] <= millivolts * 1000)
            return false;
    return true;
}

/* Gives the bank that moved most if the sample is abnormal, and otherwise 0. */
static uint8_t suspect(const sample *now, const parameters *p)
{
    int32_t largest = 0, smallest = INT32_MAX;
    uint8_t bank = 0;

    for (int b = 0; b < BANKS; b++) {
        int32_t change = abs(now->bank_uv[b] - first.bank_uv[b]);

        if (change > largest) {
            largest = change;
            bank = (uint8_t)(b + 1);
        }
        if (change < smallest)
            smallest = change;
    }

    /* Multiplied out, since the smallest change is often zero. */
    bool alone = (int64_t)largest * 1000 > (int64_t)smallest * p->factor_milli;
    bool large = (int64_t)(largest - smallest) * 1000 > (int64_t)p->threshold_uv_per_a * now->current_ma;
    return alone && large ? bank : 0;
}

uint8_t detect_step(const sample *now, const parameters *p)
{
    if (now->current_ma <= p->min_current_ma) {
        detect_restart();
        return 0;
    }

    bool armed = have_first && every_bank_above(&first, p->min_voltage_mv);
    uint8_t bank = armed ? suspect(now, p) : 0;

    if (bank && ++strikes < STRIKES_TO_ALARM)
        return 0;
    first = *now;
    have_first = true;
    strikes = 0;
    return bank;
}
