/* Cell imbalance detection after Song & Huh (2018). Integers only, and nothing of any board. */
#ifndef IMBALANCE_H
#define IMBALANCE_H

#include <stdbool.h>
#include <stdint.h>

#ifndef BANKS
#define BANKS 4 /* as ratings.banks in the unit file */
#endif

/* In mA, ms, mV, a plain number and mV/A. */
enum { MIN_CURRENT, INTERVAL, MIN_VOLTAGE, FACTOR, THRESHOLD, PARAMETERS };

typedef struct {
    int32_t first_uv[BANKS]; /* V1 */
    bool armed;              /* V1 was taken in discharge, above the minimum voltage */
    int abnormal;            /* samples in a row */
    int alarm;               /* the bank that latched it, from 1, or 0 */
} imbalance;

/* Call once in each interval. Current is positive in discharge. */
void imbalance_sample(imbalance *state, const uint16_t parameter[PARAMETERS],
                      const int32_t bank_uv[BANKS], int32_t current_ma);

#endif
