/* The commands of the 28-block lead-acid charger. */
#include <math.h>

#include "battery.h"
#include "charge.h"
#include "console.h"
#include "fixed.h"
#include "hal.h"

#define STEP_MS 20 /* the first tick comes early, to see Ri before the battery polarises */

static uint32_t ticked_at;

static void start(void)
{
    charge_start();
    ticked_at = tick_us() - (TICK_MS - STEP_MS) * 1000;
    reply("OK");
}

static void stop(void)
{
    charge_stop();
    reply("OK");
}

static void get_state(void)
{
    static const char *const names[] = {"IDLE", "CC", "CC", "CC", "CV", "CV", "DONE", "FAULT"};

    reply("%s", names[charge_now()]);
}

static void reply_estimate(float value)
{
    if (value > 0)
        reply("%s", fixed_format((int32_t)lroundf(value * 1e4f), 4).text);
    else
        reply("ERR not measured");
}

static void get_serial(void) { reply("%s", hal->serial); }
static void get_version(void) { reply("3.1.0"); }
static void get_fault(void) { reply("%d", charge_now() == FAULT); }
static void get_ri(void) { reply_estimate(battery.ri); }
static void get_rct(void) { reply_estimate(battery.rct); }
static void get_ocv(void) { reply_estimate(battery.ocv); }

static const command commands[] = {
    {"SERIAL?", get_serial, NULL},
    {"VERSION?", get_version, NULL},
    {"START", start, NULL},
    {"STOP", stop, NULL},
    {"STATE?", get_state, NULL},
    {"FAULT?", get_fault, NULL},
    {"RI?", get_ri, NULL},
    {"RCT?", get_rct, NULL},
    {"OCV?", get_ocv, NULL},
};

void firmware_main(const cellrig_board *board)
{
    hal = board;
    charge_init();
    ticked_at = tick_us();
    for (;;) {
        console_poll(commands, COUNT(commands));
        if (tick_period(&ticked_at, TICK_MS * 1000))
            charge_tick();
    }
}
