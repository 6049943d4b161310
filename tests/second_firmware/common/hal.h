/* The board, and a 32-bit tick such as a small processor has. */
#ifndef HAL_H
#define HAL_H

#include <stdbool.h>
#include <stdint.h>

#include "cellrig_board.h"

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

extern const cellrig_board *hal;

/* Microseconds. It wraps every 71.6 minutes, so compare only differences. */
uint32_t tick_us(void);

/* Gives true once in each period, counted from *last. Otherwise it sleeps until the period is
 * over or a byte arrives, and gives false. */
bool tick_period(uint32_t *last, uint32_t period_us);

#endif
