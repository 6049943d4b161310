/* The detection algorithm, with nothing of the board in it. */
#ifndef DETECT_H
#define DETECT_H

#include <stdint.h>

#define BANKS 4

typedef struct {
    int32_t bank_uv[BANKS];
    int32_t current_ma;  /* positive in discharge */
    int32_t temperature; /* hundredths of a degree */
} sample;

typedef struct {
    int32_t min_current_ma;
    int32_t interval_ms;
    int32_t min_voltage_mv;
    int32_t factor_milli;
    int32_t threshold_uv_per_a;
} parameters;

/* Forgets V1 and any abnormal samples. */
void detect_restart(void);

/* Gives the bank, from 1, on the third abnormal sample in a row, and otherwise 0. */
uint8_t detect_step(const sample *now, const parameters *p);

#endif
