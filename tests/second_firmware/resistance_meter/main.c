/* The resistance meter's commands and settings. */
#include <math.h>
#include <string.h>

#include "console.h"
#include "fixed.h"
#include "hal.h"
#include "lockin.h"
#include "store.h"

#define TRIM_ONE 1000000
#define TRIM_LEAST 800000
#define TRIM_MOST 1200000

static struct __attribute__((packed)) {
    char serial[25];
    int32_t trim_ppm;
} settings = {.trim_ppm = TRIM_ONE};

_Static_assert(sizeof settings <= STORE_CAPACITY, "the settings must fit a slot");

static reading last;
static bool have_reading;

static void get_model(void) { reply("ID=RM-270"); }
static void get_version(void) { reply("VER=7.3.1"); }
static void get_hardware(void) { reply("HW=C"); }
static void get_trim(void) { reply("TRIM=%s", fixed_format(settings.trim_ppm, 6).text); }
static void get_serial(void) { reply("SN=%s", settings.serial[0] ? settings.serial : hal->serial); }

static void set_serial(char *text)
{
    if (*text == '\0' || strlen(text) >= sizeof settings.serial) {
        reply("ERR length");
        return;
    }
    strcpy(settings.serial, text);
    store_save(&settings, sizeof settings);
    reply("OK");
}

static void set_trim(char *text)
{
    int32_t ppm;

    if (!fixed_parse(text, 6, &ppm) || ppm < TRIM_LEAST || ppm > TRIM_MOST) {
        reply("ERR range");
        return;
    }
    settings.trim_ppm = ppm;
    store_save(&settings, sizeof settings);
    reply("OK");
}

static void reply_value(char name, float value)
{
    if (have_reading)
        reply("%c=%s", name, fixed_format((int32_t)lroundf(value * 1e5f), 5).text);
    else
        reply("ERR no reading");
}

static void measure(void)
{
    reading_status status = lockin_read(&last);

    have_reading = status == READING_GOOD;
    if (!have_reading) {
        reply("ERR %s", status == READING_OPEN_LEAD ? "open lead" : "over range");
        return;
    }

    float gain = (float)settings.trim_ppm / TRIM_ONE;
    last.ohms *= gain;
    last.volts *= gain;
    reply_value('R', last.ohms * 1e3f);
}

static void get_volts(void) { reply_value('V', last.volts * 1e3f); }
static void get_amps(void) { reply_value('I', last.amps); }

static const command commands[] = {
    {"ID", get_model, NULL},
    {"VER", get_version, NULL},
    {"HW", get_hardware, NULL},
    {"SN", get_serial, set_serial},
    {"TRIM", get_trim, set_trim},
    {"MEAS", measure, NULL},
    {"VAMP", get_volts, NULL},
    {"IAMP", get_amps, NULL},
};

void firmware_main(const cellrig_board *board)
{
    hal = board;
    lockin_init();
    store_load(&settings, sizeof settings);
    reply("BOOT");
    for (;;) {
        console_poll(commands, COUNT(commands));
        hal->idle_us(60000000);
    }
}
