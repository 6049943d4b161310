/* The course of a charge, and its protections. */
#ifndef CHARGE_H
#define CHARGE_H

#include <stdbool.h>

#define TICK_MS 100

typedef enum { IDLE, STEP, SWEEP, BULK, RAMP, HOLD, DONE, FAULT } charge_state;

charge_state charge_now(void);
bool charge_running(void);

void charge_init(void);
void charge_start(void);
void charge_stop(void); /* leaves a fault standing */
void charge_tick(void);

#endif
