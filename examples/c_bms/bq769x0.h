/* A driver for TI's bq76920 with CRC, on four cells and a 1 mOhm shunt. */
#ifndef BQ769X0_H
#define BQ769X0_H

#include <stdbool.h>

#include "cellrig_board.h"

#define CELLS 4

enum { BQ_OCD = 1, BQ_SCD = 2, BQ_OV = 4, BQ_UV = 8, BQ_FAULT = 0x30, BQ_READY = 0x80 };
enum { CHARGE = 1, DISCHARGE = 2 };

typedef struct {
    uint8_t status;     /* BQ_OCD and the rest */
    uint8_t switches;   /* CHARGE and DISCHARGE */
    uint8_t bleeding;   /* a bit for each cell */
    int32_t cell_mv[CELLS];
    int32_t current_ma; /* the mean of the last 250 ms, positive in charge */
    int32_t thermistor_uv;
} bq_reading;

/* Each gives false if the chip did not answer, or a CRC was wrong. */
bool bq_start(const cellrig_board *board, int32_t over_mv, int32_t under_mv);
bool bq_read(bq_reading *reading);
bool bq_clear(uint8_t status);
bool bq_switch(uint8_t switches);
bool bq_bleed(uint8_t cells);

#endif
