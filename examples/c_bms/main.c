/* The BMS on the virtual board. It sleeps until the chip's ALERT or a byte wakes it. */
#include <math.h>

#include "bms.h"

#define INPUT_ALERT 0
#define ADC_SECOND_SENSOR 0
#define SILENCE_US 50000 /* ends a frame that was cut short */
#define WATCHDOG_US 1000000

static const cellrig_board *board;
static bms state = {.charge = CAPACITY_MAH / 2 * SAMPLES_IN_AN_HOUR}; /* a guess, at first */

/* Of a 10 kOhm thermistor with a beta of 3435 K, below 10 kOhm from 3.3 V. */
static int32_t decicelsius(int32_t uv)
{
    double share = fmin(fmax(uv / 3.3e6, 1e-3), 1 - 1e-3);
    return (int32_t)lround(10 / (1 / 298.15 + log(share / (1 - share)) / 3435) - 2731.5);
}

static bool sample(void)
{
    if (!bq_read(&state.chip))
        return false;
    if (!(state.chip.status & BQ_READY))
        return true;
    state.decicelsius[0] = decicelsius(state.chip.thermistor_uv);
    state.decicelsius[1] = decicelsius((int32_t)board->adc_read(ADC_SECOND_SENSOR) * 8057 / 10);
    bms_sample(&state);
    return bq_clear(state.to_clear)
        && (state.switches == state.chip.switches || bq_switch(state.switches))
        && (state.bleeding == state.chip.bleeding || bq_bleed(state.bleeding));
}

static void receive(void)
{
    static uint64_t last;
    uint8_t bytes[64], reply[64];
    uint32_t count = board->uart_read(bytes, sizeof bytes);
    if (count && board->micros() - last > SILENCE_US)
        jbd_silence();
    for (uint32_t each = 0; each < count; each++) {
        uint32_t length = jbd_receive(&state, bytes[each], reply);
        if (length)
            board->uart_write(reply, length);
        last = board->micros();
    }
}

void firmware_main(const cellrig_board *given)
{
    board = given;
    for (;;) { /* Whatever goes wrong with the chip, start it again, with both switches off. */
        bool is_well = bq_start(board, OVER_MV, UNDER_MV);
        for (uint64_t heard = board->micros(); is_well;) {
            /* A fault holds ALERT high, so it cannot rise again: look often until that is over. */
            board->idle_us(state.faults || state.chip.status & ~BQ_READY ? 50000 : 300000);
            receive();
            if (board->input_read(INPUT_ALERT))
                is_well = sample();
            if (state.chip.status & BQ_READY)
                heard = board->micros();
            state.chip.status &= (uint8_t)~BQ_READY;
            is_well = is_well && board->micros() - heard < WATCHDOG_US;
        }
    }
}
