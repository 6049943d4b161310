#include "hal.h"

const cellrig_board *hal;

uint32_t tick_us(void)
{
    return (uint32_t)hal->micros();
}

bool tick_period(uint32_t *last, uint32_t period_us)
{
    uint32_t now = tick_us();
    uint32_t elapsed = now - *last;

    if (elapsed < period_us) {
        hal->idle_us(period_us - elapsed);
        return false;
    }
    *last = now - elapsed % period_us; /* keeps the phase, and makes up no missed period */
    return true;
}
