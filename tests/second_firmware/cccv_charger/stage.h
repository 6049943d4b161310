/* The power stage: its sensors, and the loop that holds its output current. */
#ifndef STAGE_H
#define STAGE_H

#include <stdint.h>

typedef struct {
    int32_t mv, ma;
    int32_t mains_mv;    /* peak, line to neutral */
    int32_t temperature; /* hundredths of a degree */
} sensed;

sensed stage_sense(void);
void stage_on(void);
void stage_off(void);

/* Call it at each tick, and only while there is mains. */
void stage_drive(int32_t ma, const sensed *now);

#endif
