/* One reading: inject, wait out the transient, and correlate. */
#ifndef LOCKIN_H
#define LOCKIN_H

typedef enum { READING_GOOD, READING_OPEN_LEAD, READING_OVER_RANGE } reading_status;

typedef struct {
    float ohms;  /* the real part */
    float volts; /* peak */
    float amps;  /* peak */
} reading;

void lockin_init(void);

/* Fills `out` only for a good reading. */
reading_status lockin_read(reading *out);

#endif
