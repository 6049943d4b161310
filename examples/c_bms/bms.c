#include "bms.h"

#define SECOND 4 /* samples */
#define BALANCE_MV 4000
#define DIFFERENCE_MV 30
#define RESTING_MA 300

/* What each fault stops, and how long it takes to come and to go. The chip times its own. */
static const struct {
    uint8_t stops, delay, release_delay, flag;
} FAULT[FAULTS] = {
    [OVERVOLTAGE] = {CHARGE, 0, 2 * SECOND, BQ_OV},
    [UNDERVOLTAGE] = {DISCHARGE, 0, 4 * SECOND, BQ_UV},
    [CHARGE_HOT] = {CHARGE, 4 * SECOND, 4 * SECOND, 0},
    [CHARGE_COLD] = {CHARGE, 4 * SECOND, 4 * SECOND, 0},
    [DISCHARGE_HOT] = {DISCHARGE, 4 * SECOND, 4 * SECOND, 0},
    [DISCHARGE_COLD] = {DISCHARGE, 4 * SECOND, 4 * SECOND, 0},
    [CHARGE_OVERCURRENT] = {CHARGE, 2 * SECOND - 1, 10 * SECOND, 0},
    [DISCHARGE_OVERCURRENT] = {DISCHARGE, 0, 10 * SECOND, BQ_OCD},
    [SHORT_CIRCUIT] = {DISCHARGE, 0, 10 * SECOND, BQ_SCD},
    [CHIP_FAULT] = {CHARGE | DISCHARGE, 0, 3 * SECOND, BQ_FAULT},
    [OPEN_WIRE] = {CHARGE | DISCHARGE, SECOND - 1, SECOND, 0},
    [BROKEN_SENSOR] = {CHARGE | DISCHARGE, SECOND - 1, SECOND, 0},
};

static void watch(bms *state, int fault, bool comes, bool goes)
{
    bool is_on = state->faults >> fault & 1;
    int delay = is_on ? FAULT[fault].release_delay : FAULT[fault].delay;
    if (!(is_on ? goes : comes || state->chip.status & FAULT[fault].flag)) {
        state->lasted[fault] = 0;
    } else if (state->lasted[fault]++ >= delay) {
        state->lasted[fault] = 0;
        state->faults ^= (uint16_t)(1 << fault);
        if (is_on)
            state->to_clear |= FAULT[fault].flag;
    }
    if (state->faults >> fault & 1)
        state->switches &= (uint8_t)~FAULT[fault].stops;
}

static void extremes(const int32_t values[], int count, int32_t *least, int32_t *most)
{
    *least = *most = values[0];
    for (int each = 1; each < count; each++) {
        *least = values[each] < *least ? values[each] : *least;
        *most = values[each] > *most ? values[each] : *most;
    }
}

/* The chip must not bleed two cells that are next to each other, so they take turns. */
static uint8_t to_bleed(const bms *state, int32_t lowest)
{
    uint8_t high = 0, chosen = 0;
    for (int cell = 0; cell < CELLS; cell++) {
        int32_t mv = state->chip.cell_mv[cell];
        high |= (uint8_t)((mv > BALANCE_MV && mv - lowest > DIFFERENCE_MV) << cell);
    }
    for (int turn = 0; turn < 2; turn++)
        for (int cell = 0; cell < CELLS; cell++) {
            bool has_rested = !(state->chip.bleeding >> cell & 1);
            if (high >> cell & 1 && (has_rested || turn) && !((chosen << 1 | chosen >> 1) >> cell & 1))
                chosen |= (uint8_t)(1 << cell);
        }
    return chosen;
}

void bms_sample(bms *state)
{
    int32_t lowest, highest, coldest, hottest, current = state->chip.current_ma;
    extremes(state->chip.cell_mv, CELLS, &lowest, &highest);
    extremes(state->decicelsius, SENSORS, &coldest, &hottest);
    bool loose = lowest < 500, broken = coldest < -550 || hottest > 1400;

    state->to_clear = BQ_READY;
    state->switches = (CHARGE | DISCHARGE) & (uint8_t)~state->held_off;
    watch(state, OVERVOLTAGE, false, highest < 4150);
    watch(state, UNDERVOLTAGE, false, lowest > 3000);
    watch(state, CHARGE_HOT, hottest > 500, hottest < 420);
    watch(state, CHARGE_COLD, coldest < 0, coldest > 80);
    watch(state, DISCHARGE_HOT, hottest > 700, hottest < 600);
    watch(state, DISCHARGE_COLD, coldest < -200, coldest > -100);
    watch(state, CHARGE_OVERCURRENT, current > 10000, true);
    watch(state, DISCHARGE_OVERCURRENT, false, true);
    watch(state, SHORT_CIRCUIT, false, true);
    watch(state, CHIP_FAULT, false, true);
    watch(state, OPEN_WIRE, loose, !loose);
    watch(state, BROKEN_SENSOR, broken, !broken);
    state->bleeding = loose || current < -RESTING_MA ? 0 : to_bleed(state, lowest);

    state->charge += current;
    if (state->charge < 0)
        state->charge = 0;
    if (state->charge > CAPACITY_MAH * SAMPLES_IN_AN_HOUR)
        state->charge = CAPACITY_MAH * SAMPLES_IN_AN_HOUR;
}
