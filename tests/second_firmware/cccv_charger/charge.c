#include "charge.h"

#include <math.h>

#include "battery.h"
#include "hal.h"
#include "stage.h"

#define BLOCKS 28
#define EMPTY_MV (BLOCKS * 11800)
#define CHARGE_MV (BLOCKS * 13000)
#define MV_AT(percent) (EMPTY_MV + (CHARGE_MV - EMPTY_MV) / 100 * (percent))
#define CEILING_MV (BLOCKS * 14100) /* regulated to, before the handover */
#define TRIP_MV (BLOCKS * 14300)
#define LEAST_MV (BLOCKS * 9000)
#define LEAST_MAINS_MV 125000
#define MOST_TEMPERATURE 5000

#define CHARGE_MA 8000
#define INJECTION_MA 3000
#define CUTOFF_MA 500
#define MV_PER_MA 6 /* the voltage loop's gain; it is stable up to 12 ohms */

#define SECONDS(s) ((s) * 1000u / TICK_MS)
#define LONGEST_CHARGE SECONDS(17 * 3600)
#define CUTOFF_DELAY SECONDS(3)
#define RAMP_CONSTANT SECONDS(25)

/* One cycle of each, from 100 down to 10 mHz. */
static const uint16_t periods[] = {SECONDS(10), SECONDS(18), SECONDS(32), SECONDS(56), SECONDS(100)};

static charge_state state;
static struct {
    uint32_t age;      /* ticks since the start */
    uint16_t phase;    /* ticks into this cycle of the sweep */
    uint8_t cycle;
    uint16_t starved;  /* ticks in a row below the cut-off */
    int32_t limit_mv;
    int32_t set_ma;
    bool nearly_full;  /* at the start, so that there is no room for a sweep */
} run;

charge_state charge_now(void)
{
    return state;
}

bool charge_running(void)
{
    return state >= STEP && state <= HOLD;
}

static void finish(charge_state next)
{
    stage_off();
    state = next;
}

/* With no battery the output rises to the stage's clamp, which is above TRIP_MV. */
static bool unsafe(const sensed *now)
{
    return now->mv > TRIP_MV || now->mv < LEAST_MV || now->mains_mv < LEAST_MAINS_MV ||
           now->temperature > MOST_TEMPERATURE;
}

/* Gives the current that is wanted, or less if the voltage limit is near. */
static void regulate(int32_t wanted_ma, const sensed *now)
{
    int32_t allowed_ma = run.set_ma + (run.limit_mv - now->mv) / MV_PER_MA;

    run.set_ma = allowed_ma < wanted_ma ? allowed_ma : wanted_ma;
    if (run.set_ma < 0)
        run.set_ma = 0;
    stage_drive(run.set_ma, now);
}

void charge_init(void)
{
    finish(IDLE);

    sensed now = stage_sense();
    battery_forget(&now);
}

void charge_start(void)
{
    finish(IDLE);
    hal->delay_us(20000); /* lets the current of a charge that was running die away */

    sensed now = stage_sense();

    battery_forget(&now);
    if (unsafe(&now)) {
        finish(FAULT);
        return;
    }
    run.age = run.phase = run.cycle = run.starved = 0;
    run.set_ma = 0;
    run.nearly_full = now.mv > MV_AT(85);
    run.limit_mv = run.nearly_full ? CHARGE_MV : CEILING_MV;
    state = STEP;
    stage_on();
    regulate(CHARGE_MA, &now);
}

void charge_stop(void)
{
    finish(state == FAULT ? FAULT : IDLE);
}

static int32_t sweep(const sensed *now)
{
    battery_record(now);
    if (++run.phase == periods[run.cycle]) {
        run.phase = 0;
        if (++run.cycle == COUNT(periods)) {
            battery_fit(TICK_MS / 1e3f);
            run.cycle = 0;
            state = BULK;
        }
    }
    return (int32_t)(INJECTION_MA * sinf(6.2831853f * run.phase / periods[run.cycle]));
}

void charge_tick(void)
{
    sensed now = stage_sense();
    int32_t wanted_ma = CHARGE_MA;

    if (charge_running() && (unsafe(&now) || ++run.age > LONGEST_CHARGE))
        finish(FAULT);

    switch (state) {
    case STEP:
        battery_step(&now);
        state = run.nearly_full ? HOLD : SWEEP;
        break;
    case SWEEP:
        wanted_ma += sweep(&now);
        break;
    case BULK:
        /* The first seconds let the estimate take in the new Rct. */
        if (run.phase < SECONDS(8)) {
            run.phase++;
        } else if (battery.ocv * 1e3f >= MV_AT(95)) {
            run.limit_mv = now.mv > CHARGE_MV ? now.mv : CHARGE_MV;
            state = RAMP;
        }
        break;
    case RAMP:
        run.limit_mv -= (run.limit_mv - CHARGE_MV) / (int32_t)RAMP_CONSTANT + 1;
        if (run.limit_mv <= CHARGE_MV) {
            run.limit_mv = CHARGE_MV;
            state = HOLD;
        }
        break;
    case HOLD:
        run.starved = now.ma < CUTOFF_MA ? run.starved + 1 : 0;
        if (run.starved >= CUTOFF_DELAY)
            finish(DONE);
        break;
    default:
        break;
    }

    battery_track(&now, TICK_MS / 1e3f);
    if (charge_running())
        regulate(wanted_ma, &now);
}
