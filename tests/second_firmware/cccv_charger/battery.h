/* What the charger learns of the battery in one charge. */
#ifndef BATTERY_H
#define BATTERY_H

#include <stdbool.h>

#include "stage.h"

typedef struct {
    float ri, rct; /* ohms; 0 until they are measured */
    float tau;     /* seconds */
    float ocv;     /* volts */
} estimates;

extern estimates battery;

void battery_forget(const sensed *at_rest);

/* Finds Ri from the first step of current. */
void battery_step(const sensed *after);

/* Keeps one tick of the sweep, and fits Rct and tau to all that were kept. */
void battery_record(const sensed *now);
void battery_fit(float tick_seconds);

/* Follows the open-circuit voltage. */
void battery_track(const sensed *now, float seconds);

#endif
