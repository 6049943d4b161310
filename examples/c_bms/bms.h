/* Protection, balancing and counting, with nothing of any board in it. */
#ifndef BMS_H
#define BMS_H

#include "bq769x0.h"

#define SENSORS 2
#define OVER_MV 4250
#define UNDER_MV 2800
#define CAPACITY_MAH 10000
#define SAMPLES_IN_AN_HOUR (4 * 3600)

/* These are the bits of JBD's protection word, but for the two that it has no name for. */
enum {
    OVERVOLTAGE, UNDERVOLTAGE, CHARGE_HOT = 4, CHARGE_COLD, DISCHARGE_HOT, DISCHARGE_COLD,
    CHARGE_OVERCURRENT, DISCHARGE_OVERCURRENT, SHORT_CIRCUIT, CHIP_FAULT,
    OPEN_WIRE = 13, BROKEN_SENSOR, FAULTS
};

typedef struct {
    bq_reading chip;
    int32_t decicelsius[SENSORS];
    uint16_t faults;        /* a bit for each */
    uint8_t lasted[FAULTS]; /* samples for which each fault has had reason to change */
    int32_t charge;         /* in mA, added up over the samples */
    uint8_t held_off;       /* switches, by the host's command */
    /* What the chip is to do: */
    uint8_t to_clear, switches, bleeding;
} bms;

/* Call for each new reading, which is every 250 ms. */
void bms_sample(bms *state);

/* Takes one byte of the JBD protocol. Gives the length of the reply, if one is due. */
uint32_t jbd_receive(bms *state, uint8_t byte, uint8_t reply[64]);
void jbd_silence(void);

#endif
